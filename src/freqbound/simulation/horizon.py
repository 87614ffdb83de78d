"""Follow a frequency that is still moving away at the horizon, until it turns or breaks a limit.

A dataset's label is about the horizon alone, and has a warning where that is too short. An
optimiser cannot be left with that: it would buy just enough reserve to reach the limit at the
horizon, with the frequency still falling.
"""

import functools
from dataclasses import replace

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.simulation.door import solver_for, verify
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution

#: The longest that a point is followed. After an hour the next schedule has taken over.
LONGEST_S = 3600.0
#: Each horizon is this many times the last, so all the earlier solves add a third to the cost.
_GROWTH = 4.0
#: A deviation has settled if another horizon at its present rate adds less than this share of
#: the limit. It is a tenth of the error that `ok` allows.
_SETTLED = 1e-5
#: At LONGEST_S, one that would add more than this share is taken to fall without end.
_ENDLESS = 1e-2


def follow(
    problem: Problem, points: Floats, gradients: bool, until: float = 1.0
) -> tuple[Solution, Floats]:
    """Solve points (parameter, point). Returns their solution, and how long each was simulated.

    Each criterion is the largest that any of the horizons gave, with that horizon's gradient. A
    point is given up once a criterion is beyond `until` times its limit.
    """
    solution = _solve(problem, points, gradients)
    seconds = np.full(points.shape[1], problem.config.solver.horizon_s)
    rows, latest = np.arange(points.shape[1]), solution
    while True:
        going = unfinished(problem, latest) & (latest.margin(problem.limits) <= until - 1)
        if not going.any():
            return solution, seconds
        if problem.config.solver.horizon_s >= LONGEST_S:
            solution.uncertain[rows[going & _endless(problem, latest)]] = True
            return solution, seconds
        problem, rows = _longer(problem), rows[going]
        latest = _solve(problem, points[:, rows], gradients)
        seconds[rows] = problem.config.solver.horizon_s
        solution.put(rows, _worse(solution.take(rows), latest, problem.limits))


def unfinished(problem: Problem, solution: Solution) -> Mask:
    """The points whose deviation is growing: for the first time, or towards a limit."""
    limits, horizon = problem.config.limits, problem.config.solver.horizon_s
    limit, final, drift = _nearest_limit(problem), solution.values[2], solution.drift
    at_its_largest = final >= solution.values[0] - _SETTLED * limit
    could_reach = final + drift * LONGEST_S > limit
    going = (at_its_largest | could_reach) & (drift * horizon > _SETTLED * limit)
    if limits.time_outside_s is not None:
        going |= final > limits.band_hz
    return going.any(axis=0) & ~solution.failed


def _nearest_limit(problem: Problem) -> float:
    """The least deviation that matters to any limit; infinite if only RoCoF has one."""
    limits = problem.config.limits
    band = limits.band_hz if limits.time_outside_s else None
    sizes = limits.nadir_hz, limits.steady_state_hz, limits.under_hz, limits.over_hz, band
    return min((size for size in sizes if size is not None), default=np.inf)


def _endless(problem: Problem, solution: Solution) -> Mask:
    more = solution.drift * problem.config.solver.horizon_s
    # A steady fall would about double the deviation. A swing's rate would add far more.
    steady = more < 2 * solution.values[2]
    return ((more > _ENDLESS * _nearest_limit(problem)) & steady).any(axis=0)


def _solve(problem: Problem, points: Floats, gradients: bool) -> Solution:
    solver = solver_for(problem)
    solution = solver.solve(points, gradients)
    verify(solver, points, solution)
    return solution


@functools.lru_cache(maxsize=64)
def _longer(problem: Problem) -> Problem:
    """The same model over the next horizon, with adaptive steps, since most of it is smooth."""
    settings = problem.config.solver
    changes = {"horizon_s": min(_GROWTH * settings.horizon_s, LONGEST_S), "method": "auto"}
    config = problem.config.model_copy(update={"solver": settings.model_copy(update=changes)})
    return replace(problem, config=config)


def _worse(earlier: Solution, later: Solution, limits: Floats) -> Solution:
    """`later`, but for the values that were larger at the earlier horizon."""
    merged = later.take(np.arange(len(later.survived)))
    larger = earlier.values > later.values
    merged.values = np.where(larger, earlier.values, later.values)
    merged.gradients = np.where(larger[:, :, None], earlier.gradients, later.gradients)
    merged.error = np.fmax(earlier.error, later.error)
    merged.uncertain |= earlier.uncertain
    # A point that breaks a limit and then diverges is better described by the limit.
    lost = np.flatnonzero(later.failed & (earlier.margin(limits) > 0))
    merged.put(lost, earlier.take(lost))
    return merged
