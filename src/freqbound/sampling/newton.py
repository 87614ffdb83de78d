"""Walk seeds into a thin band on a chosen side of the boundary, by safeguarded Newton steps.

A step that does not help shrinks a trust radius. Where Newton's method cannot go on, the search
bisects if it has seen both labels, and otherwise starts afresh from a probe. Finished searches
leave the arrays, so the solver always gets full vectors.
"""

from dataclasses import dataclass, fields

import numpy as np

from freqbound.sampling.rows import Reason, Rows
from freqbound.sampling.space import Space, dot, length
from freqbound.sampling.steps import nearest_face, needed_change, shortest_step
from freqbound.simulation.problem import Floats, Indices, Mask
from freqbound.simulation.solution import Solution, pick
from freqbound.simulation.solver import Solver
from freqbound.simulation.verification import verify

_FIRST_RADIUS, _LARGEST_RADIUS = 3.0, 24.0
_MOST_STRIKES = 3
_MOST_DEAD_ENDS = 4
#: Share of the band kept clear at each edge, for the solver's error.
_CLEARANCE = 0.1


@dataclass
class _Walk:
    """The searches under way. The last axis of each array is the search."""

    seed: Indices
    #: +1 while it looks for an unstable row, −1 for a stable one.
    side: Floats
    rows_left: Indices
    point: Floats
    #: (constraint, search): value / limit; infinite where the point diverged.
    ratios: Floats
    #: (constraint, steered parameter, search)
    slopes: Floats
    level: Indices
    #: A point on the other side of the target, or NaN.
    across: Floats
    closest: Floats
    closest_gap: Floats
    radius: Floats
    strikes: Indices
    dead_ends: Indices
    probes: Indices
    iterations: Indices
    solves: Indices
    met_divergence: Mask

    def take(self, rows: Indices) -> "_Walk":
        return _Walk(*(getattr(self, field.name).take(rows, axis=-1) for field in fields(self)))


