"""A model as the solver sees it: smooth equations in the states and some discrete variables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from freqbound.integrator.events.switches import Slide, Switch
from freqbound.integrator.features import Feature
from freqbound.integrator.memory import Clock, Delay, Hold, Relay, Table
from freqbound.models.readings import Reading
from freqbound.models.tracing import TIME
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import FALSE, ONE, ZERO, Expr, var, walk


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
    clocks: list[Clock] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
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
    def holds(self) -> list[Hold]:
        owners: list[Relay | Clock] = [*self.relays, *self.clocks]
        return [hold for owner in owners for hold in owner.holds]

    @property
    def resolved(self) -> list[Expr]:
        """What the steps must resolve: the rates, and the values that delays record."""
        return [*self.rhs, *(value for delay in self.delays for value in delay.recorded)]

    @property
    def flows(self) -> list[Expr]:
        """What the solver integrates, records or holds."""
        return [*self.resolved, *(hold.source for hold in self.holds)]

    def set_flows(self, values: list[Expr]) -> None:
        new = iter(values)
        self.rhs = [next(new) for _ in self.rhs]
        for delay in self.delays:
            delay.recorded = [next(new) for _ in delay.recorded]
        for hold in self.holds:
            hold.source = next(new)

    def _test_fields(self) -> list[tuple[object, str]]:
        return [
            *((relay, name) for relay in self.relays for name in ("test", "due", "reset")),
            *((timer, "due") for timer in (*self.delays, *self.clocks)),
            *((table, name) for table in self.tables for name in ("value", "below", "above")),
        ]

    @property
    def tests(self) -> list[Expr]:
        """What the controls watch, to know when to act."""
        return [getattr(part, name) for part, name in self._test_fields()]

    def rewrite(self, change: Callable[[list[Expr]], list[Expr]]) -> None:
        """Apply `change` to everything that can hold a comparison."""
        count, new = len(self.flows), change([*self.flows, *self.tests])
        self.set_flows(new[:count])
        for (part, name), value in zip(self._test_fields(), new[count:], strict=True):
            setattr(part, name, value)
