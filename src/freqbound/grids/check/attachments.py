"""The equations of what stands between the devices and the network: sources, loads and meters."""

import functools
import math
from dataclasses import replace

from freqbound.grids.devices import Phasor
from freqbound.grids.devices.definition import RATING, SIGNAL, START, Port, Traced
from freqbound.models.symbol import number
from freqbound.symbolic.graph import ZERO, Expr, apply, larger, lift, smaller, var, where

#: The manual's figures: the voltages below which a constant power and a constant current become
#: impedances, and each of the two lags of a frequency meter.
_POWER_BREAK, _CURRENT_BREAK, _METER_S = 0.7, 0.5, 0.02
_RADIANS_A_SECOND = 2 * math.pi * var("p.nominal_hz")


def _now(name: str) -> Expr:
    return Port(name).variable(SIGNAL)


def _voltage(prefix: str = SIGNAL, link: tuple[str, ...] = ()) -> Phasor:
    return Phasor(*(Port(f"terminal_{part}", link).variable(prefix) for part in ("re", "im")))


def _injecting(current: Phasor) -> dict[Port, Expr]:
    return {Port("injected_re"): lift(current.re), Port("injected_im"): lift(current.im)}


def _plain(phasor: Phasor) -> Phasor:
    return Phasor(*(getattr(part, "expr", part) for part in (phasor.re, phasor.im)))


@functools.lru_cache(maxsize=256)
def source(traced: Traced) -> Traced:
    """A machine or a converter, of which the share `p.share running` is on its bus."""
    size = var("p.share running") * Port("mva").variable(RATING)
    size, current = size / Port("system_mva").variable(RATING), _plain(traced.source["current"])
    if "admittance" in traced.source:
        current -= _plain(traced.source["admittance"]) * _voltage()
    outputs = traced.outputs | _injecting(current * size)
    if "inertia" in traced.source and Port("speed") in outputs:
        own, whole = number(traced.source["inertia"]) * size, Port("stored_energy").variable(START)
        weight = where(own > 0, own / whole, 0.0)
        outputs[Port("stored_energy")] = own
        outputs[Port("centre")] = weight * outputs[Port("speed")]
        outputs[Port("centre_rate")] = weight * outputs.get(Port("acceleration"), ZERO)
    return replace(traced, outputs=outputs)


@functools.cache
def load(modelled: bool) -> Traced:
    """It draws `p` + j`q` at its starting voltage, in the shares `power`, `current` and the rest.

    One that is `modelled` obeys the load models of the dyr file too.
    """
    p, q, power, current, damping = (
        var(f"p.{n}") for n in ("p", "q", "power", "current", "damping")
    )
    voltage = _voltage()
    now, first = (apply("sqrt", v.square) for v in (voltage, _voltage(START)))
    # Each part's power, over what it was at the start.
    constant = smaller(voltage.square / smaller(first * first, _POWER_BREAK**2), 1.0)
    linear = now / first * smaller(now / smaller(first, _CURRENT_BREAK), 1.0)
    square = voltage.square / (first * first)

    def drawn(side: str) -> Expr:
        parts = [power * constant, current * linear, (1 - power - current) * square]
        if not modelled:
            return parts[0] + parts[1] + parts[2]
        varied = parts[0] * _now(f"power_factor_{side}") + parts[1] * _now(f"current_factor_{side}")
        return (varied + parts[2]) * larger(1 - _now("shed"), 0.0)

    taken = Phasor(-p * drawn("p") * (1 + damping * _now("centre")), q * drawn("q"))
    return Traced("load", outputs=_injecting(taken * voltage / voltage.square))


@functools.lru_cache(maxsize=256)
def resource(traced: Traced) -> Traced:
    """A resource's block, whose MW are the output `power`, as a load with the opposite sign."""
    voltage, first = _voltage(), _voltage(START)
    power = traced.outputs[Port("power")] / Port("system_mva").variable(RATING)
    least = smaller(first.square, _POWER_BREAK**2)
    return replace(traced, outputs=_injecting(voltage * (power / larger(voltage.square, least))))


@functools.cache
def meter() -> Traced:
    """The rate at which the voltage turns, through two lags.

    The angle is counted from the starting voltage, and in the frame of the network's phasors.
    """
    angle, reading = var("x.angle"), var("x.reading")
    filtered = _voltage(START) * Phasor(apply("cos", angle), apply("sin", angle))
    gap = _voltage() * filtered.conjugate()
    turning = 2 * apply("arctan", gap.im / (apply("sqrt", gap.square) + gap.re)) / _METER_S
    rate = (turning / _RADIANS_A_SECOND - reading) / _METER_S
    states = {angle: (ZERO, turning - _RADIANS_A_SECOND * _now("frame")), reading: (ZERO, rate)}
    return Traced("meter", states, {Port("frequency"): reading, Port("metered_rate"): rate})


@functools.cache
def branch_flow() -> Traced:
    """The power into a branch, by two of its admittances. An open one had it only at the start."""
    own, across = (Phasor(var(f"p.{name}_re"), var(f"p.{name}_im")) for name in ("own", "across"))

    def power(prefix: str, share: Expr | float) -> dict[Port, Expr]:
        near, far = _voltage(prefix), _voltage(prefix, ("far",))
        flow = near * (own * near + across * far).conjugate() * share
        return {Port("flow_power"): flow.re, Port("flow_reactive"): flow.im}

    return Traced("branch", outputs=power(SIGNAL, var("p.closed")), needs=power(START, 1.0))
