"""Frequency services from converters and loads."""

# ruff: noqa: B008
from typing import Any

from freqbound.blocks.block import NOW, State, block, demand, is_zero, not_negative, positive, relay
from freqbound.blocks.filters import lag, washout
from freqbound.errors import ModelError
from freqbound.models.controls import delayed, lookup
from freqbound.models.definition import Parameter
from freqbound.models.ops import clip, maximum, where

_METER = Parameter(0.1, "s", "Time constant of the RoCoF measurement")


def _inertial(f: Any, gain: Any, T: Any) -> Any:
    return 0.0 if is_zero(gain) else -gain * washout(f, T, name="meter")


@block
def fast_frequency_response(
    f: Any,
    *,
    volume: Any = Parameter(0.02, "power", "Full response"),
    threshold: Any = Parameter(0.4, "Hz", "Fall at which it is called"),
    pickup: Any = Parameter(0.0, "s", "Time that the fall must last without a break"),
    delay: Any = Parameter(0.0, "s", "Time from the call until the response starts"),
    ramp: Any = Parameter(1.0, "s", "Time to rise to the full response"),
    hold: Any = Parameter(5.0, "s", "Time at the full response"),
    release: Any = Parameter(5.0, "s", "Time to fall back to zero"),
) -> Any:
    """A reserve that is called once, and then follows a fixed shape."""
    not_negative(delay=delay, ramp=ramp, hold=hold, release=release)
    call = relay(-f > threshold, pickup)
    corners = [delay, delay + ramp, delay + ramp + hold, delay + ramp + hold + release]
    return where(call.on, volume * lookup(NOW - call.time, corners, [0, 1, 1, 0]), 0.0)


def _droop_table(table: Any) -> tuple[list[Any], list[Any]]:
    try:
        deviations, shares = zip(*table, strict=True)
    except (TypeError, ValueError):
        raise ModelError(
            "table must list pairs of a deviation in Hz and a share of the rating, "
            "such as [(-0.5, 1), (0, 0), (0.5, -1)]."
        ) from None
    return list(deviations), list(shares)


@block
def battery(
    f: Any,
    *,
    rating: Any = Parameter(0.05, "power", "Most power, either way"),
    energy: Any = Parameter(1e9, "power·s", "Energy that it can deliver"),
    room: Any = Parameter(1e9, "power·s", "Energy that it can absorb"),
    deadband_hz: Any = Parameter(0.015, "Hz", "It ignores deviations within this"),
    full_hz: Any = Parameter(0.5, "Hz", "Deviation at which it gives its whole rating"),
    inertia: Any = Parameter(0.0, "power·s/Hz", "Power for each Hz/s of RoCoF"),
    T_meter: Any = _METER,
    delay: Any = Parameter(0.0, "s", "Delay of the frequency measurement"),
    T: Any = Parameter(0.1, "s", "Converter time constant"),
    table: Any = None,
) -> Any:
    """A battery with droop and virtual inertia. It stops, for good, when it is empty or full.

    `table` lists pairs of a deviation in Hz and a share of the rating, positive for discharge. It
    replaces the straight droop between `deadband_hz` and `full_hz`.
    """
    not_negative(rating=rating, energy=energy, room=room)
    if table is None:
        demand((deadband_hz >= 0) & (deadband_hz <= full_hz), "deadband_hz must be 0 to full_hz")
        table = [(-full_hz, 1), (-deadband_hz, 0), (deadband_hz, 0), (full_hz, -1)]
    seen = f if is_zero(delay) else delayed(f, delay)
    order = rating * lookup(seen, *_droop_table(table)) + _inertial(seen, inertia, T_meter)
    converter = lag(clip(order, -rating, rating), T, name="power")
    used = State("used")
    empty, full = relay(used.value > energy, name="empty"), relay(-used.value > room, name="full")
    power = where(empty.on | full.on, 0.0, converter)
    used.moves(power)
    return power


@block
def wind_inertia(
    f: Any,
    *,
    rating: Any = Parameter(0.2, "power", "Rating of the wind farms"),
    P0: Any = Parameter(0.6, "p.u.", "Output before the disturbance"),
    H: Any = Parameter(4.0, "s", "Kinetic energy of the rotors at the start, over the rating"),
    threshold: Any = Parameter(0.2, "Hz", "Fall at which support starts"),
    boost: Any = Parameter(0.06, "p.u.", "Extra output during support"),
    inertia: Any = Parameter(0.0, "p.u.·s/Hz", "Further output for each Hz/s of fall"),
    T_meter: Any = _METER,
    duration: Any = Parameter(10.0, "s", "Longest support"),
    min_speed: Any = Parameter(0.8, "p.u.", "Share of the first speed at which support ends"),
    recovery: Any = Parameter(0.03, "p.u.", "Most power that is held back to regain speed"),
    curvature: Any = Parameter(2.0, "", "The wind's power falls by this × (lost speed)²"),
    T: Any = Parameter(0.2, "s", "Converter time constant"),
) -> Any:
    """Wind turbines that lend their rotors' energy once, and then take it back.

    They start at the speed that takes most from the wind. After support they return to the curve
    of best power, P0 × speed³, but stay within `recovery` of what the wind gives.
    """
    positive(H=H, min_speed=min_speed)
    not_negative(P0=P0, duration=duration, recovery=recovery, curvature=curvature)
    slip = State("slip")
    speed = 1 - slip.value
    wind = -P0 * curvature * slip.value**2
    call, slow = relay(-f > threshold), relay(speed < min_speed, name="slow")
    supporting = call.on & (call.time + duration > NOW) & ~slow.on
    support = boost + _inertial(f, inertia, T_meter)
    tracking = maximum(P0 * (speed**3 - 1), wind - recovery)
    output = lag(where(supporting, support, tracking), T, name="power")
    slip.moves((output - wind) / (2 * H * speed))
    return rating * output
