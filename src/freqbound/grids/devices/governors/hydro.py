"""The hydro governors of `freqbound.blocks`, on a machine's shaft."""

from freqbound import blocks
from freqbound.blocks.hydro_governors import gate_curve, opening_for
from freqbound.grids.devices import Signals, Values, caution, device
from freqbound.grids.devices.governors.shaft import (
    drive,
    lead,
    output,
    travel,
    with_deadband,
)
from freqbound.grids.devices.servos import servo_lag
from freqbound.models.ops import clip, maximum

#: The head is (flow / gate)², so a gate that is quite shut has none. This is the opening at which
#: the water column of a usual turbine still takes about a time step to settle.
_LEAST_GATE = 0.01


@device("governor", "R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL")
def HYGOV(u: Signals, p: Values) -> None:
    """A hydro turbine with a rigid water column, and a governor with temporary droop."""
    least = p.At * (_LEAST_GATE - p.qNL)
    caution(output(u, p) < least, f"the gate would start shut, and starts at {_LEAST_GATE}")
    power, lowest = maximum(output(u, p), least), maximum(p.GMIN, _LEAST_GATE)
    low, high = travel(u, p, power / p.At + p.qNL, lowest, p.GMAX, "the gate", p.At)
    drive(u, p, blocks.HYGOV, P0=power, R=p.R * u.droop_scale, GMIN=low, GMAX=high)


@device("governor", "K T1 T2 T3 PMAX PMIN T4")
def IEEEG2(u: Signals, p: Values) -> None:
    """IEEE's approximate hydro governor of 1981."""
    low, high = travel(u, p, output(u, p), p.PMIN, p.PMAX, "the gate")
    T2 = lead(p.T2, p.T1 + p.T3, "T2")
    drive(u, p, blocks.IEEEG2, K=p.K / u.droop_scale, PMIN=low, PMAX=high, T2=T2)


@device("governor", "TG TP UO UC PMAX PMIN sigma delta TR TW a11 a13 a21 a23")
def IEEEG3(u: Signals, p: Values) -> None:
    """A mechanical hydro governor with a pilot valve and a dashpot."""
    low, high = travel(u, p, output(u, p) / p.a23, p.PMIN, p.PMAX, "the gate", p.a23)
    drive(u, p, blocks.IEEEG3, sigma=p.sigma * u.droop_scale, PMIN=low, PMAX=high)


@device(
    "governor",
    "feedback:switch Rperm Treg Kp Ki Kd Ta Tb Dturb G0 G1 P1 G2 P2 P3 Gmax Gmin Atw Tw Velmax "
    "Velmin",
)
def PIDGOV(u: Signals, p: Values) -> None:
    """A PID hydro governor, with a curve from the gate to the power."""
    power = clip(output(u, p), 0.0, p.P3)
    caution(abs(power - output(u, p)) > 0, "it starts beyond its curve, which is moved to it")
    gate = opening_for(power, gate_curve(p.G0, p.G1, p.P1, p.G2, p.P2, p.P3))
    # A cap on the headroom is turned into travel by the curve's mean slope.
    low, high = travel(u, p, gate, p.Gmin, p.Gmax, "the gate", p.P3 / (1 - p.G0))
    changed = {"Ta": servo_lag(p.Ta, "Ta"), "Tb": servo_lag(p.Tb, "Tb"), "Gmin": low, "Gmax": high}
    drive(u, p, blocks.PIDGOV, P0=power, Rperm=p.Rperm * u.droop_scale, **changed)


HYGOVD, IEEEG3D, PIDGOVD = map(with_deadband, (HYGOV, IEEEG3, PIDGOV))
