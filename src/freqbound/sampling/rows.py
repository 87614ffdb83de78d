"""What a search returns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from freqbound.simulation.problem import Floats, Indices, Mask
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

    @classmethod
    def join(cls, parts: list["Rows"]) -> "Rows":
        return cls(
            np.concatenate([part.seed for part in parts]),
            np.hstack([part.points for part in parts]),
            Solution.join([part.solution for part in parts]),
            np.concatenate([part.solves for part in parts]),
            np.concatenate([part.reason for part in parts]),
            np.concatenate([part.cliff for part in parts]),
        )
