"""Exciters that are an alternator with a rectifier of diodes."""

from typing import Any

from freqbound.grids.devices import (
    Signals,
    State,
    Values,
    caution,
    decays,
    device,
    instant_gain,
    lead_lag,
    limited_lag,
    limiter,
    positive,
    reaching,
    start,
)
from freqbound.grids.devices.exciters.rectifier import TINY, rectified, supply_for
from freqbound.grids.devices.exciters.regulator import (
    NO_LIMIT,
    Amplifier,
    Controller,
    derivative,
    quotient,
    rate_feedback,
    voltage_error,
)
from freqbound.grids.devices.saturation import quadratic_line
from freqbound.models.ops import clip, maximum, minimum, sqrt, where

_MACHINE = "KC KD KE E1 SE1 E2 SE2"
_TYPE_AC1 = f"TR TB TC KA TA VRMAX VRMIN TE KF TF {_MACHINE}"


class _Alternator:
    """TE·dVE/dt = VR − VFE, where its field `current` VFE is (KE + SE)·VE + KD·IFD."""

    def __init__(self, u: Signals, p: Values) -> None:
        positive(TE=p.TE)
        self._p, loading, self._reaction = p, p.KC * u.field_current, p.KD * u.field_current
        self._voltage = State("alternator", supply_for(start(u.field), start(loading)))
        VE = self._voltage.value
        self._line = slope, offset = quadratic_line(p.E1, p.SE1, p.E2, p.SE2)
        root = maximum(slope * VE + offset, 0.0)
        self.current = p.KE * VE + root * root + self._reaction
        self.steady = start(self.current)
        #: The rise of VFE with VE, at the start.
        self.stiffness = start(p.KE + 2 * slope * root)
        u.field = rectified(VE, loading)

    def ceiling(self, VFEMAX: Any) -> Any:
        """The VE at which VFE reaches VFEMAX. A VFEMAX of zero is no limit."""
        (slope, offset), KE = self._line, maximum(self._p.KE, sqrt(TINY))
        available = maximum(VFEMAX - self._reaction, 0.0)
        # The square root of the saturation solves slope·root² + KE·root = excess.
        excess = maximum(KE * offset + slope * available, 0.0)
        root = 2 * excess / (KE + sqrt(KE * KE + 4 * slope * excess))
        return where(VFEMAX > 0, (available - root * root) / KE, NO_LIMIT)

    def drive(self, VR: Any, feedback: Any = 0.0, low: Any = 0.0, high: Any = NO_LIMIT) -> None:
        """`feedback` is how far VR falls at once when VE rises by one, away from limits."""
        low, high = reaching(self._voltage.value, low, high, "the alternator")
        decays(self._voltage, maximum(self.stiffness + start(feedback), 0.0) / self._p.TE)
        self._voltage.moves((VR - self.current) / self._p.TE, (low, maximum(high, low)))


def _amplified(u: Signals, p: Values, fed_back: Any, steady: Any, low: Any, high: Any) -> Any:
    """The regulator of types AC1 and AC2, whose output starts at `steady`."""
    positive(KA=p.KA)
    error = voltage_error(u, p.TR, steady / p.KA) - rate_feedback(fed_back, p.KF, p.TF)
    return limited_lag(p.KA * lead_lag(error, p.TC, p.TB), p.TA, low, high, "regulator")


def _unlagged(p: Values) -> Any:
    """The instant gain of the rate feedback through `_amplified`, which has one if TA is zero."""
    return where(p.TA > 0, 0.0, p.KA * instant_gain(p.TC, p.TB) * quotient(p.KF, p.TF))


@device("exciter", _TYPE_AC1)
def EXAC1(u: Signals, p: Values) -> None:
    """Type AC1 of 1981."""
    exciter = _Alternator(u, p)
    VR = _amplified(u, p, exciter.current, exciter.steady, p.VRMIN, p.VRMAX)
    exciter.drive(VR, _unlagged(p) * exciter.stiffness)


@device("exciter", _TYPE_AC1)
def EXAC1A(u: Signals, p: Values) -> None:
    """Type AC1 with its rate feedback from the field voltage."""
    exciter = _Alternator(u, p)
    exciter.drive(_amplified(u, p, u.field, exciter.steady, p.VRMIN, p.VRMAX), _unlagged(p))


@device("exciter", f"TR TB TC KA TA VAMAX VAMIN TE KF TF {_MACHINE} VRMAX VRMIN")
def ESAC1A(u: Signals, p: Values) -> None:
    """Type AC1A."""
    exciter = _Alternator(u, p)
    VA = _amplified(u, p, exciter.current, exciter.steady, p.VAMIN, p.VAMAX)
    exciter.drive(limiter(VA, p.VRMIN, p.VRMAX, "VR"), _unlagged(p) * exciter.stiffness)


def _high_response(u: Signals, p: Values, exciter: _Alternator) -> tuple[Any, Any]:
    """VA − KH·VFE of type AC2, and the instant feedback that it gives the alternator."""
    positive(KB=p.KB)
    steady = exciter.steady * (1 / p.KB + p.KH)
    VA = _amplified(u, p, exciter.current, steady, p.VAMIN, p.VAMAX)
    return VA - p.KH * exciter.current, p.KB * (p.KH + _unlagged(p)) * exciter.stiffness


