"""Walk operating points to the stability boundary, and find the tangent plane there.

A *check* is one limit, on one frequency output, under one contingency, and its *ratio* is
value / limit. Points have shape (point, parameter).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.seeds import draw
from freqbound.simulation.horizon import follow
from freqbound.simulation.problem import Problem

#: How far inside a limit a plane lies: the most that a simulation marked `ok` can be off.
AIM = 1e-4
_TARGET = 1 - AIM
_ARRIVED, _MOST_STEPS, _LONGEST_STEP = 2e-5, 40, 4.0
#: Finite differences step this many spreads.
_NUDGE = 2e-3
#: A ratio that changes by more than this in one spread is at a singularity.
_STEEPEST = 1e6
_ANCHORS, _ANCHOR_STREAM, _HALVINGS = 1024, 1004, 24


@dataclass(frozen=True)
class Reading:
    #: (point, check). NaN where the point is infeasible or diverges.
    ratios: Floats
    #: (point, check, parameter)
    slopes: Floats
    uncertain: Mask
    #: How long each point was simulated.
    seconds: Floats

    @property
    def margin(self) -> Floats:
        """NaN also where a point looks stable but is uncertain, and a hair above 0 if barely."""
        margin = self.ratios.max(axis=1) - 1
        doubtful = np.where(margin < -AIM / 2, np.nan, np.maximum(margin, 1e-12))
        return np.where(self.uncertain, doubtful, margin)


@dataclass(frozen=True)
class Plane:
    """Admits a point if normal · point ≤ bound. Their difference estimates a margin."""

    normal: Floats
    bound: float
    #: Where it touches the boundary.
    foot: Floats
    #: The check that it stands for, or −1 at a jump or the edge of the model's domain.
    check: int


class Boundary:
    """`low` and `high` in its methods say how far each point may move."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.on = np.isfinite(problem.limits)
        self.spread = np.array([entry.spread for entry in problem.sampled.values()])

    def criterion(self, check: int) -> str | None:
        names = np.array(self.problem.criterion_names)[self.on]
        channels = len(self.problem.cases) * len(self.problem.outputs)
        return None if check < 0 else str(names[check // channels])

    def read(self, points: Floats, gradients: bool = False) -> Reading:
        solution, seconds = follow(self.problem, np.ascontiguousarray(points.T), gradients)
        limits = self.problem.limits
        ratios = solution.ratios(limits)[self.on].reshape(-1, len(points)).T
        slopes = solution.gradients[self.on] / limits[self.on, None, None, None]
        slopes = slopes.reshape(ratios.shape[1], slopes.shape[2], len(points)).transpose(2, 0, 1)
        return Reading(ratios, slopes, solution.uncertain, seconds)

    def linearise(self, points: Floats, checks: Indices) -> tuple[Floats, Floats, Floats]:
        """One check's ratio and slope at each point, and how long the point was simulated.

        Finite differences stand in for a null gradient.
        """
        reading, rows = self.read(points, True), np.arange(len(points))
        ratio, slope = reading.ratios[rows, checks], reading.slopes[rows, checks]
        usable = (abs(slope) * self.spread < _STEEPEST).all(axis=1)
        null = np.flatnonzero(np.isfinite(ratio) & ~usable)
        if null.size:
            steps = np.diag(_NUDGE * self.spread)
            around = points[null, None, None] + np.array([steps, -steps])
            ratios = self.read(around.reshape(-1, len(steps))).ratios
            ratios = ratios.reshape(*around.shape[:3], -1)[np.arange(null.size), ..., checks[null]]
            slope[null] = _difference(ratios - ratio[null, None, None]) / steps.diagonal()
        return ratio, np.nan_to_num(slope, nan=0, posinf=0, neginf=0), reading.seconds

    def walk(
        self, starts: Floats, checks: Indices, low: Floats, high: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Newton's method on each ratio's logarithm. Returns its last point, ratio and slope."""
        points, trust = starts.copy(), np.ones(len(starts))
        scale = np.minimum(self.spread, (high - low) / np.sqrt(12))
        ratio, slope, seconds = self.linearise(points, checks)
        for _ in range(_MOST_STEPS):
            base = np.maximum(ratio, 0.5)
            need = base * np.log(_TARGET / base) + base - ratio
            way = slope * scale * np.sign(need)[:, None]
            way[np.where(way > 0, points >= high, points <= low)] = 0
            size = np.linalg.norm(way, axis=1)
            rows = np.flatnonzero((abs(need) > _ARRIVED) & (size > 1e-12) & (trust > 1e-4))
            if not rows.size:
                break
            length = trust[rows] * np.minimum(abs(need[rows]) / size[rows], _LONGEST_STEP)
            trial = points[rows] + (way * scale)[rows] * (length / size[rows])[:, None]
            trial = trial.clip(low[rows], high[rows])
            new_ratio, new_slope, new_seconds = self.linearise(trial, checks[rows])
            better = abs(new_ratio - _TARGET) < abs(ratio[rows] - _TARGET)
            # A point that breaks the limit later is nearer to the boundary, whatever its ratio.
            better |= (new_seconds > seconds[rows]) & (np.minimum(new_ratio, ratio[rows]) > _TARGET)
            # A step onto a plateau, such as no time outside a band, leaves no slope to return by.
            better &= new_slope.any(axis=1)
            trust[rows] = np.where(better, np.minimum(2 * trust[rows], 1), trust[rows] / 3)
            moved = rows[better]
            points[moved], ratio[moved] = trial[better], new_ratio[better]
            slope[moved], seconds[moved] = new_slope[better], new_seconds[better]
        return points, ratio, slope

    def tangents(
        self, starts: Floats, checks: Indices, low: Floats, high: Floats
    ) -> tuple[list[Plane], Mask]:
        """The plane at the end of each walk, and whether that end is on the boundary."""
        points, ratio, slope = self.walk(starts, checks, low, high)
        planes = [_plane(*parts) for parts in zip(points, ratio, slope, checks, strict=True)]
        return planes, (abs(ratio - _TARGET) < 50 * _ARRIVED) & slope.any(axis=1)

    def local(self, point: Floats, check: int) -> Plane:
        """The linearisation at the point itself. It shuts that point out, whatever the shape."""
        ratio, slope, _ = self.linearise(point[None], np.array([check]))
        return _plane(point, ratio[0], slope[0], check)

    def by_bisection(self, start: Floats, low: Floats, high: Floats) -> Plane | None:
        """A plane that shuts out a point from which no gradient leads to the boundary.

        It faces the nearest of some random points that is stable or, failing that and if `start`
        cannot be simulated, the nearest that can be. None if there is no such point.
        """
        anchors = draw(self.problem, 0, _ANCHORS, _ANCHOR_STREAM).T.clip(low, high)
        margins = self.read(np.vstack([start, anchors])).margin
        limit = -AIM if (margins[1:] <= -AIM).any() or np.isfinite(margins[0]) else np.inf
        anchors = anchors[margins[1:] <= limit]
        if not len(anchors):
            return None

        def good(points: Floats) -> Mask:
            return self.read(points).margin <= limit

        anchor = anchors[np.linalg.norm((anchors - start) / self.spread, axis=1).argmin()]
        foot = _bisect(good, start[None], anchor[None])[0]
        check = self.read(foot[None]).ratios.argmax(axis=1)
        ratio, slope, _ = self.linearise(foot[None], check)
        plane = _plane(foot, ratio[0], slope[0], int(check[0]))
        if abs(ratio[0] - 1) < 10 * AIM and plane.normal @ start > plane.bound + AIM / 2:
            return plane
        # The boundary is a jump. Its normal follows from how the crossing moves with each input.
        way = (anchor - start) / (np.linalg.norm((anchor - start) / self.spread) or 1)
        steps = np.diag(_NUDGE * self.spread)
        around = (foot + np.array([steps, -steps])).reshape(-1, len(foot))
        outer, inner = around - 30 * _NUDGE * way, around + 30 * _NUDGE * way
        moves = (_bisect(good, outer, inner) - around) / self.spread @ (way / self.spread)
        moves = np.where(good(inner) & ~good(outer), moves, np.nan).reshape(1, 2, -1)
        normal = _difference(moves)[0] / steps.diagonal()
        if normal @ way > -0.5:
            normal = -way / self.spread**2
        normal /= np.linalg.norm(normal * self.spread) or 1
        return Plane(normal, float(normal @ foot) - AIM, foot, -1)


def _plane(point: Floats, ratio: float, slope: Floats, check: int) -> Plane:
    return Plane(slope, float(slope @ point + _TARGET - ratio), point, int(check))


def _difference(changes: Floats) -> Floats:
    """(point, up and down, parameter) → the change for one step, from the sides that have one."""
    known = np.isfinite(changes)
    changes = np.where(known, changes, 0)
    return (changes[:, 0] - changes[:, 1]) / np.maximum(known.sum(axis=1), 1)


def _bisect(good: Callable[[Floats], Mask], outer: Floats, inner: Floats) -> Floats:
    """The last good point on each line from `inner` to `outer`."""
    for _ in range(_HALVINGS):
        middle = (outer + inner) / 2
        passed = good(middle)[:, None]
        outer, inner = np.where(passed, outer, middle), np.where(passed, middle, inner)
    return inner
