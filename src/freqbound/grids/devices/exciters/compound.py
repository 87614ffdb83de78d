"""Static exciters whose supply is compounded from the machine's own voltage and current."""

from typing import Any

from freqbound.grids.devices import (
    Phasor,
    Signals,
    State,
    Values,
    demand,
    device,
    instant_gain,
    lag,
    lead_lag,
    limited_lag,
    limiter,
    not_negative,
    positive,
    reaching,
    start,
)
from freqbound.grids.devices.exciters.rectifier import TINY, compound_source, compounded
from freqbound.grids.devices.exciters.regulator import (
    NO_LIMIT,
    Amplifier,
    Controller,
    quotient,
    rate_feedback,
    voltage_error,
)
from freqbound.grids.devices.saturation import quadratic
from freqbound.models.ops import maximum, minimum, sqrt, where

_TYPE_ST2 = "TR KA TA VRMAX VRMIN KE TE KF TF KP KI KC EFDMAX"
#: Type 3's loss to commutation for each unit of field current, from the IEEE report of 1968.
_COMMUTATION = 0.78


def _live(supply: Any) -> Any:
    demand(start(supply) > 0, "its rectifier gives no voltage at the start. Check KP, KI and KC")
    return supply


def _bridge(u: Signals, p: Values) -> Any:
    """VB of types ST3 and ST4."""
    return _live(compound_source(u, p.KP, p.KI, p.KC, p.XL, p.THETAP))


def _optional_source(u: Signals, p: Values) -> Any:
    """VB, which PSS/E takes as one where KP and KI are both zero."""
    return where(abs(p.KP) + abs(p.KI) > 0, compound_source(u, p.KP, p.KI, p.KC), 1.0)


@device(
    "exciter",
    "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN",
)
def ESST3A(u: Signals, p: Values) -> None:
    """Type ST3A, with an inner loop on the field voltage."""
    positive(KA=p.KA, VBMAX=p.VBMAX)
    VB = minimum(_bridge(u, p), p.VBMAX)
    inner = Amplifier(p.KM, p.TM, u.field / VB, "field_regulator")
    u.field = inner.value * VB
    VG = minimum(p.KG * u.field, p.VGMAX)
    error = voltage_error(u, p.TR, (inner.steady_input + VG) / p.KA)
    shaped = lead_lag(limiter(error, p.VIMIN, p.VIMAX, "the voltage error"), p.TC, p.TB)
    VR = limited_lag(p.KA * shaped, p.TA, p.VRMIN, p.VRMAX, "regulator")
    inner.drive(VR - VG, (p.VMMIN, p.VMMAX), p.KG * VB)


@device("exciter", "TR VIMAX VIMIN KJ TC TB KA TA VRMAX VRMIN KG KP KI EFDMAX KC XL VGMAX THETAP")
def EXST3(u: Signals, p: Values) -> None:
    """Type ST3 of 1981."""
    positive(KJ=p.KJ)
    VB = _bridge(u, p)
    regulator = Amplifier(p.KA, p.TA, u.field / VB)
    u.field = limiter(regulator.value * VB, -NO_LIMIT, p.EFDMAX, "the field voltage")
    VG = minimum(p.KG * u.field, p.VGMAX)
    error = voltage_error(u, p.TR, (regulator.steady_input + VG) / p.KJ)
    shaped = lead_lag(limiter(error, p.VIMIN, p.VIMAX, "the voltage error"), p.TC, p.TB)
    regulator.drive(p.KJ * shaped - VG, (p.VRMIN, p.VRMAX), p.KG * VB)


