"""What a solve gives at the horizon, and how far it can be believed."""

from enum import IntEnum

from freqbound.integrator.context import HORIZON, TOLERANCE, Context
from freqbound.integrator.controllers import Adaptive, Fixed
from freqbound.integrator.estimates import GRADIENT_PROMISE as GRADIENT_PROMISE
from freqbound.integrator.estimates import VALUE_PROMISE as VALUE_PROMISE
from freqbound.integrator.events.relays import BITS
from freqbound.integrator.outcomes import Outcome
from freqbound.models.readings import Final, PeakMeanRate, Reading
from freqbound.symbolic.graph import (
    FALSE,
    TRUE,
    ZERO,
    Expr,
    apply,
    detach,
    larger,
    smaller,
    some,
    total,
    where,
)

#: Beyond this magnification, which is some sixty jumps, two coarse solves can agree by chance.
_CHATTERING = 5
#: The error in a time spent outside a band, as a share of the horizon, for a relative error of 1 in
#: the states. It is that of a few crossings at a usual slope.
_CROSSING_TIME = 0.2
#: A criterion below this share of the frequency's peak is not as exact as the tolerance, relative
#: to itself. It is solved again, unless the tolerance is finer than the second number.
_SMALL, _FINE = 0.03, 1e-9
#: The rounding in a value that has no other error: a few dozen times a double's precision.
_ROUNDING = 1e-14


class Doubt(IntEnum):
    """What a solve's own error estimate leaves open."""

    NONE = 0
    #: A value or a gradient may be less exact than is promised, or than the tolerance asks.
    ROUGH = 1
    #: Agreement with a coarser solve proves nothing. The path came within its error of a jump,
    #: chattered about one or ended with a growing mode, or a windowed peak's time is too loose.
    CLOSE = 2
    #: The Jacobian showed a growing mode. That holds at every tolerance, whatever solves it.
    GROWING = 3


class Row(IntEnum):
    """The outputs after the criteria and each frequency output's drift. Fired relays follow."""

    SURVIVED = 0
    OUTCOME = 1
    #: Whether the sensitivities were given up.
    BLIND = 2
    #: The largest value / limit, and a bound on it.
    WORST = 3
    HIGH = 4
    DOUBT = 5
    STEPS = 6


def results(
    context: Context,
    controller: Adaptive | Fixed,
    peaks: dict[Reading, Expr],
    inexact: dict[Reading, Expr],
    timing: dict[Reading, Expr],
    limits: list[Expr],
) -> list[Expr]:
    """The model must be at the horizon.

    `inexact` says which peaks were reached after the start. `timing` is the error in a peak's
    gradient that comes from the error in the slope there.
    """
    b, system = context.b, context.system
    readings, outputs = system.readings, len(system.deviations)
    finals = {r: r.size(r.signal) for r in readings if isinstance(r, Final)}
    values = b.lets(larger(0.0, finals[r]) if r in finals else peaks[r] for r in readings)
    sizes = [larger(r.size(r.signal), 0.0) for r in list(finals)[:outputs]]
    drifts = b.lets(map(detach, system.slopes(sizes)))
    outcome = where(
        context.outcome > 0, context.outcome, where(system.untrusted, float(Outcome.UNTRUSTED), 0.0)
    )
    reached = where(outcome <= Outcome.UNTRUSTED, 1.0, smaller(context.time / HORIZON, 1 - 1e-9))
    rows = {
        Row.SURVIVED: where(abs(outcome - Outcome.INFEASIBLE) < 0.5, -1.0, reached),
        Row.OUTCOME: outcome,
        Row.STEPS: controller.steps,
    }
    if isinstance(controller, Adaptive):
        rows |= _estimate(context, controller, values, inexact, timing, limits)
    relays = [
        system.triggers[first : first + BITS] for first in range(0, len(system.triggers), BITS)
    ]
    fired = [
        total(where(r.has_fired, 2.0**bit, 0.0) for bit, r in enumerate(word)) for word in relays
    ]
    return [
        *values,
        *drifts,
        *b.lets(
            detach(where(rows[row] > -2, rows[row], 0.0)) if row in rows else ZERO for row in Row
        ),
        *b.lets(fired),
    ]


def _estimate(
    context: Context,
    controller: Adaptive,
    values: list[Expr],
    inexact: dict[Reading, Expr],
    timing: dict[Reading, Expr],
    limits: list[Expr],
) -> dict[Row, Expr]:
    b, system, estimate = context.b, context.system, controller.estimate
    readings, outputs = system.readings, len(system.deviations)
    of_states, of_sensitivities = b.lets(estimate.built_up(controller.steps))
    # Those relative errors are shares of how far the frequency and its gradient went.
    peak, peak_gradient = b.lets(estimate.peaks())
    gradients = b.lets(apply("sqrt", square) for square in b.gradient_squares(values))
    # Where a change in a parameter is magnified, so is an error.
    of_states = b.let(of_states * larger(peak_gradient / peak, 1.0))
    starts = range(0, len(values), outputs)
    tops = b.lets(detach(larger(*values[first : first + outputs])) for first in starts)
    ratios, highs, rough, mistimed = [], [], [], []
    for index, (reading, value, norm) in enumerate(zip(readings, values, gradients, strict=True)):
        value, limit = detach(value), limits[index // outputs]
        widest = norm
        if reading.signal in system.deviations:
            size = value if isinstance(reading, PeakMeanRate) else peak
        elif isinstance(reading, Final):
            size = where(value > 0, _CROSSING_TIME * HORIZON, 0.0)
        else:
            size, widest = value, larger(apply("sqrt", estimate.rate_gradient_square), norm)
        late = inexact.get(reading, TRUE)
        error = where(late, of_states * larger(size, value), 0.0)
        widest = larger(size * (peak_gradient / peak), widest)
        gradient_error = where(late, of_sensitivities * widest, 0.0) + timing.get(reading, ZERO)
        # A value that equals its limit to the last bit is taken as exactly equal, and so as stable.
        error = error + where(abs(value - limit) > 0, _ROUNDING * value, 0.0)
        ratios.append(value / limit)
        highs.append((value + error) / limit)
        counts = (value > 0) | (
            abs(reading.signal) < error if isinstance(reading, Final) else FALSE
        )
        # A row shows only each criterion's worst output, so the others need not be exact.
        counts &= value + 2 * error >= tops[index // outputs]
        promised = VALUE_PROMISE * where(limit < 1e300, limit, value)
        small = late & (value < size * _SMALL) & (TOLERANCE > _FINE)
        rough_gradient = (gradient_error > GRADIENT_PROMISE * norm) & (norm > 0)
        rough.append(counts & ((error > promised) | small | rough_gradient))
        if reading in timing:
            mistimed.append(counts & (timing[reading] > GRADIENT_PROMISE * norm) & (norm > 0))
    # A finer tolerance often wins back the gradients that a root has cost.
    blind = b.let(controller.is_blind(of_sensitivities))
    rough += [~(of_states < 1), context.magnified > 1, controller.amplified, blind]
    doubt = where(some(b.lets(rough)), float(Doubt.ROUGH), 0.0)
    # A slope's error falls so slowly with the tolerance that two solves can share it by chance.
    close = some([context.close, context.magnified > _CHATTERING, *mistimed])
    doubt = where(close, float(Doubt.CLOSE), doubt)
    return {
        Row.WORST: larger(*b.lets(ratios)),
        Row.HIGH: larger(*b.lets(highs)),
        Row.DOUBT: where(context.growing, float(Doubt.GROWING), doubt),
        Row.BLIND: where(blind, 1.0, 0.0),
    }
