"""A wired grid, and the ways in which its simulation can fail."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.grids.case import Finding
from freqbound.grids.engine.assembly import Part
from freqbound.grids.engine.circuit import Cause, Circuit
from freqbound.grids.equipment import Fitted

#: A load's voltage has collapsed if it ends the simulation below this. It is where even a constant
#: current gives way, and well below the 0.7 p.u. at which a constant power does.
COLLAPSED = 0.5


@dataclass(eq=False)
class GridCircuit(Circuit):
    """Its switches are each unit's trip, then each link's, then each load step."""

    #: The buses that still have a voltage, each with its island, and their slots in a frame.
    islands: dict[int, int] = field(default_factory=dict)
    voltages: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    #: The slots of the voltages that loads see, and of each island's inertia that must not vanish.
    loaded: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    inertias: list[int] = field(default_factory=list)
    #: The record behind each part that has one.
    records: dict[Part, Fitted] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def verdict(self, fixed: Floats, last: Floats, watched: Floats) -> list[tuple[Cause, Any]]:
        squares = last[self.loaded] ** 2 + last[self.loaded + 1] ** 2
        return [
            (Cause.NO_MACHINE_LEFT, (fixed[self.inertias] <= 0).any(axis=0, keepdims=True)),
            (Cause.LOST_SYNCHRONISM, watched[:, 0] > 0),
            (Cause.VOLTAGE_COLLAPSE, np.logical_or.reduce(squares < COLLAPSED**2)),
        ]
