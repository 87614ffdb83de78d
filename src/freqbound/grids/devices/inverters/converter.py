"""The grid-following converter. Reactive current is positive where it gives reactive power."""

from typing import Any

from freqbound.grids.devices import (
    Phasor,
    Signals,
    State,
    Values,
    demand,
    device,
    lag,
    limiter,
    reaching,
    start,
)
from freqbound.grids.devices.inverters.boxes import LEAST_VOLTAGE, UNLIMITED, follow, limit_or_none
from freqbound.grids.devices.servos import servo_lag
from freqbound.models.ops import clip, maximum, where

#: Above Brkpt the diagram has no limit on the active current. This slope lifts it out of the way
#: within 0.01 p.u. of voltage, with no jump.
_RELEASE = 100.0
#: Keeps a ramp whose two ends are at one voltage from dividing by zero.
_NARROWEST = 1e-3


def _ramp(voltage: Any, foot: Any, top: Any) -> Any:
    return clip((voltage - foot) / maximum(top - foot, _NARROWEST), 0.0, 1.0)


@device(
    "converter",
    "Lvplsw:switch Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin "
    "Accel",
    aliases=("REGCAU1",),
)
def REGCA1(u: Signals, p: Values) -> None:
    """A source of current, locked to the voltage. Accel belongs to PSS/E's solver, and is idle."""
    voltage = maximum(abs(u.terminal), LEAST_VOLTAGE)
    share, absorbed = _ramp(voltage, p.Lvpnt0, p.Lvpnt1), p.Khv * maximum(voltage - p.Volim, 0.0)
    demand(start(share) > 0, "its voltage starts below Lvpnt0, where it can give no power")
    active = State("active", start(u.start_power / (voltage * share)))
    reactive = State("reactive", start(u.start_reactive / voltage + absorbed))
    u.needs(active_order=active.value, reactive_order=reactive.value)

    Tg, limits = servo_lag(p.Tg, "Tg"), None
    if p.Lvplsw:
        sensed = lag(voltage, p.Tfltr, "voltage")
        most = p.Lvpl1 * _ramp(sensed, p.Zerox, p.Brkpt) + _RELEASE * maximum(sensed - p.Brkpt, 0.0)
        limits = reaching(active.value, -UNLIMITED, most, "the active current")
    follow(active, u.active_order, Tg, (-UNLIMITED, limit_or_none(p.Rrpwr, "Rrpwr")), limits)
    # Only the recovery after a fault is slowed: upwards for a plant that was giving reactive
    # power, and downwards for one that was absorbing it.
    falling = where(u.start_reactive < 0, limit_or_none(p.Iqrmin, "Iqrmin"), UNLIMITED)
    rising = where(u.start_reactive > 0, limit_or_none(p.Iqrmax, "Iqrmax"), UNLIMITED)
    follow(reactive, u.reactive_order, Tg, (-falling, rising))

    ip, lowest = active.value * share, -limit_or_none(p.Iolim, "Iolim")
    iq = limiter(reactive.value - absorbed, lowest, UNLIMITED, "the reactive current")
    u.current = Phasor(ip, -iq) * (u.terminal / voltage)
    u.power, u.reactive, u.voltage = voltage * ip, voltage * iq, voltage
