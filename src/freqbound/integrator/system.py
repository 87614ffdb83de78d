"""A model as the solver sees it: smooth equations in the states and some discrete variables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from freqbound.errors import ModelError
from freqbound.integrator.events.relays import relays_of
from freqbound.integrator.events.switches import Slide, Switch, Switches
from freqbound.integrator.features import Feature, find_features
from freqbound.integrator.polynomial import Polynomial
from freqbound.models.readings import SIGNS, Criterion, Final, Path, Reading, Total
from freqbound.models.tracing import TIME, Equations, definition_of
from freqbound.symbolic import rewrites
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    dependants,
    every,
    flag,
    substitute,
    var,
    walk,
    where,
)


@dataclass(eq=False)
class Relay:
    """A trigger. It is `armed` while `test` holds, which it has `since` a time."""

    on: Expr
    time: Expr
    armed: Expr
    since: Expr
    test: Expr = FALSE
    #: Whether `test` has held for long enough.
    due: Expr = TRUE

    @classmethod
    def named(cls, name: str, test: Expr) -> "Relay":
        return cls(flag(f"{name} on"), var(name), flag(f"{name} armed"), var(f"{name} since"), test)


@dataclass(eq=False)
class Delay:
    """All that a model reads `seconds` late, from the piece of the history that is loaded."""

    name: str
    seconds: Expr
    recorded: list[Expr] = field(default_factory=list)
    pieces: list[Polynomial] = field(default_factory=list)
    #: Whether the reading has reached the next jump or corner in the history, at `corner`.
    due: Expr = FALSE

    def __post_init__(self) -> None:
        self.origin, self.pace, self.corner = (
            var(f"{self.name} {part}") for part in ("origin", "pace", "corner")
        )

    def read(self, value: Expr) -> Expr:
        piece = Polynomial([var(f"{self.name} {len(self.pieces)} term {n}") for n in range(5)])
        self.recorded.append(value)
        self.pieces.append(piece)
        return piece(self.fraction(TIME))

    def fraction(self, time: Expr) -> Expr:
        return (time - self.seconds - self.origin) * self.pace


@dataclass(eq=False)
class System:
    """`readings` has each criterion's reading of each output, outputs counting fastest."""

    states: list[Expr]
    rhs: list[Expr]
    initial: list[Expr]
    deviations: list[Expr]
    #: Conditions to check at every stage of a step.
    valid: list[Expr]
    #: Whether the model's other `valid` conditions have been broken, and its `trusted` ones.
    invalid: Expr = FALSE
    untrusted: Expr = FALSE
    readings: list[Reading] = field(default_factory=list)
    relays: list[Relay] = field(default_factory=list)
    #: The relays that are the model's own.
    triggers: list[Relay] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    slides: list[Slide] = field(default_factory=list)
    features: list[Feature] = field(default_factory=list)
    #: Conditions that the held branches must meet wherever no event cuts a step short.
    defined: list[Expr] = field(default_factory=list)

    def slopes(self, values: Iterable[Expr], velocity: list[Expr] | None = None) -> list[Expr]:
        """Time derivatives along the solution, or with the states moving at `velocity`."""
        return jvp(values, {TIME: ONE, **dict(zip(self.states, velocity or self.rhs, strict=True))})

    def jacobian(self) -> dict[tuple[int, int], Expr]:
        """The derivative of each rate by each state, unless it is zero by structure."""
        columns = enumerate(jvp(self.rhs, {state: ONE}) for state in self.states)
        return {
            (i, j): by for j, column in columns for i, by in enumerate(column) if by is not ZERO
        }

    def is_affine(self, values: list[Expr]) -> bool:
        """Whether `values` are linear in the states and the time, while the modes are held."""
        moving = {TIME, *self.states}
        seeds = {x: var(f"rate of {x.data}") for x in walk(values) if x in moving}
        return moving.isdisjoint(walk(jvp(values, seeds)))

    @property
    def flows(self) -> list[Expr]:
        """What the solver integrates or records."""
        return [*self.rhs, *(value for delay in self.delays for value in delay.recorded)]

    def set_flows(self, values: list[Expr]) -> None:
        new = iter(values)
        self.rhs = [next(new) for _ in self.rhs]
        for delay in self.delays:
            delay.recorded = [next(new) for _ in delay.recorded]

    def rewrite(self, change: Callable[[list[Expr]], list[Expr]]) -> None:
        """Apply `change` to everything that can hold a comparison."""
        flows = self.flows
        tests = [part for relay in self.relays for part in (relay.test, relay.due)]
        new = change([*flows, *tests, *(delay.due for delay in self.delays)])
        self.set_flows(new[: len(flows)])
        rest = iter(new[len(flows) :])
        for relay in self.relays:
            relay.test, relay.due = next(rest), next(rest)
        for delay in self.delays:
            delay.due = next(rest)


def check_outputs(equations: Equations) -> None:
    outputs = list(equations.outputs.values())
    live = dependants(outputs, equations.states)
    if any(node.op in ("gt", "ge") and node in live for node in walk(outputs)):
        raise ModelError(
            f"{definition_of(equations.model.frequency)}: a frequency output switches with the "
            "state, so its RoCoF would jump and that gradient would be wrong. "
            "Return each frequency as an output of its own: the worst one counts."
        )


