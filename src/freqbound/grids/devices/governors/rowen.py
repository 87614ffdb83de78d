"""Rowen's heavy-duty gas turbine, whose exhaust temperature is in the record's own degrees."""

from typing import Any

from freqbound.blocks.filters import late
from freqbound.grids.devices import (
    Signals,
    State,
    Values,
    caution,
    demand,
    device,
    lag,
    positive,
    start,
)
from freqbound.grids.devices.governors.shaft import output, rating, travel
from freqbound.grids.devices.servos import servo_lag
from freqbound.models.ops import clip, maximum, minimum


def _exhaust(u: Signals, p: Values, fuel: Any) -> Any:
    """The temperature that the thermocouple reads behind its radiation shield."""
    exhaust = p.TR - p.af1 * (1 - late(fuel, p.ETD)) - p.bf1 * u.speed
    return lag(p.K4 * exhaust + p.K5 * lag(exhaust, p.T3, "shield"), p.T4, "thermocouple")


@device(
    "governor",
    "W X Y Z ETD TCD Trate T MAX MIN ECR K3 a b c Tf Kf K5 K4 T3 T4 Tt T5 af1 bf1 af2 bf2 cf2 TR "
    "K6 TC",
)
def GAST2A(u: Signals, p: Values) -> None:
    """The lower of a governor and a temperature control sets the fuel. Z = 0 is isochronous."""
    positive(K3=p.K3, a=p.a, Tt=p.Tt, bf2=p.bf2)
    demand(p.c + p.a * p.Kf > 0, "c or Kf must be above zero")
    flow = (output(u, p) - p.af2) / p.bf2
    first = (flow * (p.c / p.a + p.Kf) - p.K6) / p.K3
    gain = p.bf2 * p.K3 / (p.c / p.a + p.Kf)
    low, high = travel(u, p, first, p.MIN, p.MAX, "the fuel order", gain)

    error, governor = -p.W / u.droop_scale * u.speed, State("governor", first)
    rate = (error - p.Z * (governor.value - first)) / servo_lag(p.Y, "Y")
    for_speed = clip(governor.moves(rate, (low, high)) + p.X * rate, low, high)

    valve, fuel = State("valve", flow), State("fuel", flow)
    burnt = late(fuel.value, p.ECR)
    heat = _exhaust(u, p, burnt)
    caution(heat > p.TC, "the exhaust starts hotter than TC, which is moved to it")
    spare = maximum(p.TC, start(heat)) - heat
    # While the exhaust is cool enough, the temperature control rests on its upper limit.
    for_heat = State("limiter", high).moves(spare / p.Tt, (low, high)) + p.T5 / p.Tt * spare

    order = p.K3 * late(minimum(for_speed, for_heat) * (1 + u.speed), p.T) + p.K6
    valve.moves((p.a * (order - p.Kf * fuel.value) - p.c * valve.value) / servo_lag(p.b, "b"))
    fuel.moves((valve.value - fuel.value) / servo_lag(p.Tf, "Tf"))
    torque = p.af2 + p.bf2 * lag(burnt, p.TCD, "compressor") - p.cf2 * u.speed
    u.mechanical = rating(u, p) * torque * (1 + u.speed)
