"""Woodward's electronic governor on a diesel engine, under PSS/E's names."""

# ruff: noqa: B008
from typing import Any

from freqbound.blocks.block import State, block, not_negative
from freqbound.blocks.filters import lag, lagged, late, per_second
from freqbound.blocks.governors import DROOP, OUTPUT, RATING, seen_speeds, two_lags, valve_travel
from freqbound.errors import ModelError
from freqbound.models.definition import Parameter


@block
def DEGOV1(
    f: Any,
    *,
    feedback: int = 0,
    T1: Any = Parameter(0.2, "s", "First lag of the control box"),
    T2: Any = Parameter(0.1, "s", "Its second"),
    T3: Any = Parameter(0.5, "s", "Its lead"),
    K: Any = Parameter(8.0, "1/s", "Actuator gain"),
    T4: Any = Parameter(1.0, "s", "Actuator lead"),
    T5: Any = Parameter(0.1, "s", "First lag of the actuator"),
    T6: Any = Parameter(0.2, "s", "Its second"),
    TD: Any = 0.0,
    TMAX: Any = Parameter(1.1, "p.u.", "Highest torque"),
    TMIN: Any = Parameter(0.0, "p.u.", "Lowest torque"),
    DROOP: Any = DROOP,
    TE: Any = Parameter(0.1, "s", "Time constant of the power measurement"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
    electrical: Any = None,
) -> Any:
    """A diesel engine. Its droop acts on the throttle, or on the power if `feedback` is 1.

    `electrical` is the change in the machine's electrical power per unit. Without it the
    mechanical power is measured in its place.
    """
    if feedback not in (0, 1):
        raise ModelError("feedback must be 0 for the throttle, or 1 for the power.")
    not_negative(DROOP=DROOP)
    speed, seen = seen_speeds(f, deadband_hz)
    throttle = State("throttle")
    power = (P0 + late(throttle.value, TD)) * (1 + speed) - P0
    drooped = throttle.value
    if feedback:
        drooped = lag(power if electrical is None else electrical, TE, name="measured")
    error = DROOP * (setpoint - drooped) - seen
    # The control box, (1 + sT3) / (1 + sT1 + s²T1T2), is a lag whose rate is lagged in turn.
    box = State("box")
    rate = lag(error - box.value, T2, name="box_rate") * per_second(T1, "T1")
    order = lagged(T1, box.moves(rate) + T3 * rate, error)
    travel = valve_travel(P0, TMIN, TMAX, "TMIN to TMAX")
    throttle.moves(K * two_lags(order, T4, T5, T6), within=travel)
    return rating * power
