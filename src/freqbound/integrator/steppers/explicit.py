"""Take one step, and say what the state was within it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace

from freqbound.integrator.context import Context
from freqbound.integrator.polynomial import Polynomial
from freqbound.integrator.steppers.tableaux import EULER, Explicit
from freqbound.symbolic.graph import FALSE, TRUE, ZERO, Expr, Operand, detach, every, total


@dataclass(frozen=True, eq=False)
class TrialStep:
    """A step that is not yet accepted. The model is left at its end."""

    h: Expr
    start: list[Expr]
    end: list[Expr]
    #: How fast the states move at the end.
    velocity: list[Expr]
    error: list[Expr]
    #: Whether every stage was inside the model's domain. A step can jump a pole and land on a
    #: plausible number, so checking only its end is not enough.
    valid: Expr
    stages: list[list[Expr]]

    def of(self, states: list[int]) -> "TrialStep":
        """Enough of it to interpolate those states."""
        start, *stages = ([vector[i] for i in states] for vector in (self.start, *self.stages))
        return replace(self, start=start, stages=stages)


def mix(
    weights: Iterable[Operand], vectors: list[list[Expr]], start: list[Expr] | None = None
) -> list[Expr]:
    """`start` plus a weighted sum of the first vectors."""
    result = list(start or [ZERO] * len(vectors[0]))
    for weight, vector in zip(weights, vectors, strict=False):
        result = [so_far + entry * weight for so_far, entry in zip(result, vector, strict=True)]
    return result


class Stepper(ABC):
    #: The power of the step's length in its error estimate.
    order = 5
    #: Whether the path is only known to first order within a step.
    straight = False
    #: The degree of the path within a step, and whether every tracked value must be read from it.
    degree = 4
    exact = False

    def __init__(self, context: Context) -> None:
        self.context = context

    def begin(self, rates: list[Expr]) -> None:  # noqa: B027
        """Take note of the rates at the start, or after an event."""

    @abstractmethod
    def attempt(self, h: Expr) -> TrialStep: ...

    @abstractmethod
    def within(self, step: TrialStep, theta: Operand) -> list[Expr]:
        """The state at the fraction `theta` of the step."""

    @abstractmethod
    def terms(self, step: TrialStep) -> list[list[Expr]]:
        """The coefficients of θ, θ², ... in that state."""

    def ratio(self, first: list[Expr], second: list[Expr]) -> Expr:
        """The squared ratio of two vectors' lengths, in the states' scales."""
        b, context = self.context.b, self.context
        weights = b.lets(1 / context.scale(index) for index in range(len(first)))

        def squared(vector: list[Expr]) -> Expr:
            parts = b.lets(detach(v) * w for v, w in zip(vector, weights, strict=True))
            return total(part * part for part in parts)

        return squared(first) / (squared(second) + 1e-300)

    def carried(self, step: TrialStep) -> dict[Expr, Expr]:
        """What the next step reuses."""
        return {}

    def stiffness(self, step: TrialStep) -> Expr:
        """Above one where stability, and not accuracy, is what keeps the step short."""
        return ZERO

    def at_its_limit(self, step: TrialStep) -> Expr:
        """Whether steps are falling back to the limit of stability, after going far beyond it.

        Only a method of high order gets that far before its error shows.
        """
        return FALSE


class RungeKutta(Stepper):
    def __init__(self, context: Context, tableau: Explicit) -> None:
        super().__init__(context)
        self._tableau, self.straight = tableau, tableau is EULER
        # Euler's method has no use for the rates at a step's end, unless it looks for events.
        self._reuses = not self.straight or bool(context.system.switches)
        self._first = context.b.lets([ZERO] * len(context.state))

    def begin(self, rates: list[Expr]) -> None:
        self.context.b.set(dict(zip(self._first, rates, strict=True)))

    def attempt(self, h: Expr) -> TrialStep:
        context, b, tableau = self.context, self.context.b, self._tableau
        if self._reuses:
            stages = [self._first]
        else:
            context.go(context.time, context.state)
            stages = [context.rates()]
        valid = TRUE
        for weights in tableau.stages:
            lengths = b.lets(h * weight for weight in weights if weight)
            used = [stage for stage, weight in zip(stages, weights, strict=True) if weight]
            last = weights is tableau.stages[-1]
            context.go(
                context.time + h * (1 if last else math.fsum(weights)),
                mix(lengths, used, context.state),
            )
            valid = every([valid, context.valid()])
            stages.append(context.rates() if self._reuses or not last else stages[0])
        error = [h * rate for rate in mix(tableau.error, stages)] if tableau.error else []
        return TrialStep(
            h,
            context.state,
            b.lets(context.system.states),
            stages[-1],
            b.lets(error),
            valid,
            stages,
        )

    def within(self, step: TrialStep, theta: Operand) -> list[Expr]:
        weights = [
            Polynomial([ZERO + term for term in row])(theta) * theta for row in self._tableau.dense
        ]
        lengths = self.context.b.lets(weight * step.h for weight in weights)
        return mix(lengths, step.stages, step.start)

    def terms(self, step: TrialStep) -> list[list[Expr]]:
        columns = zip(*self._tableau.dense, strict=True)
        return [[step.h * rate for rate in mix(column, step.stages)] for column in columns]

    def carried(self, step: TrialStep) -> dict[Expr, Expr]:
        return dict(zip(self._first, step.stages[-1], strict=True)) if self._reuses else {}

    def stiffness(self, step: TrialStep) -> Expr:
        # The last two stages are at one time, so their rates differ by the Jacobian alone.
        before, last = self._tableau.stages[-2:]
        apart = mix([b - a for a, b in zip((*before, 0.0), last, strict=True)], step.stages)
        return self.ratio(mix([-1.0, 1.0], step.stages[-2:]), apart)
