"""Simulate one vector of points, and differentiate that simulation forwards or in reverse.

A step overwrites its frame, which keeps a large grid within the processor's cache. Reverse mode
needs every step's values, last first. It keeps the states at the start of each segment, and
simulates a segment again, onto a tape, when it gets there.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.compiler import cancel
from freqbound.compiler.tables.bodies import Bank, Pass
from freqbound.compiler.tables.machine import Schedule, addresses, lanes, memory
from freqbound.grids.engine.circuit import Plan

#: Slots that a call into machine code gets through before it looks for Ctrl-C: about 0.1 s.
_SLOTS_IN_A_CALL = 20_000_000
#: A tape up to this size stays in one core's share of the last cache, which made a sweep a third
#: faster on 240 buses. It is made longer where the checkpoints would need more than the second.
_TAPE_BYTES, _CHECKPOINT_BYTES = 3 * 2**20, 64 * 2**20


class Weights(NamedTuple):
    """A linear function of the recorded series: in each lane, of one of them."""

    #: (lane,)
    series: Indices
    #: (any number, lane): samples, and their weights.
    samples: Indices
    values: Floats

    def of(self, series: Floats) -> Floats:
        chosen = series[self.samples, self.series, np.arange(len(self.series))]
        return np.where(self.values != 0, self.values * chosen, 0).sum(axis=0)


def _each(array: Floats, index: np.ndarray) -> np.ndarray:
    """The addresses of these entries along the first axis."""
    return array.ctypes.data + array.strides[0] * index


def _segment(plan: Plan, steps: int) -> int:
    """The steps between two checkpoints. The square root of all steps would need least memory."""
    slot = 8 * lanes()
    cached = _TAPE_BYTES // (slot * (plan.taped[1] + 1))
    affordable = -(-steps * slot * len(plan.carried) // _CHECKPOINT_BYTES)
    return max(1, min(math.isqrt(steps), max(cached, affordable)))


class TimeLoop:
    """Room to simulate `steps` steps of a plan, for one vector of points after another."""

    def __init__(self, plan: Plan, steps: int, settling: int, checkpoints: bool = False) -> None:
        self.plan, self._settling, self._total = plan, settling, settling + steps + 1
        passes = np.arange(self._total)
        #: The row of the series that each pass writes. Those that settle share a spare one.
        self._rows = np.maximum(passes - settling + 1, 0)
        self._clock = np.maximum(passes - settling, 0) * plan.step_s
        #: The states of the start until a run, and then the values of the last step.
        self.frame = memory(plan.frame_size)
        self.fixed, self._series = memory(len(plan.fixed)), memory(steps + 2, plan.series)
        self._banks = addresses(
            self._total,
            {
                Bank.UNIFORM: _each(plan.uniform, np.minimum(self._rows, 2)),
                Bank.CLOCK: _each(self._clock, passes),
                Bank.FIXED: self.fixed,
                Bank.NOW: self.frame,
                Bank.NEXT: self.frame,
                Bank.SERIES: _each(self._series, self._rows),
            },
        )
        self._segment = _segment(plan, self._total) if checkpoints else self._total
        self._checkpoints = memory(-(-self._total // self._segment), len(plan.carried))
        self._tape = memory(self._segment, plan.taped[1] + 1) if checkpoints else None

    @property
    def series(self) -> Floats:
        """(sample, series, lane), from just after the event. The next start overwrites it."""
        return self._series[1:]

    def start(self, inputs: Floats, switches: Indices) -> None:
        """Set up from (input, lane), with the switches (any number, lane) on; −1 is none."""
        circuit = self.plan.circuit
        self.fixed[:] = self.plan.fixed[:, None]
        self.fixed[circuit.inputs] = inputs
        rows, columns = np.nonzero(switches >= 0)
        self.fixed[circuit.switches[switches[rows, columns]], columns] = 1
        self._series[:] = 0
        self.plan.setup.run(self._banks[:1])

    def _run(self, banks: np.ndarray, passes: Pass, step: Schedule | None = None) -> None:
        count = max(1, _SLOTS_IN_A_CALL // self.plan.frame_size)
        for first in range(0, len(banks), count):
            cancel.check()
            (step or self.plan.step).run(banks[first : first + count], passes)

    def run(self) -> Floats:
        for checkpoint, first in zip(self._checkpoints, itertools.count(0, self._segment)):
            self.frame.take(self.plan.carried, axis=0, out=checkpoint, mode="clip")
            self._run(self._banks[first : first + self._segment], Pass.VALUES)
        return self.series

    def frames(self, every: int) -> Iterator[Floats]:
        """Simulate, and yield the frame of every so many steps while it is at hand."""
        done = 0
        for last in range(self._settling, self._total, every):
            self._run(self._banks[done : last + 1], Pass.VALUES)
            done = last + 1
            yield self.frame

    def _with_derivatives(self, series: Floats) -> tuple[np.ndarray, Floats, Floats]:
        """Banks whose values leave the recorded series alone, and room for D_FIXED and D_NOW."""
        banks, fixed, frame = self._banks.copy(), memory(len(self.fixed)), memory(len(self.frame))
        banks[:, Bank.D_FIXED], banks[:, Bank.SERIES] = fixed.ctypes.data, self._series.ctypes.data
        banks[:, Bank.D_NOW] = banks[:, Bank.D_NEXT] = frame.ctypes.data
        banks[:, Bank.D_SERIES] = _each(series, self._rows)
        return banks, fixed, frame

    def forward(self, changes: Floats) -> Floats:
        """The change of the series for this change of the inputs, after a `run`."""
        series, frames = memory(*self._series.shape[:2]), memory(2, len(self.frame))
        banks, fixed, _tangents = self._with_derivatives(series)
        # A tangent needs the states as they were, so two frames take turns.
        frames[0, self.plan.carried], turns = self._checkpoints[0], np.arange(self._total) % 2
        banks[:, Bank.NOW], banks[:, Bank.NEXT] = _each(frames, turns), _each(frames, 1 - turns)
        fixed[self.plan.circuit.inputs] = changes
        self.plan.setup.run(banks[:1], Pass.TANGENTS)
        self._run(banks, Pass.VALUES | Pass.TANGENTS)
        return series[1:]

    def reverse(self, functions: Sequence[Weights]) -> list[Floats]:
        """(input, lane): the gradient of each function, after a `run` with checkpoints."""
        assert self._tape is not None
        sweeps = []
        for function in functions:
            seeds = memory(*self._series.shape[:2])
            rows, columns = np.nonzero(function.values)
            samples, weights = function.samples[rows, columns], function.values[rows, columns]
            np.add.at(seeds, (samples + 1, function.series[columns], columns), weights)
            # A peak depends on nothing that comes after it, so its sweep starts there.
            stop = self._settling + samples.max(initial=-self._settling - 1) + 1
            sweeps.append((stop, *self._with_derivatives(seeds), seeds))
        end = max((sweep[0] for sweep in sweeps), default=0)
        step, frame = self.plan.taped[0], memory(len(self.frame))
        for _, banks, *_ in sweeps:
            banks[:, Bank.NOW] = banks[:, Bank.NEXT] = frame.ctypes.data
            banks[:, Bank.TAPE] = _each(self._tape, np.arange(self._total) % self._segment)
        for first in reversed(range(0, end, self._segment)):
            frame[self.plan.carried] = self._checkpoints[first // self._segment]
            last = first + self._segment
            self._run(sweeps[0][1][first : min(last, end)], Pass.VALUES, step)
            for stop, banks, *_ in sweeps:
                self._run(banks[first : min(last, stop)][::-1], Pass.ADJOINTS, step)
        for _, banks, *_ in sweeps:
            self.plan.setup.run(banks[:1], Pass.ADJOINTS)
        return [fixed[self.plan.circuit.inputs] for _, _, fixed, *_ in sweeps]


def padded(array: np.ndarray) -> np.ndarray:
    """A whole vector of lanes, filled up with copies of the last."""
    return array[..., np.minimum(np.arange(lanes()), array.shape[-1] - 1)]
