"""Choose the length of each step, and judge it."""

import math

from freqbound.integrator.context import DT, HORIZON, INSTANT, STEPS, TOLERANCE, Context
from freqbound.integrator.dense import DenseOutput
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.steppers.explicit import Stepper
from freqbound.models.readings import Peak
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    clamp,
    detach,
    larger,
    smaller,
    substitute,
    total,
    var,
    where,
)

#: An explicit method gives a stiff point up if it has more steps than this still to go.
PATIENCE = var("solver.patience")
_NOMINAL_HZ = var("p.nominal_hz")
_MOST_ATTEMPTS = 400_000
#: The error that the first step and the last may make, in tolerances. Sensitivities get more.
_FIRST_SHARE, _LAST_SHARE, _SLACK = 3.0, 0.3, 10.0


class Fixed:
    """Steps that end on a grid. An event splits one."""

    def __init__(self, context: Context) -> None:
        self._context, self._splits = context, bool(context.system.switches)
        self.steps = context.b.let(ZERO)
        # Nothing is known of the scales, so rounding is judged as if in per unit.
        context.b.set({context.floor: 0.01})

    def propose(self) -> Expr:
        if not self._splits:
            return DT
        return self._context.b.let((self.steps + 1) * DT - self._context.time)

    def judge(self, dense: DenseOutput, sound: Expr, strains: list[Expr]) -> Expr:
        self._context.stop(~sound, Outcome.DIVERGED)
        return sound

    def advance(self, time: Expr, cut: Expr) -> dict[Expr, Expr]:
        """The clock after a step to `time`, which an event may have `cut` short."""
        context = self._context
        arrived = ~cut | (time > (self.steps + 1) * DT - INSTANT)
        steps = where(arrived, self.steps + 1, self.steps)
        return {
            self.steps: steps,
            context.time: where(arrived, steps * DT, time),
            context.running: context.running & (steps < STEPS),
        }


