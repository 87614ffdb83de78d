"""Choose the length of each step, and judge it.

The method is that of Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, II.4.
Numbers marked "tuned" were fitted on the paper's system and the tests' control systems and random
models, for the fewest steps that keep the error within the tolerance.
"""

import math

from freqbound.integrator.context import (
    DT,
    HORIZON,
    IN_DEFAULT_TOLERANCES,
    INSTANT,
    STEPS,
    TOLERANCE,
    Context,
)
from freqbound.integrator.dense import DenseOutput
from freqbound.integrator.estimates import GRADIENT_PROMISE, ErrorEstimate
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.steppers.explicit import Stepper, TrialStep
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
    total,
    var,
    where,
)

#: An explicit method gives a stiff point up if it has more steps than this still to go.
PATIENCE = var("solver.patience")
#: Fixed steps do not measure the states, so rounding is judged as if they were this, in per unit.
_FIXED_SCALE = 0.01

#: The first step is this many seconds times the order squared, at the default tolerance (tuned).
_FIRST_STEP_S = 0.004
#: The longest step, as a share of the horizon, so that even a quiet path is looked at four times.
_LONGEST_STEP = 0.25
#: A step may stretch by this factor to reach the horizon, instead of leaving a sliver.
_STRETCH = 1.05
#: The error that the first step and the last may make, in tolerances (tuned). The final value is
#: small beside the peaks, and its error is mostly that of the last steps.
_FIRST_SHARE, _LAST_SHARE = 3.0, 0.3
#: Sensitivities may have so many times the states' error, as their promise is 100 times looser.
_SENSITIVITY_SLACK = 10.0

#: The weights of this step's error and the last one's in the proportional–integral rule. They are
#: Hairer's in DOPRI5, where 0.17 and 0.04 are these over the order.
_PRESENT_GAIN, _PAST_GAIN = 0.85, 0.2
#: The safety factor is 2 to the power of minus this over the order: 0.9 at order 5, as in DOPRI5.
_SAFETY = 0.75
#: A step grows or shrinks by at most 2 to this power, which is 7. DOPRI5 has 10 and 5.
_MOST_CHANGE = 2.8
#: The log₂ of the squared error that is assumed before the first step (tuned), and the least that
#: is remembered, so that one step with no error does not hold back the next.
_FIRST_LEVEL, _LEAST_LEVEL = -4.0, -16.0
#: The squared error of a step that failed outright.
_FAILED = 1e300
#: After a tick the next is likely as far off. A step that ran much further would be cut there, yet
#: add its whole error to the estimate. So it is so many times the last, or this share of its own.
_BEYOND_A_TICK, _MOST_CUT = 3.0, 0.05

#: An error of about one tolerance stays within the promise while it grows by this factor.
_MOST_GROWTH = 64.0
#: A step whose error is over this share of the allowed was limited by that error.
_TELLING = 1 / 8

#: Steps count as short once the horizon would need this many, or PATIENCE if that is fewer.
_MANY_STEPS = 1e4
#: A point is stiff once this many more steps were limited by stability, each other step counting
#: against by the second number. DOPRI5 waits for 15, and starts again after 6 others.
_STIFF_STEPS, _NOT_STIFF = 10, 0.5
#: A point that needs more attempts than this is given up. They take about a second.
_MOST_ATTEMPTS = 400_000
#: As a share of the horizon, a step so short that only a singularity can have caused it.
_SINGULAR = 1e-9
#: The slope of a root is infinite at zero, so no step there keeps the sensitivities' error within a
#: fine tolerance. That error still falls with the step, so steps shorter than this may ignore it.
_AT_A_ROOT = 0.1 * INSTANT
#: The sensitivities are given up after so many of those steps, which no passing root needs, or if
#: their estimated error ends above this. The estimate can be 30 times too small at a root.
_MOST_EXCUSED, _EXCUSED_ERROR = 1000, GRADIENT_PROMISE / 30
#: Some fifty times the rounding of the time. A point that needs a shorter step is given up.
_SHORTEST = 0.01 * INSTANT
#: A path that moves by so many of its own scales in a second, when no step is short enough, is
#: running away to infinity.
_RUNAWAY = 1e4
#: An argument beyond this has saturated its function, whatever it does.
_SATURATED = 1e30
#: A root of a minimum that is zero is a corner, which no step resolves. One this short, as a share
#: of the horizon, may cross it. A longer one is taken as at most so many times too long.
_CORNER, _TOO_LONG = 1e-7, 2.0


