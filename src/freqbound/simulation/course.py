"""The course of the tracked values over one step."""

from collections.abc import Callable
from dataclasses import dataclass

from freqbound.models.graph import Expr, Operand, detach, larger, substitute, walk
from freqbound.models.tracing import TIME
from freqbound.simulation.context import Context
from freqbound.simulation.quartic import Quartic
from freqbound.simulation.steppers import Step, Stepper

Seen = tuple[dict[Expr, Expr], dict[Expr, Expr]]
#: A value with more operations than this is evaluated by a shared routine.
_FEW_OPERATIONS = 60


@dataclass(frozen=True, eq=False)
class Ends:
    """A value at the two ends of a step, with its slopes by the fraction of the step."""

    a: Expr
    left: Expr
    right: Expr
    b: Expr

    @property
    def bend(self) -> Expr:
        """The cubic through the ends strays from its chord by at most a quarter of this."""
        rise = self.b - self.a
        return larger(abs(self.left - rise), abs(self.right - rise))


class Course:
    def __init__(
        self, context: Context, stepper: Stepper, step: Step, start: Seen, end: Seen
    ) -> None:
        self.context, self.stepper, self.step = context, stepper, step
        self.start, self.end = start, end
        b = context.b
        [self._theta] = b.scratch(1)
        self._move = b.routine(self._move_within)
        self._readers: dict[tuple[Expr, ...], tuple[Callable[[], None], list[Expr]]] = {}

    def _move_within(self) -> None:
        time = self.context.time + self.step.h * self._theta
        self.context.go(time, self.stepper.within(self.step, self._theta))

    def go(self, theta: Operand) -> None:
        """Move the model to the fraction `theta` of the step."""
        self.context.b.put({self._theta: theta})
        self._move()

    def ends(self, value: Expr) -> Ends:
        (a, left), (b, right) = (
            (seen[value], slopes[value]) for seen, slopes in (self.start, self.end)
        )
        return Ends(a, left * self.step.h, right * self.step.h, b)

    def at(self, values: list[Expr], theta: Operand, tangents: bool = True) -> list[Expr]:
        """Evaluate `values` within the step."""
        context, b = self.context, self.context.b
        nodes = walk(values)
        keep = (lambda value: value) if tangents else detach
        if len(nodes) > _FEW_OPERATIONS * len(values):
            self.go(theta)
            return b.lets(map(keep, self._read(values)))
        time = b.let(context.time + self.step.h * theta)
        if any(delay.origin in nodes for delay in context.system.delays):
            context.go(time, None)
        place = dict(zip(context.system.states, self.stepper.within(self.step, theta), strict=True))
        return b.lets(map(keep, substitute(values, place | {TIME: time})))

    def _read(self, values: list[Expr]) -> list[Expr]:
        b, signals = self.context.b, self.context.signals
        group = tuple(signals if set(values) <= set(signals) else values)
        if group not in self._readers:
            results = b.scratch(len(group))

            def read() -> None:
                b.put(dict(zip(results, group, strict=True)))

            self._readers[group] = b.routine(read), results
        call, results = self._readers[group]
        call()
        return [results[group.index(value)] for value in values]

    def quartic(self, value: Expr, middle: Expr) -> Quartic:
        """The polynomial of a tracked value, given what it is halfway."""
        ends = self.ends(value)
        if self.stepper.straight:  # The slopes that were seen belong to other steps.
            left = 4 * middle - 3 * ends.a - ends.b
            ends = Ends(ends.a, left, 2 * (ends.b - ends.a) - left, ends.b)
        return Quartic.hermite(ends.a, ends.left, middle, ends.right, ends.b)
