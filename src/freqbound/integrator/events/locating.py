"""Find the first event in a step, and carry the state and its sensitivities across it.

An event's time moves with the parameters. The state is first taken to the event along the old
equations, with that dependence, and then back to a fixed time along the new ones. Together these
apply the saltation matrix, which is never formed.
"""

from dataclasses import dataclass

from freqbound.integrator.context import HORIZON, IN_DEFAULT_TOLERANCES, INSTANT, Context
from freqbound.integrator.dense import DenseOutput, Seen
from freqbound.integrator.events.bounds import Bounds, bound_gaps
from freqbound.integrator.events.modes import Modes
from freqbound.integrator.events.sizes import NEAR, RESIDUE, ROUNDING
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

#: A solve with more events than this is taken to chatter without end.
_MOST_EVENTS = 10_000
#: A clock's ticks and a table's rows are not chatter, and each may set off so many more events,
#: such as its echo through a delay. They have a limit of their own, which is that on steps.
_EVENTS_PER_TICK, _MOST_TICKS = 3, 400_000
#: Events within so many instants are at one moment. One moment may have two for each switch, and
#: so many more.
_ONE_MOMENT, _SPARE_EVENTS = 100 * INSTANT, 20
#: Each jump magnifies the error in the time of the next. So many call for a finer solve.
_FEW_JUMPS = 12
#: So does one jump whose time moves by this many seconds, and this share of the time so far, for
#: one spread of the parameters. These and _FEW_JUMPS were tuned on the tests' random models.
_USUAL_SHIFT_S, _USUAL_SHIFT_SHARE = 5.0, 0.4
#: A cubic leaves its chord by a quarter of `Ends.bend` at most. The rest is for higher terms.
_BULGE = 0.6
#: A sliding gap is zero but for the solver's error. At this share of its size, the slide is lost.
_LOST_SLIDE = 1e-3
#: A polynomial's root is found to this fraction of a step, which bisection alone reaches in 40
#: rounds.
_ROOT_PRECISION, _ROOT_ROUNDS = 1e-13, 60
#: Newton's method then refines it on the gap itself, to this fraction. It starts close, so it needs
#: few rounds, and a move longer than the last number means that it has lost its way.
_REFINED_PRECISION, _REFINING_ROUNDS, _LONGEST_MOVE = 1e-10, 4, 0.01
#: A gap that starts a step at zero was put there by the last event. So a root within the first
#: fraction of the step is no graze, and a minimum within the second is no near miss.
_AT_THE_START, _STILL_LEAVING = 1e-9, 0.2
#: An event with no slope moves with the one before, if that was within this share of the horizon.
_SET_OFF = 1e-6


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
        self._ticks = b.let(ZERO)
        *self._terms, self._size, self._root, self._graze = b.scratch(degree + 4)
        self._find = b.routine(self._first_root, apart=True)

    def bound(self, dense: DenseOutput) -> Bounds:
        """Call with the model at the end of a step that is not yet judged."""
        watched = dict(zip(self._switches, self._modes.watched, strict=True))
        return bound_gaps(self._context, dense, watched)

    def is_tick(self, crossing: Crossing) -> Expr:
        """Whether the event is a clock's tick or the end of a table's row."""
        system = self._context.system
        ends = (end for table in system.tables for end in (table.below, table.above))
        modes = set(walk([*ends, *(clock.due for clock in system.clocks)]))
        numbers = (n for n, switch in enumerate(self._switches) if switch.mode in modes)
        return some(abs(crossing.first - n) < 0.5 for n in numbers)

    def locate(self, dense: DenseOutput, bounds: Bounds) -> Crossing:
        context, b = self._context, self._context.b
        sizes = dict(zip(self._switches, self._modes.sizes, strict=True))
        # A gap that is not linear can be many times its size near zero, so it gets a new one.
        b.set({sizes[switch]: size for switch, size in bounds.sizes.items()})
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
            reaches = ~bounds.clear.get(switch, FALSE) & (
                least - _BULGE * ends.bend < margin * size
            )
            suspects.append(watched & moves & reaches)
            if switch.sliding is not FALSE:  # Slides that act on each other lose their surfaces.
                lost = switch.sliding & (abs(ends.b) > _LOST_SLIDE * size)
                context.stop(lost, Outcome.UNRESOLVED)
        # The sizes were measured at the last event, when the states may have been far smaller.
        b.set({size: larger(abs(dense.end[0][s.gap]), size) for s, size in sizes.items()})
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
        """Where the polynomial first falls through zero, and where it grazes it. 2 is nowhere."""
        b, gap, size = self._context.b, Polynomial(self._terms), self._size
        # The last event may have left it a little on the wrong side.
        level = b.let(smaller(gap.terms[0], 0.0) - ROUNDING * size)
        lowest = b.let(gap.summit(ONE, lambda value: -value))
        high = b.let(where(gap(lowest) < level, lowest, 2.0))
        for part in range(PARTS, 0, -1):
            high = where((gap(part / PARTS) < level) & (high > part / PARTS), part / PARTS, high)
        high = b.let(high)
        low, theta, change, rounds = b.lets([larger(high - 1 / PARTS, 0.0), high, ONE, ZERO])
        with b.loop((high <= 1) & (abs(change) > _ROOT_PRECISION) & (rounds < _ROOT_ROUNDS)):
            value = b.let(gap(theta))
            b.set({low: where(value > 0, theta, low), high: where(value > 0, high, theta)})
            slope = gap.slope(theta)
            newton = theta - value / where(slope < 0, slope, -1e-300)
            # Where Newton's method leaves the bracket, halve it. But a gap that starts at or
            # below zero and falls has its root at the start.
            inside = (gap(low) > 0) | (gap.slope(low) > 0) | (newton > high)
            new = where(
                (newton >= low) & (newton <= high), newton, where(inside, (low + high) * 0.5, low)
            )
            b.set({theta: new, change: new - theta, rounds: rounds + 1})
        slope, near = gap.slope(theta), NEAR * size
        shallow = slope * slope < 2 * gap.slope.slope(theta) * near
        earliest = where(abs(gap.terms[0]) < RESIDUE * size, _STILL_LEAVING, 0.0)
        missed = (lowest > earliest) & (lowest < 1) & (abs(gap(lowest)) < near)
        graze = where(
            theta <= 1,
            where(shallow & (theta > _AT_THE_START), theta, 2.0),
            where(missed, lowest, 2.0),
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
        with b.loop(abs(shift) > _REFINED_PRECISION):
            dense.go(theta)
            b.set(dict(zip(rates, map(detach, context.rates()), strict=True)))
            seen = context.look(rates)
            b.set({slope: seen[1][gap] for slope, gap in zip(slopes, gaps, strict=True)})
            gap, slope = (self._of_first(crossing, [part[g] for g in gaps]) for part in seen)
            newton = -gap / where(is_moving(slope, size), slope * dense.step.h, 1e300)
            # At a double root it does not converge, and must stop where the rates were taken.
            moves = (rounds < _REFINING_ROUNDS) & (abs(newton) < 1e300)
            move = clamp(newton, -smaller(theta, _LONGEST_MOVE), _LONGEST_MOVE)
            b.set({shift: where(moves, move, 0.0)})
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
        # The event's time moves by −δgap / slope. With no slope that says nothing, but such an
        # event is usually set off by the one before, as when a limiter lets go, and moves with it.
        steep, freed = is_moving(slope, size), TIME - detach(self._moment) < _SET_OFF * HORIZON
        inherited = where(freed, self._moment, 0.0)
        late = b.let(where(steep, gap * (-1 / where(steep, slope, 1.0)), inherited))
        shift = b.let(late - detach(late))
        context.go(
            TIME + shift, [x + rate * shift for x, rate in zip(system.states, rates, strict=True)]
        )
        measure()
        stalled = detach(TIME) - context.time < _ONE_MOMENT
        self._modes.place(gaps, stalled)
        b.set({self._count: self._count + 1, self._stalls: where(stalled, self._stalls + 1, 0.0)})
        b.set({self._moment: TIME, self._ticks: self._ticks + where(self.is_tick(crossing), 1, 0)})
        self._magnify(crossing, late)
        return b.let(TIME), b.lets(system.states)

    def _magnify(self, crossing: Crossing, late: Expr) -> None:
        """Count a jump that the states set off, and more if its time moves far with a parameter."""
        context, b = self._context, self._context.b
        solved = {*context.system.states, *(delay.origin for delay in context.system.delays)}
        counted = (s.abrupt and not solved.isdisjoint(walk([s.gap])) for s in self._switches)
        counts = self._of_first(crossing, [ONE if flag else ZERO for flag in counted])
        [square] = b.gradient_squares([late])
        usual = _USUAL_SHIFT_S + _USUAL_SHIFT_SHARE * detach(TIME)
        share = 1 / _FEW_JUMPS + square / (usual * usual) * IN_DEFAULT_TOLERANCES
        b.set({context.magnified: context.magnified + counts * share})

    def settle(self) -> None:
        """Set every discrete variable for the time after the moment where the model is."""
        self._modes.settle()
        endless = self._count > _MOST_EVENTS + (1 + _EVENTS_PER_TICK) * self._ticks
        endless |= self._stalls > _SPARE_EVENTS + 2 * len(self._switches)
        self._context.stop(self._ticks > _MOST_TICKS, Outcome.UNRESOLVED)
        self._context.stop(endless, Outcome.CHATTER)

    def finite(self, seen: Seen) -> Expr:
        """Whether every gap that matters has a value. A NaN would hold its mode for ever."""
        values, slopes = seen
        pairs = zip(self._switches, self._modes.watched, strict=True)
        parts = self._context.b.lets(where(w, values[s.gap] + slopes[s.gap], 0.0) for s, w in pairs)
        return abs(total(parts)) < 1e300
