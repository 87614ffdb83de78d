"""Keep the promise of `ok`: solve a point again wherever its error could break it.

Most points are settled by the adaptive solver's own error estimate. The others are solved at
tolerances that are each a hundred times finer, called levels, until two in a row agree. A fixed
step has no estimate, so it is compared with such a solution.
"""

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.results import GRADIENT_PROMISE, VALUE_PROMISE, Doubt
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import CONFIGURED, Solver

#: The last level is the first below this tolerance. Beyond it, rounding outweighs the steps' error.
_LAST_LEVEL = 3e-12
#: A change smaller than this share of the nadir is rounding, whatever it is a change in.
_ROUNDING = 1e-10
#: Rounding grows with a mode, so two solves of one can agree by chance. This share of a value is
#: three times the most that it came to, where a swing grew from nanohertz to kilohertz.
_GROWN_ROUNDING = 2e-8
#: Euler's method promises only the label, but a value this far off is replaced too.
_EULER_ERROR = 0.05
#: Two solves may differ by this share of the promise. The rest is left for the finer one's error.
_AGREEMENT = 0.5
#: A level should leave a hundredth of the last one's error, which is about the change between them.
#: Its error is taken as at least three times that, or thirty times where the estimate was in doubt.
_LEAST_LEFT, _LEAST_LEFT_IN_DOUBT = 0.03, 0.3
#: The estimate is usually over ten times the error. So where the change is smaller than the
#: estimate, the error is taken as the change, plus this share of the estimate, plus rounding.
_TRUE_SHARE, _MARGIN_ROUNDING = 0.1, 1e-12
#: An estimate in doubt misses what jumps magnify. On random models it was up to 3 times too small.
_DOUBTED = 4.0
#: Two levels diverge at the same time if their times are within this share. A true pole gives far
#: less, and a failure that depends on the tolerance far more.
_SAME_TIME = 0.1


def verify(
    solver: Solver, points: Floats, solution: Solution, tolerance: float = np.inf
) -> Indices:
    """Fill in `error` and `uncertain`, correcting `solution` in place where it needs it.

    A point is also refined until its margin is right to `tolerance`. Returns how many more
    solves with gradients each point took.
    """
    settings, solves = solver.problem.config.solver, np.zeros(points.shape[1], np.intp)
    if not settings.verify:
        return solves
    solution.error[:] = solution.estimate
    settled = _is_certain(solver.problem, solution, tolerance) & (solution.doubt == Doubt.NONE)
    if settings.method != "auto":
        settled &= solution.level > CONFIGURED
    if not settled.all():
        # A finer tolerance cures neither chatter nor a broken `trusted` condition. But a fixed step
        # may have been wrong about them, so it is always checked.
        waiting = ~settled & ~solution.infeasible
        waiting &= ~solution.uncertain | (
            (solution.level == CONFIGURED) & (settings.method != "auto")
        )
        groups = [
            (int(n), np.flatnonzero(waiting & (solution.level == n)))
            for n in np.unique(solution.level[waiting])
        ]
        for level, rows in groups:
            fixed = level == CONFIGURED and settings.method != "auto"
            held = solution.take(rows)
            solves[rows] = (_check if fixed else _refine)(solver, points[:, rows], held, tolerance)
            solution.put(rows, held)
    return solves * (solution.gradients.shape[2] > 0)


def _is_certain(problem: Problem, solution: Solution, tolerance: float) -> Mask:
    """Whether the label holds across `error`, and that is within `tolerance`."""
    margin, error = solution.margin(problem.limits), solution.error
    return ((margin > error) | (margin <= -error)) & (error <= tolerance)


def _agreement(problem: Problem, first: Solution, second: Solution) -> tuple[Mask, Mask]:
    """Whether `first` keeps the promise, if `second` is true: for each point's values, and for
    each (criterion, channel, point) gradient.
    """
    limits, floor = problem.limits[:, None, None], _ROUNDING * second.values[0].max(axis=0)
    size = np.where(np.isinf(limits), second.values.max(axis=1, keepdims=True), limits)
    values = abs(first.values - second.values) <= _AGREEMENT * VALUE_PROMISE * size + floor
    spreads = [entry.spread for entry in problem.sampled.values()][: first.gradients.shape[2]]

    def length(gradients: Floats) -> Floats:
        squares = ((gradients[:, :, row] * spread) ** 2 for row, spread in enumerate(spreads))
        return np.sqrt(sum(squares, np.zeros(values.shape)))

    allowed = _AGREEMENT * GRADIENT_PROMISE * length(second.gradients) + floor
    return values.all(axis=(0, 1)), length(first.gradients - second.gradients) <= allowed


