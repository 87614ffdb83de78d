"""Choose each search's next point from the planes at its current one."""

from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.linearisation import FLAT, Planes
from freqbound.sampling.space import Space, chosen, dot, length
from freqbound.sampling.steps import nearest_face, shortest_step
from freqbound.simulation.solution import largest


@dataclass
class Face:
    """The constraint that decided each step, and how it was before the step."""

    index: Indices
    ratio: Floats
    square: Floats

    def take(self, rows: Indices) -> "Face":
        return Face(self.index[rows], self.ratio[rows], self.square[rows])


@dataclass
class Plan:
    """The last axis of each array is the search."""

    trial: Floats
    #: The length of the step, in spreads.
    distance: Floats
    face: Face
    #: Where no step helps.
    useless: Mask


def needed_change(ratios: Floats, target: Floats, power: Floats | float = 1.0) -> Floats:
    """The change in a plane that takes the curved value/limit to `target`, by Halley's method.

    The slope is taken to grow as the value to this `power`. With 1 this is close to Newton's
    method on the logarithm, which suits criteria that are powers of the parameters. Far below
    the limit a logarithm would exaggerate the slope.
    """
    gap = target - ratios
    return gap / np.clip(1 + power * gap / np.maximum(2 * ratios, 1), 0.4, 2.5)


def _power(before: Face, now: Face) -> Floats:
    """Measure `needed_change`'s power, where the last step followed the same face."""
    growth = (now.square - before.square) / (now.square + before.square)
    rise = (now.ratio - before.ratio) / np.maximum(now.ratio + before.ratio, 1) * 2
    measured = (now.index == before.index) & (abs(growth) < 30 * abs(rise))
    return np.divide(growth, rise, out=np.ones_like(rise), where=measured)


def plan(
    space: Space,
    points: Floats,
    planes: Planes,
    target: Floats,
    radius: Floats,
    before: Face | None,
    counting: Mask,
) -> Plan:
    """The shortest steps to `target`. Whole numbers may move only where `counting`.

    Most steps go straight to one plane, so the bounds, the model's domain and the other planes
    are brought in only for those that run into them.
    """
    excess = planes.ratios - target
    # From below this is the nearest plane, and from above the furthest.
    index = largest(excess / np.sqrt(planes.squares))
    face = Face(index, chosen(planes.ratios, index), chosen(planes.squares, index))
    need = needed_change(face.ratio, target, _power(before, face) if before else 1.0)
    steepness = np.sqrt(face.square)
    distance = np.minimum(abs(need) / steepness, radius)
    step = chosen(planes.slopes, index) * (np.copysign(distance, need) / steepness)
    trial = space.shifted(points, step)

    hard = (face.square < 2 * FLAT) | space.outside(trial) | space.whole.any()
    hard |= ~space.problem.feasible(trial)
    if space.bounded:
        # A long way off, a bound may make another plane the nearer one.
        hard |= distance == radius
    if len(excess) > 1:
        unmet = dot(planes.slopes, step) + excess > 0
        hard |= (unmet.sum(axis=0, dtype=np.int16) > chosen(unmet, index)) & (need < 0)
    result = Plan(trial, distance, face, np.zeros(len(index), bool))

    rows = np.flatnonzero(hard)
    if rows.size:
        needs = needed_change(planes.ratios.take(rows, axis=1), target[rows])
        needs[index[rows], np.arange(rows.size)] = need[rows]
        there, slopes = points.take(rows, axis=1), planes.slopes.take(rows, axis=2)
        _constrain(space, result, rows, there, slopes, needs, radius[rows], counting[rows])
    return result


def _constrain(
    space: Space,
    result: Plan,
    rows: Indices,
    points: Floats,
    slopes: Floats,
    needs: Floats,
    radius: Floats,
    counting: Mask,
) -> None:
    """Plan `rows` again in full. Whole numbers move only where the other parameters fall short."""
    step, face, left = _within_reach(space, points, slopes * ~space.whole, needs, radius, False)
    useless = (left >= 0.99) & (length(step) < 0.5 * radius)
    short = np.flatnonzero(counting & (left > 0.01) & space.whole.any())
    if short.size:
        given = points[:, short], slopes[..., short], needs[:, short], radius[short]
        step[:, short], face[short], still = _within_reach(space, *given, True)
        useless[short] = (still >= 0.99) & (length(step[:, short]) < 0.5 * radius[short])
    useless |= ~counting & (left > 0.01)
    result.trial[:, rows], result.distance[rows] = space.moved(points, step), length(step)
    result.useless[rows] = useless
    # A step that has changed its face says nothing of the curve of either.
    result.face.square[rows[face != result.face.index[rows]]] = np.nan
    result.face.index[rows] = face


def _within_reach(
    space: Space, points: Floats, slopes: Floats, needs: Floats, radius: Floats, counting: bool
) -> tuple[Floats, Indices, Floats]:
    """The step, the constraint that it aims for, and the share of the need that it leaves."""
    down, up = space.room(points)
    below = needs.min(axis=0) > 0
    face = np.where(below, nearest_face(slopes, needs, down, up), largest(-needs))
    # From below, one constraint must rise to the target. From above, all must fall to it.
    sign = np.where(below, 1.0, -1.0) * (~below | (np.arange(len(needs))[:, None] == face))
    slopes, needs = slopes * sign[:, None], needs * sign

    def within(rows: Indices | slice, most: Floats | float) -> Floats:
        low, high = np.maximum(down[:, rows], -most), np.minimum(up[:, rows], most)
        step = shortest_step(slopes[..., rows], needs[:, rows], np.minimum(low, high), high)
        step *= np.minimum(1, radius[rows] / np.maximum(length(step), FLAT))
        return space.in_whole_units(step) if counting else step

    step = space.keep_feasible(points, within(slice(None), np.inf), within)
    left = (needs - dot(slopes, step)).max(axis=0)
    return step, face, left / np.maximum(needs.max(axis=0), FLAT)
