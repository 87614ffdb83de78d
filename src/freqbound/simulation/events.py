"""Find the first event in a step, and carry the state and its sensitivities across it.

An event's time moves with the parameters. The state is first taken to the event along the old
equations, with that dependence, and then back to a fixed time along the new ones. Together these
apply the saltation matrix, which is never formed.
"""

from dataclasses import dataclass

from freqbound.models.calculus import partials
from freqbound.models.controls import NEVER
from freqbound.models.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    clamp,
    dependants,
    detach,
    dot,
    larger,
    rebuilt,
    smaller,
    some,
    total,
    walk,
    where,
)
from freqbound.models.tracing import TIME
from freqbound.simulation.context import HORIZON, INSTANT, TOLERANCE, Context, choose
from freqbound.simulation.course import Course, Seen
from freqbound.simulation.history import DelayLine
from freqbound.simulation.outcomes import Outcome
from freqbound.simulation.polynomial import PARTS, Polynomial
from freqbound.simulation.rests import Rests, is_moving
from freqbound.simulation.switches import Switch

#: As shares of the size of a gap's terms: what is only rounding, and what locating it can leave.
_ROUNDING, _RESIDUE = 1e-12, 1e-6
#: How far a delayed value's event can be found from the corner in its history that it lies on.
_CORNER = 1e-8
#: A gap within so many tolerances of zero may, in truth, have been on its other side.
_NEAR = 300 * TOLERANCE
_MOST_EVENTS = 10_000


@dataclass(frozen=True, eq=False)
class Crossing:
    """Whether a step has an event, at what fraction of it, and the number of its switch."""

    hit: Expr
    theta: Expr
    first: Expr


