"""Relays, jumps and delays, as plain arithmetic on what one step leaves for the next.

All lanes keep the same steps, so an event cannot end a step. Instead a value that jumps is weighted
by the share of a step on each side. That gives the right impulse, and so the right slope by the
event's time.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

from freqbound.errors import ModelError
from freqbound.grids.devices.definition import SIGNAL, Port, Traced
from freqbound.grids.engine.stepper import MOVING, STEP
from freqbound.models.controls import NEVER
from freqbound.models.tracing import TIME, is_constant
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import (
    NUMPY,
    ONE,
    ZERO,
    Expr,
    apply,
    clamp,
    detach,
    larger,
    lift,
    smaller,
    var,
    walk,
    where,
)

_TINY = 1e-300
_JOINED: dict[str, Callable[..., Expr]] = {"and": smaller, "or": larger}


@dataclass(frozen=True)
class Relay:
    """The registers that say when it fired, and how near it came: negative if it never did."""

    name: str
    time: Expr
    nearest: Expr


@dataclass(eq=False)
class Lowered:
    """A device's equations in plain operations."""

    outputs: dict[Port, Expr] = field(default_factory=dict)
    #: Each state's rate, and its limits if it has any.
    rates: dict[Expr, tuple[Expr, tuple[Expr, ...]]] = field(default_factory=dict)
    #: What else is remembered: its first value, and its next.
    registers: dict[Expr, tuple[Expr, Expr]] = field(default_factory=dict)
    relays: list[Relay] = field(default_factory=list)
    #: The traced delays. The ends of each one's line are the `delay_ports` of its place here.
    delays: list[Expr] = field(default_factory=list)


def delay_ports(index: int) -> tuple[Port, Port]:
    return Port("into_delay", ("delay", str(index))), Port("delayed", ("delay", str(index)))


class _Lowering:
    def __init__(self, traced: Traced) -> None:
        self._traced, self.result = traced, Lowered()
        self._made: dict[Expr, Expr] = {}
        self._relays: dict[tuple[Expr, ...], tuple[Expr, Expr]] = {}
        self._share = functools.cache(self._find_share)
        for operands in traced.relays:
            self._relay(operands)

    def _register(self, initial: Expr | float) -> Expr:
        register = var(f"x.register {len(self.result.registers)}")
        self.result.registers[register] = lift(initial), register
        return register

    def _becomes(self, register: Expr, value: Expr) -> None:
        self.result.registers[register] = self.result.registers[register][0], value

    def value(self, root: Expr) -> Expr:
        for node in walk([root], lambda node: node in self._made or node.op == "label"):
            if node not in self._made:
                self._made[node] = self._lower(node)
        return self._made[root]

    def _lower(self, node: Expr) -> Expr:
        args = [self._made.get(arg, arg) for arg in node.args]
        if node.op in ("fired", "fired_at"):
            time = self._relay(node.args)[0]
            return time if node.op == "fired_at" else time <= TIME
        if node.op == "delayed":
            into, out = delay_ports(len(self.result.delays))
            self.result.delays.append(node)
            self.result.outputs[into] = args[0]
            return where(args[1] > 0, out.variable(SIGNAL), args[0])
        if args and node.op not in NUMPY.keys() - {"pack", "dot"}:
            raise ModelError(
                f"{self._traced.name} uses {node.op}, which a grid cannot simulate. It has "
                "trigger, "
                "delayed, the limits of a State, and lookup with up to 16 points."
            )
        if node.op == "where" and not node.is_condition and self._jumps(node.args[0]):
            share, then, otherwise = self._share(node.args[0]), args[1], args[2]
            between = otherwise + share * (then - otherwise)
            return where(share >= 1, then, where(share <= 0, otherwise, between))
        return apply(node.op, *args) if args else node

    def _jumps(self, test: Expr) -> bool:
        parts = walk([test], lambda node: not node.is_condition)
        return not is_constant(test) and any(
            n in self._traced.jumps or n.op == "fired" for n in parts
        )

    def _guard(self, test: Expr) -> Expr:
        """A continuous value that is above zero where `test` holds."""
        if is_constant(test):
            return where(test, NEVER, -NEVER)
        if test.op == "fired":
            return TIME - self._relay(test.args)[0]
        if test.op in ("gt", "ge"):
            return self.value(test.args[0]) - self.value(test.args[1])
        guards = [self._guard(arg) for arg in test.args]
        return -guards[0] if test.op == "not" else _JOINED[test.op](*guards)

    def _find_share(self, test: Expr) -> Expr:
        """The share of this step in which `test` holds."""
        if is_constant(test):
            return where(test, 1.0, 0.0)
        if test.op == "fired":
            return self._relay(test.args)[1]
        if test.op not in ("gt", "ge"):
            shares = [self._share(arg) for arg in test.args]
            return 1 - shares[0] if test.op == "not" else _JOINED[test.op](*shares)
        guard, sharp = self._guard(test), where(self.value(test), 1.0, 0.0)
        leaves = walk([test], lambda node: node.op == "fired_at")
        if all(node.op != "var" or node is TIME or is_constant(node) for node in leaves):
            # Its time is known beforehand, so the step can be centred on it.
            width = abs(jvp([guard], {TIME: ONE})[0]) * STEP * MOVING
            return where(abs(guard) < width / 2, 0.5 + guard / larger(width, _TINY), sharp)
        before = self._register(0.0)
        self._becomes(before, guard)
        crossed = guard * before * MOVING < 0
        return where(
            crossed, larger(guard, before) / where(crossed, abs(guard - before), 1.0), sharp
        )

    def _relay(self, operands: tuple[Expr, ...]) -> tuple[Expr, Expr]:
        """When it fired, and the share of this step that lies after that."""
        if operands not in self._relays:
            test, after, name = operands[:3]
            guard, holds = self._guard(test), self.value(test) & (MOVING > 0)
            before, since, fired, nearest = map(self._register, (0.0, NEVER, NEVER, -NEVER))
            crossed = holds & (before < 0)
            late = where(crossed, STEP * guard / where(crossed, guard - before, 1.0), 0.0)
            began = where(holds, smaller(since, TIME - late), NEVER)
            due = began + after
            # A crossing is seen up to a step late, so the action waits for half of one at least.
            wait = detach(larger(STEP / 2 - after, ZERO))
            time = where(fired < NEVER, fired, where(due + wait <= TIME + STEP / 2, due, NEVER))
            self._becomes(before, guard)
            self._becomes(since, began)
            self._becomes(fired, time)
            closeness = where(holds, smaller(guard, TIME - due), -abs(guard) - after)
            self._becomes(nearest, detach(larger(nearest, where(MOVING > 0, closeness, -NEVER))))
            self.result.relays.append(Relay(name.data, fired, nearest))
            self._relays[operands] = time, clamp(0.5 + (TIME - time - wait) / STEP, 0.0, 1.0)
        return self._relays[operands]


@functools.lru_cache(maxsize=1024)
def lowered(traced: Traced) -> Lowered:
    lowering = _Lowering(traced)
    result = lowering.result
    for port, value in traced.outputs.items():
        result.outputs[port] = lowering.value(value)
    for state, (_, rate) in traced.states.items():
        parts = rate.args[1:4] if rate.op == "nonwindup" else (rate,)
        free, *limits = map(lowering.value, parts)
        result.rates[state] = free, tuple(limits)
    return result
