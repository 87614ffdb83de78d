"""Steam turbines that may drive a second machine, the unit M at the bus JBUS.

Both shafts' powers are per unit on the first machine's base. K1 to K8 are used as they are given.
"""

import functools
from typing import Any

from freqbound.blocks.filters import MEMORY_S, backlash, curve, per_second
from freqbound.blocks.governors import seen_speeds, servo_rate, shaft_power, steam_stages
from freqbound.grids.devices import Signals, State, Values, caution, demand, device, lag, start
from freqbound.grids.devices.governors.shaft import (
    check_deadband,
    deadband_hz,
    lead,
    output,
    rating,
    travel,
    with_deadband,
)
from freqbound.grids.devices.servos import servo_lag
from freqbound.models.ops import deadband, maximum, minimum, where

_IEEEG1 = "JBUS:bus M:id K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
#: The second machine's output may differ from its share of the steam by this much unremarked.
_MISMATCH_PU = 0.01


def _start_flow(u: Signals, p: Values) -> tuple[Any, Any]:
    """The steam that gives the first machine its power, and the power of a unit of steam."""
    first, second = p.K1 + p.K3 + p.K5 + p.K7, p.K2 + p.K4 + p.K6 + p.K8
    demand(first > 0, "K1, K3, K5 and K7 must add up to more than zero")
    flow = output(u, p) / first
    if not vars(p).get("JBUS"):
        caution(abs(second) > 0, "it names no second machine, so K2, K4, K6 and K8 drive nothing")
        return flow, first
    other = u.unit("JBUS", "M")
    caution(
        abs(start(other.mechanical) * other.mva / u.mva - flow * second) > _MISMATCH_PU,
        "the second machine's output is not its share of the steam, and keeps the difference",
    )
    return flow, first + second


def _servo_rate(u: Signals, p: Values, speed: Any, slow: Any, position: Any) -> Any:
    """The valve's rate, where `slow` is `speed` after the lag T1 and `position` is a change."""
    shaped = slow + (speed - slow) * lead(p.T2, p.T1, "T2") * per_second(p.T1, "T1")
    order = -p.K / u.droop_scale * where(p.T1 > 0, shaped, speed)
    return servo_rate(order - position, servo_lag(p.T3, "T3"), p.UO, p.UC)


def _turn_shafts(u: Signals, p: Values, flow: Any) -> None:
    stages = steam_stages(flow, p.T4, p.T5, p.T6, p.T7)
    u.mechanical = start(u.mechanical) + rating(u, p) * shaft_power(stages, p.K1, p.K3, p.K5, p.K7)
    if vars(p).get("JBUS"):
        other, change = u.unit("JBUS", "M"), shaft_power(stages, p.K2, p.K4, p.K6, p.K8)
        other.mechanical = start(other.mechanical) + change * u.mva / other.mva


@device("governor", _IEEEG1)
def IEEEG1(u: Signals, p: Values) -> None:
    """A steam turbine of up to four stages, with a rate limit."""
    flow, gain = _start_flow(u, p)
    low, high = travel(u, p, flow, p.PMIN, p.PMAX, "the valve", gain)
    _, seen = seen_speeds(u.speed * u.nominal_hz, deadband_hz(u, p))
    valve = State("valve")
    rate = _servo_rate(u, p, seen, lag(seen, p.T1, "governor"), valve.value)
    _turn_shafts(u, p, valve.moves(rate, (low - flow, high - flow)))


IEEEG1D = with_deadband(IEEEG1, "IEEEG1SDU", without=("JBUS", "M"))


def _beyond_deadband(speed: Any, width: Any, offset: Any) -> Any:
    """A condition that holds from when `speed` passes `width` until it is back within `offset`."""
    demand((offset >= 0) & (offset <= width), "err must be from 0 to db1")
    check_deadband(width, "db1")
    # With no deadband the thresholds are put out of reach, so that nothing is left to locate.
    opens, closes = where(width > 0, width, 1.0), where(width > 0, offset, 1.0)
    side = State("deadband")
    above = (speed > opens) | ((side.value > 0.5) & (speed > closes))
    below = (speed < -opens) | ((side.value < -0.5) & (speed < -closes))
    side.moves((where(above, 1.0, where(below, -1.0, 0.0)) - side.value) / MEMORY_S)
    return above | below | (width <= 0)


def _through(value: Any, points: list[tuple[Any, Any]]) -> Any:
    """A curve from the origin through `points`, with a slope of one beyond its ends."""
    end = functools.reduce(maximum, [x for x, _ in points])
    inside = curve(value, [(0.0, 0.0), *points], "the valve's curve")
    return inside + minimum(value, 0.0) + maximum(value - end, 0.0)


@device("governor", f"{_IEEEG1} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK")
def WSIEG1(u: Signals, p: Values) -> None:
    """IEEEG1 with a deadband, play in the valve, and a curve from its position to the flow."""
    demand(p.db2 >= 0, "db2 must be zero or more")
    points = [(p[f"GV{k}"], p[f"PGV{k}"]) for k in range(1, 6)]
    flow, gain = _start_flow(u, p)
    first = _through(flow, [(y, x) for x, y in points])
    # IBLOCK puts a limit that is given as zero at the start: 1 the lower, 2 the upper, 3 both.
    no_closing = (p.IBLOCK > 0.5) & (abs(p.IBLOCK - 2) > 0.5) & (abs(p.PMIN) <= 0)
    no_opening = (p.IBLOCK > 1.5) & (abs(p.PMAX) <= 0)
    low, high = where(no_closing, first, p.PMIN), where(no_opening, first, p.PMAX)
    low, high = travel(u, p, first, low, high, "the valve", gain)
    beyond, excess = _beyond_deadband(u.speed, p.db1, p.err), deadband(u.speed, p.err)
    servo, slow = State("valve"), lag(where(beyond, excess, 0.0), p.T1, "governor")
    moved = backlash(servo.value, p.db2)
    # The jump comes after the rate limit, which would otherwise hide its time from the gradients.
    rates = [_servo_rate(u, p, seen, slow, moved) for seen in (excess, 0.0)]
    servo.moves(where(beyond, *rates), (low - first, high - first))
    _turn_shafts(u, p, _through(first + moved, points) - _through(first, points))
