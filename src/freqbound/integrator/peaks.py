"""Keep the running peaks of the criteria, with the sensitivities that they had there."""

from dataclasses import dataclass

from freqbound.compiler.statements import CAPACITY
from freqbound.integrator.context import INSTANT, TOLERANCE, Context
from freqbound.integrator.dense import DenseOutput
from freqbound.integrator.history import History
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.polynomial import Polynomial
from freqbound.models.readings import WINDOW, Peak, PeakMeanRate, Reading
from freqbound.symbolic.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    Operand,
    apply,
    detach,
    larger,
    smaller,
    total,
    where,
)

#: A peak on an event wins a tie, since it carries the derivative of the event's time.
_TIE = 1 + 1e-12
#: A signal turns within a step only if its slope at an end differs from its rise by the whole rise.
#: A cubic then leaves its chord by a quarter of that difference. Both numbers leave a margin.
_TURNS, _BULGE = 0.9, 0.5
#: As a fraction of the step, a move of Newton's method that is too long to be believed.
_LONGEST_POLISH = 0.1
#: The fraction of a step for a difference quotient: near the cube root of a double's precision.
_NUDGE = 1e-5
#: The error in the slope of a step's polynomial, in tolerances of the signal's peak for each step's
#: length. It is twice the most that was measured on pulses of several shapes.
_SLOPE_ERROR = 30.0
#: The error's slope changes sign a few times in a step. So over a window much shorter than the
#: step, its mean rate is at most this many times the error over the step's length.
_ERROR_WAVES = 8.0


class Summits:
    """Finds the highest point of a polynomial, with one copy of the code."""

    def __init__(self, context: Context, degree: int, apart: bool) -> None:
        b = self._b = context.b
        self.degree = degree
        *self._terms, self._upto, self._sign, self._theta = b.scratch(degree + 4)
        self._find = b.routine(self._summit, apart)

    def _summit(self) -> None:
        # A sign of zero counts both directions.
        both = 1 - abs(self._sign)
        found = Polynomial(self._terms).summit(self._upto, lambda v: v * self._sign + abs(v) * both)
        self._b.put({self._theta: found})

    def __call__(self, shape: Polynomial, upto: Expr, reading: Reading) -> Expr:
        inputs: list[Operand] = [
            *map(detach, shape.padded(len(self._terms))),
            upto,
            sum(reading.signs),
        ]
        self._b.put(dict(zip([*self._terms, self._upto, self._sign], inputs, strict=True)))
        self._find()
        return self._b.let(self._theta)


