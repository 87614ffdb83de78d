"""WECC's grid-forming inverter with droop, REGFM_A1."""

import math
from typing import Any

from freqbound.grids.devices import (
    Phasor,
    Signals,
    State,
    Values,
    caution,
    demand,
    device,
    integrator,
    joined,
    limiter,
    reaching,
    start,
)
from freqbound.grids.devices.inverters.boxes import UNLIMITED, follow, limit_or_none
from freqbound.grids.devices.machines.rotor import start_current
from freqbound.grids.devices.servos import SHORTEST_LAG_S, servo_lag
from freqbound.models.ops import clip, maximum, minimum, sqrt

#: So small an inertia, in seconds, that it gives the frequency only where no machine runs.
_TOKEN_INERTIA = 1e-6
#: A loop through the network that is faster than this, in 1/s, chatters at the usual time step.
#: WECC's example values give half of it.
_FASTEST_LOOP = 200.0


class _Overload:
    """Two PI controllers, each idle until `value` passes its limit. `push` is their output."""

    def __init__(self, value: Any, low: Any, high: Any, Kp: Any, Ki: Any, name: str) -> None:
        self._Kp, self._Ki = Kp, Ki
        low, high = reaching(value, low, high, f"the {name} power")
        self._under, self._over = low - value, high - value
        up = State(f"{name}_low").moves(Ki * self._under, (0.0, UNLIMITED))
        down = State(f"{name}_high").moves(Ki * self._over, (-UNLIMITED, 0.0))
        self._up, self._down = Kp * self._under + up, Kp * self._over + down
        self.push = maximum(self._up, 0.0) + minimum(self._down, 0.0)

    def slope(self, rate: Any) -> Any:
        """How fast `push` changes, while the value changes at `rate`."""
        up = joined(self._up > 0, self._Ki * self._under - self._Kp * rate, 0.0)
        return up + joined(self._down < 0, self._Ki * self._over - self._Kp * rate, 0.0)


@device(
    "converter",
    "VFlag:switch QVFlag:switch TPf TQf TVf Imax Emax Emin Pmax Pmin Qmax Qmin mp mq kppmax kipmax "
    "kpqmax kiqmax kpv kiv",
    aliases=("REGFM_A1",),
)
def REGFMA1(u: Signals, p: Values) -> None:
    """A voltage behind the raw file's source impedance, whose frequency droops with its power.

    A plant controller moves its order of voltage, or of reactive power if QVFlag is 0.
    """
    impedance = Phasor(u.resistance, u.reactance)
    demand(impedance.square > 0, "its generator's ZSORCE in the raw file must not be zero")
    first = start(u.terminal) + impedance * start_current(u)
    power, reactive = State("power", u.start_power), State("reactive", u.start_reactive)
    voltage = State("voltage", start(abs(u.terminal)))

    # The plant's orders come from the network's solution, so they reach it through a state.
    held = start(voltage.value) if p.VFlag else abs(first)
    power_order = State("power_order", u.start_power)
    other = State("order", held + p.mq * u.start_reactive if p.QVFlag else u.start_reactive)
    u.needs(plant_power=power_order.value, plant_reactive=other.value)
    order_rate = follow(power_order, u.plant_power, SHORTEST_LAG_S)
    follow(other, u.plant_reactive, SHORTEST_LAG_S)

    overload = _Overload(power.value, p.Pmin, p.Pmax, p.kppmax, p.kipmax, "active")
    u.speed = p.mp * (power_order.value - power.value) + overload.push
    u.angle = State("angle", first.angle).moves(2 * math.pi * u.nominal_hz * (u.speed - u.frame))

    wanted = (other.value if p.QVFlag else held + p.mq * other.value) - p.mq * reactive.value
    wanted += _Overload(reactive.value, p.Qmin, p.Qmax, p.kpqmax, p.kiqmax, "reactive").push
    if p.VFlag:
        error, limits = wanted - voltage.value, reaching(abs(first), p.Emin, p.Emax, "its voltage")
        size = clip(p.kpv * error + integrator(p.kiv * error, abs(first), limits, "inner"), *limits)
    else:
        size = limiter(wanted, p.Emin, p.Emax, "its voltage")

    admittance = Phasor(1.0) / impedance
    loop = (p.kpv if p.VFlag else 1.0) * (p.mq + p.kpqmax) * abs(admittance)
    caution(
        loop > _FASTEST_LOOP * maximum(p.TQf, SHORTEST_LAG_S),
        "kpqmax is so high that the reactive power may chatter at its limit",
    )
    free = (Phasor.at(u.angle) * size - u.terminal) * admittance
    _, most = reaching(abs(start_current(u)), 0.0, limit_or_none(p.Imax, "Imax"), "its current")
    current = free * (most / sqrt(maximum(free.square, most**2)))
    u.admittance, u.current = admittance, current + u.terminal * admittance
    delivered = u.terminal * current.conjugate()
    u.power, u.reactive, u.voltage = delivered.re, delivered.im, abs(u.terminal)

    power_rate = follow(power, u.power, servo_lag(p.TPf, "TPf"))
    follow(reactive, u.reactive, servo_lag(p.TQf, "TQf"))
    follow(voltage, u.voltage, servo_lag(p.TVf, "TVf"))
    u.inertia = _TOKEN_INERTIA
    u.acceleration = p.mp * (order_rate - power_rate) + overload.slope(power_rate)
