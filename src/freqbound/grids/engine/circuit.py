"""A linked assembly with all that the time loop must know of it, and its plan for one step size."""

import copy as copying
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.compiler.tables.bodies import Bank, Loop, copy
from freqbound.compiler.tables.machine import Schedule
from freqbound.compiler.tables.tape import carried, taped
from freqbound.grids.devices.signals import Rank
from freqbound.grids.engine.assembly import Assembly
from freqbound.grids.engine.delays import delay_lines
from freqbound.grids.engine.stepper import FIRST, MOVING, STEP


class Cause(IntEnum):
    """Why a point has no answer. Those from LOST_SYNCHRONISM on arise during the simulation."""

    NONE = 0
    NO_POWER_FLOW = 1
    BEYOND_UNIT_LIMITS = 2
    DEVICE_CANNOT_START = 3
    LOST_SYNCHRONISM = 4
    VOLTAGE_COLLAPSE = 5
    NO_MACHINE_LEFT = 6
    UNBOUNDED = 7


@dataclass(frozen=True)
class Output:
    """A frequency that is judged: the frame's slots of its deviation and its rate, per unit."""

    name: str
    deviation: int
    rate: int
    nominal_hz: float
    #: A slot of FIXED that is above zero at the points where it counts.
    counts: int
    #: Multiplies a criterion, by its name, where this output has a limit of its own.
    weights: Mapping[str, float] = field(default_factory=dict, hash=False)


@dataclass(eq=False)
class Circuit:
    """A system after some events. Events that only switch parts off share one."""

    assembly: Assembly
    #: The FIXED slots of what a `Start` gives, in its order.
    inputs: Indices
    #: The FIXED slot of each switch, which is 1 where its event happens and else 0.
    switches: Indices
    outputs: list[Output]
    #: The UNIFORM slot that holds MOVING, for loops that are no device's.
    moving: int
    #: Further loops: after the devices' setup, at a step's start, and at the rank NETWORK.
    setup: Sequence[Loop] = ()
    opening: Sequence[Loop] = ()
    network: Sequence[Loop] = ()
    #: Passes through a step with the states held, for what is iterated to settle after the event.
    settling: int = 1
    #: Slots of a frame that are recorded for `verdict`.
    watched: Sequence[int] = field(default_factory=list)

    def verdict(self, fixed: Floats, last: Floats, watched: Floats) -> list[tuple[Cause, Mask]]:
        """The ways to fail, each with where it holds as (step, lane) or, at the end, (lane,).

        `last` is the last frame, and `watched` is (step, slot, lane).
        """
        return []

    @functools.cached_property
    def relays(self) -> list[tuple[str, int, int]]:
        """Each relay's name, and the frame's slots of its time and of how near it came."""
        return [
            (
                "_".join(filter(None, (part.name, relay.name))),
                own + offsets[relay.time],
                own + offsets[relay.nearest],
            )
            for table in self.assembly.tables
            for offsets in [table.stages.own]
            for part, own in zip(table.parts, table.columns["own"].tolist(), strict=True)
            for relay in table.stages.lowered.relays
        ]

    @functools.lru_cache(maxsize=32)  # noqa: B019
    def plan(self, step_s: float, rates: bool = False) -> "Plan":
        return Plan(self, step_s, rates)


class Plan:
    """The series are each output's deviation, then its rate if `rates`, then what is watched."""

    def __init__(self, circuit: Circuit, step_s: float, rates: bool) -> None:
        assembly, self.circuit, self.step_s, self.rates = circuit.assembly, circuit, step_s, rates
        uniform, fixed, frame = copying.deepcopy((assembly.uniform, assembly.fixed, assembly.frame))
        setup, opening, closing = delay_lines(
            assembly, step_s, uniform, fixed, frame, circuit.moving
        )
        recorded = [output.deviation for output in circuit.outputs]
        recorded += [output.rate for output in circuit.outputs if rates] + [*circuit.watched]
        self.series, self.frame_size, self.fixed = len(recorded), frame.size, fixed.values()
        self.setup = Schedule([*assembly.setup(), *setup, *circuit.setup])
        self.step = Schedule(
            [
                *assembly.opening(),
                *circuit.opening,
                *opening,
                *assembly.loops(Rank.STATE, Rank.SOURCE),
                *circuit.network,
                *assembly.loops(Rank.MEASURED, Rank.FINAL),
                *closing,
                copy(Bank.NOW, Bank.SERIES).over({"from": recorded, "to": range(len(recorded))}),
            ]
        )
        self.carried = carried(self.step.loops)
        #: The bank UNIFORM while the voltages settle, in the first step, and in the others.
        self.uniform = np.tile(uniform.values(), (3, 1))
        paces = {MOVING: np.array([[0.0], [1.0], [1.0]]), FIRST: np.array([[0.0], [1.0], [0.0]])}
        self.uniform[:, circuit.moving] = paces[MOVING][:, 0]
        for table in assembly.tables:
            values = table.evaluate(list(table.stages.uniform), {STEP: step_s, **paces})
            for offset, value in enumerate(values):
                self.uniform[:, table.columns["uniform"] + offset] = value

    @functools.cached_property
    def taped(self) -> tuple[Schedule, int]:
        return taped(self.step.loops)
