"""Keep the promise of `ok` for a grid or a fleet: solve each point at a second step, and compare.

The stepper is of second order, and of first where a relay acts at once. So the change between two
steps bounds the finer one's error, and twice that change the coarser one's. A point whose change is
too large goes on to shorter steps. Its values and its gradients do so apart, so that the values are
the same whether or not gradients are asked for.
"""

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.integrator.outcomes import Outcome
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import CONFIGURED, Solver
from freqbound.simulation.table_solver import FINEST, TableSolver, steps_at

#: What `ok` promises of each criterion, against its limit or itself, and of its gradient by norm.
VALUE_PROMISE, GRADIENT_PROMISE = 1e-3, 2e-2
#: The share of a promise that a bound may use. The rest is for two errors that happen to cancel.
_USED = 0.5
#: What the power flow's own tolerance leaves in a criterion, in its unit.
_NOISE = 1e-7
#: A peak that still lies on a jump at this level is taken to do so at any.
_JUMP_LEVEL = 2
#: A gradient that has not converged after so many more halvings is null.
_GRADIENT_LEVELS = 3


def _bounds(
    problem: Problem, kept: Solution, other: Solution, factor: float
) -> tuple[Mask, Floats]:
    """Whether `kept` holds the promise of its values, and a bound on the error in its margin."""
    limits, values = problem.limits[:, None, None], kept.values
    errors, worst = factor * abs(values - other.values), values.max(axis=1, keepdims=True)
    allowed = _USED * VALUE_PROMISE * np.where(np.isinf(limits), worst, np.maximum(limits, worst))
    # A contingency that is far from the worst needs only to stay below it.
    close = (errors <= allowed + _NOISE) | (values + 4 * errors <= worst)
    margin = kept.margin(problem.limits)
    high, low = (((values + sign * errors) / limits).max(axis=(0, 1)) - 1 for sign in (1, -1))
    return close.all(axis=(0, 1)), np.maximum(high - margin, margin - low) + 1e-12


def _relays_agree(coarse: Solution, fine: Solution, step_s: float) -> Mask:
    """A relay that only just fires does so at a time that moves with the step."""
    gap, fired = abs(coarse.relays - fine.relays), fine.relays > 0
    return (
        np.where(fired, gap <= step_s, gap <= -fine.relays / 2) & ((coarse.relays > 0) == fired)
    ).all(axis=0)


def _judge(
    problem: Problem, coarse: Solution, fine: Solution, finer: bool, tolerance: float
) -> tuple[Mask, Floats]:
    """Whether the finer solution can stand, or else the coarser, and the error in its margin."""
    kept, other = (fine, coarse) if finer else (coarse, fine)
    close, error = _bounds(problem, kept, other, 1 if finer else 2)
    step_s = problem.config.solver.horizon_s / steps_at(problem, int(coarse.level[0]))
    margin = kept.margin(problem.limits)
    sure = close & _relays_agree(coarse, fine, step_s) & (error <= tolerance)
    sure &= kept.doubt == 0
    sure &= (margin > error) | (margin <= -error)
    # A step that is too long can pass for a divergence, but not at one time under both.
    diverges = (coarse.outcome == Outcome.DIVERGED) & (fine.outcome == Outcome.DIVERGED)
    return sure | (diverges & (abs(fine.survived - coarse.survived) <= 0.1 * fine.survived)), error


def _gradients_agree(problem: Problem, kept: Floats, other: Floats, factor: float) -> Mask:
    """(criterion, channel, point)"""
    spreads = np.array([entry.spread for entry in problem.sampled.values()])[:, None]
    errors, sizes = (np.linalg.norm(g * spreads, axis=2) for g in (factor * (kept - other), kept))
    return errors <= _USED * GRADIENT_PROMISE * sizes + _NOISE


def _shown(solution: Solution) -> Mask:
    """(criterion, channel, point): the gradients that a row shows."""
    return solution.values == solution.values.max(axis=1, keepdims=True)


