"""A slow, accurate solution by SciPy, which shares no solver code with the engines."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from freqbound.models.definition import Values, listed
from freqbound.models.function import Function
from freqbound.models.tracing import TIME
from freqbound.simulation.problem import Floats, Problem
from freqbound.simulation.system import build_system

RTOL = 1e-12
_MOST_CALLS = 100_000


class _TooStiffError(Exception):
    pass


def reference_criteria(problem: Problem, point: Floats) -> Floats:
    """The criteria of one point, worst over outputs and contingencies; NaN if it diverges."""
    given = problem.fixed | dict(zip(problem.sampled, point.tolist(), strict=True))
    with np.errstate(all="ignore"):
        return np.max([_case(problem, given | case) for case in problem.cases.values()], axis=0)


def _integrate(problem: Problem, values: dict[str, float]) -> Any:
    """Integrate the user's own Python functions, not their traced form."""
    model, horizon = problem.equations.model, problem.config.solver.horizon_s
    p = Values(
        "parameter", {name: np.float64(values[name]) for name in problem.equations.parameters}
    )
    calls = 0

    def named(state: Floats) -> Values:
        return Values("state", dict(zip(model.states, state, strict=True)))

    def rhs(t: float, state: Floats) -> list[float]:
        nonlocal calls
        calls += 1
        if calls == _MOST_CALLS:
            raise _TooStiffError
        return listed(model.rhs(t, named(state), p), model.states, "derivative")

    def invalid(t: float, state: Floats) -> float:
        return 1.0 if np.all(model.valid(named(state), p) if model.valid else True) else -1.0

    invalid.terminal = True  # type: ignore[attr-defined]
    start = (
        listed(model.initial(p), model.states, "value")
        if model.initial
        else [0] * len(model.states)
    )
    settings = {"rtol": RTOL, "atol": 1e-15, "max_step": horizon / 50, "dense_output": True}
    try:
        return solve_ivp(rhs, (0, horizon), start, "DOP853", events=invalid, **settings)
    except _TooStiffError:
        return solve_ivp(rhs, (0, horizon), start, "Radau", events=invalid, **settings)


def _case(problem: Problem, values: dict[str, float]) -> Floats:
    result = _integrate(problem, values)
    if result.status != 0:
        return np.full(len(problem.criteria), np.nan)
    eq, window = problem.equations, problem.config.limits.rocof_window_s
    system = build_system(eq, windowed=False)
    inputs, parameters = (
        [TIME, *eq.states, *eq.parameters.values()],
        [values[n] for n in eq.parameters],
    )

    def signal(expressions: list[Any]) -> Callable[[Floats], Floats]:
        function = Function(inputs, expressions)
        return lambda t: np.array([v + 0 * t for v in function(t, *result.sol(t), *parameters)])

    deviation, rocof = signal(system.deviations), signal(system.rocofs)

    def mean_rocof(t: Floats) -> Floats:
        return (deviation(t) - deviation(np.maximum(t - window, 0))) / window

    def size(signals: Floats) -> Floats:
        signs = {"both": (1, -1), "fall": (-1,), "rise": (1,)}[system.direction]
        return np.max([sign * signals for sign in signs], axis=(0, 1)).clip(0)

    nodes = np.union1d(result.t, np.minimum(result.t + window, result.t[-1]))
    grid = np.interp(np.arange(8 * len(nodes) - 7) / 8, np.arange(len(nodes)), nodes)
    rate = mean_rocof if window else rocof
    nadir = _peak(lambda t: size(deviation(t)), grid)
    return np.array([nadir, _peak(lambda t: size(rate(t)), grid), size(deviation(grid[-1:]))[0]])


def _peak(function: Callable[[Floats], Floats], grid: Floats) -> float:
    """Zoom in on the grid's highest local maxima. Unlike Brent's method, this suits kinks."""
    values = function(grid)
    padded = np.pad(values, 1, constant_values=-1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(values[tops])[-4:]]
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    for _ in range(7):
        times = np.linspace(low, high, 65)
        values = function(times.ravel()).reshape(times.shape)
        best, columns = values.argmax(axis=0), np.arange(len(tops))
        low, high = (
            times[np.maximum(best - 1, 0), columns],
            times[np.minimum(best + 1, 64), columns],
        )
    return float(values.max())
