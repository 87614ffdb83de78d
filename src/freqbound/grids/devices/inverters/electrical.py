"""Electrical controls, which turn a plant's orders of power into its converter's currents."""

from collections.abc import Callable
from typing import Any

from freqbound.blocks.block import NOW
from freqbound.blocks.filters import MEMORY_S, curve
from freqbound.grids.devices import (
    Signals,
    State,
    Values,
    caution,
    device,
    integrator,
    lag,
    limiter,
    reaching,
    start,
)
from freqbound.grids.devices.inverters.boxes import (
    LEAST_VOLTAGE,
    UNLIMITED,
    band,
    follow,
    limit_or_none,
    pi,
)
from freqbound.grids.devices.servos import servo_lag
from freqbound.models.ops import clip, maximum, minimum, sqrt, where

#: The square of a current too small to matter. Under it, a root has no finite slope.
_LEAST_SQUARE = 1e-8
#: A plant that starts below this output has no power factor to keep.
_LEAST_POWER = 1e-6

_FLAGS = "BUSR:bus PFFLAG:switch VFLAG:switch QFLAG:switch"
_DIP = "Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0"
_REACTIVE = "Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi"
_ACTIVE = "dPmax dPmin PMAX PMIN Imax Tpord"
_TABLES = "Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4"


class _Control:
    """What the three models share. Its states stand still while the voltage is out of range."""

    def __init__(self, u: Signals, p: Values) -> None:
        self._u, self._p = u, p
        voltage = (u.bus("BUSR") if p.BUSR else u).voltage
        low, high = reaching(voltage, p.Vdip, p.Vup, "the voltage, against Vdip and Vup,")
        self.dip = (voltage < low) | (voltage > high)
        u.voltage_dip = where(self.dip, 1.0, 0.0)
        self._running = 1 - u.voltage_dip
        self.voltage = maximum(lag(voltage, p.Trv, "voltage"), LEAST_VOLTAGE)
        self._most = limit_or_none(p.Imax, "Imax")

    def support(self) -> Any:
        """The extra reactive current in proportion to the voltage's error."""
        p = self._p
        reference = where(p.Vref0 > 0, p.Vref0, start(self.voltage))
        return clip(p.Kqv * band(reference - self.voltage, p.dbd1, p.dbd2), p.Iql1, p.Iqh1)

    def table(self, axis: str) -> Any:
        """The limit on the current `axis`, p or q, at this voltage. An empty table sets none."""
        points = [(self._p[f"V{axis}{k}"], self._p[f"I{axis}{k}"]) for k in range(1, 5)]
        given = sum(abs(current) for _, current in points) > 0
        return where(given, curve(self.voltage, points, f"V{axis}1 to V{axis}4"), UNLIMITED)

    def active(self, speed: Any = 1.0) -> Any:
        """The active current that it would like."""
        u, p = self._u, self._p
        order = State("power_order", start(u.active_order * self.voltage))
        u.needs(power_reference=order.value / speed)
        rates = -limit_or_none(p.dPmin, "dPmin"), limit_or_none(p.dPmax, "dPmax")
        limits = reaching(order.value, p.PMIN, p.PMAX, "the power order")
        follow(
            order,
            u.power_reference * speed,
            servo_lag(p.Tpord, "Tpord"),
            rates,
            limits,
            self._running,
        )
        u.power_order = order.value
        return order.value / self.voltage

    def _reactive_reference(self, first: Any) -> Any:
        """The plant's order, or what keeps the power factor. It starts at `first`."""
        u = self._u
        u.needs(plant_reactive=first)
        if not self._p.PFFLAG:
            return u.plant_reactive
        power, working = start(u.power), abs(start(u.power)) > _LEAST_POWER
        ratio = where(working, start(u.reactive) / where(working, power, 1.0), 0.0)
        return start(first) + ratio * (lag(u.power, self._p.Tp, "power") - power)

    def _reactive(self, first: Any, most: Any, bias: Any) -> Any:
        """The reactive current that it would like, which starts at `first`."""
        u, p, voltage, running = self._u, self._p, self.voltage, self._running
        if not p.QFLAG:
            current, order = State("reactive", first), self._reactive_reference(first * voltage)
            follow(current, order / voltage, servo_lag(p.Tiq, "Tiq"), running=running)
            return current.value
        if p.VFLAG:
            order = limiter(self._reactive_reference(u.reactive), p.QMin, p.QMax, "the Q order")
            limits = p.VMIN, p.VMAX
            wanted = pi(order - u.reactive, p.Kqp, p.Kqi, voltage, limits, "voltage_order", running)
        else:
            order = self._reactive_reference(voltage - bias) + bias
            wanted = limiter(order, p.VMIN, p.VMAX, "the voltage order")
        return pi(wanted - voltage, p.Kvp, p.Kvi, first, (-most, most), "reactive_current", running)

    def _left(self, used: Any) -> Any:
        return sqrt(maximum(self._most**2 - used**2, _LEAST_SQUARE))

    def order(
        self,
        active: Any,
        support: Any,
        range_of_active: Callable[[Any], tuple[Any, Any]],
        most_reactive: Any = UNLIMITED,
        bias: Any = 0.0,
    ) -> None:
        """Share Imax between the currents. `range_of_active` takes what that leaves for it."""
        u = self._u
        first = start(u.reactive_order - support)

        def give_active(room: Any) -> Any:
            return limiter(active, *range_of_active(room), "the active current")

        def give_reactive(room: Any) -> Any:
            most = minimum(room, most_reactive)
            wanted = self._reactive(first, most, bias) + support
            return limiter(wanted, -most, most, "the reactive current")

        if self._p.PQFLAG:
            ip = give_active(self._most)
            iq = give_reactive(self._left(ip))
        else:
            iq = give_reactive(self._most)
            ip = give_active(self._left(iq))
        u.active_order, u.reactive_order = ip, iq


