"""The paper's sampler: fixed steps along surgically combined gradients, until the label flips."""

import numpy as np

from freqbound.sampling.rows import Reason, Rows
from freqbound.sampling.space import Space, dot, length
from freqbound.simulation.problem import Floats, Mask
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import Solver
from freqbound.simulation.verification import verify

#: In spreads. For the paper's gains, with a spread of 50, these are its steps of 10 and 1.
FIRST_STEP, LAST_STEP = 0.2, 0.02


def surgery(gradients: Floats) -> Floats:
    """Algorithm 1: (criterion, parameter, point) → (parameter, point).

    The projection's numerator is gᵖ·g′, as in PCGrad (Yu et al., 2020); the paper prints gᵖ·gᵖ.
    """
    total = np.zeros_like(gradients[0])
    for index, projected in enumerate(gradients):
        for other in np.delete(gradients, index, axis=0):
            conflict = np.minimum(dot(projected, other), 0)
            projected = projected - other * (conflict / np.maximum(dot(other, other), 1e-300))
        total += projected
    return total


class Paper:
    """Algorithm 2. Call it with solved, feasible seeds to get one boundary row for each."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.space = solver, Space(solver.problem)
        self.limits = solver.problem.limits

    def _unstable(self, solution: Solution) -> Mask:
        return ~(solution.margin(self.limits) <= 0)

    def _uphill(self, solution: Solution) -> Floats:
        """The direction in which the criteria grow."""
        slopes = self.space.slopes(solution.worst_gradients())
        ratios = solution.ratios(self.limits).max(axis=1)
        steers = np.isfinite(self.limits)[:, None] & (length(slopes) > 0)
        # Scaled to unit length, the steady state's tiny gradient would be a full-size
        # distraction. It steers only where it is violated or binds.
        steers[2] &= (ratios[2] > 1) | (ratios[2] == ratios.max(axis=0))
        with np.errstate(all="ignore"):
            return surgery(np.nan_to_num(slopes / length(slopes)[:, None]) * steers[:, None])

    def __call__(self, seeds: Rows) -> list[Rows]:
        sizes = np.linspace(
            FIRST_STEP, LAST_STEP, self.solver.problem.config.sampling.max_iterations
        )
        walk = seeds.take(np.arange(seeds.seed.size))
        walk.solves[:] = 0
        was_unstable, caution = self._unstable(walk.solution), np.ones(walk.seed.size)
        found = []
        for size in sizes:
            step = self._uphill(walk.solution) * np.where(was_unstable, -size, size) * caution
            flat = length(step) == 0
            trial = self.space.moved(walk.points, self.space.shortened(walk.points, step))
            solution = self.solver.solve_each(trial, walk.solution.level)
            walk.solves += 1

            flips = np.flatnonzero(self._unstable(solution) != was_unstable)
            checked = solution.take(flips)
            walk.solves[flips] += verify(self.solver, trial[:, flips], checked)
            solution.put(flips, checked)
            # A point that diverged has no gradient to go on with: step back, and try less.
            moved = np.flatnonzero(~solution.failed)
            caution[solution.failed] /= 2
            walk.points[:, moved] = trial[:, moved]
            walk.solution.put(moved, solution.take(moved))

            done = self._unstable(walk.solution) != was_unstable
            found.append(walk.take(np.flatnonzero(done)))
            found.append(self._give_up(walk.take(np.flatnonzero(flat & ~done)), Reason.NO_GRADIENT))
            going = np.flatnonzero(~done & ~flat)
            walk, was_unstable, caution = walk.take(going), was_unstable[going], caution[going]
            if not going.size:
                break
        return [*found, self._give_up(walk, Reason.MAX_ITERATIONS)]

    def _give_up(self, rows: Rows, reason: Reason) -> Rows:
        rows.solves += verify(self.solver, rows.points, rows.solution)
        rows.reason[:] = reason
        return rows
