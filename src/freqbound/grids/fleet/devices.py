"""A fleet's equations: a swing equation for each area, and what each unit adds to it.

No equation divides by a unit's share. So one that is off, or built at 0 MW, is simulated as if it
were too small to matter, which gives the slope by its share.
"""

import functools
import json
from typing import Any

from freqbound.grids import connections  # noqa: F401  It declares the signals of a unit's share.
from freqbound.grids.devices import Device, Signals, State, Values, decays, device
from freqbound.grids.devices.signals import Rank, Signal, declare
from freqbound.grids.fleet.responses import Position, respond
from freqbound.models.ops import maximum, minimum, where
from freqbound.models.symbol import Symbol, number
from freqbound.symbolic.graph import detach

#: Less kinetic energy than this, in MW·s, is none.
NO_ENERGY = 1e-9
#: A room this far below zero, per unit, is rounding, and keeps the slope that it has at zero.
_ROUNDING = 1e-7

declare(
    scheduled=Signal(Rank.CONSTANT, "The unit's MW if it is wholly on"),
    least=Signal(Rank.CONSTANT, "The least that this can be"),
    most=Signal(Rank.CONSTANT, "The most"),
    stored=Signal(Rank.CONSTANT, "Its MWh in store if it is wholly on"),
    leaving=Signal(Rank.CONSTANT, "Share of the unit that the event takes out"),
    response=Signal(Rank.MEASURED, "The change in a link's MW"),
    area_load=Signal(Rank.CONSTANT, "The area's load in MW", "area"),
    area_extra=Signal(Rank.CONSTANT, "Its kinetic energy that is no unit's", "area"),
    area_energy=Signal(Rank.CONSTANT, "That of its running units", "area", 0.0, summed=True),
    area_loss=Signal(Rank.CONSTANT, "The MW that it loses", "area", 0.0, summed=True),
    area_response=Signal(Rank.GOVERNOR, "The MW that make up for it", "area", 0.0, summed=True),
    area_speed=Signal(Rank.STATE, "Its frequency's deviation", "area"),
    area_rate=Signal(Rank.FINAL, "The rate of change of that", "area"),
)


@device("system", "damping")
def swing(u: Signals, p: Values) -> None:
    """2·E·dω/dt = response − loss − D·load·ω"""
    speed, damping = State("speed"), p.damping * maximum(u.area_load, 0.0)
    per_mw = 1 / (2 * maximum(u.area_energy + u.area_extra, NO_ENERGY))
    u.area_rate = (u.area_response - u.area_loss - damping * speed.value) * per_mw
    u.area_speed = speed.moves(u.area_rate)
    decays(speed, damping * per_mw)


@device("system", "kinetic at_once")
def mass(u: Signals, p: Values) -> None:
    """A unit's inertia. A trip takes out a share of `at_once` at most: one module, if modular."""
    u.leaving = u.tripped * minimum(u.online, p.at_once)
    u.running = u.online - u.leaving
    u.area_energy = u.running * p.kinetic


@device("system", "feeds")
def infeed(u: Signals, p: Values) -> None:
    """What a trip takes from one of the areas that a unit touches."""
    u.area_loss = u.leaving * u.scheduled * p.feeds


@device("system", "feeds")
def far_end(u: Signals, p: Values) -> None:
    """What a link's response takes from the area at its other end."""
    u.area_response = u.response * p.feeds


def _room(first: Any, *others: Any) -> Any:
    room = functools.reduce(minimum, others, first)
    return where(room < -_ROUNDING, 0.0, room - Symbol(detach(number(minimum(room, 0.0)))))


def _position(u: Signals, p: Values, has_store: bool) -> Position:
    output = u.scheduled * (p.direction / p.size)
    above, below = (u.most - u.scheduled) / p.size, (u.scheduled - u.least) / p.size
    up = [where(p.direction > 0, above, below), p.ceiling - output]
    down = [where(p.direction > 0, below, above), output - p.floor]
    if has_store:
        up.append(u.stored * (p.per_stored / p.size) - output)
        down.append(output + (p.capacity - u.stored) * (p.per_free / p.size))
    return Position(output, _room(*up), _room(*down))


#: The numbers of a responder, besides its block's arguments.
_OF_THE_UNIT = "size direction feeds floor ceiling capacity per_stored per_free"
ARGUMENT = "block_"


@functools.lru_cache(maxsize=256)
def responder(block: str, given: str, has_store: bool, has_far_end: bool) -> Device:
    """A unit under a block. `given` is JSON: its arguments, with null for the device's numbers."""
    arguments = json.loads(given)

    def equations(u: Signals, p: Values) -> None:
        values = {k: p[ARGUMENT + k] if value is None else value for k, value in arguments.items()}
        # The relays of a unit that has tripped must not be reported as firing.
        hertz = where((u.leaving > 0) & (u.running <= 0), 0.0, u.nominal_hz)
        change = respond(block, u.area_speed * hertz, values, _position(u, p, has_store))
        megawatts = u.running * (p.size * p.direction)
        u.area_response = change * (megawatts * p.feeds)
        if has_far_end:
            u.response = change * megawatts

    numbers = [*_OF_THE_UNIT.split(), *(ARGUMENT + k for k, v in arguments.items() if v is None)]
    return Device(block, "system", dict.fromkeys(numbers, "number"), equations)