class Newton:
    """Call it with solved, feasible seeds to get their boundary rows."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.space = solver, Space(solver.problem)
        self.settings, self.limits = solver.problem.config.sampling, solver.problem.limits

    def __call__(self, seeds: Rows) -> list[Rows]:
        walk, found = self._begin(seeds), []
        while walk.seed.size:
            found += self._iterate(walk)
            lost = (walk.iterations >= self.settings.max_iterations) | (
                walk.dead_ends >= _MOST_DEAD_ENDS
            )
            lost &= walk.rows_left > 0
            if lost.any():
                found += self._give_up(walk.take(np.flatnonzero(lost)))
            going = (walk.rows_left > 0) & ~lost
            walk = walk if going.all() else walk.take(np.flatnonzero(going))
        return found

    def _linearise(self, solution: Solution) -> tuple[Floats, Floats]:
        """One constraint for each limit that is on, each frequency output and each contingency."""
        on, count = np.isfinite(self.limits), len(solution.survived)
        ratios = solution.ratios(self.limits)[on].reshape(-1, count)
        slopes = self.space.slopes(solution.gradients[on]) / self.limits[on, None, None, None]
        slopes = slopes.reshape(len(ratios), -1, count)
        ratios[:, solution.failed] = np.inf
        slopes[~(abs(slopes) < 1e100)] = 0
        return ratios, slopes

    def _begin(self, seeds: Rows) -> _Walk:
        ratios, slopes = self._linearise(seeds.solution)
        count, target = seeds.seed.size, self.settings.target
        side = {"stable": -np.ones(count), "unstable": np.ones(count)}.get(
            target, np.where(ratios.max(axis=0) > 1, -1.0, 1.0)
        )
        counters = ("strikes", "dead_ends", "probes", "iterations", "solves")
        return _Walk(
            seed=seeds.seed,
            side=side,
            rows_left=np.full(count, 2 if target == "both" else 1),
            point=seeds.points,
            ratios=ratios,
            slopes=slopes,
            level=seeds.solution.level,
            across=np.full_like(seeds.points, np.nan),
            closest=self.space.moved(seeds.points, np.zeros_like(slopes[0])),
            closest_gap=np.full(count, np.inf),
            radius=np.full(count, _FIRST_RADIUS),
            met_divergence=np.zeros(count, bool),
            **{name: np.zeros(count, np.intp) for name in counters},
        )

    def _newton_step(self, walk: _Walk, target: Floats) -> tuple[Floats, Indices, Mask]:
        """The step, the constraint that a stable point aims for, and where no step helps."""
        worst = walk.ratios.max(axis=0)
        below = worst < target
        needs = needed_change(np.minimum(walk.ratios, 1e100), target)
        down, up = self.space.room(walk.point)
        face = nearest_face(walk.slopes, needs, down, up)
        # From below, one constraint must rise to the target. From above, all must fall to it.
        chosen = ~below | (np.arange(len(needs))[:, None] == face)
        sign = np.where(below, 1.0, -1.0) * chosen
        slopes, needs = walk.slopes * sign[:, None], needs * sign

        def within(rows: Indices | slice, most: Floats | float) -> Floats:
            low, high = np.maximum(down[:, rows], -most), np.minimum(up[:, rows], most)
            step = shortest_step(slopes[..., rows], needs[:, rows], np.minimum(low, high), high)
            return step * np.minimum(1, walk.radius[rows] / np.maximum(length(step), 1e-300))

        step = self.space.keep_feasible(walk.point, within(slice(None), np.inf), within)
        left = (needs - dot(slopes, step)).max(axis=0)
        useless = (left >= 0.99 * needs.max(axis=0)) & (length(step) < 0.5 * walk.radius)
        return step, face, useless | (walk.strikes >= _MOST_STRIKES)

    def _fallback(self, walk: _Walk, step: Floats, stuck: Mask) -> None:
        """Replace the steps of the `stuck` searches by a bisection or a probe."""
        rows = np.flatnonzero(stuck)
        point, across = walk.point[:, rows], walk.across[:, rows]
        probing = np.isnan(across[0])
        flat = ~np.logical_or.reduce(walk.slopes[..., rows] != 0)
        probe = self.space.probe(point, walk.probes[rows], flat)
        wanted = np.where(probing, probe, self.space.step_to(point, across) / 2)
        step[:, rows] = self.space.shortened(point, wanted)
        walk.probes[rows] += probing
        # A flat region says nothing about the rest of the space, so it is no dead end.
        walk.dead_ends[rows] += probing & ~flat.all(axis=0)

    def _in_band(self, solution: Solution, side: Floats) -> Mask:
        depth = side * solution.margin(self.limits) / self.settings.margin
        return (depth >= _CLEARANCE) & (depth <= 1 - _CLEARANCE)

    def _iterate(self, walk: _Walk) -> list[Rows]:
        """Take one step in every search, and return the rows that have arrived."""
        target = 1 + walk.side * self.settings.margin / 2
        step, face, stuck = self._newton_step(walk, target)
        if stuck.any():
            self._fallback(walk, step, stuck)
        trial = self.space.moved(walk.point, step)
        solution = self.solver.solve_each(trial, walk.level)
        walk.iterations += 1
        walk.solves += 1

        near = np.flatnonzero(self._in_band(solution, walk.side))
        rows = Rows.of(
            walk.seed[near], trial.take(near, axis=1), solution.take(near), walk.solves[near]
        )
        rows.solves += verify(
            self.solver, rows.points, rows.solution, _CLEARANCE * self.settings.margin
        )
        walk.solves[near] = rows.solves
        refined = np.flatnonzero(rows.solution.level != walk.level[near])
        solution.put(near[refined], rows.solution.take(refined))
        arrived = np.flatnonzero(self._in_band(rows.solution, walk.side[near]))

        self._advance(walk, trial, solution, target, face, length(step), stuck, near)
        done = near[arrived]
        walk.rows_left[done] -= 1
        walk.side[done] *= -1
        for counter in (walk.iterations, walk.solves, walk.dead_ends):
            counter[done] = 0
        return [rows if len(arrived) == len(near) else rows.take(arrived)]

    def _advance(
        self,
        walk: _Walk,
        trial: Floats,
        solution: Solution,
        target: Floats,
        face: Indices,
        distance: Floats,
        forced: Mask,
        near: Indices,
    ) -> None:
        """Move to each trial point that is an improvement, and learn from those that are not."""
        ratios, slopes = self._linearise(solution)
        old, new = walk.ratios.max(axis=0) - target, ratios.max(axis=0) - target
        crossed = (old > 0) != (new > 0)

        def excess(values: Floats) -> Floats:
            over = np.maximum(values - target, 0)
            return dot(over, np.ones_like(over))

        rose = pick(ratios, face) > pick(walk.ratios, face)
        better = np.where(old > 0, excess(ratios) < excess(walk.ratios), rose)
        better = np.where(crossed, abs(new) < abs(old), better)
        # A seed beyond the bounds, which the first step brings inside, has no place to return to.
        down, up = self.space.room(walk.point)
        outside = ((down > 0) | (up < 0)).any(axis=0)
        move = (better | forced | outside) & ~solution.infeasible
        move[near] = True

        walk.across = np.where(crossed & ~outside, np.where(move, walk.point, trial), walk.across)
        walk.across[:, near] = np.nan  # The target or the step length is about to change.
        closer = abs(new) < walk.closest_gap
        walk.closest = np.where(closer, trial, walk.closest)
        walk.closest_gap = np.where(closer, abs(new), walk.closest_gap)
        walk.met_divergence |= solution.failed
        grown = np.clip(2 * distance, walk.radius, _LARGEST_RADIUS)
        walk.radius = np.where(forced, _FIRST_RADIUS, np.where(move, grown, distance / 2.5))
        walk.strikes = np.where(forced, 0, walk.strikes + ~move)
        walk.strikes[near] = 0
        stay = np.flatnonzero(~move)
        for mine, theirs in ((walk.point, trial), (walk.ratios, ratios), (walk.slopes, slopes)):
            theirs[..., stay] = mine[..., stay]
        walk.point, walk.ratios, walk.slopes, walk.level = trial, ratios, slopes, solution.level

    def _give_up(self, walk: _Walk) -> list[Rows]:
        """Keep the point nearest the boundary, once for each row that was wanted."""
        inside = self.solver.problem.feasible(walk.closest)
        points = np.where(inside, walk.closest, walk.point)
        solution = self.solver.solve_each(points, walk.level)
        solves = walk.solves + 1 + verify(self.solver, points, solution)
        bracketed = ~np.isnan(walk.across[0])
        reason = np.select(
            [bracketed & walk.met_divergence, ~bracketed & (walk.probes > 0)],
            [Reason.DIVERGES, Reason.NO_BOUNDARY],
            Reason.MAX_ITERATIONS,
        )
        rows = Rows.of(walk.seed, points, solution, solves, reason)
        twins = rows.take(np.flatnonzero(walk.rows_left == 2))
        twins.solves[:] = 0
        return [rows, twins]
