"""Exciters that are a controlled rectifier, fed by a potential transformer or an alternator."""

from typing import Any

from freqbound.grids.devices import (
    Signals,
    Values,
    demand,
    device,
    instant_gain,
    lag,
    lead_lag,
    limited_lag,
    limiter,
    positive,
    start,
)
from freqbound.grids.devices.exciters.regulator import (
    Amplifier,
    quotient,
    rate_feedback,
    voltage_error,
)
from freqbound.models.ops import maximum

_FORWARD = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC"


def _shaped(error: Any, p: Values) -> Any:
    return lead_lag(limiter(error, p.VIMIN, p.VIMAX, "the voltage error"), p.TC, p.TB)


def _unregulated(u: Signals, p: Values) -> Any:
    """What type AC4 asks of its rectifier, before the lag."""
    positive(KA=p.KA)
    return p.KA * _shaped(voltage_error(u, p.TR, start(u.field) / p.KA), p)


@device("exciter", _FORWARD)
def EXAC4(u: Signals, p: Values) -> None:
    """Type AC4 of 1981."""
    VR, drop = lag(_unregulated(u, p), p.TA, "regulator"), p.KC * u.field_current
    u.field = limiter(VR, p.VRMIN - drop, p.VRMAX - drop, "the field voltage")


@device("exciter", _FORWARD)
def ESAC4A(u: Signals, p: Values) -> None:
    """Type AC4A."""
    ceiling = maximum(p.VRMAX - p.KC * u.field_current, p.VRMIN)
    u.field = limited_lag(_unregulated(u, p), p.TA, p.VRMIN, ceiling, "regulator")


@device("exciter", f"{_FORWARD} KF TF")
def EXST1(u: Signals, p: Values) -> None:
    """Type ST1 of 1981."""
    regulator = Amplifier(p.KA, p.TA, u.field)
    error = voltage_error(u, p.TR, regulator.steady_input)
    error -= rate_feedback(regulator.value, p.KF, p.TF)
    feedback = quotient(p.KF, p.TF) * instant_gain(p.TC, p.TB)
    VR, drop = regulator.drive(_shaped(error, p), feedback=feedback), p.KC * u.field_current
    low, high = p.VRMIN * u.voltage - drop, p.VRMAX * u.voltage - drop
    u.field = limiter(VR, low, high, "the field voltage")


@device(
    "exciter",
    "UEL:switch VOS:switch TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF "
    "KLR ILR",
)
def ESST1A(u: Signals, p: Values) -> None:
    """Type ST1A. The stabiliser acts on the error, or after the regulator if VOS is 2."""
    demand(p.VOS in (0, 1, 2), "VOS must be 1 or 2")
    late = p.VOS == 2
    added = (u.stabiliser if late else 0.0) - p.KLR * maximum(u.field_current - p.ILR, 0.0)
    regulator = Amplifier(p.KA, p.TA, u.field - added)
    order = regulator.value + added
    error = voltage_error(u, p.TR, regulator.steady_input, stabilised=not late)
    shaped = lead_lag(_shaped(error - rate_feedback(order, p.KF, p.TF), p), p.TC1, p.TB1)
    feedback = quotient(p.KF, p.TF) * instant_gain(p.TC, p.TB) * instant_gain(p.TC1, p.TB1)
    regulator.drive(shaped, (p.VAMIN, p.VAMAX), feedback)
    ceiling = p.VRMAX * u.voltage - p.KC * u.field_current
    u.field = limiter(order, p.VRMIN * u.voltage, ceiling, "the field voltage")
