"""Exciters whose output is that of one saturating field: DC machines, and simple brushless ones."""

from typing import Any

from freqbound.grids.devices import (
    Signals,
    State,
    Values,
    demand,
    device,
    instant_gain,
    lag,
    lead_lag,
    positive,
    start,
)
from freqbound.grids.devices.exciters.regulator import (
    NO_LIMIT,
    Amplifier,
    Controller,
    derivative,
    quotient,
    rate_feedback,
    voltage_error,
)
from freqbound.grids.devices.saturation import quadratic
from freqbound.models.ops import maximum, where

_SATURATION = "E1 SE1 E2 SE2"
_TYPE_DC = f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF1 SWITCH {_SATURATION}"


class _Exciter:
    """TE·dEFD/dt = VR − (KE + SE)·EFD, and the regulator that gives VR.

    PSS/E works out two values where they are zero. VRMAX then just holds the output at E2, and
    VRMIN is its negative. KE is such that the regulator starts at a tenth of VRMAX.
    """

    def __init__(self, u: Signals, p: Values) -> None:
        positive(TE=p.TE)
        self._u, self._TE, self._field = u, p.TE, State("field", start(u.field))
        self.field = self._field.value
        automatic, ceiling = abs(p.VRMAX) <= 0, (p.SE2 + maximum(p.KE, 0.0)) * p.E2
        demand(~automatic | (ceiling > 0), "with a VRMAX of zero it needs E2, and SE2 or KE")
        self._high = where(automatic, ceiling, p.VRMAX)
        self._low = where(automatic, -ceiling, p.VRMIN)
        saturation = quadratic(self.field, p.E1, p.SE1, p.E2, p.SE2)
        KE = where(abs(p.KE) > 0, p.KE, start((self._high / 10 - saturation) / self.field))
        self._excitation = KE * self.field + saturation
        self.regulator = Amplifier(p.KA, p.TA, self._excitation)

    def drive(
        self, error: Any, *, supply: Any = 1.0, feedback: Any = 0.0, one_way: bool = False
    ) -> None:
        """`supply` scales the regulator's limits. A `one_way` exciter's output stays positive."""
        VR = self.regulator.drive(error, (self._low * supply, self._high * supply), feedback)
        within = (0.0, NO_LIMIT) if one_way else None
        self._u.field = self._field.moves((VR - self._excitation) / self._TE, within)


def _type_dc(u: Signals, p: Values, **options: Any) -> None:
    exciter = _Exciter(u, p)
    error = voltage_error(u, p.TR, exciter.regulator.steady_input)
    error -= rate_feedback(exciter.field, p.KF, p.TF1)
    exciter.drive(lead_lag(error, p.TC, p.TB), **options)


@device("exciter", _TYPE_DC)
def IEEEX1(u: Signals, p: Values) -> None:
    """Type DC1 of 1981."""
    _type_dc(u, p)


@device("exciter", _TYPE_DC)
def EXDC2(u: Signals, p: Values) -> None:
    """Type DC2 of 1981, whose regulator is supplied from the terminals."""
    _type_dc(u, p, supply=u.voltage)


@device("exciter", _TYPE_DC)
def ESDC1A(u: Signals, p: Values) -> None:
    """Type DC1A."""
    _type_dc(u, p, one_way=True)


@device("exciter", _TYPE_DC)
def ESDC2A(u: Signals, p: Values) -> None:
    """Type DC2A, whose regulator is supplied from the terminals."""
    _type_dc(u, p, supply=u.voltage, one_way=True)


@device("exciter", f"TR KA TA VRMAX VRMIN KE TE KF TF SWITCH {_SATURATION}")
def IEEET1(u: Signals, p: Values) -> None:
    """Type 1 of 1968."""
    exciter = _Exciter(u, p)
    error = voltage_error(u, p.TR, exciter.regulator.steady_input)
    exciter.drive(error - rate_feedback(exciter.field, p.KF, p.TF))


def _damped_by_regulator(u: Signals, p: Values, exciter: _Exciter) -> tuple[Any, Any]:
    """The error less s·KF / ((1 + s·TF1)(1 + s·TF2)) of VR, and its instant gain from VR."""
    error = voltage_error(u, p.TR, exciter.regulator.steady_input)
    error -= lag(rate_feedback(exciter.regulator.value, p.KF, p.TF1), p.TF2, "feedback_lag")
    return error, where(p.TF2 > 0, 0.0, quotient(p.KF, p.TF1))


@device("exciter", f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 {_SATURATION}")
def IEEET2(u: Signals, p: Values) -> None:
    """Type 2 of 1968, whose rate feedback comes from the regulator."""
    exciter = _Exciter(u, p)
    error, feedback = _damped_by_regulator(u, p, exciter)
    exciter.drive(error, feedback=feedback)


@device("exciter", f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF1 TF2 {_SATURATION}")
def IEEEX2(u: Signals, p: Values) -> None:
    """Type 2 of 1979, which adds a lead and lag to IEEET2."""
    exciter = _Exciter(u, p)
    error, feedback = _damped_by_regulator(u, p, exciter)
    exciter.drive(lead_lag(error, p.TC, p.TB), feedback=feedback * instant_gain(p.TC, p.TB))


@device("exciter", f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 TF3 {_SATURATION}")
def ESAC5A(u: Signals, p: Values) -> None:
    """Type AC5A, a simplified brushless exciter."""
    exciter = _Exciter(u, p)
    error = voltage_error(u, p.TR, exciter.regulator.steady_input)
    error -= lead_lag(rate_feedback(exciter.regulator.value, p.KF, p.TF1), p.TF3, p.TF2)
    feedback = quotient(p.KF, p.TF1) * instant_gain(p.TF3, p.TF2)
    exciter.drive(error, feedback=feedback, one_way=True)


@device("exciter", f"TR KP KI KD TD KA TA VRMAX VRMIN TE KE {_SATURATION}")
def ESAC8B(u: Signals, p: Values) -> None:
    """A brushless exciter under a PID regulator (Basler DECS)."""
    exciter = _Exciter(u, p)
    pid = Controller(p.KP, p.KI, exciter.regulator.steady_input, "controller")
    error = voltage_error(u, p.TR, pid.steady_input)
    order = pid.drive(error, -NO_LIMIT, NO_LIMIT, added=derivative(error, p.KD, p.TD))
    exciter.drive(order, one_way=True)