class Peaks:
    """The peaks of signals: at either end, on either side of an event, or within a step."""

    def __init__(self, context: Context, summits: Summits) -> None:
        b = context.b
        self._context, self._summits = context, summits
        readings: list[Reading] = [r for r in context.system.readings if isinstance(r, Peak)]
        self.values = dict(zip(readings, b.lets([ZERO] * len(readings)), strict=True))
        #: Whether each was reached after the start, and so has the solver's error.
        self.inexact = dict(zip(readings, b.lets([FALSE] * len(readings)), strict=True))
        #: What each signal was just after the last event. That counts once time has moved on.
        self._fresh = dict(zip(readings, b.lets([ZERO] * len(readings)), strict=True))
        self._waiting = b.let(FALSE)
        self._sizes = b.scratch(len(readings))
        self._read = b.routine(self._read_sizes)

    def _read_sizes(self) -> None:
        self._context.b.put(
            {k: r.size(r.signal) for k, r in zip(self._sizes, self.values, strict=True)}
        )

    def _offer(
        self, sizes: dict[Reading, Expr], only: Expr = TRUE, tie: float = 1.0, late: Expr = TRUE
    ) -> None:
        b = self._context.b
        higher = b.lets(only & (size * tie > self.values[r]) for r, size in sizes.items())
        pairs = list(zip(sizes.items(), higher, strict=True))
        b.set({self.values[r]: where(wins, size, self.values[r]) for (r, size), wins in pairs})
        b.set({self.inexact[r]: self.inexact[r] | (wins & late) for (r, _), wins in pairs})

    def here(self, tie: bool = False) -> None:
        """Count the signals where the model is, on the near side of an event or at the horizon."""
        self._read()
        self._offer(
            dict(zip(self.values, self._sizes, strict=True)), ~self._waiting, _TIE if tie else 1.0
        )

    def after_event(self) -> None:
        self._read()
        self._context.b.set(
            dict(zip(self._fresh.values(), self._sizes, strict=True)) | {self._waiting: TRUE}
        )

    def commit(self, moved: Expr) -> None:
        b = self._context.b
        with b.when(self._waiting & moved):
            self._offer(dict(self._fresh), tie=_TIE, late=self._context.time > 0)
            b.set({self._waiting: FALSE})

    def within(self, dense: DenseOutput, upto: Expr) -> None:
        b = self._context.b
        for reading, peak in self.values.items():
            ends = dense.ends(reading.signal)
            if dense.stepper.straight:  # As in the paper, Euler's peaks are read on the grid.
                with b.when((reading.size(ends.b) > peak) & (upto >= 1)):
                    self._offer({reading: reading.size(dense.at([reading.signal], 1.0)[0])})
                continue
            turns = ends.bend >= _TURNS * abs(ends.b - ends.a)
            bound = larger(reading.size(ends.a), reading.size(ends.b)) + _BULGE * ends.bend
            with b.when(turns & (bound > peak * _TIE) & ~self._waiting):
                shape = Polynomial(b.lets(dense.outline(reading.signal).terms))
                theta = self._summits(shape, upto, reading)
                # The signal is flat there, so moving the time changes no first derivative.
                [top] = dense.at([reading.signal], theta)
                if not dense.is_exact(reading.signal):
                    with b.when((theta > 0) & (theta < upto), rare=False):
                        b.set({top: self._polished(dense, reading, shape, theta, top)})
                # A peak on an event is left to that event, whose time has a derivative.
                inside = (theta > 0) & ((theta < upto) | (upto >= 1))
                self._offer({reading: reading.size(top)}, inside)

    def _polished(
        self, dense: DenseOutput, reading: Reading, shape: Polynomial, theta: Expr, top: Expr
    ) -> Expr:
        """The peak one step of Newton's method away, as `shape` only resembles the signal.

        That hardly changes the value. But a narrow peak that moves with a parameter has a
        gradient that changes fast beside it.
        """
        slope = (dense.at([reading.signal], theta + _NUDGE)[0] - top) * (1 / _NUDGE)
        bend = shape.slope.slope(theta)
        shift = detach(0.5 * _NUDGE - slope / where(abs(bend) > 0, bend, 1e300))
        shift = where(abs(shift) < _LONGEST_POLISH, shift, 0.0)
        return top + (slope - 0.5 * detach(slope + _NUDGE * bend * 0.5)) * shift


