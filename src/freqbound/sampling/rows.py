"""What a search returns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.simulation.solution import Solution


class Reason(IntEnum):
    """Why a search gave up."""

    NONE = -1
    #: It met the bounds or a flat region from several starts, and never saw the other label.
    NO_BOUNDARY = 0
    MAX_ITERATIONS = 1
    #: Stable points border on ones that diverge, with no limit reached in between.
    DIVERGES = 2
    #: The gradient is zero or undefined, and the method has no other way to move.
    NO_GRADIENT = 3


REASONS = [reason.name.lower() for reason in Reason if reason != Reason.NONE]


@dataclass
class Rows:
    """Points with their solutions. `seed` is the position of the seed that each came from."""

    seed: Indices
    points: Floats
    solution: Solution
    solves: Indices
    reason: Indices
    #: Whether the row is one of a pair on either side of a jump, and so may be far from the limit.
    cliff: Mask

    @classmethod
    def of(
        cls,
        seed: Indices,
        points: Floats,
        solution: Solution,
        solves: Indices,
        reason: Indices | Reason = Reason.NONE,
        cliff: Mask | bool = False,
    ) -> "Rows":
        marks = np.full(seed.shape, reason, np.intp), np.full(seed.shape, cliff, bool)
        return cls(seed, points, solution, solves, *marks)

    def take(self, rows: Indices) -> "Rows":
        points, solution = self.points.take(rows, axis=1), self.solution.take(rows)
        marks = self.solves[rows], self.reason[rows], self.cliff[rows]
        return Rows(self.seed[rows], points, solution, *marks)

    def _arrays(self) -> list[np.ndarray]:
        marks = self.solves, self.reason, self.cliff
        return [self.seed, self.points, *vars(self.solution).values(), *marks]

    @classmethod
    def join(cls, parts: list["Rows"], order: Indices | None = None) -> "Rows":
        """The rows of all the parts, or those of them at the positions `order`."""
        columns = zip(*(part._arrays() for part in parts), strict=True)
        seed, points, *solution, solves, reason, cliff = (_joined(c, order) for c in columns)
        return cls(seed, points, Solution(*solution), solves, reason, cliff)


def _joined(arrays: tuple[np.ndarray, ...], order: Indices | None) -> np.ndarray:
    if order is None:
        return np.concatenate(arrays, axis=-1)
    result = np.empty((*arrays[0].shape[:-1], order.size), arrays[0].dtype)
    # One line at a time stays in the processor's cache, which is four times as fast.
    for line in np.ndindex(result.shape[:-1]):
        np.concatenate([array[line] for array in arrays]).take(order, out=result[line], mode="clip")
    return result
