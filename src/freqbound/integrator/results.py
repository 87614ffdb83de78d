"""What a solve gives at the horizon, and how far it can be believed."""

from enum import IntEnum

from freqbound.integrator.context import HORIZON, TOLERANCE, Context
from freqbound.integrator.controllers import Adaptive, Fixed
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

#: What `status: ok` promises of each criterion, and of its gradient by norm.
VALUE_PROMISE, GRADIENT_PROMISE = 1e-4, 1e-2
#: Beyond this magnification two coarse solves can agree by chance.
_CHATTERING = 5


class Doubt(IntEnum):
    """What a solve's own error estimate leaves open."""

    NONE = 0
    #: A value or a gradient may be less exact than is promised, or than the tolerance asks.
    ROUGH = 1
    #: The path came within its error of a jump, or chattered about one.
    CLOSE = 2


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
    limits: list[Expr],
) -> list[Expr]:
    """The model must be at the horizon."""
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
        rows |= _estimate(context, controller, values, inexact, limits)
    relays = [
        system.triggers[first : first + BITS] for first in range(0, len(system.triggers), BITS)
    ]
    fired = [total(where(r.on, 2.0**bit, 0.0) for bit, r in enumerate(word)) for word in relays]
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
    limits: list[Expr],
) -> dict[Row, Expr]:
    b, system = context.b, context.system
    readings, outputs = system.readings, len(system.deviations)
    own, theirs = b.lets(controller.errors())
    # How far the frequency and its gradient went, which is what their errors are shares of.
    reach, sway = b.lets(controller.reaches())
    slopes = b.lets(apply("sqrt", square) for square in b.gradient_squares(values))
    # Where a change in a parameter is magnified, so is an error.
    own = b.let(own * larger(sway / reach, 1.0))
    starts = range(0, len(values), outputs)
    tops = b.lets(detach(larger(*values[first : first + outputs])) for first in starts)
    ratios, highs, rough = [], [], []
    for index, (reading, value, slope) in enumerate(zip(readings, values, slopes, strict=True)):
        value, limit = detach(value), limits[index // outputs]
        widest = slope
        if reading.signal in system.deviations:
            size = value if isinstance(reading, PeakMeanRate) else reach
        elif isinstance(reading, Final):
            size = where(value > 0, 0.2 * HORIZON, 0.0)
        else:
            size, widest = value, larger(apply("sqrt", controller.surge), slope)
        late = inexact.get(reading, TRUE)
        error = where(late, own * larger(size, value), 0.0)
        slip = where(late, theirs * larger(size * (sway / reach), widest), 0.0)
        # A value that is off its limit by no bit, with no error, is taken as equal to it.
        error = error + where(abs(value - limit) > 0, 1e-14 * value, 0.0)
        ratios.append(value / limit)
        highs.append((value + error) / limit)
        counts = (value > 0) | (
            abs(reading.signal) < error if isinstance(reading, Final) else FALSE
        )
        # A row shows only each criterion's worst output, and the others cannot break its promise.
        counts &= value + 2 * error >= tops[index // outputs]
        promised = VALUE_PROMISE * where(limit < 1e300, limit, value)
        small = late & (value < size * 0.03) & (TOLERANCE > 1e-9)
        rough.append(
            counts
            & ((error > promised) | small | ((slip > GRADIENT_PROMISE * slope) & (slope > 0)))
        )
    rough += [~(own < 1), context.magnified > 1]
    doubt = where(some(b.lets(rough)), float(Doubt.ROUGH), 0.0)
    close = context.close | (context.magnified > _CHATTERING)
    return {
        Row.WORST: larger(*b.lets(ratios)),
        Row.HIGH: larger(*b.lets(highs)),
        Row.DOUBT: where(close, float(Doubt.CLOSE), doubt),
        Row.BLIND: where(controller.blind, 1.0, 0.0),
    }