@device(
    "electrical", f"{_FLAGS} PQFLAG:switch {_DIP} {_REACTIVE} Tiq {_ACTIVE}", aliases=("REECBU1",)
)
def REECB1(u: Signals, p: Values) -> None:
    """The control of a solar plant."""
    control = _Control(u, p)
    control.order(control.active(), control.support(), lambda room: (0.0, room))


@device(
    "electrical",
    f"{_FLAGS} PFLAG:switch PQFLAG:switch {_DIP} Iqfrz Thld Thld2 {_REACTIVE} Vbias Tiq {_ACTIVE} "
    f"{_TABLES}",
    aliases=("REECAU1",),
)
def REECA1(u: Signals, p: Values) -> None:
    """The control of a wind or solar plant. It supports the voltage only in and after a dip."""
    control = _Control(u, p)
    dip, support = control.dip, control.support()
    # The time since the last dip, which is counted no further than it matters.
    longest = maximum(abs(p.Thld), p.Thld2) + MEMORY_S
    since = State("since_dip", longest)
    since.moves(where(dip, -since.value / MEMORY_S, 1.0), (0.0, longest))
    after = where(since.value < abs(p.Thld), where(p.Thld > 0, p.Iqfrz, support), 0.0)

    def range_of_active(room: Any) -> tuple[Any, Any]:
        most = minimum(room, control.table("p"))
        held = State("held_limit", start(most))
        held.moves(u.voltage_dip * (most - held.value) / MEMORY_S)
        return 0.0, where(~dip & (since.value < p.Thld2), held.value, most)

    active = control.active(u.generator_speed if p.PFLAG else 1.0)
    control.order(active, where(dip, support, after), range_of_active, control.table("q"), p.Vbias)


@device(
    "electrical",
    f"{_FLAGS} PQFLAG:switch {_DIP} {_REACTIVE} Tiq {_ACTIVE} {_TABLES} T SOCini SOCmax SOCmin",
    aliases=("REECCU1",),
)
def REECC1(u: Signals, p: Values) -> None:
    """The control of a battery, which T seconds at its rating would empty."""
    control = _Control(u, p)
    caution(p.T <= 0, "T is zero, which is read as a store that never runs out")
    per_second = where(p.T > 0, 1 / where(p.T > 0, p.T, 1.0), 0.0)
    # The first output drains it steadily. That stays out of the state, which so starts at rest.
    extra = integrator((u.power - start(u.power)) * per_second, 0.0, name="used")
    charge = p.SOCini - start(u.power) * per_second * NOW - extra

    def range_of_active(room: Any) -> tuple[Any, Any]:
        most = minimum(room, control.table("p"))
        return where(charge < p.SOCmax, -most, 0.0), where(charge > p.SOCmin, most, 0.0)

    control.order(control.active(), control.support(), range_of_active, control.table("q"))
