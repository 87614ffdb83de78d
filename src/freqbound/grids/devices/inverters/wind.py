"""The mechanics of a wind turbine, and the controls of its torque and pitch."""

import math

from freqbound.blocks.filters import curve
from freqbound.grids.devices import (
    Signals,
    State,
    Values,
    demand,
    device,
    integrator,
    lag,
    positive,
    reaching,
    start,
)
from freqbound.grids.devices.inverters.boxes import follow, limit_or_none, pi
from freqbound.grids.devices.servos import servo_lag
from freqbound.models.ops import minimum, where


@device("drive_train", "H DAMP Htfrac Freq1 Dshaft", aliases=("WTDTAU1",))
def WTDTA1(u: Signals, p: Values) -> None:
    """Blades and a generator on a shaft that rings at Freq1 Hz, or one mass if Htfrac is zero."""
    positive(H=p.H)
    demand((p.Htfrac >= 0) & (p.Htfrac < 1), "Htfrac must be zero or more, and below 1")
    two_masses = p.Htfrac > 0
    demand(~two_masses | (p.Freq1 > 0), "Freq1 must be above zero, unless Htfrac is zero")
    first = start(u.speed_reference)
    blades, generator = State("turbine_speed", first), State("generator_speed", first)
    u.generator_speed = generator.value
    u.turbine_speed = where(two_masses, blades.value, generator.value)
    braking = u.power / generator.value + p.DAMP * (generator.value - 1)
    driving = (start(braking) * first + u.wind_change) / u.turbine_speed

    Ht, Hg, slip = p.H * p.Htfrac, p.H * (1 - p.Htfrac), blades.value - generator.value
    stiffness = 2 * Ht * Hg / p.H * (2 * math.pi * p.Freq1) ** 2
    twist = integrator(stiffness * slip, braking, name="shaft_torque")
    shaft = where(two_masses, twist + p.Dshaft * slip, driving)
    blades.moves((driving - shaft) / (2 * where(two_masses, Ht, 1.0)))
    generator.moves((shaft - braking) / (2 * Hg))


@device("aerodynamics", "Ka Theta0", aliases=("WTARAU1",))
def WTARA1(u: Signals, p: Values) -> None:
    """The power that the blades spill as they pitch, in a steady wind."""
    u.start_pitch = p.Theta0
    u.needs(pitch=p.Theta0)
    u.wind_change = -p.Ka * u.pitch * (u.pitch - p.Theta0)


@device("pitch", "Kiw Kpw Kic Kpc Kcc Tp TetaMax TetaMin RTetaMax RTetaMin", aliases=("WTPTAU1",))
def WTPTA1(u: Signals, p: Values) -> None:
    """It pitches the blades against too much speed, and against more power than was ordered."""
    pitch = State("pitch", u.start_pitch)
    low, high = reaching(pitch.value, p.TetaMin, p.TetaMax, "the pitch")
    surplus, overspeed = u.power_order - u.plant_power, u.turbine_speed - u.speed_reference
    surplus = surplus - start(surplus)
    error = overspeed - start(overspeed) + p.Kcc * surplus
    for_speed = State("speed_integral", u.start_pitch).moves(p.Kiw * error, (low, high))
    for_power = State("power_integral").moves(p.Kic * surplus, (minimum(low, 0.0), high))
    order = p.Kpw * error + for_speed + p.Kpc * surplus + for_power
    rates = -limit_or_none(p.RTetaMin, "RTetaMin"), limit_or_none(p.RTetaMax, "RTetaMax")
    follow(pitch, order, servo_lag(p.Tp, "Tp"), rates, (low, high))
    u.pitch = pitch.value


@device(
    "torque",
    "TFLAG:switch Kpp Kip Tp Twref Temax Temin p1 spd1 p2 spd2 p3 spd3 p4 spd4 TRATE",
    aliases=("WTTQAU1",),
)
def WTTQA1(u: Signals, p: Values) -> None:
    """It sets the torque to hold the speed, or the plant's order of power if TFLAG is 1.

    Its values are per unit on TRATE, in MW, unless that is zero.
    """
    rating, speed = where(p.TRATE > 0, p.TRATE / u.mva, 1.0), u.generator_speed
    power = lag(u.power / rating, p.Tp, "power")
    points = [(p[f"p{k}"], p[f"spd{k}"]) for k in range(1, 5)]
    best = where(p.spd1 + p.spd2 > 0, curve(power, points, "p1 to p4"), 1.0)
    u.speed_reference = lag(best, p.Twref, "speed_reference")
    u.needs(plant_power=u.power)
    if p.TFLAG:
        error = (u.plant_power / rating - power) / speed
    else:
        # With no drive train the speed stays at 1, whatever the curve asks for.
        error = speed - u.speed_reference - start(speed - u.speed_reference)
    first, limits = u.power_reference / (speed * rating), (p.Temin, p.Temax)
    torque = pi(error, p.Kpp, p.Kip, first, limits, "torque", 1 - u.voltage_dip)
    u.power_reference = torque * speed * rating
