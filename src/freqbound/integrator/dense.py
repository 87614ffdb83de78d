"""Dense output: the states and the tracked values between the ends of one step."""

from collections.abc import Callable
from dataclasses import dataclass

from freqbound.integrator.context import Context
from freqbound.integrator.polynomial import NODES, Polynomial
from freqbound.integrator.steppers.explicit import Stepper, TrialStep
from freqbound.models.tracing import TIME
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import Expr, Operand, detach, larger, substitute, walk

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


class DenseOutput:
    def __init__(
        self, context: Context, stepper: Stepper, step: TrialStep, start: Seen, end: Seen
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

    def at(self, values: list[Expr], theta: Operand) -> list[Expr]:
        """Evaluate `values` within the step."""
        context, b = self.context, self.context.b
        nodes = walk(values)
        if len(nodes) > _FEW_OPERATIONS * len(values) or any(n.op == "dot" for n in nodes):
            self.go(theta)
            return b.lets(self._read(values))
        time = b.let(context.time + self.step.h * theta)
        if any(delay.origin in nodes for delay in context.system.delays):
            context.go(time, None)
        states, step = self._read_by(nodes)
        place = dict(zip(states, self.stepper.within(step, theta), strict=True))
        return b.lets(substitute(values, place | {TIME: time}))

    def _read_by(self, nodes: list[Expr]) -> tuple[list[Expr], TrialStep]:
        states, used = self.context.system.states, set(nodes)
        indices = [index for index, state in enumerate(states) if state in used]
        return [states[index] for index in indices], self.step.of(indices)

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

    def is_exact(self, value: Expr) -> bool:
        """Whether its polynomial follows from that of the states, at little cost."""
        nodes = walk([value])
        small = len(nodes) <= _FEW_OPERATIONS // 4 and all(node.op != "dot" for node in nodes)
        return self.stepper.exact or (small and self.context.system.is_affine([value]))

    def _exact(self, value: Expr) -> Polynomial:
        states, step = self._read_by(walk([value]))
        start = dict(zip(states, step.start, strict=True))
        [first] = substitute([value], start | {TIME: self.context.time})
        changes = [dict(zip(states, vector, strict=True)) for vector in self.stepper.terms(step)]
        changes[0][TIME] = self.step.h
        return Polynomial([first, *(jvp([value], change)[0] for change in changes)])

    def outline(self, value: Expr, middle: Expr | None = None) -> Polynomial:
        """The polynomial of a tracked value, without tangents. It may be given at θ = ½."""
        if self.is_exact(value):
            return Polynomial([detach(term) for term in self._exact(value).terms])
        ends, middle = (
            self.ends(value),
            detach(self.at([value], 0.5)[0] if middle is None else middle),
        )
        if self.stepper.straight:  # The slopes that were seen belong to other steps.
            left = 4 * middle - 3 * ends.a - ends.b
            ends = Ends(ends.a, left, 2 * (ends.b - ends.a) - left, ends.b)
        return Polynomial.hermite(ends.a, ends.left, middle, ends.right, ends.b)

    def polynomials(self, values: list[Expr]) -> list[Polynomial]:
        """The polynomials of any values, with tangents, and `degree` + 1 terms each."""
        if all(map(self.is_exact, values)):
            found = [self._exact(value) for value in values]
        else:
            samples = zip(*(self.at(values, node) for node in NODES), strict=True)
            found = [Polynomial.through(list(row)) for row in samples]
        count = self.stepper.degree + 1
        flat = self.context.b.lets(term for each in found for term in each.padded(count))
        return [Polynomial(flat[at : at + count]) for at in range(0, len(flat), count)]
