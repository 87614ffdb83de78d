"""Decide a comparison whose two sides meet at an event, and then stay equal.

A limiter, a deadband or a slide can hold a value at the very threshold of another comparison. The
way that the value was going then says nothing: `>` is false there, and `>=` is true.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from freqbound.integrator.context import HORIZON, Context, choose
from freqbound.integrator.events.switches import Slide, Switch
from freqbound.integrator.memory import Relay
from freqbound.symbolic.graph import FALSE, TRUE, ZERO, Expr, some, walk

#: A gap has stopped once its slope is this share of what it was. A limiter leaves only rounding.
_STILL = 1e-6
#: A gap counts as moving if it would change by this share of its size over the horizon. That is
#: well above rounding, and well below the default tolerance.
_MOVING = 1e-9


@dataclass(frozen=True, eq=False)
class _Gap:
    switch: Switch
    #: How fast it moved just before this event; zero if that was only rounding.
    approach: Expr
    #: Whether it was given its tie at this event.
    tried: Expr
    #: Whether it stopped at zero, but counts as being beyond it.
    passed: Expr
    #: Whether it is held by a slide along a comparison that is written in another way.
    in_slide: Expr


def is_moving(slope: Expr, size: Expr) -> Expr:
    return abs(slope) * HORIZON > _MOVING * size


class Ties:
    def __init__(self, context: Context) -> None:
        self._context, system = context, context.system
        abrupt = [switch for switch in system.switches if switch.abrupt]
        slopes = system.slopes(switch.gap for switch in abrupt)
        self._gaps = [
            _Gap(switch, *context.b.lets([ZERO, FALSE, FALSE, FALSE]))
            for switch, slope in zip(abrupt, slopes, strict=True)
            if slope.op != "const"  # A timer never stops.
        ]
        #: For each relay and slide, whether it was on before this event.
        flags = [relay.on for relay in system.relays] + [slide.on for slide in system.slides]
        self._were = dict(zip(flags, context.b.lets([FALSE] * len(flags)), strict=True))

    def arrive(self, speeds: Mapping[Switch, Expr]) -> None:
        self._context.b.set({was: on for on, was in self._were.items()})
        for gap in self._gaps:
            self._context.b.set({gap.approach: speeds[gap.switch], gap.tried: FALSE})

    def _began(self, parts: Iterable[Relay | Slide]) -> Expr:
        return some(part.on & ~self._were[part.on] for part in parts)

    def _dropped_out(self, relays: Iterable[Relay]) -> Expr:
        return some(~r.on & self._were[r.on] for r in relays if r.reset is not FALSE)

    def turns(self, on_surface: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        """For each mode, whether it must change.

        A gap that stops at zero is given its tie. But the comparison may be what stopped it, as
        `used < stored` stops a battery, or a relay may have. The tie would then set it moving
        again, so it is taken back, and the gap counts as having passed zero.
        """
        context, b, system = self._context, self._context.b, self._context.system
        modes = [gap.switch.mode for gap in self._gaps]
        turns = dict(zip(modes, b.lets([FALSE] * len(modes)), strict=True))
        if not modes:
            return turns
        arrived = b.lets(
            on_surface[gap.switch.mode] & (gap.approach > 0) & ~gap.switch.sliding
            for gap in self._gaps
        )
        fired = self._began(system.relays) | self._dropped_out(system.relays)
        caught = self._began(system.slides)
        slides, origins = some(s.on for s in system.slides), {d.origin for d in system.delays}
        b.set({g.in_slide: g.in_slide & on_surface[g.switch.mode] & slides for g in self._gaps})
        b.set({g.passed: g.passed & on_surface[g.switch.mode] for g in self._gaps})
        with b.when(some(arrived)):
            slopes = context.look(context.rates())[1]
            for gap, here in zip(self._gaps, arrived, strict=True):
                switch, slope = gap.switch, slopes[gap.switch.gap]
                tied, leaves = (switch.mode, slope < 0) if switch.tie else (~switch.mode, slope > 0)
                still = b.let(here & (abs(slope) <= _STILL * gap.approach))
                tries = b.let(still & ~tied & ~gap.tried & (~fired | caught))
                held = caught if origins.isdisjoint(walk([switch.gap])) else slides
                b.set(
                    {
                        turns[switch.mode]: tries | (gap.tried & tied & ~still & leaves),
                        gap.tried: gap.tried | tries,
                        gap.passed: choose(here, still & ~tied & ~tries, gap.passed),
                        gap.in_slide: gap.in_slide | (still & held),
                    }
                )
        return turns

    def has_passed(self, switch: Switch) -> Expr:
        return some(gap.passed for gap in self._gaps if gap.switch is switch)

    def undecided(self) -> Expr:
        """Whether a comparison that flickers with a slide could matter.

        Sliding is the limit of switching ever faster, so a comparison on the same surface has no
        one value. A relay with a timer is safe, since its test never holds without a break. So is
        a jump with the slide's own test, which is mixed in the same proportion.
        """
        system = self._context.system
        acting, found = set(walk(system.flows)), []
        for gap in self._gaps:
            switch = gap.switch
            prompt = (r for r in system.relays if r.due is TRUE and switch.mode in walk([r.test]))
            resets = (r for r in system.relays if switch.mode in walk([r.reset]))
            would_act = some(~relay.on for relay in prompt) | some(relay.on for relay in resets)
            flickers = (gap.in_slide | switch.sliding) & would_act
            found.append(
                switch.needed & (flickers | (gap.in_slide if switch.mode in acting else FALSE))
            )
        return some(found)
