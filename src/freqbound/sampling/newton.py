"""Walk seeds into a thin band on a chosen side of the boundary, by safeguarded Newton steps.

A step that does not help shrinks a trust radius. Where Newton's method cannot go on, the search
bisects if it has seen both labels, and otherwise starts afresh from a probe. Finished searches
leave the arrays, so the solver always gets full vectors.
"""

from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.bisection import Brackets, close
from freqbound.sampling.linearisation import UNKNOWN, Planes, linearise
from freqbound.sampling.planning import Face, Plan, plan
from freqbound.sampling.progress import Progress
from freqbound.sampling.rows import Rows
from freqbound.sampling.space import Space, chosen, dot
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import Solver

_FIRST_RADIUS, _LARGEST_RADIUS = 3.0, 24.0
_STRIKES_TO_BISECT, _MOST_STRIKES = 2, 3


@dataclass
class _Walk:
    """The searches under way. The last axis of each array is the search."""

    search: Indices
    point: Floats
    planes: Planes
    radius: Floats
    #: Steps that have failed since the last row or probe.
    strikes: Indices
    #: Whether it is still at a seed that no row may be at.
    outside: Mask
    face: Face | None = None

    def take(self, rows: Indices) -> "_Walk":
        return _Walk(
            self.search[rows],
            self.point.take(rows, axis=1),
            self.planes.take(rows),
            self.radius[rows],
            self.strikes[rows],
            self.outside[rows],
            self.face and self.face.take(rows),
        )


