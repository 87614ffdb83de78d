"""Set every discrete variable at an event: the modes, the slides, the timers and the relays."""

from freqbound.integrator.context import Context, choose
from freqbound.integrator.events.holds import Holds
from freqbound.integrator.events.sizes import NEAR, RESIDUE, ROUNDING, magnitudes
from freqbound.integrator.events.switches import Switch
from freqbound.integrator.events.ties import Ties, is_moving
from freqbound.integrator.history import DelayLine
from freqbound.integrator.outcomes import Outcome
from freqbound.models.controls import NEVER
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import FALSE, TRUE, ZERO, Expr, some, walk, where

#: As a share of a gap's size: how far a delayed value's event can be found from the corner in its
#: history that it lies on. The two are located apart, each to about this.
_CORNER = 1e-8
#: At the start a gap has no error but that of its last few bits.
_LAST_BITS = 1e-14
#: Rounds that one event may take to settle, besides two for each switch to turn and turn back.
_SPARE_ROUNDS = 30


class Modes:
    """Each list has an entry for each switch, in the order of `System.switches`."""

    def __init__(self, context: Context, lines: list[DelayLine]) -> None:
        b, system = context.b, context.system
        self._context, self._lines, self._switches = context, lines, system.switches
        count = len(self._switches)
        flags = [switch.mode for switch in self._switches] + [slide.on for slide in system.slides]
        flags += [flag for r in system.relays for flag in (r.on, r.armed, r.has_fired)]
        b.put(dict.fromkeys(flags, FALSE))
        self._holds = Holds(context)
        b.put({r.time: NEVER for r in system.relays} | {r.since: 0 for r in system.relays})
        self.watched, self.sizes = b.lets([FALSE] * count), b.lets([ZERO] * count)
        #: The switch that the event crossed, and those whose crossing would move with it.
        self.crossed, self._coincident = b.lets([FALSE] * count), b.lets([TRUE] * count)
        #: Those that earlier events crossed at this same instant.
        self._just_crossed = b.lets([FALSE] * count)
        self._started, self._velocity = b.let(FALSE), b.lets([ZERO] * len(context.state))
        self._ties, self._settle = Ties(context), b.routine(self._settle_modes)

    def cross(self, first: Expr, rates: list[Expr], slopes: list[Expr]) -> None:
        """Note the number of an event's switch, and how the states and the gaps moved before it."""
        b = self._context.b
        moves = zip(slopes, self.sizes, strict=True)
        speeds = (where(is_moving(slope, size), abs(slope), 0.0) for slope, size in moves)
        self._ties.arrive(dict(zip(self._switches, speeds, strict=True)))
        pairs = zip(self._just_crossed, self.crossed, strict=True)
        b.set({just: just | flag for just, flag in pairs})
        b.set({flag: abs(first - index) < 0.5 for index, flag in enumerate(self.crossed)})
        b.set(dict(zip(self._velocity, rates, strict=True)))

    def place(self, gaps: list[Expr], stalled: Expr) -> None:
        """Note the gaps at the event itself, and whether it came at the time of the last."""
        context, b = self._context, self._context.b
        # Refining this event's time may have taken it past another, which then comes too late.
        parts = zip(self._switches, gaps, self.sizes, self.watched, self.crossed, strict=True)
        overtaken = (
            watched & ~crossed & (where(switch.mode, -gap, gap) > _CORNER * size)
            for switch, gap, size, watched, crossed in parts
        )
        b.set({context.close: context.close | some(b.lets(overtaken))})
        for coincides, square, size in zip(
            self._coincident, b.gradient_squares(gaps), self.sizes, strict=True
        ):
            b.set({coincides: square <= (RESIDUE * size) * (RESIDUE * size)})
        # Events at one moment keep each other's modes. Two equal limiters let go together, with
        # no slope to say which way they are going, and each would otherwise undo the other.
        b.set({just: just & stalled for just in self._just_crossed})

    def settle(self) -> None:
        context, b = self._context, self._context.b
        before = context.look(self._velocity) if self._lines else None
        self._settle()
        if before is not None:
            after = context.look(context.rates())
            for line in self._lines:
                with b.when(self._started):
                    line.mark(before, after, TIME)
        b.set({self._started: TRUE})
        context.stop(self._ties.undecided(), Outcome.CHATTER)

    def _nesting(self) -> int:
        """How many delays and clocks a value can pass through."""
        origins = {line.delay.origin for line in self._lines}
        recorded = (value for line in self._lines for value in line.delay.recorded)
        return (
            1
            + len(self._context.system.clocks)
            + sum(not origins.isdisjoint(walk([value])) for value in recorded)
        )

    def _crossed_a_reader(self, corner: Switch) -> Expr:
        """If the switch is a delay's corner: whether the event was in what that delay gives."""
        origins = {d.origin for d in self._context.system.delays if corner.mode in walk([d.due])}
        pairs = zip(self._switches, self.crossed, strict=True) if origins else ()
        return some(crossed for s, crossed in pairs if not origins.isdisjoint(walk([s.gap])))

    def _settle_modes(self) -> None:
        """Set each mode from its gap until all agree, then let the relays act, and so on."""
        context, b, switches = self._context, self._context.b, self._switches
        modes = [switch.mode for switch in switches]
        #: What each mode is if its gap is zero and gives no other sign.
        wanted = b.lets(choose(c, ~mode, mode) for c, mode in zip(self.crossed, modes, strict=True))
        again, untouched, rounds = b.lets([TRUE, ~self._started, ZERO])
        most = _SPARE_ROUNDS + 2 * len(switches)
        with b.loop(again & (rounds < most)):
            with b.when(untouched):
                for _ in range(self._nesting()):
                    for line in self._lines:
                        line.hold_initial()
                    self._holds.sample_initial()
            values, slopes = context.look(self._velocity)
            b.set(dict(zip(self.sizes, magnitudes(context, switches), strict=True)))
            new, on_surface, close = [], [], []
            for index, switch in enumerate(switches):
                gap, slope, size = values[switch.gap], slopes[switch.gap], self.sizes[index]
                held = self.crossed[index] | self._just_crossed[index] | switch.sliding
                read = self._crossed_a_reader(switch)
                blur = where(read, _CORNER, ROUNDING)
                band = where(held, RESIDUE, where(self._started, blur, 0.0)) * size
                moving = (self._coincident[index] | read) & self._started & is_moving(slope, size)
                tied = (abs(gap) + abs(slope) <= 0) | ~self._started
                tied &= ~self._ties.has_passed(switch)
                level = choose(tied, switch.tie, choose(moving, slope > 0, wanted[index]))
                new.append(choose(abs(gap) <= band, choose(held, wanted[index], level), gap > 0))
                on_surface.append(abs(gap) <= band)
                near = (abs(gap) > band) & (
                    abs(gap) < where(self._started, NEAR, _LAST_BITS) * size
                )
                close.append(switch.needed & near if switch.abrupt else FALSE)
            new, on_surface = b.lets(new), b.lets(on_surface)
            changed = some(b.lets(choose(a, ~c, c) for a, c in zip(new, modes, strict=True)))
            b.set(dict(zip(modes, new, strict=True)) | {again: changed, rounds: rounds + 1})
            wishes = dict(zip(modes, wanted, strict=True))
            for table in context.system.tables:
                with b.when(~again & self._holds.has_left_its_row(table), rare=False):
                    self._holds.change_row(table)
                    self._restart(wishes, table.below, TRUE, hold=True)
                    self._restart(wishes, table.above, TRUE, hold=True)
                    b.set({again: TRUE})
            with b.when(~again, rare=False):
                b.set({context.close: context.close | some(close), untouched: FALSE})
                surfaces = dict(zip(modes, on_surface, strict=True))
                turns = self._ties.turns(surfaces)
                for mode, turn in turns.items():
                    b.set({wishes[mode]: ~mode, self.crossed[modes.index(mode)]: TRUE}, only=turn)
                b.set({again: some(turns.values())})
                # Corners come first, since a delayed value may stop on the threshold that it meets.
                for line in self._lines:
                    with b.when(~again & line.delay.due & line.can_pass):
                        self._restart(wishes, line.delay.due, TRUE)
                        line.pass_corner()
                        b.set({again: TRUE})
                with b.when(~again, rare=False):
                    b.set({again: self._act(wishes, surfaces)})
                # Clocks come last, so that a sample sees all else that happens at its moment.
                for clock in context.system.clocks:
                    with b.when(~again & clock.due, rare=False):
                        self._holds.tick(clock, surfaces)
                        self._restart(wishes, clock.due, TRUE)
                        b.set({again: TRUE})
        context.stop(again, Outcome.CHATTER)
        b.set({flag: s.needed & ~s.sliding for flag, s in zip(self.watched, switches, strict=True)})

    def _restart(self, wanted: dict[Expr, Expr], due: Expr, only: Expr, hold: bool = False) -> None:
        """Make the test `due` false even where its gap is zero, as for a timer that starts afresh.

        With `hold`, that goes for a gap within the error of locating an event too.
        """
        if due is not TRUE:
            mode, value = (due.args[0], TRUE) if due.op == "not" else (due, FALSE)
            crossed = {self.crossed[list(wanted).index(mode)]: TRUE} if hold else {}
            self._context.b.set({wanted[mode]: value} | crossed, only=only)

    def _act(self, wanted: dict[Expr, Expr], on_surface: dict[Expr, Expr]) -> Expr:
        """Start and stop slides and timers, and fire and reset relays. Returns whether any did."""
        b, system, acts = self._context.b, self._context.system, []
        for slide in system.slides:
            needed = some(switch.needed for switch in self._switches if switch.sliding is slide.on)
            on = b.let(on_surface[slide.switch] & needed & slide.pushed_up & slide.pushed_down)
            leaves = b.let(slide.on & ~on)
            acts += [b.let(on & ~slide.on), leaves]
            # The gap may have drifted to either side of zero. It leaves by the side that has
            # stopped pushing it back.
            for switch, crossed in zip(self._switches, self.crossed, strict=True):
                if switch.sliding is slide.on:
                    b.set({wanted[switch.mode]: slide.pushed_up, crossed: TRUE}, only=leaves)
            # A gap that slides is zero, and that is what a timer on it must see.
            b.set({wanted[s.mode]: s.tie for s in self._switches if s.sliding is slide.on}, only=on)
            b.set({slide.on: on})
        tests = b.lets(relay.test & ~relay.on for relay in system.relays)
        drops = b.lets(relay.on & relay.reset for relay in system.relays)
        sources = [b.lets(hold.source for hold in relay.holds) for relay in system.relays]
        for relay, test, drop, values in zip(system.relays, tests, drops, sources, strict=True):
            ready = TRUE if relay.due is TRUE else relay.armed & relay.due
            fires, starts = b.lets([test & ready, test & ~relay.armed])
            latched = {hold.value: v for hold, v in zip(relay.holds, values, strict=True)}
            b.set({relay.on: TRUE, relay.has_fired: TRUE, relay.time: TIME} | latched, only=fires)
            if relay.reset is not FALSE:
                b.set({relay.on: FALSE}, only=drop)
                acts.append(drop)
            b.set({relay.since: TIME}, only=starts)
            b.set({relay.armed: test})
            self._restart(wanted, relay.due, starts)
            acts += [fires, starts]
        return some(acts)
