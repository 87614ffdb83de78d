"""The paper's sampler: fixed steps along surgically combined gradients, until the label flips."""

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.sampling.rows import Reason, Rows
from freqbound.sampling.space import Space, chosen, dot, length
from freqbound.simulation.door import verify
from freqbound.simulation.solution import Solution, largest
from freqbound.simulation.solver import Solver

#: In spreads. For the paper's gains, with a spread of 50, these are its steps of 10 and 1.
FIRST_STEP, LAST_STEP = 0.2, 0.02
#: About how far one parameter can move in the default number of steps.
_REACH = 2.0
_MOST_HALVINGS = 64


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

    def _uphill(self, points: Floats, solution: Solution) -> Floats:
        """The direction in which the criteria grow."""
        slopes = self.space.slopes(solution.worst_gradients())
        ratios = solution.ratios(self.limits).max(axis=1)
        if self.space.whole.any():
            slopes *= ~(self.space.whole & self._others_suffice(points, ratios, slopes))
        steers = np.isfinite(self.limits)[:, None] & (length(slopes) > 0)
        # Scaled to unit length, the steady state's tiny gradient would be a full-size
        # distraction. It steers only where it is violated or binds.
        steers[2] &= (ratios[2] > 1) | (ratios[2] == ratios.max(axis=0))
        with np.errstate(all="ignore"):
            return surgery(np.nan_to_num(slopes / length(slopes)[:, None]) * steers[:, None])

    def _others_suffice(self, points: Floats, ratios: Floats, slopes: Floats) -> Mask:
        """Whether the binding criterion can reach its limit, by its slope, with no whole number."""
        need, slope = 1 - ratios.max(axis=0), chosen(slopes, largest(ratios)) * ~self.space.whole
        down, up = self.space.room(points)
        furthest = np.clip(np.where(slope * need > 0, up, down), -_REACH, _REACH)
        return abs(dot(slope, furthest)) > abs(need)

    def __call__(self, seeds: Rows) -> list[Rows]:
        sizes = np.linspace(
            FIRST_STEP, LAST_STEP, self.solver.problem.config.sampling.max_iterations
        )
        walk = seeds.take(np.arange(seeds.seed.size))
        walk.solves[:] = 0
        was_unstable, caution = self._unstable(walk.solution), np.ones(walk.seed.size)
        # What rounding has held back of the whole numbers' steps.
        owed, found = np.zeros((len(self.space.steered), walk.seed.size)), []
        for size in sizes:
            step = self._uphill(walk.points, walk.solution)
            step *= np.where(was_unstable, -size, size) * caution
            flat = length(step) == 0
            trial, owed = self._stepped(walk.points, step + owed)
            solution = self.solver.solve_each(trial, walk.solution.level)
            walk.solves += 1

            flips = np.flatnonzero(self._unstable(solution) != was_unstable)
            checked = solution.take(flips)
            walk.solves[flips] += verify(self.solver, trial[:, flips], checked)
            solution.put(flips, checked)
            # A point that diverged has no gradient to go on with: step back, and try less.
            moved = np.flatnonzero(~solution.failed)
            caution[solution.failed] /= 2
            before = walk.points.copy()
            walk.points[:, moved] = trial[:, moved]
            walk.solution.put(moved, solution.take(moved))

            done = self._unstable(walk.solution) != was_unstable
            found.append(self._refined(walk.take(np.flatnonzero(done)), before[:, done]))
            found.append(self._give_up(walk.take(np.flatnonzero(flat & ~done)), Reason.NO_GRADIENT))
            going = np.flatnonzero(~done & ~flat)
            walk, was_unstable, caution = walk.take(going), was_unstable[going], caution[going]
            owed = owed[:, going]
            if not going.size:
                break
        return [*found, self._give_up(walk, Reason.MAX_ITERATIONS)]

    def _stepped(self, points: Floats, step: Floats) -> tuple[Floats, Floats]:
        """The next points, and the part of the step that whole numbers have yet to take."""
        space = self.space
        if not space.whole.any():
            return space.moved(points, space.shortened(points, step)), np.zeros_like(step)
        step = np.clip(step, *space.room(points))
        # With nothing else to move, a step that rounds to none would solve the same point again.
        idle = ~(step * ~space.whole).any(axis=0)
        trial = space.moved(
            points, space.shortened(points, np.where(idle, space.in_whole_units(step), step))
        )
        owed = np.clip(step - space.step_to(points, trial), -0.5 / space.spread, 0.5 / space.spread)
        return trial, owed * (space.whole & ~idle)

    def _refined(self, rows: Rows, before: Floats) -> Rows:
        """Where whole numbers moved in the step that changed the label, find what changed it."""
        space, unstable = self.space, self._unstable(rows.solution)
        for _ in range(_MOST_HALVINGS if space.whole.any() else 0):
            rows.cliff = space.neighbours(before, rows.points) & ~space.outside(before)
            wide = np.flatnonzero((space.units_apart(before, rows.points) > 0) & ~rows.cliff)
            if not wide.size:
                break
            trial = space.halfway(before[:, wide], rows.points[:, wide])
            solution = self.solver.solve_each(trial, rows.solution.level[wide])
            rows.solves[wide] += 1 + verify(self.solver, trial, solution)
            flipped = (self._unstable(solution) == unstable[wide]) & ~solution.failed
            rows.points[:, wide[flipped]] = trial[:, flipped]
            rows.solution.put(wide[flipped], solution.take(np.flatnonzero(flipped)))
            before[:, wide[~flipped]] = trial[:, ~flipped]
        return rows

    def _give_up(self, rows: Rows, reason: Reason) -> Rows:
        rows.solves += verify(self.solver, rows.points, rows.solution)
        rows.reason[:] = reason
        return rows
