"""Keep the running peaks of the criteria, with the sensitivities that they had there."""

from freqbound.compiler.statements import CAPACITY
from freqbound.integrator.context import INSTANT, Context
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
    detach,
    larger,
    total,
    where,
)

#: A peak on an event wins a tie, since it carries the derivative of the event's time.
_TIE = 1 + 1e-12
_NUDGE = 1e-5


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
            turns = ends.bend >= 0.9 * abs(ends.b - ends.a)
            bound = larger(reading.size(ends.a), reading.size(ends.b)) + 0.5 * ends.bend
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
        shift = where(abs(shift) < 0.1, shift, 0.0)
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
        #: Until this time the window holds a rate that could set a new peak.
        self._until = context.b.let(ZERO)

    def begin(self) -> None:
        self.history.begin(self.history.values)

    def rewind(self, time: Expr) -> Expr:
        """The row of the history that holds the moment after `time`."""
        context, b, history = self._context, self._context.b, self.history
        row, origin = b.lets([history.newest, context.time])
        with b.loop((origin > time + INSTANT) & (history.newest - row < CAPACITY)):
            b.set({row: row - 1})
            b.set({origin: where(row > 0, b.load(history.name, row, ["origin"])[0], -1e300)})
        context.stop(history.newest - row >= CAPACITY, Outcome.HISTORY_FULL)
        return row

    def follow(self, dense: DenseOutput, end: Expr, hit: Expr) -> None:
        """Take in a step that ends at the time `end`."""
        context, b, history, h = self._context, self._context.b, self.history, dense.step.h
        new = dense.polynomials(history.values)
        history.push(new, h, end, where(hit, 1.0, 0.0))
        steep = FALSE
        for reading, peak in self.values.items():
            ends = dense.ends(reading.signal)
            steep |= (
                larger(
                    reading.size(ends.left), reading.size(ends.right), reading.size(ends.b - ends.a)
                )
                + ends.bend
                > peak * h
            )
        b.set({self._until: detach(end) + WINDOW}, only=steep)
        with b.when(context.time <= self._until):
            row, start, more = (
                self.rewind(context.time - WINDOW),
                b.let(context.time),
                b.let(context.running),
            )
            with b.loop(more):
                origin, pace, old_end, marked = b.load(
                    history.name, row, ["origin", "pace", "end", "marked"]
                )
                old = history.pieces(row)
                b.set({more: (old_end + WINDOW < end + INSTANT) & (row < history.newest)})
                stop, on_event = b.lets(
                    [where(more, old_end + WINDOW, end), (more & (marked > 0)) | (~more & hit)]
                )
                span = b.let(detach(stop) - start)
                # Where the stretch starts, and how long it is, in the new step and in the old.
                places = b.lets(
                    [
                        (start - context.time) / h,
                        span / h,
                        (start - WINDOW - origin) * pace,
                        span * pace,
                    ]
                )
                places = b.lets(map(detach, places))
                for (reading, peak), now, then in zip(self.values.items(), new, old, strict=True):
                    pairs = zip(
                        now.part(*places[:2]).terms, then.part(*places[2:]).terms, strict=True
                    )
                    shape = Polynomial(b.lets(detach(a - c) * (1 / WINDOW) for a, c in pairs))
                    bound = larger(reading.size(shape(0.0)), reading.size(shape(1.0)))
                    bulge = total(
                        abs(term) * min(1, n / 8) for n, term in enumerate(shape.terms) if n > 1
                    )
                    with b.when((bound + bulge) * _TIE > peak):
                        straight = dense.stepper.straight
                        theta = ONE if straight else self._summits(shape, ONE, reading)
                        last = b.let((theta >= 1) | (span < INSTANT))
                        time = b.let(where(last, stop, start + span * theta))
                        change = now((time - context.time) * (1 / h)) - then(
                            (time - WINDOW - origin) * pace
                        )
                        size = b.let(reading.size(change * (1 / WINDOW)))
                        wins = size * where(last & on_event, _TIE, 1 / _TIE) > peak
                        b.set({peak: size}, only=wins & (last | (theta > 0)))
                b.set({start: detach(stop), row: row + 1})
