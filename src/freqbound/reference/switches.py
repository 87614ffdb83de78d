"""The discrete state of a run: each switch's mode, the triggers, and the surfaces it slides along.

There is a set of modes for each corner of those surfaces, as sliding.py has them.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.models.controls import NEVER
from freqbound.reference.lowering import Lowered, UnsolvedError
from freqbound.reference.memory import Memory
from freqbound.reference.sliding import Surface, Surfaces, blend, coincident_with
from freqbound.reference.source import Bound

#: A switch within this share of its size of zero is on neither side.
NOISE = 1e-10
#: A switch that is not linear keeps an earlier size only up to this many times its present one.
_REMEMBERED = 100
#: Far more than the triggers and samplers of any model can need at one moment.
_MOST_ROUNDS = 2000


@dataclass(frozen=True)
class Point:
    time: float
    state: list[float]
    past: list[float]


class Switches:
    def __init__(self, lowered: Lowered, parameters: Sequence[float], memory: Memory) -> None:
        self._lowered, self._parameters, self.memory = lowered, parameters, memory
        self._resets, self._sources, self._looked_up = (
            each.bind(parameters) for each in (lowered.resets, lowered.sources, lowered.looked_up)
        )
        self._rhs, self._status, self._signals = (
            source.bind(parameters) for source in (lowered.rhs, lowered.status, lowered.signals)
        )
        self._count, self._strict = lowered.switches, np.array(lowered.strict, bool)
        self._curved = np.array(lowered.curved, bool)
        #: (corner, switch). The newest surface is the slowest to change along the first axis.
        self.modes = np.zeros((1, lowered.switches), bool)
        self.surfaces = Surfaces()
        #: The largest that each switch's two sides have been.
        self.sizes = np.zeros(lowered.switches)
        self.valid = True
        self._flags: list[list[bool]] = []

    @functools.cached_property
    def _motion(self) -> Bound:
        return self._lowered.motion.bind(self._parameters)

    def start(self, state: list[float]) -> list[float]:
        """Set the modes at time zero, and return the initial values of what is delayed."""
        delays = self._lowered.delays
        past = [0.0] * 2 * delays
        for _ in range(self._lowered.nesting + 1):
            point = Point(0.0, state, past)
            self.modes[0] = self._literal(point, self.modes[0])
            while self._change_rows(point, self.modes[0]):
                self.modes[0] = self._literal(point, self.modes[0])
            for sampler in range(len(self._lowered.samplers)):
                self.memory.sample(sampler, self._held(point, self.modes).tolist(), tick=False)
            past = self._read(point, self.modes[0])[2 * self._count :][:delays] + [0.0] * delays
        self.settle(Point(0.0, state, past))
        return past[:delays]

    def derivative(self, time: float, state: list[float], past: list[float]) -> Any:
        if self.surfaces:
            motion = np.array(
                [self._motion(time, state, f, self.memory.numbers, past) for f in self._flags]
            )
            return blend(motion[:, self._count :], self.surfaces.shares(motion))
        rates = self._rhs(time, state, self._flags[0], self.memory.numbers, past)
        if math.isnan(sum(rates)) and self._count:
            # Beyond an event, a mode can take a branch out of its domain.
            modes = self._literal(Point(time, state, past), self.modes[0])
            return self._rhs(
                time, state, [*modes.tolist(), *self.memory.fired], self.memory.numbers, past
            )
        return rates

    def overflows(self, point: Point) -> bool:
        return self._rhs.overflows(
            point.time, point.state, self._flags[0], self.memory.numbers, point.past
        )

    def jacobian(self, time: float, state: Floats, past: list[float]) -> Floats:
        """By complex steps, as a difference would reach right across a steep ramp. No sliding."""
        times, states = (
            np.full(len(state), time, complex),
            state[:, None] + 1e-30j * np.eye(len(state)),
        )
        rates = self._rhs.along(
            times, states, self._flags[0], np.array(self.memory.numbers), np.array(past)
        )
        return np.nan_to_num(rates.imag * 1e30, posinf=0, neginf=0)

    def watch(self, times: Floats, states: Floats, past: list[Floats]) -> tuple[Floats, ...]:
        """Three arrays shaped (row, time): slacks, their sizes, and the other signals.

        An event is a slack that falls below zero. There is one for each corner and switch, and
        then for each side of each surface.
        """
        count, inputs = self._count, [(f, np.array(self.memory.numbers), past) for f in self._flags]
        signals = np.array([self._signals.along(times, states, *rest) for rest in inputs])
        left, right, others = (
            signals[:, :count],
            signals[:, count : 2 * count],
            signals[:, 2 * count :],
        )
        slacks = (left - right) * np.where(self.modes, 1.0, -1.0)[..., None]
        slacks[:, self.surfaces.pinned] = 1
        sizes = abs(left) + abs(right)
        earlier = np.minimum(self.sizes[:, None], _REMEMBERED * (1 + sizes))
        sizes = np.maximum(sizes, np.where(self._curved[:, None], earlier, self.sizes[:, None]))
        slacks, sizes = slacks.reshape(-1, len(times)), sizes.reshape(-1, len(times))
        if not self.surfaces:
            return slacks, sizes, others[0]
        motion = np.array([self._motion.along(times, states, *rest) for rest in inputs])
        shares = self.surfaces.shares(motion)
        pushes = self.surfaces.pushes(motion, shares)
        strengths = abs(pushes).sum(axis=1).repeat(2, axis=0)
        slacks = np.concatenate([slacks, pushes.reshape(-1, len(times))])
        return slacks, np.concatenate([sizes, strengths]), blend(others, shares)

    def note_sizes(self, sizes: Floats) -> None:
        """Take in the size of each slack over a stretch that has been accepted."""
        self.sizes = sizes[: self.modes.size].reshape(self.modes.shape).max(axis=0)

    def is_clocked(self, row: int) -> bool:
        return row < self.modes.size and self._lowered.clocked[row % self._count]

    def cross(self, row: int, point: Point) -> None:
        """Act on the slack `row` having reached zero."""
        if row >= self.modes.size:
            self._leave(*divmod(row - self.modes.size, 2))
            self.settle(point)
            return
        corner, switch = divmod(row, self._count)
        before, fired = self.modes.copy(), list(self.memory.fired)
        rising = not before[corner, switch]
        gaps = np.array([self._gaps(point, modes) for modes in before])
        near = abs(gaps) <= 10 * NOISE * self.sizes
        near[corner, switch], near[:, self.surfaces.pinned] = True, False
        corners = np.flatnonzero(near[:, switch] & (before[:, switch] != rising))
        coincident, alike = self._coincident(point, before[corner], switch, near[corner])
        self.modes[corners[:, None], coincident] = alike == rising
        self._note_speeds(point)
        self._follow(point, coincident)
        self._rest(point, 1e-6 * self._speeds(point, before))
        self._relay(point, coincident)
        if len(corners) == len(before) and self.memory.fired == fired and not self.is_clocked(row):
            self._slide_if_trapped(point, before, Surface(switch, 1 if rising else -1, coincident))
        self.settle(point, coincident)

    def arrive(self, point: Point) -> None:
        """Act on a timer, or on what comes out of a delay."""
        if any(late := self._lowered.late):
            self._note_speeds(point)
            self._follow(point, ())
            self._rest(point, late * self.sizes * (10 * NOISE))
        self.settle(point)

    def settle(self, point: Point, keep: Sequence[int] = ()) -> None:
        """Follow whatever jumped at `point`, leaving the modes of the switches `keep` alone."""
        self._follow(point, keep)
        self._relay(point, keep)
        while self.surfaces:
            motion = self._motion_at(point, self.modes)
            shares = self.surfaces.shares(motion)
            pushes = self.surfaces.pushes(motion, shares)
            if (pushes >= -NOISE * abs(pushes).sum(axis=1, keepdims=True)).all():
                break
            self._leave(*divmod(int(pushes.argmin()), 2))
            self._relay(point, keep)
        self._flags = [[*modes, *self.memory.fired] for modes in self.modes.tolist()]

    def _read(self, point: Point, modes: Mask, function: Bound | None = None) -> list[Any]:
        flags, function = [*modes.tolist(), *self.memory.fired], function or self._status
        return function(point.time, point.state, flags, self.memory.numbers, point.past)

    def _gaps(self, point: Point, modes: Mask) -> Floats:
        sides = np.array(self._read(point, modes)[: 2 * self._count], float)
        return sides[: self._count] - sides[self._count :]

    def _literal(self, point: Point, modes: Mask) -> Mask:
        """The modes as the comparisons read. One may depend on another, so this repeats."""
        for _ in range(self._count):
            gaps, old = self._gaps(point, modes), modes
            modes = np.where(self._strict, gaps > 0, gaps >= 0)
            if (modes == old).all():
                break
        return modes

    def _follow(self, point: Point, keep: Sequence[int]) -> None:
        """Put each switch that is clearly on one side into that mode."""
        free = np.ones(self._count, bool)
        free[[*keep, *self.surfaces.pinned]] = False
        for modes in self.modes:
            first = modes.copy()
            for _ in range(self._count):
                gaps = self._gaps(point, modes)
                new = np.where(free & ~(abs(gaps) <= 10 * NOISE * self.sizes), gaps > 0, first)
                if (new == modes).all():
                    break
                modes[:] = new
        if self._change_rows(point, self.modes[0]):
            ends = {end for table in self._lowered.tables for end in (table.below, table.above)}
            self._follow(point, [switch for switch in keep if switch not in ends])

    def _change_rows(self, point: Point, modes: Mask) -> bool:
        """Load another row for the first long table whose value has left its own, if any has."""
        for index, table in enumerate(self._lowered.tables):
            ends, up = [table.below, table.above], bool(modes[table.above])
            if modes[ends].any():
                value = self._read(point, modes, self._looked_up)[index]
                if self.memory.change_row(index, value, up):
                    self.modes[:, ends] = False
                    self.sizes[ends] = max(abs(table.points[0]), abs(table.points[-1]))
                    return True
        return False

    def _held(self, point: Point, corners: Mask) -> Floats:
        """The values that can be held, as they are now."""
        values = np.array([self._read(point, modes, self._sources) for modes in corners], float)
        shares = self.surfaces.shares(self._motion_at(point, corners)) if self.surfaces else []
        return np.asarray(blend(values, shares))

    def _speeds(self, point: Point, corners: Mask) -> Floats:
        motion = self._motion_at(point, corners)
        return np.asarray(abs(blend(motion[:, : self._count], self.surfaces.shares(motion))))

    def _note_speeds(self, point: Point) -> None:
        """A switch that has been exactly zero until now has no other size to judge rounding by."""
        if not self.sizes.all():
            guess = np.nan_to_num(self._speeds(point, self.modes), posinf=0) * 1e-2
            self.sizes = np.where(self.sizes > 0, self.sizes, guess)

    def _rest(self, point: Point, slow: Floats) -> None:
        """A switch that now stays at zero, slower than `slow`, reads as its two sides being equal.

        If that would set it moving again, it has stopped itself, just beyond zero.
        """
        level = abs(self._gaps(point, self.modes[0])) <= 10 * NOISE * self.sizes
        level[self.surfaces.pinned] = False
        resting = level & (self.modes[0] == self._strict)
        if resting.any():
            resting &= self._speeds(point, self.modes) < slow
            equal = np.where(resting, ~self._strict, self.modes)
            self.modes = np.where(self._speeds(point, equal) < slow, equal, self.modes)

    def _relay(self, point: Point, keep: Sequence[int]) -> None:
        """Run the triggers' timers, fire and reset them, and take the samples that are due."""
        memory, first = self.memory, 2 * self._count + self._lowered.delays
        for _ in range(_MOST_ROUNDS):
            tests = np.array([self._read(point, modes)[first:] for modes in self.modes], bool)
            lasting = tests
            if self.surfaces:
                # Touching either side is enough to fire at once, but a timer sees the surface.
                level = self.modes.copy()
                level[:, self.surfaces.pinned] = ~self._strict[self.surfaces.pinned]
                lasting = np.array([self._read(point, modes)[first:] for modes in level], bool)
            count = len(memory.after)
            holds = np.where(memory.after, lasting[:, :count].all(0), tests[:, :count].any(0))
            resets = np.array([self._read(point, m, self._resets) for m in self.modes], bool)
            drops = np.flatnonzero(resets.any(axis=0) & np.array(memory.fired, bool))
            if (ready := memory.run_timers(point.time, holds.tolist())) or drops.size:
                memory.fire(ready, point.time, self._held(point, self.modes).tolist())
                for index in drops:
                    memory.fired[index] = False
                # A switch on a trigger's time had the size of NEVER until now.
                self.sizes = np.where(self.sizes > NEVER / 1e6, 0.0, self.sizes)
            elif (sampler := memory.next_sampler(point.time)) is not None:
                self._sample(point, sampler)
            else:
                self.valid = bool(tests[:, count:].all())
                return
            self._follow(point, keep)
        raise UnsolvedError(f"a trigger fires and resets without end at t = {point.time:.3g} s")

    def _sample(self, point: Point, sampler: int) -> None:
        """First pass the switches that the time reaches now, so that the sample sees their effects.

        They themselves are read as they are written: `t > 2` is false at t = 2.
        """
        slopes = self._motion_at(point, self.modes[:1])[0, : self._count]
        near = abs(self._gaps(point, self.modes[0])) <= NOISE * abs(slopes) * point.time
        now = near & (slopes != 0) & np.array(self._lowered.clocked, bool)
        if point.time and (self.modes[0] != (slopes > 0))[now].any():
            self.modes[:, now] = slopes[now] > 0
        else:
            written = np.where(now, ~self._strict, self.modes)
            self.memory.sample(sampler, self._held(point, written).tolist())

    def _coincident(
        self, point: Point, modes: Mask, switch: int, near: Mask
    ) -> tuple[list[int], Mask]:
        """The switches on the same surface as `switch`, and which of them rise when it does."""
        if near.sum() == 1:
            return [switch], np.array([True])
        ends = 1 + len(point.state)

        def gaps(values: list[float]) -> Floats:
            return self._gaps(Point(values[0], values[1:ends], values[ends:]), modes)

        return coincident_with(
            switch, near, gaps, np.array([point.time, *point.state, *point.past])
        )

    def _motion_at(self, point: Point, corners: Mask) -> Floats:
        flags = ([*modes, *self.memory.fired] for modes in corners.tolist())
        return np.array(
            [
                self._motion(point.time, point.state, f, self.memory.numbers, point.past)
                for f in flags
            ]
        )

    def _slide_if_trapped(self, point: Point, before: Mask, surface: Surface) -> None:
        motions = [self._motion_at(point, corners) for corners in (before, self.modes)]
        if self.surfaces.trapped_by(surface, motions, self.sizes[surface.switch]):
            self.modes = np.concatenate([before, self.modes])
            self.surfaces.add(surface)

    def _leave(self, index: int, side: int) -> None:
        self.modes = self.modes[(np.arange(len(self.modes)) >> index) % 2 == side]
        del self.surfaces[index]
