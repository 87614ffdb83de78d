"""The space that a search moves in: the steered parameters, scaled by their spread."""

from collections.abc import Callable

import numpy as np

from freqbound.simulation.problem import Floats, Indices, Mask, Problem

_RETREATS = 10


def dot(a: Floats, b: Floats) -> Floats:
    """Sum over the last axis but one, in a fixed order: NumPy's own varies with the batch."""
    total = a[..., 0, :] * b[..., 0, :]
    for row in range(1, a.shape[-2]):
        total += a[..., row, :] * b[..., row, :]
    return total


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


class Space:
    """Steps have shape (steered parameter, point) and are measured in spreads."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        entries = list(problem.sampled.values())
        self.steered = np.flatnonzero([entry.steer for entry in entries])
        table = np.array([(e.spread, e.centre, *e.bounds) for e in entries if e.steer])
        self.spread, self.centre, self.low, self.high = table.T[:, :, None]

    def slopes(self, gradients: Floats) -> Floats:
        """(..., parameter, point) → (..., steered parameter, point), per spread."""
        return gradients.take(self.steered, axis=-2) * self.spread

    def step_to(self, points: Floats, others: Floats) -> Floats:
        return (others[self.steered] - points[self.steered]) / self.spread

    def moved(self, points: Floats, step: Floats) -> Floats:
        result = points.copy()
        result[self.steered] = np.clip(
            points[self.steered] + step * self.spread, self.low, self.high
        )
        return result

    def room(self, points: Floats) -> tuple[Floats, Floats]:
        """The steps down and up to the bounds."""
        here = points[self.steered]
        return (self.low - here) / self.spread, (self.high - here) / self.spread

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
        """A step to a fresh start: near the centre at first, then anywhere that seeds can be.

        Where only some parameters are `flat`, like a limit that is not reached, those try their
        two extremes first. The randomness is a hash of the point, so it is the same in any batch.
        """
        state = attempt.astype(np.uint64)
        for row in points:
            state = scramble(state ^ np.ascontiguousarray(row).view(np.uint64))
        shares = np.array(
            [scramble(state + np.uint64(i)) / 2**64 for i in range(len(self.steered))]
        )
        extremes = flat.any(axis=0) & ~flat.all(axis=0) & (attempt < 2)
        shares = np.where(extremes, attempt, shares)
        reach = self.spread * np.where(extremes, 3, np.minimum(0.75 * (attempt + 1), 4))
        low, high = (
            np.maximum(self.low, self.centre - reach),
            np.minimum(self.high, self.centre + reach),
        )
        step = (low + shares * (high - low) - points[self.steered]) / self.spread
        return step * (flat | ~extremes)


def scramble(state: np.ndarray) -> np.ndarray:
    """The SplitMix64 generator's output function."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
