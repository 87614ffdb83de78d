"""Find the first event in a step, and carry the state and its sensitivities across it.

An event's time moves with the parameters. The state is first taken to the event along the old
equations, with that dependence, and then back to a fixed time along the new ones. Together these
apply the saltation matrix, which is never formed.
"""

from dataclasses import dataclass

from freqbound.integrator.context import HORIZON, INSTANT, TOLERANCE, Context
from freqbound.integrator.dense import DenseOutput, Seen
from freqbound.integrator.events.modes import NEAR, RESIDUE, ROUNDING, Modes
from freqbound.integrator.events.ties import is_moving
from freqbound.integrator.history import DelayLine
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.polynomial import PARTS, Polynomial
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    clamp,
    detach,
    larger,
    smaller,
    some,
    total,
    walk,
    where,
)

_MOST_EVENTS = 10_000
#: Each jump magnifies the error in the time of the next. So many call for a finer solve.
_FEW_JUMPS = 12


@dataclass(frozen=True, eq=False)
class Crossing:
    """Whether a step has an event, at what fraction of it, and the number of its switch."""

    hit: Expr
    theta: Expr
    first: Expr


class Events:
    def __init__(self, context: Context, lines: list[DelayLine], degree: int) -> None:
        b = context.b
        self._context, self._switches = context, context.system.switches
        self._modes = Modes(context, lines)
        #: How many events there were, how many at one moment, and the time of the last.
        self._count, self._stalls, self._moment = b.lets([ZERO] * 3)
        *self._terms, self._size, self._root, self._graze = b.scratch(degree + 4)
        self._find = b.routine(self._first_root, apart=True)

    def locate(self, dense: DenseOutput) -> Crossing:
        context, b = self._context, self._context.b
        suspects = []
        for switch, watched, size in zip(
            self._switches, self._modes.watched, self._modes.sizes, strict=True
        ):
            ends = dense.ends(switch.gap)
            least = where(switch.mode, smaller(ends.a, ends.b), -larger(ends.a, ends.b))
            margin = NEAR if switch.graze_matters else -ROUNDING
            moves = (
                ends.bend + abs(ends.b - ends.a) > ROUNDING * size if switch.graze_matters else TRUE
            )
            suspects.append(watched & moves & (least - 0.6 * ends.bend < margin * size))
            if switch.sliding is not FALSE:  # Slides that act on each other lose their surfaces.
                context.stop(switch.sliding & (abs(ends.b) > 1e-3 * size), Outcome.UNRESOLVED)
        # The sizes were measured at the last event, when the states may have been far smaller.
        b.set(
            {
                k: larger(abs(dense.end[0][s.gap]), k)
                for k, s in zip(self._modes.sizes, self._switches, strict=True)
            }
        )
        suspects, (theta, first) = b.lets(suspects), b.lets([2.0, -1.0])
        with b.when(some(suspects)):
            middles: dict[Expr, Expr] = {}
            if not all(dense.is_exact(switch.gap) for switch in self._switches):
                dense.go(0.5)
                middles = context.look(None)[0]
            graze = b.let(2.0)
            for index, (switch, suspect) in enumerate(zip(self._switches, suspects, strict=True)):
                with b.when(suspect):
                    terms = dense.outline(switch.gap, middles.get(switch.gap)).padded(
                        len(self._terms)
                    )
                    sign = where(switch.mode, 1.0, -1.0)
                    b.put(
                        {k: term * sign for k, term in zip(self._terms, terms, strict=True)}
                        | {self._size: self._modes.sizes[index]}
                    )
                    self._find()
                    b.set({theta: self._root, first: index}, only=self._root < theta)
                    b.set({graze: smaller(self._graze, graze)} if switch.graze_matters else {})
            b.set({context.close: TRUE}, only=graze <= smaller(theta, 1.0))
        return Crossing(*b.lets([theta <= 1, smaller(theta, 1.0), first]))

    def _first_root(self) -> None:
        """Where the polynomial first falls through zero, and where it comes close; or else 2."""
        b, gap, size = self._context.b, Polynomial(self._terms), self._size
        # The last event may have left it a little on the wrong side.
        level = b.let(smaller(gap.terms[0], 0.0) - ROUNDING * size)
        lowest = b.let(gap.summit(ONE, lambda value: -value))
        high = b.let(where(gap(lowest) < level, lowest, 2.0))
        for part in range(PARTS, 0, -1):
            high = where((gap(part / PARTS) < level) & (high > part / PARTS), part / PARTS, high)
        high = b.let(high)
        low, theta, change, rounds = b.lets([larger(high - 1 / PARTS, 0.0), high, ONE, ZERO])
        with b.loop((high <= 1) & (abs(change) > 1e-13) & (rounds < 60)):
            value = b.let(gap(theta))
            b.set({low: where(value > 0, theta, low), high: where(value > 0, high, theta)})
            slope = gap.slope(theta)
            newton = theta - value / where(slope < 0, slope, -1e-300)
            # From the far side, Newton's method stops at zero if the gap never was positive.
            inside = (gap(low) > 0) | (gap.slope(low) > 0) | (newton > high)
            new = where(
                (newton >= low) & (newton <= high), newton, where(inside, (low + high) * 0.5, low)
            )
            b.set({theta: new, change: new - theta, rounds: rounds + 1})
        slope, near = gap.slope(theta), NEAR * size
        shallow = slope * slope < 2 * gap.slope.slope(theta) * near
        # A gap that is only just leaving zero, as after a slide, has missed nothing.
        earliest = where(abs(gap.terms[0]) < RESIDUE * size, 0.2, 0.0)
        missed = (lowest > earliest) & (lowest < 1) & (abs(gap(lowest)) < near)
        graze = where(
            theta <= 1, where(shallow & (theta > 1e-9), theta, 2.0), where(missed, lowest, 2.0)
        )
        b.put({self._root: theta, self._graze: graze})

    def _of_first(self, crossing: Crossing, values: list[Expr]) -> Expr:
        """The one of `values` that belongs to the switch that is crossed."""
        b, own = self._context.b, (abs(crossing.first - n) < 0.5 for n in range(len(values)))
        return b.let(total(b.lets(where(*pair, 0.0) for pair in zip(own, values, strict=True))))

    def _refined(
        self, dense: DenseOutput, crossing: Crossing
    ) -> tuple[Expr, list[Expr], list[Expr]]:
        """The event's fraction of the step, with the states' rates and the gaps' slopes there.

        Newton's method corrects for a gap not being a polynomial. At a shallow crossing the time's
        derivative is large, and would magnify a rate that was taken a little beside the event.
        """
        context, b, gaps = self._context, self._context.b, [s.gap for s in self._switches]
        theta, shift, rounds = b.lets([crossing.theta, 1.0, ZERO])
        rates, slopes = b.lets([ZERO] * len(context.state)), b.lets([ZERO] * len(gaps))
        size = self._of_first(crossing, self._modes.sizes)
        with b.loop(abs(shift) > 1e-10):
            dense.go(theta)
            b.set(dict(zip(rates, map(detach, context.rates()), strict=True)))
            seen = context.look(rates)
            b.set({slope: seen[1][gap] for slope, gap in zip(slopes, gaps, strict=True)})
            gap, slope = (self._of_first(crossing, [part[g] for g in gaps]) for part in seen)
            newton = -gap / where(is_moving(slope, size), slope * dense.step.h, 1e300)
            # At a double root it does not converge, and must stop where the rates were taken.
            moves = (rounds < 4) & (abs(newton) < 1e300)
            b.set({shift: where(moves, clamp(newton, -smaller(theta, 0.01), 0.01), 0.0)})
            b.set({theta: theta + shift, rounds: rounds + 1})
        return theta, rates, slopes

    def arrive(self, dense: DenseOutput, crossing: Crossing) -> tuple[Expr, list[Expr]]:
        """Move the model to the event, and return its time and state. Both move with it."""
        context, b, system = self._context, self._context.b, self._context.system
        theta, rates, slopes = self._refined(dense, crossing)
        self._modes.cross(crossing.first, rates, slopes)
        gaps = b.scratch(len(self._switches))

        def measure_gaps() -> None:
            b.put({gap: switch.gap for gap, switch in zip(gaps, self._switches, strict=True)})

        measure = b.routine(measure_gaps)
        dense.go(theta)
        measure()
        gap, slope, size = (self._of_first(crossing, v) for v in (gaps, slopes, self._modes.sizes))
        # A gap with no slope has no time to differentiate, unless the last event just let it go.
        steep, freed = is_moving(slope, size), TIME - detach(self._moment) < 1e-6 * HORIZON
        inherited = where(freed, self._moment, 0.0)
        late = b.let(where(steep, gap * (-1 / where(steep, slope, 1.0)), inherited))
        shift = b.let(late - detach(late))
        context.go(
            TIME + shift, [x + rate * shift for x, rate in zip(system.states, rates, strict=True)]
        )
        measure()
        stalled = detach(TIME) - context.time < 100 * INSTANT
        self._modes.place(gaps, stalled)
        b.set({self._count: self._count + 1, self._stalls: where(stalled, self._stalls + 1, 0.0)})
        b.set({self._moment: TIME})
        self._magnify(crossing, late)
        return b.let(TIME), b.lets(system.states)

    def _magnify(self, crossing: Crossing, late: Expr) -> None:
        """Count a jump that the states set off, and more if its time moves far with a parameter."""
        context, b = self._context, self._context.b
        solved = {*context.system.states, *(delay.origin for delay in context.system.delays)}
        counted = (s.abrupt and not solved.isdisjoint(walk([s.gap])) for s in self._switches)
        counts = self._of_first(crossing, [ONE if flag else ZERO for flag in counted])
        [square], usual = b.gradient_squares([late]), 5 + 0.4 * detach(TIME)
        share = 1 / _FEW_JUMPS + square / (usual * usual) * (TOLERANCE * 1e6)
        b.set({context.magnified: context.magnified + counts * share})

    def settle(self) -> None:
        """Set every discrete variable for the time after the moment where the model is."""
        self._modes.settle()
        endless = (self._count > _MOST_EVENTS) | (self._stalls > 20 + 2 * len(self._switches))
        self._context.stop(endless, Outcome.CHATTER)

    def finite(self, seen: Seen) -> Expr:
        """Whether every gap that matters has a value. A NaN would hold its mode for ever."""
        values, slopes = seen
        pairs = zip(self._switches, self._modes.watched, strict=True)
        parts = self._context.b.lets(where(w, values[s.gap] + slopes[s.gap], 0.0) for s, w in pairs)
        return abs(total(parts)) < 1e300
