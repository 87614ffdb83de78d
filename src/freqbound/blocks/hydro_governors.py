"""Hydro governors whose water column is linear, under PSS/E's names."""

# ruff: noqa: B008
from typing import Any

from freqbound.blocks.block import State, block, demand, not_negative, positive
from freqbound.blocks.filters import curve, lag, lead_lag, limited_lag, washout
from freqbound.blocks.governors import (
    DROOP,
    OUTPUT,
    RATING,
    seen_speeds,
    two_lags,
    valve_travel,
)
from freqbound.errors import ModelError
from freqbound.models.definition import Parameter
from freqbound.models.ops import clip

_WATER = Parameter(1.0, "s", "Water starting time")
_WIDEST = Parameter(1.0, "p.u.", "Widest gate opening")
_NARROWEST = Parameter(0.0, "p.u.", "Narrowest gate opening")
_OPENING = Parameter(0.1, "p.u./s", "Fastest opening")
_CLOSING = Parameter(-0.1, "p.u./s", "Fastest closing, below zero")


def _water_column(gate: Any, Tw: Any) -> Any:
    """The power first moves the wrong way, by twice as much."""
    return lead_lag(gate, -Tw, Tw / 2, name="water")


@block
def IEEEG2(
    f: Any,
    *,
    K: Any = Parameter(20.0, "p.u.", "Gain, the inverse of the droop"),
    T1: Any = Parameter(50.0, "s", "Lag of the temporary droop"),
    T2: Any = Parameter(5.0, "s", "Its lead"),
    T3: Any = Parameter(0.5, "s", "Servo time constant"),
    PMAX: Any = _WIDEST,
    PMIN: Any = _NARROWEST,
    T4: Any = _WATER,
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
) -> Any:
    """IEEE's approximate hydro governor of 1981."""
    _, seen = seen_speeds(f, deadband_hz)
    order = setpoint - K * two_lags(seen, T2, T1, T3)
    return rating * _water_column(clip(order, *valve_travel(P0, PMIN, PMAX, "PMIN to PMAX")), T4)


@block
def IEEEG3(
    f: Any,
    *,
    TG: Any = Parameter(0.2, "s", "Gate servo time constant"),
    TP: Any = Parameter(0.04, "s", "Pilot valve time constant"),
    UO: Any = _OPENING,
    UC: Any = _CLOSING,
    PMAX: Any = _WIDEST,
    PMIN: Any = _NARROWEST,
    sigma: Any = DROOP,
    delta: Any = Parameter(0.4, "p.u.", "Temporary droop"),
    TR: Any = Parameter(5.0, "s", "Dashpot time constant"),
    TW: Any = _WATER,
    a11: Any = Parameter(0.5, "p.u.", "Flow for each unit of head"),
    a13: Any = Parameter(1.0, "p.u.", "Flow for each unit of gate"),
    a21: Any = Parameter(1.5, "p.u.", "Power for each unit of head"),
    a23: Any = Parameter(1.0, "p.u.", "Power for each unit of gate"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
) -> Any:
    """A mechanical hydro governor with a pilot valve and a dashpot."""
    positive(TG=TG, TR=TR, a23=a23)
    demand((UC <= 0) & (UO >= 0), "UC must be zero or less, and UO zero or more")
    _, seen = seen_speeds(f, deadband_hz)
    gate = State("gate")
    dashpot = delta * TR * washout(gate.value, TR, name="dashpot")
    error = sigma * (setpoint / a23 - gate.value) - dashpot - seen
    travel = valve_travel(P0 / a23, PMIN, PMAX, "PMIN to PMAX")
    gate.moves(limited_lag(error / TG, TP, UC, UO, name="pilot"), within=travel)
    lead = (a11 - a13 * a21 / a23) * TW
    return rating * a23 * lead_lag(gate.value, lead, a11 * TW, name="water")


def gate_curve(G0: Any, G1: Any, P1: Any, G2: Any, P2: Any, P3: Any) -> list[tuple[Any, Any]]:
    """PIDGOV's openings, each with the power that it gives."""
    return [(G0, 0.0), (G1, P1), (G2, P2), (1.0, P3)]


def opening_for(power: Any, points: list[tuple[Any, Any]]) -> Any:
    return curve(power, [(y, x) for x, y in points], "P1 to P3")


@block
def PIDGOV(
    f: Any,
    *,
    feedback: int = 1,
    Rperm: Any = DROOP,
    Treg: Any = Parameter(0.5, "s", "Time constant of the droop's signal"),
    Kp: Any = Parameter(2.5, "p.u.", "Proportional gain"),
    Ki: Any = Parameter(0.5, "1/s", "Integral gain"),
    Kd: Any = Parameter(0.5, "s", "Derivative gain"),
    Ta: Any = Parameter(0.05, "s", "Controller time constant"),
    Tb: Any = Parameter(0.3, "s", "Gate servo time constant"),
    Dturb: Any = Parameter(0.0, "p.u.", "Turbine damping"),
    G0: Any = Parameter(0.1, "p.u.", "Gate opening at no load"),
    G1: Any = Parameter(0.5, "p.u.", "A wider opening"),
    P1: Any = Parameter(0.5, "p.u.", "Power at G1"),
    G2: Any = Parameter(0.8, "p.u.", "A still wider opening"),
    P2: Any = Parameter(0.85, "p.u.", "Power at G2"),
    P3: Any = Parameter(1.0, "p.u.", "Power with the gate wide open"),
    Gmax: Any = _WIDEST,
    Gmin: Any = _NARROWEST,
    Atw: Any = Parameter(1.0, "", "Multiplies Tw"),
    Tw: Any = _WATER,
    Velmax: Any = _OPENING,
    Velmin: Any = _CLOSING,
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
    electrical: Any = None,
) -> Any:
    """A PID hydro governor. Its droop acts on the gate, or on the power if `feedback` is 0.

    `electrical` is the change in the machine's electrical power per unit. Without it the
    mechanical power is measured in its place.
    """
    if feedback not in (0, 1):
        raise ModelError("feedback must be 0 for the power, or 1 for the gate.")
    positive(Ta=Ta, Tb=Tb)
    not_negative(Rperm=Rperm)
    demand((Velmin <= 0) & (Velmax >= 0), "Velmin must be zero or less, and Velmax zero or more")
    demand((P0 >= 0) & (P0 <= P3), "P0 must be from 0 to P3")
    speed, seen = seen_speeds(f, deadband_hz)
    points, gate = gate_curve(G0, G1, P1, G2, P2, P3), State("gate")
    start = opening_for(P0, points)
    steady = curve(start + gate.value, points, "G0 to G2") - curve(start, points, "G0 to G2")
    power = _water_column(steady, Atw * Tw) - Dturb * speed
    if feedback:
        short = opening_for(P0 + setpoint, points) - start - gate.value
    else:
        short = setpoint - (power if electrical is None else electrical)
    error = lag(Rperm * short, Treg, name="droop") - seen
    order = lag(Kp * error + State("integral").moves(Ki * error), Ta, name="controller")
    order = lag(order + Kd * washout(error, Ta, name="derivative"), Ta, name="pilot")
    travel = valve_travel(start, Gmin, Gmax, "Gmin to Gmax")
    gate.moves(clip((order - gate.value) / Tb, Velmin, Velmax), within=travel)
    return rating * power
