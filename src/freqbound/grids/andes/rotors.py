"""Coordinates for the motion of the rotors, which may be far fewer than the machines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from freqbound.grids.andes.scenario import Floats


@dataclass(frozen=True)
class Rotors:
    """The machines' speeds are `shapes` times the coordinates' speeds, and their angles likewise.

    The shapes are orthogonal under the inertias, and a machine whose inertia has a parameter of
    its own has a shape to itself. So each coordinate obeys a swing equation at every point.
    """

    #: (machine, coordinate)
    shapes: Floats
    #: Each machine's share of the inertia in the files.
    machine_shares: Floats

    def __len__(self) -> int:
        return self.shapes.shape[1]

    def inertias(self, of_machines: Sequence[Any] | Floats) -> list[Any]:
        return [
            sum(
                inertia * weight for inertia, weight in zip(of_machines, row, strict=True) if weight
            )
            for row in np.square(self.shapes.T).tolist()
        ]

    @cached_property
    def masses(self) -> Floats:
        return np.array(self.inertias(self.machine_shares))

    @cached_property
    def reading(self) -> Floats:
        """(coordinate, machine): the coordinates that are nearest to the machines' speeds."""
        return self.shapes.T * self.machine_shares / self.masses[:, None]

    @cached_property
    def together(self) -> Floats:
        """The coordinates when all machines move as one."""
        return self.reading.sum(axis=1).round(9)

    @cached_property
    def shares(self) -> Floats:
        """The weights that give the machines' mean speed."""
        return self.together * self.masses

    @cached_property
    def relative(self) -> Floats:
        """Takes the mean away."""
        return np.eye(len(self)) - np.outer(self.together, self.shares)
