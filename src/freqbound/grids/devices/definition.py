"""How a function comes to be a device, and what tracing it gives.

A trace has these variables. Those that start with `p.` never change during a simulation.

    x.NAME       a state                        s.PORT         a signal
    p.NAME       a value of the record          p.start.PORT   a signal's value at the start
    p.nominal_hz                                p.rating.PORT  a figure from the raw file
"""

import functools
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from freqbound.errors import ModelError, suggest
from freqbound.grids.devices.phasor import Phasor
from freqbound.grids.devices.signals import INTERNAL, SIGNALS, Rank, signal
from freqbound.models.controls import NEVER, refuse_newer_controls
from freqbound.models.definition import Model, Values
from freqbound.models.ops import minimum
from freqbound.models.symbol import Symbol, condition, number
from freqbound.models.tracing import TIME, declarations, is_constant, trace
from freqbound.symbolic.graph import FALSE, ZERO, Expr, apply, substitute, var, walk

#: A unit has one machine or converter, and at most one device of each other kind but the last.
KINDS = (
    *("machine", "converter", "governor", "compensator", "stabiliser", "exciter"),
    *("electrical", "plant", "drive_train", "aerodynamics", "pitch", "torque", "load"),
)
#: What the raw file says of a unit. The impedance is its source's, per unit on its own base.
RATINGS = ("mva", "system_mva", "resistance", "reactance")
#: What a source of current tells the simulator. All but `current` are constant.
SOURCE = ("current", "admittance", "inertia")
_TYPES = ("number", "switch", "bus", "id")
START, RATING, SIGNAL = "p.start.", "p.rating.", "s."


class Port(NamedTuple):
    """A signal of the device's own unit, or of what `link` finds: a kind, and record's fields."""

    name: str
    link: tuple[str, ...] = ()

    def variable(self, prefix: str) -> Expr:
        return var(prefix + "@".join((self.name, *self.link)))


def port_of(node: Expr, prefix: str) -> Port | None:
    """The port of a variable, if it is of the kind `prefix`."""
    if node.op != "var" or not node.data.startswith(prefix):
        return None
    name, *link = node.data.removeprefix(prefix).split("@")
    return Port(name, tuple(link))


@dataclass(eq=False)
class Traced:
    """A device's equations, under one setting of its switches."""

    name: str
    #: For each state, its starting value and its rate.
    states: dict[Expr, tuple[Expr, Expr]] = field(default_factory=dict)
    outputs: dict[Port, Expr] = field(default_factory=dict)
    #: The starting values that it asks of its inputs.
    needs: dict[Port, Expr] = field(default_factory=dict)
    #: What must hold of its constants, and what is worth a remark if it holds.
    requirements: dict[Expr, str] = field(default_factory=dict)
    cautions: dict[Expr, str] = field(default_factory=dict)
    #: The comparisons at which a value may jump.
    jumps: set[Expr] = field(default_factory=set)
    #: How fast a state decays by itself, in 1/s, where its rate does not show that.
    decays: dict[Expr, Expr] = field(default_factory=dict)
    #: Its relays' operands, in the order in which it made them.
    relays: list[tuple[Expr, ...]] = field(default_factory=list)
    #: The parts of SOURCE that it gave.
    source: dict[str, Any] = field(default_factory=dict)

    def ports(self) -> set[Port]:
        """All that it reads: signals, their starting values, and linked units' ratings."""
        roots = [*self.outputs.values(), *self.needs.values(), *self.requirements, *self.cautions]
        nodes = walk([*roots, *(value for pair in self.states.values() for value in pair)])
        found = {port_of(node, prefix) for node in nodes for prefix in (SIGNAL, START, RATING)}
        return {port for port in found if port and (port.link or port.name not in RATINGS)}

    def at_start(self, roots: Iterable[Expr], initial: dict[Expr, Expr]) -> list[Expr]:
        """`roots` in the steady state, given each state's starting value."""
        roots, values = list(roots), initial | {TIME: ZERO}
        for node in walk(roots):
            if port := port_of(node, SIGNAL):
                values[node] = self.needs.get(port, port.variable(START))

        def build(op: str, *args: Expr) -> Expr:
            if op == "fired":
                return FALSE
            if op == "fired_at":
                return number(NEVER)
            return args[0] if op == "delayed" else apply(op, *args)

        return substitute(roots, values, build)


_current: ContextVar[Traced] = ContextVar("device")


def being_traced() -> Traced:
    if (traced := _current.get(None)) is None:
        raise ModelError("this works only inside a function that is marked with @device.")
    return traced


def start(value: Any) -> Any:
    """What `value` is in the steady state before the event."""
    if isinstance(value, Phasor):
        return Phasor(start(value.re), start(value.im))
    if not isinstance(value, Symbol):
        return value
    initial = {var(f"x.{name}"): x for name, x in declarations("start").initial.items()}
    return Symbol(being_traced().at_start([value.expr], initial)[0])


def caution(test: Any, text: str) -> None:
    """Report `text` for each record of which `test` holds, in the case as it is given."""
    if (node := condition(start(test))) is not FALSE:
        being_traced().cautions.setdefault(node, text)


