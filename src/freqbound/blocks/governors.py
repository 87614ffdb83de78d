"""Turbines and their governors, under the parameter names of PSS/E and IEEE PES-TR1.

Their parameters are per unit on the machine's base, and each starts steady at the output `P0`.
The signals inside are changes from that state. `setpoint` is a change in the ordered output, as
from secondary control. The result is the change in mechanical power, times `rating`.
"""

# ruff: noqa: B008
from typing import Any

from freqbound.blocks.block import State, block, demand, is_zero, nominal_hz, not_negative, positive
from freqbound.blocks.filters import lag, lagged, lead_lag, limited_lag, per_second
from freqbound.models.definition import Parameter
from freqbound.models.ops import clip, maximum, minimum, where

OUTPUT = Parameter(0.8, "p.u.", "Output before the disturbance")
RATING = Parameter(1.0, "power", "The machine's base, in the model's unit of power")
DROOP = Parameter(0.05, "p.u.", "Permanent droop")


def seen_speeds(f: Any, band_hz: Any) -> tuple[Any, Any]:
    """The speed deviation in p.u., and the part of it that the governor sees.

    `band_hz` is the deadband either way, or a tuple of how far it reaches below and above.
    """
    below, above = band_hz if isinstance(band_hz, tuple) else (band_hz, band_hz)
    demand((below >= 0) & (above >= 0), "deadband_hz must be zero or more")
    seen = f if is_zero(below) and is_zero(above) else f - clip(f, -below, above)
    return f / nominal_hz(), seen / nominal_hz()


def two_lags(value: Any, T_lead: Any, T1: Any, T2: Any) -> Any:
    """(1 + s T_lead) / ((1 + sT1) (1 + sT2)). Either lag may be zero."""
    filtered = lag(value, minimum(T1, T2), name="shorter_lag")
    return lead_lag(filtered, T_lead, maximum(T1, T2), name="longer_lag")


def valve_travel(start: Any, low: Any, high: Any, names: str) -> tuple[Any, Any]:
    """How far a valve or gate can move from where it starts."""
    demand((low <= start) & (start <= high), f"P0 puts it outside {names}. Change P0 or the limit")
    return low - start, high - start


