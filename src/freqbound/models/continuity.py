"""Find the jumps in a model, which the plain sensitivity equations know nothing of.

They carry sensitivities through a kink correctly, but miss the effect of moving a jump.
"""

from collections.abc import Mapping

import numpy as np

from freqbound.models.tracing import TIME, Equations
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import FALSE, TRUE, Expr, dependants, substitute, walk

_PROBES = 512


def comparisons(roots: list[Expr], moving: list[Expr]) -> list[Expr]:
    """The comparisons under `roots` that depend on any of `moving`, innermost first."""
    live = dependants(roots, moving)
    return [node for node in walk(roots) if node.op in ("gt", "ge") and node in live]


def moving_jump(
    equations: Equations,
    fixed: Mapping[str, float],
    sampled: Mapping[str, tuple[float, float]],
    horizon: float,
) -> str | None:
    """The line of a jump that a state or a sampled parameter can move, if probing finds one."""
    over_time = set(comparisons(equations.rhs, [TIME, *equations.states]))
    movers = equations.states + [equations.parameters[name] for name in sampled]
    for test in comparisons(equations.rhs, movers):
        chosen = test in over_time and test in equations.places
        if chosen and _jumps(equations, test, fixed, sampled, horizon):
            return equations.places[test]
    return None


def _jumps(
    equations: Equations,
    test: Expr,
    fixed: Mapping[str, float],
    sampled: Mapping[str, tuple[float, float]],
    horizon: float,
) -> bool:
    """Compare the right-hand side's two branches at points where `test` changes."""
    inputs = [TIME, *equations.states, *equations.parameters.values()]
    rng = np.random.default_rng(0)

    def draw() -> np.ndarray:
        size = 10 ** rng.uniform(-4, 5, _PROBES)
        return np.array(
            [horizon * rng.random(_PROBES) ** 3]
            + [size * rng.standard_normal(_PROBES) for _ in equations.states]
            + [
                rng.uniform(*sampled[name], _PROBES)
                if name in sampled
                else np.full(_PROBES, fixed[name])
                for name in equations.parameters
            ]
        )

    holds = Function(inputs, [test])
    near, far = draw(), draw()
    side = holds(*near)[0]
    straddles = side != holds(*far)[0]
    for _ in range(120):
        middle = (near + far) / 2
        same = holds(*middle)[0] == side
        near, far = np.where(same, middle, near), np.where(same, far, middle)

    # Comparisons of the same two values change together, whichever way round they are written.
    def branch(value: bool) -> Function:
        same = [n for n in comparisons(equations.rhs, inputs) if set(n.args) == set(test.args)]
        forced = {n: TRUE if value == (n.args[0] is test.args[0]) else FALSE for n in same}
        return Function(inputs, substitute(equations.rhs, forced))

    on, off = branch(True), branch(False)

    def gap(points: np.ndarray) -> np.ndarray:
        pairs = zip(on(*points), off(*points), strict=True)
        with np.errstate(all="ignore"):
            return np.array([np.abs(a - b) + np.zeros(_PROBES) for a, b in pairs])

    # At a kink the gap opens as the point moves off the switch; at a jump it is already open.
    nudged = near + 1e-6 * (np.abs(near) + 1e-6) * rng.choice([-1, 1], near.shape)
    sizes = np.array([np.abs(value) + np.zeros(_PROBES) for value in on(*near)])
    open_gap = gap(near) > 0.01 * gap(nudged) + 1e-9 * sizes + 1e-20
    return bool((open_gap.any(axis=0) & straddles).any())
