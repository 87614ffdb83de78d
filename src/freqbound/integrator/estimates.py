"""Measure the error of each step, and estimate the error that has built up over a solve.

A state's error is relative to the furthest that it has moved. One that has hardly moved is judged
as if it were the frequency in per unit, the smallest quantity in most models. A sensitivity's error
is relative to the largest that it has been. "Tuned" is as in controllers.py.
"""

from dataclasses import dataclass

from freqbound.integrator.context import TOLERANCE, Context
from freqbound.integrator.dense import DenseOutput
from freqbound.integrator.steppers.explicit import TrialStep
from freqbound.models.readings import Peak
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import (
    ZERO,
    Expr,
    apply,
    detach,
    larger,
    smaller,
    substitute,
    total,
    var,
)

#: What `status: ok` promises of each criterion, and of its gradient by norm.
VALUE_PROMISE, GRADIENT_PROMISE = 1e-4, 1e-2
_NOMINAL_HZ = var("p.nominal_hz")
#: The floor of the scales is this share of the largest deviation in per unit (tuned).
_FLOOR_SHARE = 0.3
#: In the first steps the deviation is taken as what its rate gives in this many seconds (tuned),
#: and as at least this many hertz, which no limit comes near.
_LOOK_AHEAD_S, _LEAST_DEVIATION_HZ = 0.3, 1e-4
#: A state that starts away from zero has a scale of at least this share of its value, or a fine
#: tolerance would ask for less error than its rounding.
_OFFSET_SHARE = 1e-7
#: The least squared size of a sensitivity, as a share of its state's: for a step, and for the
#: estimate of the whole solve (tuned). Without them, one that is nearly zero would set the step.
_STEP_SENSITIVITY_FLOOR, _SOLVE_SENSITIVITY_FLOOR = 1e-3, 1e-4
#: The estimate lets the floor raise a state's scale by at most this factor (tuned), since a small
#: state may act through a large gain. A state that never moves gets the second share of the floor.
_MOST_RAISED, _UNMOVED = 30.0, 1e-6
#: Each step's estimate is that of a lower order than the one that is kept, so their root sum of
#: squares overstates the error of a short solve. In a long one errors of one sign add up, so it is
#: multiplied by 1 + this times the root of the number of steps (tuned).
_ACCUMULATION = 0.1
#: Delays and jumps read a step's polynomial, which is less exact than its end. That adds up to so
#: many tolerances (tuned).
_READ_BY_DELAYS, _READ_BY_JUMPS = 12.0, 4.0
#: The rounding of one step: a few times a double's precision.
_STEP_ROUNDING = 1e-15
#: Keeps a frequency that never moves from being a divisor of zero.
_LEAST_PEAK_HZ = 1e-12


@dataclass(frozen=True, eq=False)
class LocalError:
    """A step's squared relative errors, and the variables to set if it is accepted."""

    states: Expr
    sensitivities: Expr
    updates: dict[Expr, Expr]


class ErrorEstimate:
    def __init__(self, context: Context) -> None:
        b, count = context.b, len(context.state)
        self._context = context
        #: The largest square of the frequency's gradient, and of the RoCoF's in a fast transient.
        self._gradient_square, self.rate_gradient_square = b.lets([ZERO, ZERO])
        #: For each state: its sensitivity's largest square, and the sums of squared errors.
        self._squares, self._errors, self._sensitivity_errors = (
            b.lets([ZERO] * count) for _ in range(3)
        )
        b.set({context.floor: _LEAST_DEVIATION_HZ / _NOMINAL_HZ})

    def local(self, dense: DenseOutput) -> LocalError:
        context, b, step = self._context, self._context.b, dense.step
        system, (values, slopes) = context.system, dense.end
        seen = (larger(abs(values[y]), _LOOK_AHEAD_S * abs(slopes[y])) for y in system.deviations)
        floor = b.let(larger(*seen) * (_FLOOR_SHARE / _NOMINAL_HZ))
        floor = b.let(larger(context.floor, floor))
        scales = b.lets(
            detach(larger(old, abs(x - x0) + _OFFSET_SHARE * abs(x0)))
            for old, x, x0 in zip(context.scales, step.end, system.initial, strict=True)
        )
        errors = b.lets(detach(error * error) for error in step.error)
        theirs, squares = b.gradient_squares(step.error), b.gradient_squares(step.end)
        squares = b.lets(larger(*pair) for pair in zip(squares, self._squares, strict=True))
        sizes = b.lets(larger(scale, floor) * larger(scale, floor) for scale in scales)
        states = total(b.lets(e / size for e, size in zip(errors, sizes, strict=True)))
        sensitivities = total(
            b.lets(
                error / larger(square, _STEP_SENSITIVITY_FLOOR * size)
                for error, square, size in zip(theirs, squares, sizes, strict=True)
            )
        )
        ends = substitute(system.deviations, dict(zip(system.states, step.end, strict=True)))
        sums = zip(self._errors + self._sensitivity_errors, errors + theirs, strict=True)
        updates = {
            context.floor: floor,
            context.peak: larger(*(abs(values[y]) for y in system.deviations), context.peak),
            self._gradient_square: larger(*b.gradient_squares(ends), self._gradient_square),
            **dict(zip([*context.scales, *self._squares], [*scales, *squares], strict=True)),
            **{so_far: so_far + more for so_far, more in sums},
        }
        return LocalError(states, sensitivities, updates)

    def follow_fast_transient(self, step: TrialStep, accepted: Expr) -> None:
        """The RoCoF's gradient can be far larger there than at its peak, and so can its error."""
        b, system = self._context.b, self._context.system
        if {r.signal for r in system.readings if isinstance(r, Peak)} - {*system.deviations}:
            rates = jvp(system.deviations, dict(zip(system.states, step.velocity, strict=True)))
            rates = substitute(rates, dict(zip(system.states, step.end, strict=True)))
            largest = larger(*b.gradient_squares(rates), self.rate_gradient_square)
            b.set({self.rate_gradient_square: largest}, only=accepted)

    def peaks(self) -> tuple[Expr, Expr]:
        """The largest that the frequency and its gradient have been, at the ends of steps."""
        return larger(self._context.peak, _LEAST_PEAK_HZ), apply("sqrt", self._gradient_square)

    def built_up(self, steps: Expr) -> tuple[Expr, Expr]:
        """The relative error of the states and of the sensitivities, after so many steps."""
        context, b, system = self._context, self._context.b, self._context.system
        sizes = b.lets(
            larger(scale, smaller(context.floor, _MOST_RAISED * scale), _UNMOVED * context.floor)
            for scale in context.scales
        )
        states = total(b.lets(e / (s * s) for e, s in zip(self._errors, sizes, strict=True)))
        parts = zip(self._sensitivity_errors, self._squares, sizes, strict=True)
        sensitivities = total(
            b.lets(e / larger(square, _SOLVE_SENSITIVITY_FLOOR * s * s) for e, square, s in parts)
        )
        factor = 1 + _ACCUMULATION * apply("sqrt", steps)
        jumps = any(switch.abrupt for switch in system.switches)
        read = _READ_BY_DELAYS if system.delays else _READ_BY_JUMPS if jumps else 0.0
        unseen = read * TOLERANCE + _STEP_ROUNDING * steps
        return factor * apply("sqrt", states) + unseen, factor * apply("sqrt", sensitivities)