@device("exciter", "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP")
def ESST4B(u: Signals, p: Values) -> None:
    """Type ST4B: a PI regulator around a PI loop on the field voltage."""
    positive(VBMAX=p.VBMAX)
    not_negative(KG=p.KG)
    VB = minimum(_bridge(u, p), p.VBMAX)
    inner = Controller(p.KPM, p.KIM, u.field / VB, "field_regulator")
    outer = Controller(p.KPR, p.KIR, inner.steady_input + p.KG * u.field, "regulator")
    VR = outer.drive(voltage_error(u, p.TR, outer.steady_input), p.VRMIN, p.VRMAX)
    u.field = VB * inner.drive(lag(VR, p.TA), p.VMMIN, p.VMMAX, feedback=p.KG * VB)


@device(
    "exciter",
    "TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE E1 SE1 E2 SE2 "
    "KP KI KC",
)
def EXPIC1(u: Signals, p: Values) -> None:
    """A PI regulator and a bridge, which feeds a rotating exciter unless TE is zero."""
    not_negative(TE=p.TE, TF2=p.TF2)
    VB, field = _live(_optional_source(u, p)), State("field", start(u.field))
    excitation = p.KE * field.value + quadratic(field.value, p.E1, p.SE1, p.E2, p.SE2)
    steady = start(where(p.TE > 0, excitation, u.field) / VB)
    controller = Controller(p.KA * p.TA1, p.KA, steady, "controller")
    VF = Amplifier(1.0, p.TF2, 0.0, "feedback_lag")
    VA = controller.drive(voltage_error(u, p.TR, 0.0) - VF.value, p.VR2, p.VR1)
    VR = limiter(lag(lead_lag(VA, p.TA3, p.TA2), p.TA4), p.VRMIN, p.VRMAX, "VR")
    forward = where(p.TA4 > 0, 0.0, p.KA * p.TA1 * instant_gain(p.TA3, p.TA2))
    VF.drive(rate_feedback(VR, p.KF, p.TF1), feedback=forward * quotient(p.KF, p.TF1))
    bridge = limiter(VR * VB, p.EFDMIN, p.EFDMAX, "the bridge's voltage")
    u.field = where(p.TE > 0, field.moves((bridge - excitation) * quotient(1.0, p.TE)), bridge)


def _regulator(u: Signals, p: Values, field: Any, steady: Any) -> Any:
    """VR of types 3 and ST2, which starts at `steady`."""
    positive(KA=p.KA, TE=p.TE)
    error = voltage_error(u, p.TR, steady / p.KA) - rate_feedback(field, p.KF, p.TF)
    return limited_lag(p.KA * error, p.TA, p.VRMIN, p.VRMAX, "regulator")


def _excite(u: Signals, p: Values, field: State, forcing: Any, ceiling: Any) -> None:
    limits = reaching(field.value, 0.0, ceiling, "the field voltage")
    u.field = field.moves((forcing - p.KE * field.value) / p.TE, limits)


@device("exciter", "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE")
def IEEET3(u: Signals, p: Values) -> None:
    """Type 3 of 1968, whose regulator adds to the compound source."""
    field = State("field", start(u.field))
    square = compounded(u, Phasor(p.KP), Phasor(0.0, p.KI)).square
    source = sqrt(maximum(square - (_COMMUTATION * u.field_current) ** 2, TINY))
    VR = _regulator(u, p, field.value, p.KE * field.value - source)
    _excite(u, p, field, limiter(VR + source, 0.0, p.VBMAX, "VB"), NO_LIMIT)


@device("exciter", _TYPE_ST2)
def EXST2(u: Signals, p: Values) -> None:
    """Type ST2 of 1981, whose regulator adds to the compound source."""
    field, VB = State("field", start(u.field)), _optional_source(u, p)
    _excite(u, p, field, _regulator(u, p, field.value, p.KE * field.value - VB) + VB, p.EFDMAX)


@device("exciter", _TYPE_ST2, aliases=("EXST2A",))
def ESST2A(u: Signals, p: Values) -> None:
    """Type ST2A, whose regulator multiplies the compound source."""
    field, VB = State("field", start(u.field)), _live(_optional_source(u, p))
    _excite(u, p, field, _regulator(u, p, field.value, p.KE * field.value / VB) * VB, p.EFDMAX)