@block
def TGOV1(
    f: Any,
    *,
    R: Any = DROOP,
    T1: Any = Parameter(0.5, "s", "Valve time constant"),
    VMAX: Any = Parameter(1.0, "p.u.", "Highest valve position"),
    VMIN: Any = Parameter(0.0, "p.u.", "Lowest valve position"),
    T2: Any = Parameter(2.1, "s", "T2 / T3 is the high-pressure share of the power"),
    T3: Any = Parameter(7.0, "s", "Reheater time constant"),
    Dt: Any = Parameter(0.0, "p.u.", "Turbine damping"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
) -> Any:
    """A steam turbine with a reheater."""
    positive(R=R)
    speed, seen = seen_speeds(f, deadband_hz)
    travel = valve_travel(P0, VMIN, VMAX, "VMIN to VMAX")
    valve = limited_lag(setpoint - seen / R, T1, *travel, name="valve")
    return rating * (lead_lag(valve, T2, T3, name="reheater") - Dt * speed)


@block
def IEEEG1(
    f: Any,
    *,
    K: Any = Parameter(20.0, "p.u.", "Gain, the inverse of the droop"),
    T1: Any = Parameter(0.1, "s", "Governor lag"),
    T2: Any = Parameter(0.0, "s", "Governor lead"),
    T3: Any = Parameter(0.2, "s", "Servo time constant"),
    UO: Any = Parameter(0.1, "p.u./s", "Fastest opening"),
    UC: Any = Parameter(-0.1, "p.u./s", "Fastest closing, below zero"),
    PMAX: Any = Parameter(1.0, "p.u.", "Highest valve position"),
    PMIN: Any = Parameter(0.0, "p.u.", "Lowest valve position"),
    T4: Any = Parameter(0.3, "s", "Steam chest time constant"),
    K1: Any = Parameter(0.3, "p.u.", "Share after the steam chest, first shaft"),
    K2: Any = Parameter(0.0, "p.u.", "The same, second shaft"),
    T5: Any = Parameter(7.0, "s", "Reheater time constant"),
    K3: Any = Parameter(0.4, "p.u.", "Share after the reheater, first shaft"),
    K4: Any = Parameter(0.0, "p.u.", "The same, second shaft"),
    T6: Any = Parameter(0.5, "s", "Crossover or second reheater time constant"),
    K5: Any = Parameter(0.3, "p.u.", "Share after the third stage, first shaft"),
    K6: Any = Parameter(0.0, "p.u.", "The same, second shaft"),
    T7: Any = Parameter(0.0, "s", "Time constant of the fourth stage"),
    K7: Any = Parameter(0.0, "p.u.", "Share after the fourth stage, first shaft"),
    K8: Any = Parameter(0.0, "p.u.", "The same, second shaft"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
) -> Any:
    """A steam turbine of up to four stages, with a rate limit. The result is both shafts' power."""
    whole = K1 + K2 + K3 + K4 + K5 + K6 + K7 + K8
    demand(whole > 0, "K1 to K8 must add up to more than zero")
    _, seen = seen_speeds(f, deadband_hz)
    order = setpoint / whole - K * lead_lag(seen, T2, T1, name="governor")
    valve = State("valve")
    travel = valve_travel(P0 / whole, PMIN, PMAX, "PMIN to PMAX")
    valve.moves(servo_rate(order - valve.value, T3, UO, UC), within=travel)
    stages = steam_stages(valve.value, T4, T5, T6, T7)
    return rating * shaft_power(stages, K1 + K2, K3 + K4, K5 + K6, K7 + K8)


def servo_rate(error: Any, T3: Any, UO: Any, UC: Any) -> Any:
    """How fast a steam valve moves while it is `error` short of its order."""
    positive(T3=T3)
    demand((UC <= 0) & (UO >= 0), "UC must be zero or less, and UO zero or more")
    return clip(error / T3, UC, UO)


def steam_stages(flow: Any, *lags: Any) -> list[Any]:
    """The change in the flow through each stage of a turbine, after a change `flow` into it."""
    flows = [flow]
    for T, name in zip(lags, ("chest", "reheater", "third_stage", "fourth_stage"), strict=False):
        flows.append(lag(flows[-1], T, name=name))
    return flows[1:]


def shaft_power(stages: list[Any], *shares: Any) -> Any:
    return sum(share * flow for share, flow in zip(shares, stages, strict=True))


@block
def IEESGO(
    f: Any,
    *,
    T1: Any = Parameter(0.1, "s", "Controller lag"),
    T2: Any = Parameter(0.0, "s", "Controller lead"),
    T3: Any = Parameter(0.2, "s", "Governor lag"),
    T4: Any = Parameter(0.3, "s", "Steam chest time constant"),
    T5: Any = Parameter(7.0, "s", "Reheater time constant"),
    T6: Any = Parameter(0.5, "s", "Crossover time constant"),
    K1: Any = Parameter(20.0, "p.u.", "Gain, the inverse of the droop"),
    K2: Any = Parameter(0.7, "p.u.", "Share of the power that comes after the reheater"),
    K3: Any = Parameter(0.4, "p.u.", "Share of that which comes after the crossover"),
    PMAX: Any = Parameter(1.0, "p.u.", "Highest power order"),
    PMIN: Any = Parameter(0.0, "p.u.", "Lowest power order"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
) -> Any:
    """IEEE's general governor of 1973, on a turbine of up to three stages."""
    _, seen = seen_speeds(f, deadband_hz)
    order = setpoint - K1 * two_lags(seen, T2, T1, T3)
    stages = steam_stages(clip(order, *valve_travel(P0, PMIN, PMAX, "PMIN to PMAX")), T4, T5, T6)
    return rating * shaft_power(stages, 1 - K2, K2 * (1 - K3), K2 * K3)


@block
def HYGOV(
    f: Any,
    *,
    R: Any = DROOP,
    r: Any = Parameter(0.4, "p.u.", "Temporary droop"),
    Tr: Any = Parameter(5.0, "s", "Governor time constant"),
    Tf: Any = Parameter(0.05, "s", "Filter time constant"),
    Tg: Any = Parameter(0.5, "s", "Servo time constant"),
    VELM: Any = Parameter(0.2, "p.u./s", "Fastest gate movement"),
    GMAX: Any = Parameter(1.0, "p.u.", "Widest gate opening"),
    GMIN: Any = Parameter(0.0, "p.u.", "Narrowest gate opening"),
    Tw: Any = Parameter(1.0, "s", "Water starting time"),
    At: Any = Parameter(1.2, "p.u.", "Turbine gain"),
    Dturb: Any = Parameter(0.2, "p.u.", "Turbine damping"),
    qNL: Any = Parameter(0.08, "p.u.", "Flow at no load"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
) -> Any:
    """A hydro turbine with a rigid water column, and a governor with temporary droop."""
    positive(r=r, Tr=Tr, Tf=Tf, At=At)
    not_negative(R=R, VELM=VELM, Tw=Tw)
    speed, seen = seen_speeds(f, deadband_hz)
    start = P0 / At + qNL
    demand(start > 0, "the gate starts shut. Raise P0 or qNL")
    error, order = State("error"), State("order")
    change = (R * (setpoint / At - order.value) - seen - error.value) / Tf
    error.moves(change)
    travel = valve_travel(start, GMIN, GMAX, "GMIN to GMAX")
    order.moves(clip((change + error.value / Tr) / r, -VELM, VELM), within=travel)
    return rating * hydro_turbine(start, order.value, speed, Tg, Tw, At, Dturb, qNL)


def hydro_turbine(
    start: Any, order: Any, speed: Any, Tg: Any, Tw: Any, At: Any, Dturb: Any, qNL: Any
) -> Any:
    """The change in power, after a change `order` in a gate that stood at `start`."""
    gate, flow = start + lag(order, Tg, name="gate"), State("flow")
    water = lagged(Tw, start + flow.value, gate)
    head = (water / gate) ** 2
    flow.moves((1 - head) / where(Tw > 0, Tw, 1.0))
    return At * (head * (water - qNL) - (start - qNL)) - Dturb * gate * speed


@block
def GAST(
    f: Any,
    *,
    R: Any = DROOP,
    T1: Any = Parameter(0.4, "s", "Fuel valve time constant"),
    T2: Any = Parameter(0.1, "s", "Fuel system time constant"),
    T3: Any = Parameter(3.0, "s", "Exhaust temperature time constant"),
    AT: Any = Parameter(1.0, "p.u.", "Load limit at the ambient temperature"),
    KT: Any = Parameter(2.0, "p.u.", "Gain of the temperature limiter"),
    VMAX: Any = Parameter(1.0, "p.u.", "Highest valve position"),
    VMIN: Any = Parameter(0.0, "p.u.", "Lowest valve position"),
    Dturb: Any = Parameter(0.0, "p.u.", "Turbine damping"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
) -> Any:
    """A gas turbine, whose fuel is limited by its exhaust temperature."""
    positive(R=R)
    not_negative(KT=KT)
    demand(P0 <= AT, "P0 is above the load limit AT. Lower P0 or raise AT")
    speed, seen = seen_speeds(f, deadband_hz)
    low, high = valve_travel(P0, VMIN, VMAX, "VMIN to VMAX")
    droop, spare = setpoint - seen / R, (1 + KT) * (AT - P0)
    # The limiter closes a loop round the three lags, so their states come before their rates. With
    # no lag at all in it, the loop settles at once on the load limit.
    valve, fuel, exhaust = State("valve"), State("fuel"), State("exhaust")
    heat = lagged(T3, exhaust.value, where(T2 > 0, fuel.value, valve.value))
    order = minimum(droop, where(T1 + T2 + T3 > 0, spare - KT * heat, AT - P0))
    valve.moves((order - valve.value) * per_second(T1, "T1"), within=(low, high))
    opening = lagged(T1, valve.value, clip(order, low, high))
    fuel.moves((opening - fuel.value) * per_second(T2, "T2"))
    burnt = lagged(T2, fuel.value, opening)
    exhaust.moves((burnt - exhaust.value) * per_second(T3, "T3"))
    return rating * (burnt - Dturb * speed)