class Fixed:
    """Steps that end on a grid. An event splits one."""

    def __init__(self, context: Context) -> None:
        self._context, self._splits = context, bool(context.system.switches)
        self.steps = context.b.let(ZERO)
        context.b.set({context.floor: _FIXED_SCALE})

    def propose(self) -> Expr:
        if not self._splits:
            return DT
        return self._context.b.let((self.steps + 1) * DT - self._context.time)

    def judge(self, dense: DenseOutput, sound: Expr, errors: list[Expr], length: Expr) -> Expr:
        self._context.stop(~sound, Outcome.DIVERGED)
        return sound

    def note_event(self, span: Expr, tick: Expr) -> None:
        """No event moves the grid."""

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
    """Each point has its own step, which keeps the error of states and sensitivities in bounds."""

    def __init__(self, context: Context, stepper: Stepper) -> None:
        b, order = context.b, stepper.order
        self._context, self._stepper = context, stepper
        first = _FIRST_STEP_S * order**2 * apply("exp", apply("log", IN_DEFAULT_TOLERANCES) / order)
        self._h, self.steps, self._attempts, self._stiff = b.lets([first, 0, 0, 0])
        self._last_level, self._rejected = b.lets([_FIRST_LEVEL, FALSE])
        #: Whether the sensitivities were given up, because only they could not be resolved.
        self._blind, self._excused = b.lets([FALSE, ZERO])
        #: The longest step since the last event, and whether a mode has since grown far beyond it.
        self.longest, self.amplified = b.lets([ZERO, FALSE])
        self.estimate = ErrorEstimate(context)

    def propose(self) -> Expr:
        left = HORIZON - self._context.time
        h = smaller(self._h, HORIZON * _LONGEST_STEP)
        # Stretching a step that was just cut could give the rejected one again, for ever.
        stretched = where(self._rejected, h, _STRETCH * h)
        return self._context.b.let(where(stretched > left, left, h))

    def judge(self, dense: DenseOutput, sound: Expr, errors: list[Expr], length: Expr) -> Expr:
        """Accept the step or not, and choose the next.

        `errors` are further squared errors, and `length` is the step's length, each as a share of
        what is allowed.
        """
        context, b, step = self._context, self._context.b, dense.step
        local = self.estimate.local(dense)
        share = _FIRST_SHARE - (context.time + step.h) * ((_FIRST_SHARE - _LAST_SHARE) / HORIZON)
        weight = 1 / ((TOLERANCE * share) * (TOLERANCE * share))
        slack = weight * _SENSITIVITY_SLACK**-2
        # A length counts as an error of order 5 would, so that the same rule shortens the step.
        length = larger(length, *b.lets(self._feature_lengths(dense)))
        square = length * length
        too_long = (square * square) * (square * square) * square
        states, sensitivities = b.lets(
            [local.states * weight + total(errors) + too_long, local.sensitivities * slack]
        )
        excused = step.h < _AT_A_ROOT if context.system.defined else FALSE
        both = larger(where(self._blind | excused, 0.0, sensitivities), states)
        square = b.let(where(sound & (states < _FAILED), both, _FAILED))
        accepted = b.let(square <= 1)

        # The rule works on logarithms that need no more than a few operations.
        level, order = apply("rough_log2", square + 1e-30), self._stepper.order
        response = where(accepted, _PAST_GAIN * self._last_level - _PRESENT_GAIN * level, -level)
        most = where(self._rejected, 0.0, _MOST_CHANGE)
        power = clamp(response * (0.5 / order) - _SAFETY / order, -_MOST_CHANGE, most)
        # 2 to that power, as the fourth power of a short series.
        z = power * (math.log(2) / 4)
        root = 1 + z * (1 + 0.5 * z)
        b.set(
            {
                self._h: step.h * ((root * root) * (root * root)),
                self._rejected: ~accepted,
                self._attempts: self._attempts + 1,
            }
        )
        b.set(local.updates | {self._last_level: larger(level, _LEAST_LEVEL)}, only=accepted)
        self._watch_for_growth(step, accepted & (square > _TELLING * _TELLING))
        with b.when(step.h * smaller(PATIENCE, _MANY_STEPS) < HORIZON):
            b.set({self._excused: self._excused + 1}, only=excused & accepted & (sensitivities > 1))
            self._explain_short_steps(dense, accepted, sound, (states < 1) & (sensitivities > 1))
            self.estimate.follow_fast_transient(step, accepted)
        return accepted & context.running

    def _watch_for_growth(self, step: TrialStep, telling: Expr) -> None:
        """Notice a mode that grows, since an error that was made while it was small grows too.

        A step's error is about its length to the order, times the size of the fastest mode. So
        among steps whose error is `telling`, a far shorter one means a far larger mode. A mode that
        only the method itself lifted, in steps beyond its limit of stability, does not count.
        """
        b, shrinkage = self._context.b, _MOST_GROWTH ** (-1 / self._stepper.order)
        with b.when(telling & (step.h < shrinkage * self.longest)):
            b.set({self.amplified: TRUE}, only=~self._stepper.at_its_limit(step))
        b.set({self.longest: larger(step.h, self.longest)}, only=telling)

    def _feature_lengths(self, dense: DenseOutput) -> list[Expr]:
        """How far each feature's argument moved, as a share of what is allowed."""
        ratios = []
        for feature in self._context.system.features:
            ends = dense.ends(feature.argument)
            size = larger(abs(ends.a), abs(ends.b))
            moved = larger(abs(ends.b - ends.a), abs(ends.left), abs(ends.right))
            ratio = moved / (feature.fixed + feature.share * size)
            if feature.at_minimum:
                passes = (ends.left < 0) & (ends.right > 0) & (dense.step.h > _CORNER * HORIZON)
                ratio = where(passes, smaller(ratio, _TOO_LONG), 0.0)
            ratios.append(where(feature.needed & (size < _SATURATED), ratio, 0.0))
        return ratios

    def _explain_short_steps(
        self, dense: DenseOutput, accepted: Expr, sound: Expr, only_sensitivities: Expr
    ) -> None:
        """Hand back a stiff point, and stop one that no step can follow."""
        context, b, step = self._context, self._context.b, dense.step
        with b.when(accepted & (step.h * PATIENCE < HORIZON - context.time)):
            limited = self._stepper.stiffness(step) > 1
            b.set({self._stiff: larger(self._stiff + where(limited, 1.0, -_NOT_STIFF), 0.0)})
        context.stop(self._stiff > _STIFF_STEPS, Outcome.STIFF)
        context.stop(self._attempts > _MOST_ATTEMPTS, Outcome.UNRESOLVED)
        with b.when(~accepted & (step.h < _SINGULAR * HORIZON)):
            hopeless = self._excused > _MOST_EXCUSED if context.system.defined else TRUE
            b.set({self._blind: TRUE}, only=sound & only_sensitivities & hopeless)
            speeds = b.lets(abs(detach(v)) / context.scale(i) for i, v in enumerate(step.velocity))
            # A path that ceases to exist speeds up without bound; one that is only steep does not.
            ends = ~sound | ~(total(speeds) < _RUNAWAY)
            outcome = where(ends, float(Outcome.DIVERGED), float(Outcome.UNRESOLVED))
            context.stop(step.h < _SHORTEST, outcome)

    def is_blind(self, error: Expr) -> Expr:
        """Whether the sensitivities, whose estimated relative error is `error`, are of no use."""
        if not self._context.system.defined:
            return self._blind
        return self._blind | ((self._excused > 0) & ~(error < _EXCUSED_ERROR))

    def note_event(self, span: Expr, tick: Expr) -> None:
        """An event, which may be a `tick`, cut the step short after `span` seconds."""
        # An event can excite a mode, which is not the same as growth.
        self._context.b.set({self.longest: ZERO})
        if tick is not FALSE:
            h = clamp(_BEYOND_A_TICK * detach(span), _MOST_CUT * self._h, self._h)
            self._context.b.set({self._h: h}, only=tick)

    def advance(self, time: Expr, cut: Expr) -> dict[Expr, Expr]:
        context = self._context
        going = context.running & (time < HORIZON - INSTANT)
        return {self.steps: self.steps + ONE, context.time: time, context.running: going}