class _Controls:
    """Replaces each control by comparisons and variables."""

    def __init__(self, system: System, equations: Equations) -> None:
        self._system, self._equations = system, equations
        self._relays: dict[tuple[Expr, ...], Relay] = {}
        self._delays: dict[Expr, Delay] = {}
        #: The tests of whether a limiter's state is on a bound.
        self.bounds: list[Expr] = []
        #: Stand for the states' rates in the slopes of moving bounds, until those are known.
        self._rates = [var(f"rate of {state.data}") for state in system.states]

    def expand(self, roots: list[Expr]) -> list[Expr]:
        """`roots` begin with the right-hand side."""
        system, order = self._system, list(relays_of(self._equations))
        keys = [part for key in order for part in key]
        new = substitute([*roots, *keys], {}, self._build)
        system.relays = [
            self._relays[tuple(new[at : at + 4])] for at in range(len(roots), len(new), 4)
        ]
        system.delays = list(self._delays.values())
        system.rhs, rest = new[: len(system.rhs)], new[len(system.rhs) : len(roots)]
        for _ in range(8):
            if set(self._rates).isdisjoint(walk(system.flows)):
                return rest
            known = dict(zip(self._rates, system.rhs, strict=True))
            system.rewrite(partial(substitute, values=known))
            rest = substitute(rest, known)
        place = next(
            text
            for node, text in self._equations.places.items()
            if node.op == "nonwindup"
            and not {*self._equations.states}.isdisjoint(walk(node.args[2:4]))
        )
        raise ModelError(
            f"{place}: a bound of nonwindup moves with the state that it holds. "
            "Make the bound from time, parameters or other states."
        )

    def _build(self, op: str, *args: Expr) -> Expr:
        if op in ("fired", "fired_at"):
            if args not in self._relays:
                relay, after = Relay.named(f"relay {len(self._relays)}", args[0]), args[1]
                relay.due = TRUE if after is ZERO else TIME - relay.since > after
                self._relays[args] = relay
            return self._relays[args].on if op == "fired" else self._relays[args].time
        if op == "delayed":
            value, seconds, _ = args
            if seconds is ZERO:
                return value
            delay = self._delays.setdefault(seconds, Delay(f"delay {len(self._delays)}", seconds))
            delay.due = TIME - seconds > delay.corner
            return delay.read(value)
        if op == "nonwindup":
            state, rate, low, high, _ = args
            falling, rising = self._system.slopes([low, high], self._rates)
            self.bounds += [state <= low, state >= high]
            rate_above_low = where((state <= low) & (rate < falling), falling, rate)
            return where((state >= high) & (rate > rising), rising, rate_above_low)
        return apply(op, *args)


def _is_pole(equations: Equations, test: Expr) -> bool:
    """Whether `test` says that a divisor is positive. No adaptive step can pass over its zero."""
    divisors = {node.args[1] for node in walk(equations.rhs) if node.op == "div"}
    return test.op == "gt" and test.args[0] in divisors and test.args[1] is ZERO


def _alarm(system: System, name: str, conditions: list[Expr]) -> Expr:
    """Whether any of `conditions` has failed, if only between the ends of a step."""
    if every(conditions) is TRUE:
        return FALSE
    system.relays.append(Relay.named(name, ~every(conditions)))
    return system.relays[-1].on


def build_system(
    equations: Equations, criteria: tuple[Criterion, ...], windowed: bool, adaptive: bool
) -> System:
    deviations, signs = list(equations.outputs.values()), SIGNS[equations.model.direction]
    system = System(
        list(equations.states),
        list(equations.rhs),
        list(equations.initial),
        deviations,
        [test for test in equations.valid if not adaptive or _is_pole(equations, test)],
    )
    # Only a `where` can jump; min, max, abs and a limiter only bend.
    jumps = [
        node for node in walk(equations.rhs) if node.op in ("gt", "ge") and node in equations.places
    ]

    def read(rates: list[Expr]) -> list[Reading]:
        paths = [Path(*pair, signs, windowed) for pair in zip(deviations, rates, strict=True)]
        return [criterion.read(path) for criterion in criteria for path in paths]

    # An integral is one more state.
    totals = {
        r.signal: var(f"x.total {n}")
        for n, r in enumerate(read(deviations))
        if isinstance(r, Total)
    }
    system.states += totals.values()
    system.rhs += totals
    jumps += [node for node in walk(totals) if node.op in ("gt", "ge")]
    system.initial += [ZERO] * len(totals)

    controls = _Controls(system, equations)
    jumps, bounds = controls.expand([*system.rhs, *jumps]), controls.bounds
    system.triggers = list(system.relays)
    system.untrusted = _alarm(system, "untrusted", equations.trusted)
    system.invalid = _alarm(
        system, "invalid", [t for t in equations.valid if t not in system.valid]
    )

    def safer(values: list[Expr]) -> list[Expr]:
        signed, more = rewrites.with_signs([*values, *bounds, *jumps])
        exact = rewrites.with_exact_zeros([*signed, *more])
        new = rewrites.with_reciprocals(rewrites.without_overflow(exact))
        tests = new[len(values) :]
        bounds[:], jumps[:] = tests[: len(bounds)], tests[len(bounds) :]
        return new[: len(values)]

    system.rewrite(safer)
    moving = [TIME, *system.states, *(v for relay in system.relays for v in (relay.on, relay.time))]
    switches = Switches(moving, system.slopes)
    system.set_flows(switches.with_slides(system.flows, len(system.rhs), jumps))
    roots = [(value, TRUE) for value in (*system.flows, *(delay.due for delay in system.delays))]
    for relay in system.relays:
        roots += [(relay.test, ~relay.on), (relay.due, ~relay.on & relay.armed)]
    needed = switches.hold(roots, jumps, [r.test & r.due for r in system.relays], bounds)
    system.features, system.defined, safe = find_features(needed, moving)
    system.rewrite(lambda values: substitute(switches.held(values), safe))
    system.switches, system.slides = switches.finish(safe)
    system.readings = [
        Final(totals[reading.signal]) if isinstance(reading, Total) else reading
        for reading in read(system.slopes(deviations))
    ]
    return system
