"""GGOV1, the general governor of IEEE PES-TR1, for gas turbines, diesels and others."""

# ruff: noqa: B008
from typing import Any

from freqbound.blocks.block import State, block, demand, not_negative, positive
from freqbound.blocks.filters import MEMORY_S, lag, late, lead_lag, per_second, washout
from freqbound.blocks.governors import OUTPUT, RATING, seen_speeds, valve_travel
from freqbound.errors import ModelError
from freqbound.models.definition import Parameter
from freqbound.models.ops import clip, deadband, exp, log, maximum, minimum, where

#: The load controller may move the speed reference by this many droops.
_RESET_RANGE = 1.1


@block
def GGOV1(
    f: Any,
    *,
    Rselect: int = 1,
    Flag: int = 1,
    R: Any = Parameter(0.04, "p.u.", "Permanent droop"),
    Tpelec: Any = Parameter(1.0, "s", "Time constant of the power measurement"),
    maxerr: Any = Parameter(0.05, "p.u.", "Highest speed error"),
    minerr: Any = Parameter(-0.05, "p.u.", "Lowest speed error"),
    Kpgov: Any = Parameter(10.0, "p.u.", "Proportional gain"),
    Kigov: Any = Parameter(2.0, "1/s", "Integral gain"),
    Kdgov: Any = Parameter(0.0, "s", "Derivative gain"),
    Tdgov: Any = Parameter(1.0, "s", "Time constant of the derivative"),
    Vmax: Any = Parameter(1.0, "p.u.", "Highest valve position"),
    Vmin: Any = Parameter(0.15, "p.u.", "Lowest valve position"),
    Tact: Any = Parameter(0.5, "s", "Actuator time constant"),
    Kturb: Any = Parameter(1.5, "p.u.", "Turbine gain"),
    Wfnl: Any = Parameter(0.2, "p.u.", "Fuel flow at no load"),
    Tb: Any = Parameter(0.1, "s", "Turbine lag"),
    Tc: Any = Parameter(0.0, "s", "Turbine lead"),
    Teng: Any = 0.0,
    Tfload: Any = Parameter(3.0, "s", "Time constant of the load limiter"),
    Kpload: Any = Parameter(2.0, "p.u.", "Its proportional gain"),
    Kiload: Any = Parameter(0.67, "1/s", "Its integral gain"),
    Ldref: Any = Parameter(1.0, "p.u.", "Load limit"),
    Dm: Any = Parameter(0.0, "p.u.", "Damping, or below zero the load limit's fall with speed"),
    Ropen: Any = Parameter(0.1, "p.u./s", "Fastest opening"),
    Rclose: Any = Parameter(-0.1, "p.u./s", "Fastest closing, below zero"),
    Kimw: Any = Parameter(0.0, "1/s", "Gain of the controller that restores the output"),
    Aset: Any = Parameter(0.01, "p.u./s", "Acceleration limit"),
    Ka: Any = Parameter(10.0, "p.u.", "Gain of the acceleration limiter, or 0 for none"),
    Ta: Any = Parameter(0.1, "s", "Its time constant"),
    db: Any = Parameter(0.0, "p.u.", "Deadband on the speed error"),
    Tsa: Any = Parameter(4.0, "s", "Lead of the temperature measurement"),
    Tsb: Any = Parameter(5.0, "s", "Its lag"),
    P0: Any = OUTPUT,
    rating: Any = RATING,
    deadband_hz: Any = 0.0,
    setpoint: Any = 0.0,
    electrical: Any = None,
) -> Any:
    """The lowest of a PID governor, a load limiter and an acceleration limiter sets the fuel.

    `electrical` is the change in the machine's electrical power per unit. Without it the
    mechanical power is measured in its place.
    """
    if Rselect not in (1, 0, -1, -2) or Flag not in (0, 1):
        raise ModelError("Rselect must be 1, 0, -1 or -2, and Flag 0 or 1.")
    positive(Tact=Tact, Kturb=Kturb)
    not_negative(R=R, Kpgov=Kpgov, Kpload=Kpload, Ka=Ka, db=db)
    demand((Rclose <= 0) & (Ropen >= 0), "Rclose must be zero or less, and Ropen zero or more")
    demand((minerr <= 0) & (maxerr >= 0), "minerr must be zero or less, and maxerr zero or more")
    demand(Ldref >= P0, "P0 is above the load limit Ldref. Lower P0 or raise Ldref")
    speed, seen = seen_speeds(f, deadband_hz)
    start = P0 / Kturb + Wfnl
    low, high = valve_travel(start, Vmin, Vmax, "Vmin to Vmax")

    valve, last_order = State("valve"), State("last_order")
    fuel = valve.value + (start + valve.value) * speed * Flag
    power = Kturb * lead_lag(late(fuel, Teng), Tc, Tb, name="turbine") - maximum(Dm, 0.0) * speed

    measured = lag(power if electrical is None else electrical, Tpelec, name="measured")
    reach = _RESET_RANGE * R
    reset = State("reset").moves(Kimw * (setpoint - measured), within=(-reach, reach))
    # What the droop acts on, less its share of the setpoint.
    drooped = {
        1: measured - setpoint,
        0: 0.0,
        -1: valve.value - setpoint / Kturb,
        -2: last_order.value - setpoint / Kturb,
    }[Rselect]
    error = clip(deadband(reset - seen - R * drooped, db), minerr, maxerr)
    integral, smooth = State("integral"), State("derivative")
    slope = (error - smooth.value) * per_second(Tdgov, "Tdgov")
    smooth.moves(slope)
    for_speed = Kpgov * error + integral.value + Kdgov * slope

    heat = (start + fuel) * exp(minimum(Dm, 0.0) * log(1 + speed)) - start
    heat = lag(lead_lag(heat, Tsa, Tsb, name="shield"), Tfload, name="temperature")
    spare = (Ldref - P0) / Kturb - heat
    limiter = State("limiter", where(Kpload > 0, 0.0, high))
    for_load = Kpload * spare + limiter.value

    # The diagram adds Ka·Δt·(Aset − acceleration) to the last step's order: it is a rate limit.
    acceleration = washout(speed, maximum(Ta, MEMORY_S), name="acceleration")
    for_acceleration = where(Ka > 0, last_order.value + Ka * MEMORY_S * (Aset - acceleration), high)

    order = clip(minimum(minimum(for_speed, for_load), for_acceleration), low, high)
    last_order.moves((order - last_order.value) / MEMORY_S)
    integral.moves(_tracking(order - integral.value, error, Kpgov, Kigov), within=(low, high))
    limiter.moves(_tracking(order - limiter.value, spare, Kpload, Kiload), within=(low, high))
    valve.moves(clip((order - valve.value) / Tact, Rclose, Ropen))
    return rating * power


def _tracking(ahead: Any, error: Any, Kp: Any, Ki: Any) -> Any:
    """The rate of a PI controller's integral, which follows the chosen order that is `ahead` of it.

    While this controller sets the order that is Ki × `error`, and otherwise it cannot wind up.
    """
    return where(Kp > 0, Ki / where(Kp > 0, Kp, 1.0), 0.0) * ahead + where(Kp > 0, 0.0, Ki) * error