def _refine(solver: Solver, points: Floats, held: Solution, tolerance: float) -> Indices:
    """Refine `held`, which is all at one level. Returns how many solves each point took."""
    problem, wanted = solver.problem, held.gradients.shape[2]
    level, rows = int(held.level[0]), np.arange(points.shape[1])
    solves = np.zeros(rows.size, np.intp)
    # Gradients help to decide how far a point is refined, so a solve without them is made again.
    coarse = held.take(rows) if wanted == len(points) else solver.solve(points, True, level)
    while rows.size:
        level += 1
        last = solver.tolerance(level) < _LAST_LEVEL
        fine = solver.solve(points[:, rows], True, level)
        solves[rows] += 1
        fine.doubt[coarse.doubt == Doubt.GROWING] = Doubt.GROWING
        values, gradients = _agreement(problem, coarse, fine)
        change = abs(fine.margin(problem.limits) - coarse.margin(problem.limits))
        measured = _MARGIN_ROUNDING + change + _TRUE_SHARE * fine.estimate
        usual = np.minimum(fine.estimate, measured).clip(_LEAST_LEFT * change)
        doubted = (_DOUBTED * fine.estimate).clip(_LEAST_LEFT_IN_DOUBT * change)
        fine.error = np.where(coarse.doubt == Doubt.NONE, usual, doubted)
        # A value that equals its limit to the last bit at both levels is taken as equal.
        fine.error[(change == 0) & (fine.margin(problem.limits) == 0)] = 0
        sure = values & _is_certain(problem, fine, np.inf if last else tolerance)
        sure &= (fine.fired == coarse.fired).all(axis=(0, 1))
        rounding = _GROWN_ROUNDING * fine.ratios(problem.limits).max(axis=(0, 1))
        sure &= (fine.doubt < Doubt.CLOSE) | (rounding <= VALUE_PROMISE)
        # A stiff stretch can pass for a divergence, so both levels must fail at the same time.
        diverges = (fine.outcome == Outcome.DIVERGED) & (coarse.outcome == Outcome.DIVERGED)
        diverges &= abs(fine.survived - coarse.survived) <= _SAME_TIME * fine.survived
        sound = (gradients | np.isnan(fine.gradients).any(axis=2)).all(axis=(0, 1))
        done = diverges | fine.uncertain | last | (sure & sound & (fine.doubt < Doubt.CLOSE))
        fine.uncertain |= ~sure & ~diverges
        # Where a finer level cannot be solved, the coarser one is the best there is.
        lost = np.flatnonzero(done & fine.failed & ~coarse.failed & fine.uncertain)
        result = fine.take(np.arange(rows.size))
        result.gradients = np.where(gradients[:, :, None], fine.gradients, np.nan)[:, :, :wanted]
        result.values[..., lost], result.survived[lost] = coarse.values[..., lost], 1
        finished, going = np.flatnonzero(done), np.flatnonzero(~done)
        held.put(rows[finished], result.take(finished))
        fine.uncertain[:] = False
        rows, coarse = rows[going], fine.take(going)
    return solves


def _check(solver: Solver, points: Floats, held: Solution, tolerance: float) -> Indices:
    """Replace what a fixed step got wrong by the adaptive solution. Returns the solves."""
    problem, wanted = solver.problem, held.gradients.shape[2]
    true = solver.solve(points, True, 0)
    verify(solver, points, true, tolerance)
    true.gradients = true.gradients[:, :, :wanted]
    held.error = abs(held.margin(problem.limits) - true.margin(problem.limits)) + true.error
    if problem.config.solver.method == "euler":
        ratios = true.ratios(problem.limits)
        off = abs(held.ratios(problem.limits) - ratios)
        values = (off <= _EULER_ERROR * np.maximum(ratios, 1)).all(axis=(0, 1))
    else:
        values, gradients = _agreement(problem, held, true)
        held.gradients = np.where(gradients[:, :, None], held.gradients, true.gradients)
    keep = values & _is_certain(problem, held, tolerance) & ~true.uncertain
    keep &= (held.fired == true.fired).all(axis=(0, 1))
    replaced = np.flatnonzero(~keep)
    held.put(replaced, true.take(replaced))
    return (~keep).astype(np.intp)
