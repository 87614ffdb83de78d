"""Walk operating points to the stability boundary, and find the tangent plane there.

A *check* is one limit, on one frequency output, under one contingency, and its *ratio* is
value / limit. Points have shape (point, parameter). A parameter's *scale* is the standard deviation
of its distribution in the config.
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
#: A check is cut if its ratio is above this. A point that lies on a plane is just below it.
CUT_ABOVE = 1 - 0.75 * AIM
#: A stable point counts as excluded if it lies this far beyond a plane, as a share of the limit.
BEYOND = 1e-3
#: A walk stops within the first of these of its target, and has arrived within the second.
_CONVERGED, _ARRIVED = AIM / 5, 10 * AIM
#: Newton's method takes about five steps. The rest are for a trust region that has to shrink.
_MOST_STEPS = 40
#: The longest step, in scales. A uniform range is 3.5 scales wide.
_LONGEST_STEP = 4.0
#: A walk is given up once its steps have been cut to this share of Newton's.
_LEAST_TRUST = 1e-4
#: Below this ratio Newton's method uses the ratio itself, since its logarithm gets steep near 0.
_LOGARITHM_FROM = 0.5
#: Finite differences step this many scales: far above the solver's error, and still local.
_DIFFERENCE_STEP = 2e-3
#: A ratio that changes by more than this in one scale is at a singularity.
_STEEPEST = 1e6
#: Bisection looks for a stable end among this many random points, from a stream of their own.
_ANCHORS, _ANCHOR_STREAM = 1024, 1004
#: These find a jump to 6e-8 of the line's length, so that differences of its place mean something.
_HALVINGS = 24
#: Beside a point on a jump, the jump is sought this many difference steps to each side.
_BRACKET = 30
#: A normal must point against the way to the stable side at least this much (1 if exactly).
_LEAST_FACING = 0.5


@dataclass(frozen=True)
class Evaluation:
    #: (point, check). NaN where the point is infeasible or diverges.
    ratios: Floats
    #: (point, check, parameter)
    slopes: Floats
    uncertain: Mask
    #: How long each point was simulated.
    seconds: Floats
    #: Whether the deviation was at its largest when the simulation ended.
    largest_at_end: Mask

    @property
    def margin(self) -> Floats:
        """The largest ratio less 1. An uncertain point never counts as stable.

        If it is within the solver's error of the limit, its margin is made just positive, so that a
        tangent plane removes it. If it is uncertain for another reason, its margin is NaN.
        """
        margin = self.ratios.max(axis=1) - 1
        doubtful = np.where(margin < -AIM / 2, np.nan, np.maximum(margin, 1e-12))
        return np.where(self.uncertain, doubtful, margin)


@dataclass(frozen=True)
class Plane:
    """Admits a point if normal · point ≤ bound. Their difference estimates a margin."""

    normal: Floats
    bound: float
    #: Where it touches the boundary.
    contact: Floats
    #: The check that it stands for, or −1 at a jump or the edge of the model's domain.
    check: int


class Boundary:
    """`low` and `high` in its methods say how far each point may move."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.active = np.isfinite(problem.limits)
        self.scale = np.array([entry.spread for entry in problem.sampled.values()])

    def criterion(self, check: int) -> str | None:
        names = np.array(self.problem.criterion_names)[self.active]
        channels = len(self.problem.cases) * len(self.problem.outputs)
        return None if check < 0 else str(names[check // channels])

    def evaluate(self, points: Floats, gradients: bool = False) -> Evaluation:
        solution, seconds = follow(self.problem, np.ascontiguousarray(points.T), gradients)
        limits = self.problem.limits
        ratios = solution.ratios(limits)[self.active].reshape(-1, len(points)).T
        slopes = solution.gradients[self.active] / limits[self.active, None, None, None]
        slopes = slopes.reshape(ratios.shape[1], slopes.shape[2], len(points)).transpose(2, 0, 1)
        nadir, _, final = solution.values[:3].max(axis=1)
        return Evaluation(ratios, slopes, solution.uncertain, seconds, final >= nadir * (1 - AIM))

    def linearise(self, points: Floats, checks: Indices) -> tuple[Floats, Floats, Floats]:
        """One check's ratio and slope at each point, and how long the point was simulated.

        Finite differences stand in for a null gradient.
        """
        found, rows = self.evaluate(points, True), np.arange(len(points))
        ratio, slope = found.ratios[rows, checks], found.slopes[rows, checks]
        usable = (abs(slope) * self.scale < _STEEPEST).all(axis=1)
        null = np.flatnonzero(np.isfinite(ratio) & ~usable)
        if null.size:
            steps = np.diag(_DIFFERENCE_STEP * self.scale)
            around = points[null, None, None] + np.array([steps, -steps])
            ratios = self.evaluate(around.reshape(-1, len(steps))).ratios
            ratios = ratios.reshape(*around.shape[:3], -1)[np.arange(null.size), ..., checks[null]]
            slope[null] = _difference(ratios - ratio[null, None, None]) / steps.diagonal()
        return ratio, np.nan_to_num(slope, nan=0, posinf=0, neginf=0), found.seconds

    def walk(
        self, starts: Floats, checks: Indices, low: Floats, high: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Newton's method on each ratio's logarithm. Returns its last point, ratio and slope."""
        points, trust = starts.copy(), np.ones(len(starts))
        scale = np.minimum(self.scale, (high - low) / np.sqrt(12))
        ratio, slope, seconds = self.linearise(points, checks)
        for _ in range(_MOST_STEPS):
            base = np.maximum(ratio, _LOGARITHM_FROM)
            need = base * np.log(_TARGET / base) + base - ratio
            way = slope * scale * np.sign(need)[:, None]
            way[np.where(way > 0, points >= high, points <= low)] = 0
            size = np.linalg.norm(way, axis=1)
            rows = np.flatnonzero(
                (abs(need) > _CONVERGED) & (size > 1e-12) & (trust > _LEAST_TRUST)
            )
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
        return planes, (abs(ratio - _TARGET) < _ARRIVED) & slope.any(axis=1)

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
        margins = self.evaluate(np.vstack([start, anchors])).margin
        limit = -AIM if (margins[1:] <= -AIM).any() or np.isfinite(margins[0]) else np.inf
        anchors = anchors[margins[1:] <= limit]
        if not len(anchors):
            return None

        def good(points: Floats) -> Mask:
            return self.evaluate(points).margin <= limit

        anchor = anchors[np.linalg.norm((anchors - start) / self.scale, axis=1).argmin()]
        contact = _bisect(good, start[None], anchor[None])[0]
        check = self.evaluate(contact[None]).ratios.argmax(axis=1)
        ratio, slope, _ = self.linearise(contact[None], check)
        plane = _plane(contact, ratio[0], slope[0], int(check[0]))
        if abs(ratio[0] - 1) < _ARRIVED and plane.normal @ start > plane.bound + AIM / 2:
            return plane
        # The boundary is a jump. Its normal follows from how the crossing moves with each input.
        way = (anchor - start) / (np.linalg.norm((anchor - start) / self.scale) or 1)
        steps = np.diag(_DIFFERENCE_STEP * self.scale)
        around = (contact + np.array([steps, -steps])).reshape(-1, len(contact))
        reach = _BRACKET * _DIFFERENCE_STEP * way
        outer, inner = around - reach, around + reach
        moves = (_bisect(good, outer, inner) - around) / self.scale @ (way / self.scale)
        moves = np.where(good(inner) & ~good(outer), moves, np.nan).reshape(1, 2, -1)
        normal = _difference(moves)[0] / steps.diagonal()
        if normal @ way > -_LEAST_FACING:
            normal = -way / self.scale**2
        normal /= np.linalg.norm(normal * self.scale) or 1
        return Plane(normal, float(normal @ contact) - AIM, contact, -1)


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
