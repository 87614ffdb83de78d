"""What each seed's search still wants, what it has spent, and the rows that it has found."""

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.linearisation import DIVERGED
from freqbound.sampling.rows import Reason, Rows
from freqbound.simulation.door import verify
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import CONFIGURED, Solver

#: Share of the band kept clear at each edge, for the solver's error.
_CLEARANCE = 0.1
_MOST_DEAD_ENDS = 6
#: This many steps that each leave over half of the gap are no longer closing in.
_MOST_SLOW_STEPS = 3


class Progress:
    """The last axis of each array is the search, which `searches` arguments index.

    Where a check needs a finer solve, a search goes on at that level. A `coarse` one, whose solves
    are too dear for that, stays at the configured level and aims off by the error that it found.
    """

    def __init__(self, solver: Solver, seeds: Rows, coarse: bool = False) -> None:
        self.solver, self.limits = solver, solver.problem.limits
        self.settings, count = solver.problem.config.sampling, seeds.seed.size
        self._seed = seeds.seed
        self._opposite = np.where(seeds.solution.margin(self.limits) <= 0, 1.0, -1.0)
        wanted = {"stable": -1.0, "unstable": 1.0}.get(self.settings.target, self._opposite)
        #: +1 while it looks for an unstable row, −1 for a stable one.
        self.side = np.full(count, wanted)
        self.rows_left = np.full(count, 2 if self.settings.target == "both" else 1, np.int8)
        # Whole numbers cannot be nudged clear of the limit, so any checked label will do.
        whole = any(entry.integer and entry.steer for entry in solver.problem.sampled.values())
        self._least_depth = 0.0 if whole else _CLEARANCE
        self._coarse, self._error = coarse, np.zeros(count)
        self._level = np.full(count, CONFIGURED) if coarse else seeds.solution.level.copy()
        #: The latest point seen on the other side of the target, and its largest value/limit.
        self.across, self.across_ratio = np.zeros_like(seeds.points), np.full(count, np.nan)
        self._closest, self._closest_gap = np.zeros_like(seeds.points), np.full(count, np.inf)
        # All but the probes are counted anew for each row.
        self._steps, self._solves, self.slow_steps, self.dead_ends, self.probes = np.zeros(
            (5, count), np.intp
        )
        self._found: list[Rows] = []

    def target(self, searches: Indices) -> Floats:
        """The value/limit in the middle of the wanted band."""
        return 1 + self.side[searches] * (self.settings.margin / 2) + self._error[searches]

    def bracketed(self, searches: Indices, worst: Floats) -> Mask:
        """Whether the target lies between a point with this value/limit and `across`."""
        target = self.target(searches)
        return (self.across_ratio[searches] - target) * (worst - target) < 0

    def passed(self, searches: Indices, points: Floats, worst: Floats, rows: Indices) -> None:
        """Note that these `rows` of `points` are now across the target from their searches."""
        for across, values in zip(self.across, points, strict=True):
            across[searches] = values[rows]
        self.across_ratio[searches] = worst[rows]

    def exhausted(self, searches: Indices) -> Mask:
        out_of_steps = self._steps[searches] >= self.settings.max_iterations
        return out_of_steps | (self.dead_ends[searches] >= _MOST_DEAD_ENDS)

    def sharpen(self, searches: Indices) -> None:
        """From now on, solve finely enough to place a jump well within `sampling.margin`."""
        level = CONFIGURED
        while self.solver.tolerance(level) > max(self.settings.margin / 30, 1e-11):
            level += 1
        self._level[searches] = np.maximum(self._level[searches], level)

    def remember(self, searches: Indices, points: Floats, worst: Floats) -> None:
        """Note points that a search leaves behind, in case it finds none nearer the target."""
        gap = abs(worst - self.target(searches))
        closer = np.flatnonzero(gap < self._closest_gap[searches])
        self._closest[:, searches[closer]] = points[:, closer]
        self._closest_gap[searches[closer]] = gap[closer]

    def _in_band(self, searches: Indices, margin: Floats) -> Mask:
        """Whether each point with this margin is a row that its search wants."""
        depth, labelled = (
            abs(margin) / self.settings.margin,
            (margin > 0) == (self.side[searches] > 0),
        )
        wanted = (self.rows_left[searches] == 2) | labelled
        return (depth >= self._least_depth) & (depth <= 1 - _CLEARANCE) & wanted

    def attempt(self, searches: Indices, points: Floats) -> tuple[Solution, Indices]:
        """Take one step to `points`. Returns their solution, and the positions of new rows."""
        solution, near = self.step(searches, points)
        return solution, self.confirm(searches, points, solution, near)

    def step(self, searches: Indices, points: Floats) -> tuple[Solution, Indices]:
        """Solve `points`. Returns the positions of those that look like rows, too."""
        solution = self.solver.solve_each(points, self._level[searches])
        self._steps[searches] += 1
        margin = solution.margin(self.limits) - self._error[searches]
        return solution, np.flatnonzero(self._in_band(searches, margin))

    def confirm(
        self, searches: Indices, points: Floats, solution: Solution, near: Indices
    ) -> Indices:
        """Check the positions `near`, correcting `solution`. Returns those that are new rows."""
        levels = self._level[searches]
        mine, there, checked = searches[near], points.take(near, axis=1), solution.take(near)
        # A grid's check settles the label and keeps the promise of `ok`. To ask for more would
        # treble the cost of a search, since each finer step doubles that of a solve.
        tolerance = np.inf if self.solver.problem.tables else _CLEARANCE * self.settings.margin
        self._solves[mine] += verify(self.solver, there, checked, tolerance)
        margin = checked.margin(self.limits)
        arrived = self._in_band(mine, margin)

        refined = np.flatnonzero((checked.level != levels[near]) | ~arrived)
        if self._coarse:
            self._error[mine] = np.nan_to_num(solution.margin(self.limits)[near] - margin)
        elif refined.size:
            better, rough = checked.take(refined), solution.gradients[..., near[refined]]
            # A gradient that is too rough for a table can still guide the next step.
            np.copyto(better.gradients, rough, where=np.isnan(better.gradients))
            solution.put(near[refined], better)
            self._level[mine[refined]] = better.level

        rows = Rows.of(mine, there, checked, self._steps[mine] + self._solves[mine])
        if not arrived.all():
            rows, near, margin = rows.take(np.flatnonzero(arrived)), near[arrived], margin[arrived]
        self._found.append(rows)
        self.rows_left[rows.seed] -= 1
        self.side[rows.seed] = 1 - 2.0 * (margin > 0)
        for counter in (self._steps, self._solves, self.slow_steps, self.dead_ends):
            counter[rows.seed] = 0
        return near

    def _checked(self, searches: Indices, points: Floats) -> Rows:
        solution = self.solver.solve_each(points, self._level[searches])
        self._solves[searches] += 1 + verify(self.solver, points, solution)
        return Rows.of(searches, points, solution, np.zeros_like(searches))

    def _finish(self, rows: Rows) -> None:
        """Add the last rows of their searches, and charge what is outstanding to them."""
        rows.solves += self._steps[rows.seed] + self._solves[rows.seed]
        self._steps[rows.seed] = self._solves[rows.seed] = self.rows_left[rows.seed] = 0
        self._found.append(rows)

    def attempt_cliff(self, searches: Indices, stable: Floats, unstable: Floats) -> Rows:
        """End each search whose pair truly has these labels. Returns a point of each other."""
        low, high = self._checked(searches, stable), self._checked(searches, unstable)
        true = (low.solution.margin(self.limits) <= 0) & (high.solution.margin(self.limits) > 0)
        true &= ~low.solution.uncertain & ~high.solution.uncertain
        low.cliff[:] = high.cliff[:] = True
        both = self.settings.target == "both"
        if both:
            self._withdraw(searches[true & (self.rows_left[searches] == 1)])
        for rows, side in ((low, -1), (high, 1)):
            self._finish(rows.take(np.flatnonzero(true & (both | (self.side[searches] == side)))))
        return low.take(np.flatnonzero(~true))

    def _withdraw(self, searches: Indices) -> None:
        """Drop these searches' first rows, which would be no partners to a row at a cliff."""
        for index, rows in enumerate(self._found if searches.size else ()):
            dropped = np.isin(rows.seed, searches)
            if dropped.any():
                self._solves[rows.seed[dropped]] += rows.solves[dropped]
                self._found[index] = rows.take(np.flatnonzero(~dropped))

    def give_up(self, searches: Indices, points: Floats, worst: Floats) -> None:
        """Keep the point nearest the boundary, once for each row that is still wanted."""
        if not searches.size:
            return
        self.remember(searches, points, worst)
        rows = self._checked(searches, self._closest[:, searches])
        bracketed = self.bracketed(searches, worst)
        diverges = np.fmax(worst, self.across_ratio[searches]) == DIVERGED
        stalled = (self.probes[searches] > 0) | (self.slow_steps[searches] >= _MOST_SLOW_STEPS)
        rows.reason[:] = np.select(
            [bracketed & diverges, ~bracketed & stalled],
            [Reason.DIVERGES, Reason.NO_BOUNDARY],
            Reason.MAX_ITERATIONS,
        )
        twins = rows.take(np.flatnonzero(self.rows_left[searches] == 2))
        self._finish(rows)
        self._finish(twins)

    def rows(self) -> list[Rows]:
        for rows in self._found:
            rows.seed = self._seed[rows.seed]
        return self._found