class Events:
    def __init__(self, context: Context, lines: list[DelayLine], degree: int) -> None:
        b, system = context.b, context.system
        self._context, self._lines, self._switches = context, lines, system.switches
        count = len(self._switches)
        flags = [switch.mode for switch in self._switches] + [slide.on for slide in system.slides]
        b.put(dict.fromkeys(flags + [f for r in system.relays for f in (r.on, r.armed)], FALSE))
        b.put({r.time: NEVER for r in system.relays} | {r.since: 0 for r in system.relays})
        self.watched, self._sizes = b.lets([FALSE] * count), b.lets([ZERO] * count)
        #: The switch that the event crossed, and those whose crossing would move with it.
        self._crossed, self._twins = b.lets([FALSE] * count), b.lets([TRUE] * count)
        #: Those that earlier events crossed at this same instant.
        self._just_crossed = b.lets([FALSE] * count)
        self._count, self._stalls, self._started = b.lets([ZERO, ZERO, FALSE])
        self._velocity = b.lets([ZERO] * len(context.state))
        #: The time of the last event, which moves with the parameters.
        self._moment, self._rests = b.let(ZERO), Rests(context)
        *self._terms, self._size, self._root, self._graze = b.scratch(degree + 4)
        self._find, self._settle = (
            b.routine(self._first_root, apart=True),
            b.routine(self._settle_modes),
        )

    def locate(self, course: Course) -> Crossing:
        context, b = self._context, self._context.b
        suspects = []
        for switch, watched, size in zip(self._switches, self.watched, self._sizes, strict=True):
            ends = course.ends(switch.gap)
            least = where(switch.mode, smaller(ends.a, ends.b), -larger(ends.a, ends.b))
            margin = _NEAR if switch.abrupt else -_ROUNDING
            moves = ends.bend + abs(ends.b - ends.a) > _ROUNDING * size if switch.abrupt else TRUE
            suspects.append(watched & moves & (least - 0.6 * ends.bend < margin * size))
            if switch.sliding is not FALSE:  # Slides that act on each other lose their surfaces.
                context.stop(switch.sliding & (abs(ends.b) > 1e-3 * size), Outcome.UNRESOLVED)
        # The sizes were measured at the last event, when the states may have been far smaller.
        b.set(
            {
                k: larger(abs(course.end[0][s.gap]), k)
                for k, s in zip(self._sizes, self._switches, strict=True)
            }
        )
        suspects, (theta, first) = b.lets(suspects), b.lets([2.0, -1.0])
        with b.when(some(suspects)):
            middles: dict[Expr, Expr] = {}
            if not all(course.is_exact(switch.gap) for switch in self._switches):
                course.go(0.5)
                middles = context.look(None)[0]
            graze = b.let(2.0)
            for index, (switch, suspect) in enumerate(zip(self._switches, suspects, strict=True)):
                with b.when(suspect):
                    terms = course.outline(switch.gap, middles.get(switch.gap)).padded(
                        len(self._terms)
                    )
                    sign = where(switch.mode, 1.0, -1.0)
                    b.put(
                        {k: term * sign for k, term in zip(self._terms, terms, strict=True)}
                        | {self._size: self._sizes[index]}
                    )
                    self._find()
                    b.set({theta: self._root, first: index}, only=self._root < theta)
                    b.set({graze: smaller(self._graze, graze)} if switch.abrupt else {})
            b.set({context.close: TRUE}, only=graze <= smaller(theta, 1.0))
        return Crossing(*b.lets([theta <= 1, smaller(theta, 1.0), first]))

    def _first_root(self) -> None:
        """Where the polynomial first falls through zero, and where it comes close; or else 2."""
        b, gap, size = self._context.b, Polynomial(self._terms), self._size
        # The last event may have left it a little on the wrong side.
        level = b.let(smaller(gap.terms[0], 0.0) - _ROUNDING * size)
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
        slope, near = gap.slope(theta), _NEAR * size
        shallow = slope * slope < 2 * gap.slope.slope(theta) * near
        # A gap that is only just leaving zero, as after a slide, has missed nothing.
        earliest = where(abs(gap.terms[0]) < _RESIDUE * size, 0.2, 0.0)
        missed = (lowest > earliest) & (lowest < 1) & (abs(gap(lowest)) < near)
        graze = where(
            theta <= 1, where(shallow & (theta > 1e-9), theta, 2.0), where(missed, lowest, 2.0)
        )
        b.put({self._root: theta, self._graze: graze})

    def arrive(self, course: Course, crossing: Crossing) -> tuple[Expr, list[Expr]]:
        """Move the model to the event, and return its time and state. Both move with it."""
        context, b, system = self._context, self._context.b, self._context.system
        course.go(crossing.theta)
        rates = b.lets(map(detach, context.rates()))
        slopes = context.look(rates)[1]
        self._rests.arrive(slopes, dict(zip(self._switches, self._sizes, strict=True)))
        gaps = b.scratch(len(self._switches))

        def measure_gaps() -> None:
            b.put({gap: switch.gap for gap, switch in zip(gaps, self._switches, strict=True)})

        measure = b.routine(measure_gaps)
        measure()
        pairs = list(zip(self._just_crossed, self._crossed, strict=True))
        b.set({just: just | flag for just, flag in pairs})
        b.set({flag: abs(crossing.first - index) < 0.5 for index, flag in enumerate(self._crossed)})

        def crossed(values: list[Expr]) -> Expr:
            return b.let(
                total(
                    b.lets(
                        where(flag, v, 0.0) for flag, v in zip(self._crossed, values, strict=True)
                    )
                )
            )

        gap, size = crossed(gaps), crossed(self._sizes)
        slope = crossed([slopes[switch.gap] for switch in self._switches])
        # A gap with no slope has no time to differentiate, unless the last event just let it go.
        steep, freed = is_moving(slope, size), TIME - detach(self._moment) < 1e-6 * HORIZON
        inherited = where(freed, self._moment - detach(self._moment), 0.0)
        late = b.let(where(steep, gap * (-1 / where(steep, slope, 1.0)), inherited))
        # One step of Newton's method corrects for the gap not being a polynomial.
        most = 0.01 * course.step.h
        shift = b.let(
            detach(clamp(late, -smaller(crossing.theta * course.step.h, most), most))
            + (late - detach(late))
        )
        context.go(
            TIME + shift, [x + rate * shift for x, rate in zip(system.states, rates, strict=True)]
        )
        measure()
        for twin, spread, size in zip(self._twins, b.spreads(gaps), self._sizes, strict=True):
            b.set({twin: spread <= (_RESIDUE * size) * (_RESIDUE * size)})
        b.set(dict(zip(self._velocity, rates, strict=True)))
        stalled = detach(TIME) - context.time < 100 * INSTANT
        # Two equal limiters let go together with no slope, and would each undo the other's event.
        b.set({just: just & stalled for just in self._just_crossed})
        b.set({self._count: self._count + 1, self._stalls: where(stalled, self._stalls + 1, 0.0)})
        b.set({self._moment: TIME})
        return b.let(TIME), b.lets(system.states)

    def settle(self) -> None:
        """Set every discrete variable for the time after the moment where the model is."""
        context, b = self._context, self._context.b
        before = context.look(self._velocity) if self._lines else None
        self._settle()
        if before is not None:
            after = context.look(context.rates())
            for line in self._lines:
                with b.when(self._started):
                    line.mark(before, after, TIME)
        b.set({self._started: TRUE})
        endless = (self._count > _MOST_EVENTS) | (self._stalls > 20 + 2 * len(self._switches))
        context.stop(endless | self._rests.undecided(), Outcome.CHATTER)

    def _nesting(self) -> int:
        """How many delays a value can pass through."""
        origins = {line.delay.origin for line in self._lines}
        recorded = (value for line in self._lines for value in line.delay.recorded)
        return 1 + sum(not origins.isdisjoint(walk([value])) for value in recorded)

    def _magnitudes(self) -> list[Expr]:
        """For each gap, the size of the terms that it is the difference of."""
        context, gaps = self._context, [switch.gap for switch in self._switches]
        sizes = {x: abs(x) + context.scale(index) for index, x in enumerate(context.system.states)}
        sizes[TIME] = TIME + 0.01 * HORIZON
        live = dependants(gaps, sizes)
        sizes |= {line.delay.corner: ZERO for line in self._lines}
        for node in walk(gaps, sizes.__contains__):
            parts = [sizes[arg] for arg in node.args]
            if node.is_condition:
                sizes[node] = node
            elif node.op in ("where", "pack"):
                sizes[node] = rebuilt(node, parts)
            elif node.op == "dot":
                sizes[node] = dot(tuple(map(abs, node.data)), parts[0])
            elif node not in live or node.op == "detach":
                sizes[node] = abs(node)
            else:
                terms = zip(partials(node), parts, node.args, strict=True)
                linear = node.op in ("add", "sub", "neg")
                own = ZERO if linear or node.op == "mul" else abs(node)
                sizes[node] = own + total(
                    abs(by) * size for by, size, arg in terms if linear or arg in live
                )
        return [detach(sizes[gap]) for gap in gaps]

    def _crossed_a_reader(self, corner: Switch) -> Expr:
        """If the switch is a delay's corner: whether the event was in what that delay gives."""
        origins = {d.origin for d in self._context.system.delays if corner.mode in walk([d.due])}
        pairs = zip(self._switches, self._crossed, strict=True) if origins else ()
        return some(crossed for s, crossed in pairs if not origins.isdisjoint(walk([s.gap])))

    def _settle_modes(self) -> None:
        """Set each mode from its gap until all agree, then let the relays act, and so on."""
        context, b, switches = self._context, self._context.b, self._switches
        modes = [switch.mode for switch in switches]
        #: What each mode is if its gap is zero and gives no other sign.
        wanted = b.lets(
            choose(c, ~mode, mode) for c, mode in zip(self._crossed, modes, strict=True)
        )
        again, untouched, rounds = b.lets([TRUE, ~self._started, ZERO])
        waiting = b.lets(~relay.on for relay in context.system.relays)
        most = 30 + 2 * len(switches)
        with b.loop(again & (rounds < most)):
            with b.when(untouched):
                for line in self._lines * self._nesting():
                    line.hold_initial()
            values, slopes = context.look(self._velocity)
            b.set(dict(zip(self._sizes, self._magnitudes(), strict=True)))
            new, on_surface, close = [], [], []
            for index, switch in enumerate(switches):
                gap, slope, size = values[switch.gap], slopes[switch.gap], self._sizes[index]
                held = self._crossed[index] | self._just_crossed[index] | switch.sliding
                read = self._crossed_a_reader(switch)
                blur = where(read, _CORNER, _ROUNDING)
                band = where(held, _RESIDUE, where(self._started, blur, 0.0)) * size
                moving = (self._twins[index] | read) & self._started & is_moving(slope, size)
                rests = (abs(gap) + abs(slope) <= 0) | ~self._started
                rests &= ~self._rests.has_passed(switch)
                level = choose(rests, switch.tie, choose(moving, slope > 0, wanted[index]))
                new.append(choose(abs(gap) <= band, choose(held, wanted[index], level), gap > 0))
                on_surface.append(abs(gap) <= band)
                near = (abs(gap) > band) & (abs(gap) < where(self._started, _NEAR, 1e-14) * size)
                close.append(switch.needed & near if switch.abrupt else FALSE)
            new, on_surface = b.lets(new), b.lets(on_surface)
            changed = some(b.lets(choose(a, ~c, c) for a, c in zip(new, modes, strict=True)))
            b.set(dict(zip(modes, new, strict=True)) | {again: changed, rounds: rounds + 1})
            with b.when(~again, rare=False):
                b.set({context.close: context.close | some(close), untouched: FALSE})
                wishes = dict(zip(modes, wanted, strict=True))
                surfaces = dict(zip(modes, on_surface, strict=True))
                pairs = zip(context.system.relays, waiting, strict=True)
                turns = self._rests.turns(surfaces, some(r.on & was for r, was in pairs))
                for mode, turn in turns.items():
                    b.set({wishes[mode]: ~mode, self._crossed[modes.index(mode)]: TRUE}, only=turn)
                b.set({again: some(turns.values())})
                # Corners come first, since a delayed value may stop on the threshold that it meets.
                for line in self._lines:
                    with b.when(~again & line.delay.due & line.can_pass):
                        self._reset(wishes, line.delay.due, TRUE)
                        line.pass_corner()
                        b.set({again: TRUE})
                with b.when(~again, rare=False):
                    b.set({again: self._act(wishes, surfaces)})
        context.stop(again, Outcome.CHATTER)
        b.set({flag: s.needed & ~s.sliding for flag, s in zip(self.watched, switches, strict=True)})

    def _reset(self, wanted: dict[Expr, Expr], due: Expr, only: Expr) -> None:
        """A timer that starts afresh is not due, even where its gap is zero."""
        if due is not TRUE:
            mode, value = (due.args[0], TRUE) if due.op == "not" else (due, FALSE)
            self._context.b.set({wanted[mode]: value}, only=only)

    def _act(self, wanted: dict[Expr, Expr], on_surface: dict[Expr, Expr]) -> Expr:
        """Start and stop slides and timers, and fire relays. Whether any did."""
        b, system, acts = self._context.b, self._context.system, []
        for slide in system.slides:
            needed = some(switch.needed for switch in self._switches if switch.sliding is slide.on)
            on = b.let(on_surface[slide.switch] & needed & slide.pushed_up & slide.pushed_down)
            leaves = b.let(slide.on & ~on)
            acts += [b.let(on & ~slide.on), leaves]
            # Whichever side of zero the gap has drifted to, it leaves for the side that lets it.
            for switch, crossed in zip(self._switches, self._crossed, strict=True):
                if switch.sliding is slide.on:
                    b.set({wanted[switch.mode]: slide.pushed_up, crossed: TRUE}, only=leaves)
            # A gap that slides is zero, and that is what a timer on it must see.
            b.set({wanted[s.mode]: s.tie for s in self._switches if s.sliding is slide.on}, only=on)
            b.set({slide.on: on})
        tests = b.lets(relay.test & ~relay.on for relay in system.relays)
        for relay, test in zip(system.relays, tests, strict=True):
            ready = TRUE if relay.due is TRUE else relay.armed & relay.due
            fires, starts = b.lets([test & ready, test & ~relay.armed])
            b.set({relay.on: TRUE, relay.time: TIME}, only=fires)
            b.set({relay.since: TIME}, only=starts)
            b.set({relay.armed: test})
            self._reset(wanted, relay.due, starts)
            acts += [fires, starts]
        return some(acts)

    def finite(self, seen: Seen) -> Expr:
        """Whether every gap that matters has a value. A NaN would hold its mode for ever."""
        values, slopes = seen
        pairs = zip(self._switches, self.watched, strict=True)
        parts = self._context.b.lets(where(w, values[s.gap] + slopes[s.gap], 0.0) for s, w in pairs)
        return abs(total(parts)) < 1e300
