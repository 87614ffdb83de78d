"""The shortest step to the boundary, if every criterion were linear.

Slopes have shape (constraint, parameter, point) and needs (constraint, point).
"""

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.sampling.space import chosen, dot
from freqbound.simulation.solution import largest

_TINY = 1e-200
#: Beyond this many spreads, a linear prediction is not worth following.
_FAR = 1e3


def nearest_face(slopes: Floats, needs: Floats, down: Floats, up: Floats) -> Indices:
    """For stable points: the constraint that the shortest step within the bounds can violate."""
    nearness = np.sqrt(dot(slopes, slopes)) / np.maximum(needs, _TINY)
    if np.isfinite(down).any() or np.isfinite(up).any():
        furthest = np.clip(np.where(slopes > 0, up, down), -_FAR, _FAR)
        reach = dot(slopes, furthest) / np.maximum(needs, _TINY)
        # A face that is out of reach ranks below all that are not.
        nearness = np.where(reach >= 1, nearness, reach - 1)
    return largest(nearness)


def shortest_step(slopes: Floats, needs: Floats, down: Floats, up: Floats) -> Floats:
    """The shortest step between `down` and `up` with slopes · step ≥ needs, or a best effort.

    A parameter that would pass its bound is pinned there, and the rest are solved for again.
    """
    step = _unbounded(slopes, needs)
    rows = np.flatnonzero(((step < down) | (step > up)).any(axis=0))
    pinned = np.zeros((len(step), rows.size), bool)
    while rows.size:
        low, high, mine = down[:, rows], up[:, rows], slopes[..., rows]
        pinned |= (step[:, rows] < low) | (step[:, rows] > high)
        held = np.clip(step[:, rows], low, high) * pinned
        new = held + _unbounded(mine * ~pinned, needs[:, rows] - dot(mine, held))
        step[:, rows] = new
        again = ((new < low) | (new > high)).any(axis=0)
        rows, pinned = rows[again], pinned[:, again]
    return step


def _unbounded(slopes: Floats, needs: Floats) -> Floats:
    """Add the most violated constraint to the active set, until none is violated.

    The constraints already active act as one half-space, through the current step and normal to
    it, so each round has a closed form (Haugazeau's method). It is exact for two constraints.
    """
    squares = dot(slopes, slopes)
    usable = squares > _TINY
    squares = np.where(usable, squares, np.inf)
    inverse = 1 / np.sqrt(squares)
    needs = np.where(usable, needs, 0)
    worst = largest(needs * inverse)
    step = chosen(slopes, worst) * np.maximum(chosen(needs / squares, worst), 0)
    rows = np.arange(step.shape[1])
    for _ in range(2 * len(slopes) - 2):
        old = step.take(rows, axis=1)
        size = dot(old, old)
        distances = (needs - dot(slopes, old)) * inverse
        left = np.flatnonzero(distances.max(axis=0) > 1e-6 * np.sqrt(size) + _TINY)
        if not left.size:
            break
        rows = rows[left]
        slopes, needs, inverse, distances, old, size = (
            array.take(left, axis=-1) for array in (slopes, needs, inverse, distances, old, size)
        )
        worst = largest(distances)
        normal = chosen(slopes, worst) * chosen(inverse, worst)
        along, distance = dot(normal, old), chosen(distances, worst)
        sideways = normal - old * (along / np.maximum(size, _TINY))
        square = dot(sideways, sideways)
        # Opposed constraints cannot both be met: the step stays as it is.
        both = old + sideways * (distance / np.where(square > 1e-12, square, np.inf))
        alone = along + distance
        step[:, rows] = np.where((alone > 0) & (alone * along >= size), normal * alone, both)
    return step