class Newton:
    """Call it with solved, feasible seeds to get their boundary rows."""

    def __init__(self, solver: Solver) -> None:
        self.solver, self.space = solver, Space(solver.problem)

    def __call__(self, seeds: Rows) -> list[Rows]:
        self.progress = Progress(self.solver, seeds)
        walk = self._begin(np.arange(seeds.seed.size), seeds.points, seeds.solution)
        while True:
            brackets: list[Brackets] = []
            while walk.search.size:
                walk = self._step(walk, brackets)
            onward = close(self.space, self.progress, Brackets.join(brackets)) if brackets else []
            if not onward:
                return self.progress.rows()
            walk = self._resume(Rows.join(onward))

    def _begin(self, searches: Indices, points: Floats, solution: Solution) -> _Walk:
        planes, radius = linearise(self.space, solution), np.full(searches.size, _FIRST_RADIUS)
        strikes = np.zeros_like(searches)
        return _Walk(searches, points, planes, radius, strikes, self.space.outside(points))

    def _resume(self, rows: Rows) -> _Walk:
        """Go on from a first row, or with a probe from a cliff that gave no true pair."""
        walk = self._begin(rows.seed, rows.points, rows.solution)
        walk = self._without_exhausted(walk, np.ones(rows.seed.size, bool))
        fruitless = np.isin(walk.search, rows.seed[rows.cliff])
        walk.strikes[fruitless] = _MOST_STRIKES
        self.progress.across_ratio[walk.search[fruitless]] = np.nan
        return walk

    def _step(self, walk: _Walk, brackets: list[Brackets]) -> _Walk:
        """Take one step in every search. Returns those that walk on, and adds to `brackets`."""
        space, progress = self.space, self.progress
        target, counting = progress.target(walk.search), np.ones(walk.search.size, bool)
        if space.whole.any():
            # Newton's steps could go to and fro over whole numbers for ever; halving cannot.
            counting = (walk.strikes == 0) | ~progress.bracketed(walk.search, walk.planes.worst)
        step = plan(space, walk.point, walk.planes, target, walk.radius, walk.face, counting)
        stuck = step.useless | (walk.strikes >= _MOST_STRIKES)
        probed = np.zeros_like(stuck)
        if stuck.any():
            probed[self._fall_back(walk, step, np.flatnonzero(stuck))] = True
        solution, arrived = progress.attempt(walk.search, step.trial)
        walk.strikes[arrived] = 0

        on = np.flatnonzero(progress.rows_left[walk.search] > 0)
        planes = linearise(space, solution, on)
        radius = np.minimum(np.maximum(2 * step.distance, walk.radius), _LARGEST_RADIUS)
        after = _Walk(
            walk.search[on],
            step.trial.take(on, axis=1),
            planes,
            radius[on],
            walk.strikes[on],
            np.zeros(on.size, bool),
            step.face.take(on),
        )
        old, new = (walk.planes.worst - target)[on], planes.worst - target[on]
        crossed = on[np.flatnonzero(((old > 0) != (new > 0)) & ~walk.outside[on])]
        progress.passed(walk.search[crossed], walk.point, walk.planes.worst, crossed)

        fresh, going = np.zeros_like(stuck), np.ones(on.size, bool)
        fresh[arrived] = True
        rows = np.flatnonzero((~(abs(new) < 0.5 * abs(old)) | stuck[on]) & ~fresh[on])
        if rows.size:
            was = on[rows]
            facts = step.distance[was], stuck[was], probed[was], solution.infeasible[was]
            rows = self._safeguard(after, rows, walk.take(was), *facts)
        if rows.size:
            ends = after.search[rows], after.point[:, rows], planes.take(rows)
            brackets.append(Brackets.of(progress, *ends))
            going[rows] = False
        return self._without_exhausted(after, going)

    def _without_exhausted(self, walk: _Walk, going: Mask) -> _Walk:
        lost = np.flatnonzero(going & self.progress.exhausted(walk.search))
        self.progress.give_up(walk.search[lost], walk.point[:, lost], walk.planes.worst[lost])
        going[lost] = False
        return walk if going.all() else walk.take(np.flatnonzero(going))

    def _fall_back(self, walk: _Walk, step: Plan, rows: Indices) -> Indices:
        """Replace the trial points of `rows` by a bisection or a probe. Returns those probed."""
        progress, searches = self.progress, walk.search[rows]
        points, worst = walk.point[:, rows], walk.planes.worst[rows]
        inside = ~walk.outside[rows]
        progress.remember(searches[inside], points[:, inside], worst[inside])
        halving = progress.bracketed(searches, worst)
        across = progress.across[:, searches[halving]]
        step.trial[:, rows[halving]] = self.space.halfway(points[:, halving], across)

        rows, searches, points = rows[~halving], searches[~halving], points[:, ~halving]
        flat = ~np.logical_or.reduce(walk.planes.slopes[..., rows] != 0)
        solved = worst[~halving] < UNKNOWN
        step.trial[:, rows] = self.space.probe(points, progress.probes[searches], flat & solved)
        progress.probes[searches] += 1
        # A flat region says nothing about the rest of the space, so it is no dead end.
        progress.dead_ends[searches] += ~flat.all(axis=0)
        return rows

    def _safeguard(
        self,
        after: _Walk,
        rows: Indices,
        walk: _Walk,
        distance: Floats,
        forced: Mask,
        probed: Mask,
        infeasible: Mask,
    ) -> Indices:
        """Judge the steps from `walk` to `rows` of `after`, which did not halve the gap.

        Returns the rows to bisect from now on.
        """
        assert after.face
        space, progress, searches = self.space, self.progress, walk.search
        target, face = progress.target(searches), after.face.index[rows]
        before, now = walk.planes.ratios, after.planes.ratios.take(rows, axis=1)
        worst, trial = after.planes.worst[rows], after.point[:, rows]
        old, new = walk.planes.worst - target, worst - target
        crossed, apart = (old > 0) != (new > 0), space.units_apart(walk.point, trial)

        rose = chosen(now, face) > chosen(before, face)
        better = np.where(old > 0, _excess(now, target) < _excess(before, target), rose)
        # Beyond a whole number, the other parameters get their turn from that side.
        better = np.where(crossed, (abs(new) < abs(old)) | (apart > 0), better)
        # A seed beyond the bounds, which the first step brings inside, has no place to return to.
        move = (better | forced | walk.outside) & ~infeasible
        turned = np.flatnonzero(crossed & ~move & ~walk.outside)
        progress.passed(searches[turned], trial, np.where(infeasible, np.nan, worst), turned)
        back, stay = walk.take(np.flatnonzero(~move)), rows[~move]
        after.point[:, stay], after.outside[stay] = back.point, back.outside
        after.planes.put(stay, back.planes)
        after.radius[stay], after.radius[rows[forced]] = distance[~move] / 2.5, _FIRST_RADIUS
        after.face.square[rows[forced | ~move]] = np.nan

        bracketed = progress.bracketed(searches, after.planes.worst[rows])
        after.strikes[rows] = np.where(forced, ~probed, walk.strikes + (~move | bracketed))
        progress.slow_steps[searches] += 1

        points, across = after.point[:, rows], progress.across[:, searches]
        cornered = (forced & (apart <= 1)) | space.whole.all()
        troubled = (after.strikes[rows] >= _STRIKES_TO_BISECT) | (forced & ~probed)
        ready = troubled & (space.units_apart(points, across) == 0)
        return rows[bracketed & (ready | (space.neighbours(points, across) & cornered))]


def _excess(ratios: Floats, target: Floats) -> Floats:
    over = np.maximum(ratios - target, 0)
    return dot(over, np.ones_like(over))
