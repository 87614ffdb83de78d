"""Simulate one vector of points, and differentiate that simulation forwards or in reverse.

A step reads one frame and writes the states of the next. Reverse mode needs every frame, last
first. It keeps one at the start of each segment, and simulates a segment again when it gets there.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.compiler import cancel
from freqbound.compiler.tables.bodies import Bank, Pass
from freqbound.compiler.tables.machine import addresses, lanes, memory
from freqbound.grids.engine.circuit import Plan

#: Slots that a call into machine code gets through before it looks for Ctrl-C: about 0.1 s.
_SLOTS_IN_A_CALL = 20_000_000


class Weights(NamedTuple):
    """A linear function of the recorded series: in each lane, of one of them."""

    #: (lane,)
    series: Indices
    #: (sample, lane)
    values: Floats

    def of(self, series: Floats) -> Floats:
        chosen = series[:, self.series, np.arange(len(self.series))]
        return np.where(self.values != 0, self.values * chosen, 0).sum(axis=0)


def _each(array: Floats, index: np.ndarray) -> np.ndarray:
    """The addresses of these entries along the first axis."""
    return array.ctypes.data + array.strides[0] * index


class TimeLoop:
    """Room to simulate `steps` steps of a plan, for one vector of points after another."""

    def __init__(self, plan: Plan, steps: int, settling: int, checkpoints: bool = False) -> None:
        self.plan, self._settling, self._total = plan, settling, settling + steps + 1
        self._segment = math.isqrt(self._total) if checkpoints else self._total + 1
        passes = np.arange(self._total + 1)
        #: The row of the series that each pass writes. Those that settle share a spare one.
        self._rows = np.maximum(passes[:-1] - settling + 1, 0)
        self._clock = np.maximum(passes[:-1] - settling, 0) * plan.step_s
        self._frames = memory(3 + self._total // self._segment, plan.frame_size)
        self._places = np.where(passes % self._segment, passes % 2, 2 + passes // self._segment)
        self.fixed, self._series = memory(len(plan.fixed)), memory(steps + 2, plan.series)
        self._banks = addresses(
            self._total,
            {
                Bank.UNIFORM: _each(plan.uniform, np.clip(passes[:-1] - settling + 1, 0, 2)),
                Bank.CLOCK: _each(self._clock, passes[:-1]),
                Bank.FIXED: self.fixed,
                Bank.NOW: _each(self._frames, self._places[:-1]),
                Bank.NEXT: _each(self._frames, self._places[1:]),
                Bank.SERIES: _each(self._series, self._rows),
            },
        )
        self._tape: Floats | None = None

    @property
    def series(self) -> Floats:
        """(sample, series, lane), from just after the event. The next start overwrites it."""
        return self._series[1:]

    @property
    def first_frame(self) -> Floats:
        return self._frames[self._places[0]]

    @property
    def last_frame(self) -> Floats:
        return self._frames[self._places[self._total - 1]]

    def start(self, inputs: Floats, switches: Indices) -> None:
        """Set up from (input, lane), with the switches (any number, lane) on; −1 is none."""
        circuit = self.plan.circuit
        self.fixed[:] = self.plan.fixed[:, None]
        self.fixed[circuit.inputs] = inputs
        rows, columns = np.nonzero(switches >= 0)
        self.fixed[circuit.switches[switches[rows, columns]], columns] = 1
        self._series[:] = 0
        self.plan.setup.run(self._banks[:1])

    def _run(self, banks: np.ndarray, passes: Pass) -> None:
        count = max(1, _SLOTS_IN_A_CALL // self.plan.frame_size)
        for first in range(0, len(banks), count):
            cancel.check()
            self.plan.step.run(banks[first : first + count], passes)

    def run(self) -> Floats:
        self._run(self._banks, Pass.VALUES)
        return self.series

    def frames(self, every: int) -> Iterator[Floats]:
        """Simulate, and yield the frame of every so many steps while it is at hand."""
        done = 0
        for last in range(self._settling, self._total, every):
            self._run(self._banks[done : last + 1], Pass.VALUES)
            done = last + 1
            yield self._frames[self._places[last]]

    def _with_derivatives(self, series: Floats) -> tuple[np.ndarray, Floats, Floats]:
        banks, passes = self._banks.copy(), np.arange(self._total)
        fixed, frames = memory(len(self.fixed)), memory(2, self.plan.frame_size)
        banks[:, Bank.D_FIXED], banks[:, Bank.D_SERIES] = (
            fixed.ctypes.data,
            _each(series, self._rows),
        )
        banks[:, Bank.D_NOW] = _each(frames, passes % 2)
        banks[:, Bank.D_NEXT] = _each(frames, 1 - passes % 2)
        return banks, fixed, frames

    def forward(self, changes: Floats) -> Floats:
        """The change of the series for this change of the inputs, after `start`."""
        series = memory(*self._series.shape[:2])
        banks, fixed, _frames = self._with_derivatives(series)
        fixed[self.plan.circuit.inputs] = changes
        self.plan.setup.run(banks[:1], Pass.TANGENTS)
        banks[:, Bank.SERIES] = self._series.ctypes.data
        self._run(banks, Pass.VALUES | Pass.TANGENTS)
        return series[1:]

    def reverse(self, functions: Sequence[Weights]) -> list[Floats]:
        """(input, lane): the gradient of each function, after a `run` with checkpoints."""
        if self._tape is None:
            self._tape = memory(self._segment + 1, self.plan.frame_size)
        sweeps = []
        for function in functions:
            seeds = memory(*self._series.shape[:2])
            samples, columns = np.nonzero(function.values)
            seeds[samples + 1, function.series[columns], columns] = function.values[
                samples, columns
            ]
            # A peak depends on nothing that comes after it, so its sweep starts there.
            stop = self._settling + samples.max(initial=-self._settling - 1) + 1
            sweeps.append((stop, *self._with_derivatives(seeds), seeds))
        end = max((sweep[0] for sweep in sweeps), default=0)
        for first in reversed(range(0, end, self._segment)):
            again = self._banks[first : min(first + self._segment, end)].copy()
            again[1:, Bank.NOW] = _each(self._tape, np.arange(1, len(again)))
            again[:, Bank.NEXT] = _each(self._tape, np.arange(1, len(again) + 1))
            again[:, Bank.SERIES] = self._series.ctypes.data
            self._run(again, Pass.VALUES)
            for stop, banks, *_ in sweeps:
                part = banks[first : min(first + self._segment, stop)]
                part[:, Bank.NOW] = again[: len(part), Bank.NOW]
                self._run(part[::-1], Pass.ADJOINTS)
        for _, banks, *_ in sweeps:
            self.plan.setup.run(banks[:1], Pass.ADJOINTS)
        return [fixed[self.plan.circuit.inputs] for _, _, fixed, *_ in sweeps]


def padded(array: np.ndarray) -> np.ndarray:
    """A whole vector of lanes, filled up with copies of the last."""
    return array[..., np.minimum(np.arange(lanes()), array.shape[-1] - 1)]
