"""The space that a search moves in: the steered parameters, scaled by their spread."""

from collections.abc import Callable

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import largest

_RETREATS = 10


def dot(a: Floats, b: Floats) -> Floats:
    """Sum over the last axis but one, in a fixed order: NumPy's own varies with the batch."""
    total = a[..., 0, :] * b[..., 0, :]
    term = np.empty_like(total)
    for row in range(1, a.shape[-2]):
        total += np.multiply(a[..., row, :], b[..., row, :], out=term)
    return total


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def chosen(array: np.ndarray, index: Indices) -> np.ndarray:
    """(choice, ..., point) → (..., point). It is `pick`, by a route that is faster for many."""
    count, size = array.shape[-1], array[0].size
    places, flat = index * size + np.arange(count), array.reshape(-1)
    result = np.empty(array.shape[1:], array.dtype)
    for row, part in enumerate(result.reshape(-1, count)):
        flat[row * count :].take(places, out=part, mode="clip")
    return result


class Space:
    """Steps have shape (steered parameter, point) and are measured in spreads."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        entries = list(problem.sampled.values())
        self.steered = np.flatnonzero([entry.steer for entry in entries])
        table = np.array([(e.spread, e.centre, *e.bounds) for e in entries if e.steer])
        self.spread, self.centre, self.low, self.high = table.T[:, :, None]
        #: (steered parameter, 1): which hold whole numbers.
        self.whole = np.array([[entry.integer] for entry in entries if entry.steer])
        self.bounded = bool(np.isfinite(table[:, 2:]).any())
        # A slice gives a view, where an index would copy.
        self._moving = slice(None) if len(self.steered) == len(entries) else self.steered

    def slopes(self, gradients: Floats, scale: float = 1.0, out: Floats | None = None) -> Floats:
        """(..., parameter, point) → (..., steered parameter, point), per spread."""
        return np.multiply(gradients[..., self._moving, :], self.spread * scale, out=out)

    def step_to(self, points: Floats, others: Floats) -> Floats:
        return (others[self._moving] - points[self._moving]) / self.spread

    def shifted(self, points: Floats, step: Floats) -> Floats:
        """Where `step` leads, whether or not a row may lie there."""
        here = step * self.spread
        here += points[self._moving]
        if isinstance(self._moving, slice):
            return here
        result = points.copy()
        result[self.steered] = here
        return result

    def moved(self, points: Floats, step: Floats) -> Floats:
        """Where `step` leads, within the bounds and with whole numbers rounded."""
        result = self.shifted(points, step)
        if self.bounded:
            result[self._moving] = np.minimum(np.maximum(result[self._moving], self.low), self.high)
        for row in self.steered[self.whole[:, 0]]:
            result[row] = np.rint(result[row]) + 0.0  # Adding zero turns −0 into 0.
        return result

    def outside(self, points: Floats) -> Mask:
        """Which points no boundary row may be at: beyond the bounds, or between whole numbers."""
        result, here = np.zeros(points.shape[1], bool), points[self._moving]
        if self.bounded:
            result |= ((here < self.low) | (here > self.high)).any(axis=0)
        for row in here[self.whole[:, 0]]:
            result |= row != np.rint(row)
        return result

    def room(self, points: Floats) -> tuple[Floats, Floats]:
        """The steps down and up to the bounds."""
        here = points[self._moving]
        return (self.low - here) / self.spread, (self.high - here) / self.spread

    def in_whole_units(self, step: Floats) -> Floats:
        """Round the whole numbers' part. Where it is most of the step, one unit at least moves."""
        part = step * self.whole
        units = np.rint(part * self.spread)
        lost = ~units.any(axis=0) & (2 * dot(part, part) > dot(step, step))
        furthest = np.arange(len(step))[:, None] == largest(abs(part) * self.spread)
        units += np.sign(part) * (furthest & lost)
        return np.where(self.whole, units / self.spread, step)

    def units_apart(self, points: Floats, others: Floats) -> Floats:
        """How many moves of one unit the whole numbers differ by."""
        rows = self.steered[self.whole[:, 0]]
        return np.rint(abs(others[rows] - points[rows])).sum(axis=0)

    def neighbours(self, points: Floats, others: Floats) -> Mask:
        """Whether they differ by one unit of one whole number, and in nothing else."""
        return (self.units_apart(points, others) == 1) & ((points != others).sum(axis=0) == 1)

    def halfway(self, points: Floats, others: Floats) -> Floats:
        """A feasible point between them, or as near to that as the model's domain allows.

        One unit apart, it has the whole numbers of `others` and the rest of `points`. Whatever
        its label, that leaves two neighbours, or two points with the same whole numbers.
        """
        step = self.step_to(points, others)
        if not self.whole.any():
            return self.moved(points, self.shortened(points, step / 2))
        # Odd counts of units are rounded up and down in turn, or a diagonal could not be split.
        units = np.rint(step * self.spread) * self.whole
        halves = np.diff(np.ceil(np.cumsum(abs(units), axis=0) / 2), axis=0, prepend=0)
        share = np.where(self.units_apart(points, others) == 1, 0, 0.5)
        step = np.where(self.whole, np.sign(units) * halves / self.spread, step * share)
        return self.moved(points, self.shortened(points, step))

    def keep_feasible(
        self, points: Floats, step: Floats, replan: Callable[[Indices, Floats], Floats]
    ) -> Floats:
        """Shorten the parts of `step` that leave the model's domain.

        `replan(rows, most)` gives new steps for `rows` that move no parameter further than
        `most`, so that other parameters can make up for one that is blocked.
        """
        rows = np.flatnonzero(~self.problem.feasible(self.moved(points, step)))
        most = np.full((len(step), rows.size), np.inf)
        for retreat in range(_RETREATS + len(step)):
            if not rows.size:
                break
            blocked = self.problem.culprits(self.moved(points[:, rows], step[:, rows]))
            shorter = abs(step[:, rows]) * (0.5 if retreat < _RETREATS else 0)
            most = np.where(blocked[self.steered], shorter, most)
            step[:, rows] = replan(rows, most)
            outside = ~self.problem.feasible(self.moved(points[:, rows], step[:, rows]))
            rows, most = rows[outside], most[:, outside]
        step[:, rows] = 0
        return step

    def shortened(self, points: Floats, step: Floats) -> Floats:
        """`step`, cut back to stay in the model's domain."""
        return self.keep_feasible(points, step, lambda rows, m: np.clip(step[:, rows], -m, m))

    def probe(self, points: Floats, attempt: Indices, flat: Mask) -> Floats:
        """A fresh start: near the centre at first, then anywhere that seeds can be.

        Two in every three attempts go to a corner of the ranges and then the opposite one, where
        parameters that act one way act most. The first two move only those that are `flat`, like
        the setting of a relay that has not tripped. The randomness is a hash of the point, so it
        is the same in any batch.
        """
        state = attempt.astype(np.uint64)
        for row in points:
            state = scramble(state ^ np.ascontiguousarray(row).view(np.uint64))
        shares = np.array(
            [scramble(state + np.uint64(i)) / 2**64 for i in range(len(self.steered))]
        )
        flat = flat | (attempt > 2)
        extremes = flat.any(axis=0) & (attempt % 3 < 2)
        opposite = points[self.steered] < self.centre
        shares = np.where(extremes, np.where(attempt % 3, opposite, shares > 0.5), shares)
        reach = self.spread * np.where(extremes, 3, np.minimum(0.75 * (attempt + 1), 4))
        reach = np.maximum(reach, self.whole)
        low, high = (
            np.maximum(self.low, self.centre - reach),
            np.minimum(self.high, self.centre + reach),
        )
        step = (low + shares * (high - low) - points[self.steered]) / self.spread
        return self.moved(points, self.shortened(points, step * (flat | ~extremes)))


def scramble(state: np.ndarray) -> np.ndarray:
    """The SplitMix64 generator's output function."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