@device(
    "exciter",
    "TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR E1 SE1 E2 SE2",
)
def EXAC2(u: Signals, p: Values) -> None:
    """Type AC2 of 1981, of high initial response, with a limiter of the exciter's field current."""
    positive(KL=p.KL)
    exciter = _Alternator(u, p)
    order, feedback = _high_response(u, p, exciter)
    least = exciter.steady * (1 + 1 / (p.KL * p.KB))
    caution(least > p.VLR, "the exciter's field current starts beyond VLR, which is moved to it")
    gated = minimum(order, p.KL * (maximum(p.VLR, least) - exciter.current))
    exciter.drive(limiter(p.KB * gated, p.VRMIN, p.VRMAX, "VR"), feedback)


@device("exciter", f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE VFEMAX KH KF TF {_MACHINE}")
def ESAC2A(u: Signals, p: Values) -> None:
    """Type AC2A, of high initial response."""
    exciter = _Alternator(u, p)
    order, feedback = _high_response(u, p, exciter)
    VR = limiter(p.KB * order, p.VRMIN, p.VRMAX, "VR")
    exciter.drive(VR, feedback, high=exciter.ceiling(p.VFEMAX))


def _limited_lead_lag(value: Any, T_lead: Any, T_lag: Any, low: Any, high: Any) -> Any:
    """A lead and lag with non-windup limits: its state follows the limited output."""
    low, high = reaching(value, low, high, "VA")
    state, per_second = State("regulator", start(value)), quotient(1.0, T_lag)
    gap = value - state.value
    output = clip(state.value + gap * instant_gain(T_lead, T_lag), low, high)
    following = (output - state.value) * quotient(1.0, T_lead)
    decays(state, per_second)
    state.moves(where((T_lead > 0) & (T_lag > 0), following, gap * per_second), (low, high))
    return where(T_lead > 0, output, where(T_lag > 0, state.value, output))


@device("exciter", f"TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ {_MACHINE}")
def ESAC6A(u: Signals, p: Values) -> None:
    """Type AC6A, whose regulator is supplied from the terminals."""
    positive(KA=p.KA)
    exciter = _Alternator(u, p)
    excess = clip(p.KH * (exciter.current - p.VFELIM), 0.0, p.VHMAX)
    error = voltage_error(u, p.TR, start(exciter.current + excess) / p.KA)
    VA = _limited_lead_lag(p.KA * lead_lag(error, p.TK, p.TA), p.TC, p.TB, p.VAMIN, p.VAMAX)
    order = VA - lead_lag(excess, p.TJ, p.TH, "current_limiter")
    exciter.drive(limiter(order, p.VRMIN * u.voltage, p.VRMAX * u.voltage, "VR"))


_PID = "TR KPR KIR KDR TDR"
_LIMITED_MACHINE = "KC KD KE TE VFEMAX VEMIN E1 SE1 E2 SE2"


def _pid(u: Signals, p: Values, steady: Any, low: Any, high: Any) -> Any:
    controller = Controller(p.KPR, p.KIR, steady, "controller")
    error = voltage_error(u, p.TR, controller.steady_input)
    return controller.drive(error, low, high, added=derivative(error, p.KDR, p.TDR))


@device(
    "exciter",
    f"{_PID} VRMAX VRMIN KPA KIA VAMAX VAMIN KP KL KF1 KF2 KF3 TF3 {_LIMITED_MACHINE}",
)
def AC7B(u: Signals, p: Values) -> None:
    """Type AC7B: a PID regulator around a PI loop on the exciter's field."""
    positive(KP=p.KP)
    exciter, supply = _Alternator(u, p), p.KP * u.voltage
    inner = Controller(p.KPA, p.KIA, exciter.current / supply, "field_regulator")
    VF = p.KF1 * u.field + p.KF2 * exciter.current + rate_feedback(exciter.current, p.KF3, p.TF3)
    VR = _pid(u, p, inner.steady_input + VF, p.VRMIN, p.VRMAX)
    order = maximum(supply * inner.drive(VR - VF, p.VAMIN, p.VAMAX), -p.KL * exciter.current)
    feedback = p.KF1 + (p.KF2 + quotient(p.KF3, p.TF3)) * exciter.stiffness
    exciter.drive(order, supply * p.KPA * feedback, p.VEMIN, exciter.ceiling(p.VFEMAX))


@device("exciter", f"{_PID} VPIDMAX VPIDMIN KA TA VRMAX VRMIN {_LIMITED_MACHINE}")
def AC8B(u: Signals, p: Values) -> None:
    """Type AC8B, with a PID regulator."""
    exciter = _Alternator(u, p)
    regulator = Amplifier(p.KA, p.TA, exciter.current)
    order = _pid(u, p, regulator.steady_input, p.VPIDMIN, p.VPIDMAX)
    VR = regulator.drive(order, (p.VRMIN, p.VRMAX))
    exciter.drive(VR, low=p.VEMIN, high=exciter.ceiling(p.VFEMAX))