class Windows:
    """The peaks of mean rates over the sliding window, from the history of the signals.

    Between the ends of steps, now and one window ago, such a rate is a polynomial.
    """

    def __init__(self, context: Context, summits: Summits) -> None:
        self._context, self._summits = context, summits
        readings: list[Reading] = [
            r for r in context.system.readings if isinstance(r, PeakMeanRate)
        ]
        self.values = dict(zip(readings, context.b.lets([ZERO] * len(readings)), strict=True))
        self.history = History(context, "window", [r.signal for r in readings], summits.degree)
        #: The error in each peak's gradient that comes from the error in the slope there.
        self.gradient_errors = dict(
            zip(readings, context.b.lets([ZERO] * len(readings)), strict=True)
        )
        #: A row of the history that is no later than the start of the window.
        self._row = context.b.let(ZERO)
        #: Until this time the window holds a rate that could set a new peak.
        self._until = context.b.let(ZERO)

    def begin(self) -> None:
        self.history.begin(self.history.values)

    def rewind(self, time: Expr) -> Expr:
        """The row of the history that holds the moment after `time`.

        The search goes forward from where the window last started, if that row is still kept.
        """
        context, b, history = self._context, self._context.b, self.history
        oldest = larger(history.newest - (CAPACITY - 1), 0.0)
        row = b.let(larger(self._row, oldest))
        origin, end = b.lets(b.load(history.name, row, ["origin", "end"]))
        context.stop((row > self._row) & (origin > time + INSTANT), Outcome.HISTORY_FULL)
        with b.loop((end <= time + INSTANT) & (row < history.newest)):
            b.set({row: row + 1})
            b.set({end: b.load(history.name, row, ["end"])[0]})
        return row

    def follow(self, dense: DenseOutput, end: Expr, hit: Expr) -> None:
        """Take in a step that ends at the time `end`."""
        context, b, history, h = self._context, self._context.b, self.history, dense.step.h
        new = dense.polynomials(history.values)
        history.push(new, h, end, where(hit, 1.0, 0.0))
        steep = FALSE
        for reading, peak in self.values.items():
            ends = dense.ends(reading.signal)
            slopes = map(reading.size, (ends.left, ends.right, ends.b - ends.a))
            steep |= larger(*slopes) + ends.bend > peak * h
        b.set({self._until: detach(end) + WINDOW}, only=steep)
        with b.when(context.time <= self._until):
            row = self.rewind(context.time - WINDOW)
            b.set({self._row: row})
            start, more = b.lets([context.time, context.running])
            with b.loop(more):
                columns = ["origin", "pace", "end", "marked"]
                origin, pace, old_end, marked = b.load(history.name, row, columns)
                old = history.pieces(row)
                b.set({more: (old_end + WINDOW < end + INSTANT) & (row < history.newest)})
                stop, on_event = b.lets(
                    [where(more, old_end + WINDOW, end), (more & (marked > 0)) | (~more & hit)]
                )
                for reading, now, then in zip(self.values, new, old, strict=True):
                    rate = _MeanRate(now, context.time, 1 / h, then, origin, pace)
                    self._offer(reading, rate, start, stop, on_event, dense.stepper.straight)
                b.set({start: detach(stop), row: row + 1})

    def _offer(
        self,
        reading: Reading,
        rate: "_MeanRate",
        start: Expr,
        stop: Expr,
        on_event: Expr,
        straight: bool,
    ) -> None:
        """Look for a new peak between two times, over which the mean rate is one polynomial."""
        b, peak = self._context.b, self.values[reading]
        span = b.let(detach(stop) - start)
        shape = Polynomial(b.lets(map(detach, rate.over(start, span).terms)))
        bound = larger(reading.size(shape(0.0)), reading.size(shape(1.0)))
        # θⁿ is at most n / 8 from its chord, and at most 1.
        bulge = total(abs(term) * min(1, n / 8) for n, term in enumerate(shape.terms) if n > 1)
        with b.when((bound + bulge) * _TIE > peak):
            theta = ONE if straight else self._summits(shape, ONE, reading)
            last = b.let((theta >= 1) | (span < INSTANT))
            time = b.let(where(last, stop, start + span * theta))
            size = b.let(reading.size(rate(time)))
            wins = size * where(last & on_event, _TIE, 1 / _TIE) > peak
            wins = b.let(wins & (last | (theta > 0)))
            b.set({peak: size, self.gradient_errors[reading]: ZERO}, only=wins)
            with b.when(wins & last & on_event):
                [moves] = b.gradient_squares([time])
                error = apply("sqrt", moves) * self._slope_error(rate)
                b.set({self.gradient_errors[reading]: detach(error)})
            with b.when(wins & ~(last & on_event)):
                bend = abs(shape.slope.slope(theta)) / (span * span)
                b.set({self.gradient_errors[reading]: self._timing(rate, time, bend, span)})

    def _slope_error(self, rate: "_MeanRate") -> Expr:
        """The error in the mean rate's slope, which is less exact than its value.

        A peak on an event moves with it, so this slope is part of that peak's gradient.
        """
        error = _SLOPE_ERROR * TOLERANCE * self._context.peak * rate.faster_pace
        return error * smaller(2 / WINDOW, _ERROR_WAVES * rate.faster_pace)

    def _timing(self, rate: "_MeanRate", time: Expr, bend: Expr, span: Expr) -> Expr:
        """The error in the gradient of a smooth peak, which comes from the error in its time.

        That time is where the slope is zero. It matters if the peak moves with a parameter, as the
        gradient then changes fast beside it.
        """
        lateness = smaller(self._slope_error(rate) / bend, larger(span, 1 / rate.faster_pace))
        [change] = self._context.b.gradient_squares([rate.slope(detach(time))])
        return detach(apply("sqrt", change) * lateness)


@dataclass(frozen=True, eq=False)
class _MeanRate:
    """The mean rate over a window that ends in the step `now` and starts in the step `then`."""

    now: Polynomial
    origin: Expr
    pace: Expr
    then: Polynomial
    old_origin: Expr
    old_pace: Expr

    @property
    def faster_pace(self) -> Expr:
        return larger(self.pace, self.old_pace)

    def _fractions(self, time: Expr) -> tuple[Expr, Expr]:
        return (time - self.origin) * self.pace, (time - WINDOW - self.old_origin) * self.old_pace

    def __call__(self, time: Expr) -> Expr:
        new, old = self._fractions(time)
        return (self.now(new) - self.then(old)) * (1 / WINDOW)

    def slope(self, time: Expr) -> Expr:
        new, old = self._fractions(time)
        change = self.now.slope(new) * self.pace - self.then.slope(old) * self.old_pace
        return change * (1 / WINDOW)

    def over(self, start: Expr, span: Expr) -> Polynomial:
        new, old = self._fractions(start)
        now, then = self.now.part(new, span * self.pace), self.then.part(old, span * self.old_pace)
        pairs = zip(now.terms, then.terms, strict=True)
        return Polynomial([(a - b) * (1 / WINDOW) for a, b in pairs])
