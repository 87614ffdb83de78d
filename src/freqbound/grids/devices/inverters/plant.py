"""The plant controller, which holds the voltage and answers the frequency."""

from typing import Any

from freqbound.grids.devices import Phasor, Signals, Values, caution, device, lag, lead_lag, start
from freqbound.grids.devices.inverters.boxes import band, pi
from freqbound.models.ops import clip, maximum, minimum, where


def _flow(u: Signals, p: Values) -> Phasor:
    """The power in the branch that it watches, or else its unit's, on the unit's base."""
    if not (p.FROM and p.TO):
        return Phasor(u.power, u.reactive)
    branch = u.branch("FROM", "TO", "CKT")
    return Phasor(branch.flow_power, branch.flow_reactive) * (u.system_mva / u.mva)


def _regulated(p: Values, bus: Signals, flow: Phasor) -> Any:
    if not p.RefFlag:
        return flow.im
    if not p.VCFlag:
        return bus.voltage + p.Kc * flow.im
    return abs(bus.terminal - Phasor(p.Rc, p.Xc) * (flow / bus.terminal).conjugate())


@device(
    "plant",
    "BUSR:bus FROM:bus TO:bus CKT:id VCFlag:switch RefFlag:switch Fflag:switch Tfltr Kp Ki Tft Tfv "
    "Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg "
    "Ddn Dup",
    aliases=("REPCAU1", "REPCTA1", "REPCTAU1"),
)
def REPCA1(u: Signals, p: Values) -> None:
    """Its powers are per unit on its unit's base, and its frequency deadband is per unit too."""
    bus, flow = u.bus("BUSR") if p.BUSR else u, _flow(u, p)
    regulated = lag(_regulated(p, bus, flow), p.Tfltr, "regulated")
    error = clip(band(start(regulated) - regulated, p.dbd1, p.dbd2), -abs(p.emin), abs(p.emax))
    running = where(bus.voltage < p.Vfrz, 0.0, 1.0)
    order = pi(error, p.Kp, p.Ki, u.plant_reactive, (p.Qmin, p.Qmax), "reactive_order", running)
    u.plant_reactive = lead_lag(order, p.Tft, p.Tfv, "reactive_lag")
    if not p.Fflag:
        return

    caution(
        flow.re * u.power < 0, "its branch is named against the flow, so its power may run away"
    )
    caution(minimum(p.Dup, p.Ddn) < 0, "Dup or Ddn is below zero, and so adds to a deviation")
    fall = band(-bus.frequency, p.fdbd1, p.fdbd2)
    wanted = start(flow.re) + p.Dup * maximum(fall, 0.0) + p.Ddn * minimum(fall, 0.0)
    error = clip(wanted - lag(flow.re, p.Tp, "power"), -abs(p.femin), abs(p.femax))
    order = pi(error, p.Kpg, p.Kig, u.plant_power, (p.Pmin, p.Pmax), "power_order")
    u.plant_power = lag(order, p.Tg, "power_lag")