class Adaptive:
    """Each point has its own step, which keeps the error of states and sensitivities in bounds.

    A state's error is relative to the furthest that it has moved. One that has hardly moved is
    judged as if it were the frequency in per unit, the smallest quantity in most models.
    """

    def __init__(self, context: Context, stepper: Stepper) -> None:
        b, count = context.b, len(context.state)
        self._context, self._stepper = context, stepper
        first = (
            0.004 * stepper.order**2 * apply("exp", apply("log", TOLERANCE * 1e6) / stepper.order)
        )
        self._h, self.steps, self._attempts, self._stiff, self._last = b.lets(
            [first, 0, 0, 0, -4.0]
        )
        self._rejected, self._reach, self._sway = b.lets([FALSE, ZERO, ZERO])
        #: The largest square of the RoCoF's gradient, in the short steps of a fast transient.
        self.surge = b.let(ZERO)
        #: Whether the sensitivities were given up, because only they could not be resolved.
        self.blind = b.let(FALSE)
        #: For each state: its sensitivity's largest square, and the sums of squared errors.
        self._reaches, self._errors, self._slips = (b.lets([ZERO] * count) for _ in range(3))
        b.set({context.floor: 1e-4 / _NOMINAL_HZ})

    def propose(self) -> Expr:
        left = HORIZON - self._context.time
        h = smaller(self._h, HORIZON * 0.25)
        return self._context.b.let(where(1.05 * h > left, left, h))

    def judge(self, dense: DenseOutput, sound: Expr, strains: list[Expr]) -> Expr:
        """`strains` are further squared errors, each as a share of what is allowed."""
        context, b, step = self._context, self._context.b, dense.step
        system, (values, slopes) = context.system, dense.end
        seen = (larger(abs(values[y]), 0.3 * abs(slopes[y])) for y in system.deviations)
        floor = b.let(larger(*seen) * (0.3 / _NOMINAL_HZ))
        floor = b.let(larger(context.floor, floor))
        moves = zip(context.scales, step.end, system.initial, strict=True)
        scales = b.lets(detach(larger(old, abs(x - x0) + 1e-7 * abs(x0))) for old, x, x0 in moves)
        errors = b.lets(detach(error * error) for error in step.error)
        slips, reaches = b.gradient_squares(step.error), b.gradient_squares(step.end)
        reaches = b.lets(larger(*pair) for pair in zip(reaches, self._reaches, strict=True))
        squares = b.lets(larger(scale, floor) * larger(scale, floor) for scale in scales)
        own = total(b.lets(e / s for e, s in zip(errors, squares, strict=True)))
        parts = zip(slips, reaches, squares, strict=True)
        theirs = total(b.lets(slip / larger(reach, 1e-3 * s) for slip, reach, s in parts))
        # The final value is small beside the peaks, and its error is mostly that of the last steps.
        allowed = TOLERANCE * (
            _FIRST_SHARE - (context.time + step.h) * ((_FIRST_SHARE - _LAST_SHARE) / HORIZON)
        )
        weight = 1 / (allowed * allowed)
        own, theirs = b.lets(
            [own * weight + total(strains) + self._haste(dense), theirs * (weight * _SLACK**-2)]
        )
        square = b.let(
            where(sound & (own < 1e300), larger(where(self.blind, 0.0, theirs), own), 1e300)
        )
        accepted = b.let(square <= 1)

        # A proportional–integral rule, on logarithms that need no more than a few operations.
        level, order = apply("rough_log2", square + 1e-30), self._stepper.order
        power = where(accepted, 0.2 * self._last - 0.85 * level, -level) * (0.5 / order)
        z = clamp(power - 0.75 / order, -2.8, where(self._rejected, 0.0, 2.8)) * (math.log(2) / 4)
        root = 1 + z * (1 + 0.5 * z)
        b.set(
            {
                self._h: step.h * ((root * root) * (root * root)),
                self._rejected: ~accepted,
                self._attempts: self._attempts + 1,
            }
        )
        kept = {context.floor: floor, self._last: larger(level, -16.0)}
        kept[self._reach] = larger(*(abs(values[y]) for y in system.deviations), self._reach)
        ends = dict(zip(system.states, step.end, strict=True))
        kept[self._sway] = larger(
            *b.gradient_squares(substitute(system.deviations, ends)), self._sway
        )
        kept |= dict(zip([*context.scales, *self._reaches], [*scales, *reaches], strict=True))
        kept |= {k: k + v for k, v in zip(self._errors + self._slips, errors + slips, strict=True)}
        b.set(kept, only=accepted)

        with b.when(step.h * smaller(PATIENCE, 1e4) < HORIZON):
            self._struggle(dense, accepted, sound, own, theirs)
            if {r.signal for r in system.readings if isinstance(r, Peak)} - {*system.deviations}:
                speeds = dict(zip(system.states, step.velocity, strict=True))
                rates = substitute(jvp(system.deviations, speeds), ends)
                b.set({self.surge: larger(*b.gradient_squares(rates), self.surge)}, only=accepted)
        return accepted & context.running

    def _haste(self, dense: DenseOutput) -> Expr:
        """How far the step outran the model's features, as a squared error."""
        ratios = []
        for feature in self._context.system.features:
            ends = dense.ends(feature.argument)
            size = larger(abs(ends.a), abs(ends.b))
            moved = larger(abs(ends.b - ends.a), abs(ends.left), abs(ends.right))
            ratio = moved / (feature.fixed + feature.share * size)
            ratios.append(where(feature.needed & (size < 1e30), ratio, 0.0))
        ratio = larger(ZERO, *self._context.b.lets(ratios))
        square = ratio * ratio
        return (square * square) * (square * square) * square

    def _struggle(
        self, dense: DenseOutput, accepted: Expr, sound: Expr, own: Expr, theirs: Expr
    ) -> None:
        """Find out why the steps are short."""
        context, b, step = self._context, self._context.b, dense.step
        with b.when(accepted & (step.h * PATIENCE < HORIZON - context.time)):
            limited = self._stepper.stiffness(step) > 1
            b.set({self._stiff: larger(self._stiff + where(limited, 1.0, -0.5), 0.0)})
        context.stop(self._stiff > 10, Outcome.STIFF)
        context.stop(self._attempts > _MOST_ATTEMPTS, Outcome.UNRESOLVED)
        with b.when(~accepted & (step.h < 1e-9 * HORIZON)):
            b.set({self.blind: TRUE}, only=sound & (own < 1) & (theirs > 1))
            speeds = b.lets(abs(detach(v)) / context.scale(i) for i, v in enumerate(step.velocity))
            # A path that ceases to exist speeds up without bound; one that is only steep does not.
            ends = ~sound | ~(total(speeds) < 1e4)
            outcome = where(ends, float(Outcome.DIVERGED), float(Outcome.UNRESOLVED))
            context.stop(step.h < 0.1 * INSTANT, outcome)

    def advance(self, time: Expr, cut: Expr) -> dict[Expr, Expr]:
        context = self._context
        going = context.running & (time < HORIZON - INSTANT)
        return {self.steps: self.steps + ONE, context.time: time, context.running: going}

    def reaches(self) -> tuple[Expr, Expr]:
        """The largest that the frequency and its gradient have been, at the ends of steps."""
        return larger(self._reach, 1e-12), apply("sqrt", self._sway)

    def errors(self) -> tuple[Expr, Expr]:
        """Estimates of the relative error that has built up in the states and sensitivities.

        Each step's estimate is that of a lower order than the one that is kept. So their root
        sum of squares overstates the error of a short solve, and the factor grows for a long one.
        A jump or a delay reads the step's polynomial, which can add a few tolerances.
        """
        context, b = self._context, self._context.b
        sizes = b.lets(
            larger(scale, smaller(context.floor, 30 * scale), 1e-6 * context.floor)
            for scale in context.scales
        )
        own = total(b.lets(e / (s * s) for e, s in zip(self._errors, sizes, strict=True)))
        parts = zip(self._slips, self._reaches, sizes, strict=True)
        theirs = total(b.lets(slip / larger(reach, 1e-4 * s * s) for slip, reach, s in parts))
        factor = 1 + 0.1 * apply("sqrt", self.steps)
        jumps = any(switch.abrupt for switch in context.system.switches)
        read = 12.0 if context.system.delays else 4.0 if jumps else 0.0
        unseen = read * TOLERANCE + 1e-15 * self.steps
        return factor * apply("sqrt", own) + unseen, factor * apply("sqrt", theirs)
