"""Bound each point's solver error, and refine the step where it could flip the label."""

import numpy as np

from freqbound.simulation.problem import Floats, Indices, Mask
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import CONFIGURED, Solver

_MOST_STEPS = {"compiled": 2**21, "torch": 2**15}
_FEWEST_STEPS = 16
_ROUNDING = 1e-14
#: A value this far off is refined even if its label is safe.
_WORST_RELATIVE_ERROR = 0.05
#: A stiff stretch can pass for a divergence, so one is believed only after this many halvings.
_HALVINGS_TO_DIVERGE = 4


def verify(
    solver: Solver, points: Floats, solution: Solution, tolerance: float = np.inf
) -> Indices:
    """Fill in `error` and `uncertain`, correcting `solution` in place where it needs it.

    A point is also refined until its margin is right to `tolerance`. Returns how many more
    solves with gradients each point took.
    """
    solves = np.zeros(points.shape[1], np.intp)
    if solver.problem.config.solver.verify:
        levels = np.where(solution.infeasible, CONFIGURED - 1, solution.level)
        for level in range(CONFIGURED, levels.max(initial=CONFIGURED) + 1):
            rows = np.flatnonzero(levels == level)
            if rows.size:
                _climb(solver, points, solution, rows, level, tolerance, solves)
    return solves


def _climb(
    solver: Solver,
    points: Floats,
    solution: Solution,
    rows: Indices,
    held_level: int,
    tolerance: float,
    solves: Indices,
) -> None:
    """Halve RK4's step until each of `rows` is settled."""
    settings, limits = solver.problem.config.solver, solver.problem.limits
    level, gradients = max(held_level, 0), solution.gradients.shape[2] > 0

    def summary(result: Solution) -> Floats:
        """Every ratio, then the share of the horizon survived."""
        return np.vstack([*result.ratios(limits), result.survived])

    def rung(steps: int) -> Floats:
        return summary(solver.solve_with(points.take(rows, axis=1), False, "rk4", steps))

    held = summary(solution).take(rows, axis=1)
    steps = settings.steps << level
    # The ladder starts with two coarser steps, which together cost less than one finer step.
    is_rk4 = held_level != CONFIGURED or settings.method == "rk4"
    ladder = [rung(-(-steps // 4)), rung(-(-steps // 2)), held if is_rk4 else rung(steps)]
    while True:
        coarse, middle, fine = (result[:-1] for result in ladder)
        # RK4's error is about a fifteenth of the last difference. That difference can vanish
        # by chance, so the one before it counts too.
        error = 2 * np.maximum(abs(fine - middle), abs(middle - coarse) / 16)
        keep, held_error = _certain(held[:-1], error + abs(held[:-1] - fine), tolerance)
        swap, fine_error = _certain(fine, error, tolerance)
        if level >= _HALVINGS_TO_DIVERGE:
            # A true divergence comes at one time; a step that is too long fails after a
            # number of steps, and so ever earlier.
            lives = np.array([result[-1] for result in ladder])
            diverges = (lives.max(axis=0) < 1) & (np.ptp(lives, axis=0) < 0.1 * lives[-1])
            keep, swap = keep | (diverges & (held[-1] < 1)), swap | diverges
        if steps < _FEWEST_STEPS:
            keep[:] = swap[:] = False
        last = 2 * steps > max(_MOST_STEPS[settings.engine], 8 * settings.steps)
        exhausted = ~keep & ~swap & (last | (error.max(axis=0) < _ROUNDING))
        swap = (swap | exhausted) & ~keep
        solution.error[rows[keep]] = held_error[keep]
        if swap.any():
            better = solver.solve(points[:, rows[swap]], gradients, level)
            better.error = fine_error[swap]
            better.uncertain = (exhausted & ~_certain(fine, error, np.inf)[0])[swap]
            solution.put(rows[swap], better)
            solves[rows[swap]] += gradients
        left = np.flatnonzero(~keep & ~swap)
        if not left.size:
            return
        rows, held, level, steps = rows[left], held[:, left], level + 1, steps * 2
        ladder = [ladder[1][:, left], ladder[2][:, left], rung(steps)]


def _certain(ratios: Floats, error: Floats, tolerance: float) -> tuple[Mask, Floats]:
    """Whether the label holds across the error bounds, and the bound on the margin."""
    # A value that equals its limit to the last bit, at every step length, is taken as equal.
    error = error + _ROUNDING * (ratios != 1)
    low, high, worst = (
        (ratios - error).max(axis=0),
        (ratios + error).max(axis=0),
        ratios.max(axis=0),
    )
    bound = np.maximum(high - worst, worst - low)
    sound = (error <= _WORST_RELATIVE_ERROR * np.maximum(ratios, 1)).all(axis=0)
    return ((low > 1) | (high <= 1)) & (bound <= tolerance) & sound, bound
