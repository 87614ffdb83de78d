"""Stabilisers with two inputs."""

from typing import Any

from freqbound.grids.devices import Signals, Values, demand, device, lag, lead_lag, limiter, start
from freqbound.grids.devices.stabilisers.parts import (
    cut_off,
    measured,
    optional_washout,
    washout_or_lag,
)

_INPUTS = "ICS1:switch IB1:bus ICS2:switch IB2:bus"
_SUMMING = f"{_INPUTS} K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"
_TYPE_2 = f"{_INPUTS} M:switch N:switch TW1 TW2 T6 TW3 TW4 T7 KS2 KS3 T8 T9 KS1 T1 T2 T3 T4"
#: The highest order M·N of the ramp-tracking filter that PSS/E allows.
_HIGHEST_ORDER = 8


def _inputs(u: Signals, p: Values) -> tuple[Any, Any]:
    return measured(u, p.ICS1, "IB1"), measured(u, p.ICS2, "IB2")


def _summed(u: Signals, p: Values) -> Any:
    first, second = _inputs(u, p)
    signal = washout_or_lag(p.K1 * lag(first, p.T1) + p.K2 * lag(second, p.T2), p.T3, p.T4)
    for T_lead, T_lag in ((p.T5, p.T6), (p.T7, p.T8), (p.T9, p.T10)):
        signal = lead_lag(signal, T_lead, T_lag)
    return limiter(signal, p.LSMIN, p.LSMAX, "its output")


@device("stabiliser", _SUMMING)
def IEE2ST(u: Signals, p: Values) -> None:
    """The sum of two inputs, through a washout and three leads and lags."""
    u.stabiliser = cut_off(u, _summed(u, p), p.VCL, p.VCU)


@device("stabiliser", _SUMMING)
def ST2CUT(u: Signals, p: Values) -> None:
    """IEE2ST with cut-offs that are counted from the voltage at the start."""
    u.stabiliser = cut_off(u, _summed(u, p), p.VCL, p.VCU, start(u.voltage))


def _accelerating(p: Values, speed: Any, power: Any) -> Any:
    """The integral of accelerating power, through the gain and two leads and lags."""
    valid = 0 <= min(p.M, p.N) <= max(p.M, p.N, p.M * p.N) <= _HIGHEST_ORDER
    demand(valid, f"M, N and their product must be from 0 to {_HIGHEST_ORDER}")
    speed = lag(optional_washout(optional_washout(speed, p.TW1), p.TW2), p.T6)
    power = p.KS2 * lag(optional_washout(optional_washout(power, p.TW3), p.TW4), p.T7)
    mechanical = speed + p.KS3 * power
    for _ in range(p.N if valid and p.M else 0):
        mechanical = lead_lag(mechanical, p.T8, p.T9, "ramp_filter")
        for _ in range(p.M - 1):
            mechanical = lag(mechanical, p.T9, "ramp_filter")
    return lead_lag(lead_lag(p.KS1 * (mechanical - power), p.T1, p.T2), p.T3, p.T4)


@device("stabiliser", f"{_TYPE_2} VSTMAX VSTMIN")
def PSS2A(u: Signals, p: Values) -> None:
    """Type PSS2A, as a rule on speed and electrical power."""
    u.stabiliser = limiter(_accelerating(p, *_inputs(u, p)), p.VSTMIN, p.VSTMAX, "its output")


@device("stabiliser", f"{_TYPE_2} T10 T11 VS1MAX VS1MIN VS2MAX VS2MIN VSTMAX VSTMIN")
def PSS2B(u: Signals, p: Values) -> None:
    """Type PSS2B, which adds limits on the inputs and a third lead and lag."""
    first, second = _inputs(u, p)
    first = limiter(first, p.VS1MIN, p.VS1MAX, "its first input")
    second = limiter(second, p.VS2MIN, p.VS2MAX, "its second input")
    shaped = lead_lag(_accelerating(p, first, second), p.T10, p.T11)
    u.stabiliser = limiter(shaped, p.VSTMIN, p.VSTMAX, "its output")