class Signals:
    """A device's view of its unit. Read a signal as `u.speed`, and give one as `u.field = …`.

    Besides the signals there are the RATINGS, `nominal_hz`, and the phasor `terminal`, which is
    the voltage in the network's frame. A machine or a converter also sets `current`, the phasor
    that it injects behind the constant phasor `admittance`, and `inertia`, its H.
    """

    def __init__(self, link: tuple[str, ...] = ()) -> None:
        self.__dict__["_link"] = link

    def __getattr__(self, name: str) -> Any:
        traced, port = being_traced(), Port(name, self._link)
        if name in RATINGS:
            return Symbol(port.variable(RATING))
        if name == "nominal_hz":
            return Symbol(var("p.nominal_hz"))
        if name == "terminal":
            return Phasor(self.terminal_re, self.terminal_im)
        if name == "voltage" and self._link[:1] in (("bus",), ("branch",)):
            return abs(self.terminal)
        if name in traced.source:
            return traced.source[name]
        if port in traced.outputs:
            return Symbol(traced.outputs[port])
        return Symbol(port.variable(START if _known(name).rank == Rank.CONSTANT else SIGNAL))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SOURCE:
            being_traced().source[name] = value
            return
        if _known(name).rank == Rank.CONSTANT and not is_constant(number(value)):
            raise ModelError(f"{name} changes over time. Make it from values and start().")
        being_traced().outputs[Port(name, self._link)] = number(value)

    def needs(self, **starts: Any) -> None:
        """Say what these inputs must be for the device to start steady."""
        for name, value in starts.items():
            _known(name)
            being_traced().needs[Port(name, self._link)] = number(start(value))

    def bus(self, number: str) -> "Signals":
        """The bus that this field of the record names, or the unit's own where it is zero."""
        return Signals(("bus", number))

    def unit(self, bus: str, identifier: str) -> "Signals":
        """The unit that these two fields of the record name."""
        return Signals(("unit", bus, identifier))

    def branch(self, start: str, end: str, circuit: str) -> "Signals":
        """The branch that these three fields name, as seen from the first of its buses."""
        return Signals(("branch", start, end, circuit))

    def headroom(self, position: Any, limit: Any, gain: Any = 1.0) -> Any:
        """The `limit` of a valve that starts at `position`, as the headroom parameters set it.

        `gain` is the power that a unit of travel gives.
        """
        return position + minimum(self.headroom_scale * (limit - position), self.headroom_pu / gain)


def _known(name: str) -> Any:
    if name not in SIGNALS and name not in INTERNAL:
        raise ModelError(f"there is no signal {name!r}. {suggest(name, [*SIGNALS, *RATINGS])}")
    return signal(name)


Equations = Callable[[Signals, Values], None]


@dataclass(frozen=True, eq=False)
class Device:
    """A model. `fields` gives the type of each value of its record, in order."""

    name: str
    kind: str
    fields: dict[str, str]
    equations: Equations
    aliases: tuple[str, ...] = ()

    @property
    def numbers(self) -> list[str]:
        return [name for name, kind in self.fields.items() if kind == "number"]

    @functools.lru_cache(maxsize=1024)  # noqa: B019
    def traced(
        self,
        switches: tuple[tuple[str, int], ...] = (),
        finish: Callable[[Signals], None] | None = None,
    ) -> Traced:
        """Its equations. `finish` adds what the simulator derives from what it gave."""
        traced, declared = Traced(self.name), []
        values = {name: Symbol(var(f"p.{name}")) for name in self.numbers} | dict(switches)

        def rhs(*_: Any) -> list[float]:
            declared.append(declarations(self.name))
            self.equations(Signals(), Values("value", values))
            if finish:
                finish(Signals())
            return [0.0]

        token = _current.set(traced)
        try:
            # A model must have a state of its own, which the device's then follow.
            whole = trace(Model(states=["none"], parameters={}, rhs=rhs, frequency=lambda *_: 0.0))
        finally:
            _current.reset(token)
        refuse_newer_controls(whole.places, whole.places, "a device")
        rows = zip(whole.states[1:], whole.initial[1:], whole.rhs[1:], strict=True)
        traced.states = {state: (initial, rate) for state, initial, rate in rows}
        traced.requirements = declared[0].requirements
        traced.jumps = {node for node in whole.places if node.op in ("gt", "ge")}
        traced.relays = [node.args for node in whole.places if node.op == "fired"]
        return traced


def device(
    kind: str, values: str = "", *, aliases: tuple[str, ...] = ()
) -> Callable[[Equations], Device]:
    """Make a function `(u, p)` into a model of one of the KINDS, under the function's name.

    `values` names the record's values in order, such as "MODE:switch IB:bus T1 K". A plain name is
    a number. A `switch` is a whole number that Python's `if` can test, and so is a `bus`, which is
    1 if the record names one and 0 if not. An `id` is text, for `u.unit` and `u.branch`.
    """
    if kind not in (*KINDS, "system"):
        raise ModelError(f"there is no kind of device {kind!r}. {suggest(kind, KINDS)}")
    pairs = [word.partition(":")[::2] for word in values.split()]
    fields = {name: sort or "number" for name, sort in pairs}
    for name, sort in fields.items():
        if not name.isidentifier() or sort not in _TYPES or len(fields) < len(pairs):
            raise ModelError(
                f"the values {values!r} must be distinct Python names, each alone or followed by "
                ":switch, :bus or :id."
            )
    return lambda equations: Device(equations.__name__, kind, fields, equations, aliases)
