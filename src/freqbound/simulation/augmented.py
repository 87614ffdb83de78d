"""The paper's augmented ODE, for any solver."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats
from freqbound.config import ConfigSource
from freqbound.errors import ConfigError, DataError, ModelError, suggest
from freqbound.models.continuity import moving_jump
from freqbound.models.tracing import TIME, Equations, definition_of
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import CONTROLS, ONE, dependants, var, walk
from freqbound.symbolic.rewrites import with_signs, without_overflow


@dataclass(frozen=True)
class AugmentedSystem:
    """dz/dt = rhs(t, z) from z = `initial`.

    z holds the states, then their sensitivities to each of `parameters` in turn.
    """

    states: list[str]
    parameters: list[str]
    initial: Floats
    _rates: Function
    _values: list[float]

    def rhs(self, t: float, z: Floats) -> Floats:
        return np.array(self._rates(t, *z, *self._values), float)

    def unpack(self, z: Floats) -> tuple[Floats, Floats]:
        """(z, ...) → states (state, ...) and sensitivities (state, parameter, ...)."""
        blocks = np.reshape(z, (-1, len(self.states), *np.shape(z)[1:]))
        return blocks[0], blocks[1:].swapaxes(0, 1)


def _check_smooth(problem: Problem, equations: Equations, fixed: dict[str, float]) -> None:
    ranges = {
        name: (max(d.bounds[0], d.centre - 3 * d.spread), min(d.bounds[1], d.centre + 3 * d.spread))
        for name, d in problem.sampled.items()
    }
    controls = [node for node in walk(equations.rhs) if node.op in CONTROLS]
    moved = dependants(equations.rhs, (equations.parameters[name] for name in problem.sampled))
    stairs = [node for node in equations.places if node.op == "piece" and node in moved]
    if controls:
        place, op = equations.places[controls[0]], controls[0].op
        what = f"`{'trigger' if op.startswith('fired') else op}`, which has a memory"
    elif stairs:
        place, what = equations.places[stairs[0]], "steps in a table that a sampled parameter moves"
    elif with_signs(equations.rhs)[1]:
        place, what = definition_of(equations.model.rhs), "the jump in x / abs(x)"
    elif line := moving_jump(equations, fixed, ranges, problem.config.solver.horizon_s):
        place, what = line, "a jump whose moment depends on a state or a sampled parameter"
    else:
        return
    raise ModelError(
        f"{place}: an augmented ODE cannot express {what}. Its sensitivities would be wrong from "
        "the first event on. Use evaluate, which locates events, for this model."
    )


def augmented_system(
    point: Mapping[str, float], config: ConfigSource = None, contingency: str | None = None
) -> AugmentedSystem:
    """Return a model's ODE together with its forward sensitivities, for any solver to integrate.

    Args:
        point: A value for each sampled parameter.
        config: The config of a model with no relay, limiter, delay or moving jump.
        contingency: The contingency whose overrides apply. By default none do.

    Returns:
        An object with `rhs(t, z)`, `initial`, and the names of its `states` and `parameters`. Its
        `unpack(z)` splits a solution into states and sensitivities.
    """
    problem = resolve(config)
    if contingency is not None and contingency not in problem.cases:
        raise ConfigError(
            f"There is no contingency {contingency!r}. {suggest(contingency, problem.cases)}"
        )
    missing = [name for name in problem.sampled if name not in point]
    if missing:
        raise DataError(f"The point has no value for {', '.join(missing)}. Give one for each.")
    given = {name: float(point[name]) for name in problem.sampled}
    if not problem.feasible(np.array([*given.values()]).reshape(-1, 1))[0]:
        raise DataError(f"The point {given} is infeasible. Choose one in the model's domain.")
    overrides = problem.cases[contingency] if contingency else {}
    eq = problem.equations_of(contingency or next(iter(problem.cases)))
    _check_smooth(problem, eq, problem.fixed | overrides)
    rhs = without_overflow(eq.rhs)
    states, rates, initial = list(eq.states), list(rhs), list(eq.initial)
    for name in problem.sampled:
        seed = {} if name in overrides else {eq.parameters[name]: ONE}
        tangents = {x: var(f"d {x.data} / d {name}") for x in eq.states}
        states += tangents.values()
        rates += jvp(rhs, tangents | seed)
        initial += jvp(eq.initial, seed)
    values = [(problem.fixed | given | overrides)[name] for name in eq.parameters]
    return AugmentedSystem(
        list(eq.model.states),
        list(problem.sampled),
        np.array(Function(eq.parameters.values(), initial)(*values), float),
        Function([TIME, *states, *eq.parameters.values()], rates),
        values,
    )