class _Ladder:
    """The check of points that are all at one level."""

    def __init__(
        self, solver: TableSolver, points: Floats, held: Solution, tolerance: float
    ) -> None:
        self._solver, self._points, self._held, self._tolerance = solver, points, held, tolerance
        self.solves, self._open = np.zeros(points.shape[1], np.intp), np.ones(points.shape[1], bool)
        self._unchecked, self._has_gradients = held.gradients.copy(), held.gradients.shape[2] > 0
        #: (criterion, channel, point): the gradients that are still to be confirmed.
        self._wanted = (_shown(held) | ~np.isnan(held.gradients).any(axis=2)) & self._has_gradients
        held.gradients[:] = np.nan

    def _solve(self, rows: Indices, level: int) -> Solution:
        wanted = self._wanted[..., rows]
        self.solves[rows] += wanted.any(axis=(0, 1))
        return self._solver.solve(
            self._points[:, rows], self._has_gradients, level, wanted, self._open[rows]
        )

    def _compare(self, rows: Indices, coarse: Solution, fine: Solution, finer: bool) -> None:
        """Take from the finer solution, or else from the coarser, whatever the other confirms."""
        problem, held = self._solver.problem, self._held
        kept, other = (fine, coarse) if finer else (coarse, fine)
        # At the last level a label can hold though the tolerance does not.
        tolerance = np.inf if finer and fine.level[0] >= FINEST else self._tolerance
        sure, error = _judge(problem, coarse, fine, finer, tolerance)
        taken = np.flatnonzero(self._open[rows] & (sure | finer))
        result = kept.take(taken)
        result.gradients, result.error = held.gradients[..., rows[taken]], error[taken]
        result.uncertain = ~sure[taken]
        held.put(rows[taken], result)
        # A fast lag can pass for a jump at the first steps, and a true one does at every step.
        hopeless = (coarse.doubt > 0) & (fine.doubt > 0) & (fine.level >= _JUMP_LEVEL)
        self._open[rows[sure | hopeless]] = False
        if self._has_gradients:
            agree = _gradients_agree(problem, kept.gradients, other.gradients, 1 if finer else 2)
            known = held.gradients[..., rows]
            known = np.where(agree[:, :, None] & np.isnan(known), kept.gradients, known)
            held.gradients[..., rows] = known
            self._wanted[..., rows] = np.isnan(known).any(axis=2) & _shown(held.take(rows))

    def climb(self) -> None:
        first, rows = int(self._held.level[0]), np.arange(len(self.solves))
        coarse = self._held.take(rows)
        coarse.gradients = self._unchecked
        if first > CONFIGURED:  # The level below costs a quarter of the one above.
            self._compare(rows, self._solve(rows, first - 1), coarse, True)
        for level in range(first + 1, FINEST + 1):
            self._wanted &= level <= first + _GRADIENT_LEVELS
            going = np.flatnonzero((self._open | self._wanted.any(axis=(0, 1)))[rows])
            if not going.size:
                break
            rows, coarse = rows[going], coarse.take(going)
            fine = self._solve(rows, level)
            if level == CONFIGURED + 1:
                self._compare(rows, coarse, fine, False)
            self._compare(rows, coarse, fine, True)
            coarse = fine
        self._held.gradients[..., self._held.failed] = np.nan
        self._held.outcome[self._held.uncertain & ~self._held.failed] = Outcome.UNRESOLVED


def verify(
    solver: Solver, points: Floats, solution: Solution, tolerance: float = np.inf
) -> Indices:
    """As `verification.verify` does for a model written by hand."""
    assert isinstance(solver, TableSolver)
    solves = np.zeros(points.shape[1], np.intp)
    if solver.problem.config.solver.verify:
        groups = [(solution.level == n) & ~solution.infeasible for n in np.unique(solution.level)]
        for rows in (np.flatnonzero(group) for group in groups if group.any()):
            ladder = _Ladder(solver, points[:, rows], held := solution.take(rows), tolerance)
            with np.errstate(all="ignore"):
                ladder.climb()
            solution.put(rows, held)
            solves[rows] = ladder.solves
    return solves
