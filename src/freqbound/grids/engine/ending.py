"""What a simulation leaves behind, and whether it came to the horizon in good order."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from freqbound.arrays import Floats, Indices
from freqbound.grids.engine.circuit import Cause, Circuit
from freqbound.grids.engine.time_loop import TimeLoop
from freqbound.models.controls import NEVER

#: No frequency is off by this much, per unit, unless the numbers have run away.
_RUNAWAY = 10.0


@dataclass(frozen=True, eq=False)
class Ending:
    """The last axis of each array is the lane."""

    circuit: Circuit
    fixed: Floats
    #: The last step's frame, and (sample, series, lane).
    frame: Floats
    series: Floats
    #: A `Cause` where there was no start.
    unstarted: NDArray[np.int8]

    @classmethod
    def of(cls, loop: TimeLoop, unstarted: NDArray[np.int8]) -> Self:
        """A copy, which the loop's next run leaves alone."""
        arrays = loop.fixed.copy(), loop.frame.copy(), loop.series.copy()
        return cls(loop.plan.circuit, *arrays, unstarted)

    @classmethod
    def side_by_side(cls, parts: list[Self]) -> Self:
        columns = zip(*((p.fixed, p.frame, p.series, p.unstarted) for p in parts), strict=True)
        return cls(parts[0].circuit, *(np.concatenate(arrays, axis=-1) for arrays in columns))

    def scales(self, criterion: str = "") -> Floats:
        """(output, lane): the Hz in a unit of each output, or zero where it does not count."""
        outputs = self.circuit.outputs
        counted = self.fixed[[output.counts for output in outputs]] > 0
        return counted * np.array([[o.nominal_hz * o.weights.get(criterion, 1.0)] for o in outputs])

    def failures(self) -> tuple[NDArray[np.int8], Indices]:
        """For each lane, a `Cause`, and how many samples came before it."""
        circuit, (samples, recorded, count) = self.circuit, self.series.shape
        watched = self.series[:, recorded - len(circuit.watched) :]
        sizes = abs(self.series[:, : len(circuit.outputs)])
        runaway = ~((sizes < _RUNAWAY) | (self.scales() == 0)).all(axis=1)
        cause, first = np.zeros(count, np.int8), np.full(count, samples)
        ways = *circuit.verdict(self.fixed, self.frame, watched), (Cause.UNBOUNDED, runaway)
        for kind, holds in (way for way in ways if way[1].any()):
            when = samples - holds
            if holds.ndim > 1:
                when = np.where(holds.any(axis=0), holds.argmax(axis=0), samples)
            cause[when < first], first = kind, np.minimum(when, first)
        cause[~(self.fixed[circuit.assembly.refused] <= 0)] = Cause.DEVICE_CANNOT_START
        return np.where(self.unstarted > 0, self.unstarted, cause), first

    def relays(self) -> Floats:
        """(relay, lane): 1 + the time at which it fired, or else how far it was from firing."""
        times, nearest = self.frame[np.transpose([slots for _, *slots in self.circuit.relays])]
        return np.where(times < NEVER, 1 + times, np.minimum(nearest, 0))
