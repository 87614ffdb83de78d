"""Stabilisers with one input."""

from typing import Any

from freqbound.grids.devices import (
    Signals,
    State,
    Values,
    caution,
    device,
    lag,
    lead_lag,
    limiter,
    not_negative,
    positive,
    start,
    washout,
)
from freqbound.grids.devices.exciters.regulator import quotient
from freqbound.grids.devices.stabilisers.parts import cut_off, measured, washout_or_lag
from freqbound.models.ops import where


def _second_order(value: Any, top: tuple[Any, Any], bottom: tuple[Any, Any]) -> Any:
    """(1 + b1·s + b2·s²) / (1 + a1·s + a2·s²), less any term on top of a higher order than below.

    The order is settled among the constants, so that a step costs the same few products for each.
    """
    (b1, b2), (a1, a2) = top, bottom
    level, slope = State("filter", start(value)), State("filter_slope")
    gap, second = value - level.value, quotient(1.0, a2)
    first = where(a2 > 0, 0.0, quotient(1.0, a1))
    # Below the second order the slope stays at zero.
    level.moves(slope.value + gap * first)
    slope.moves(gap * second - slope.value * (a1 * second))
    through = where(a1 + a2 > 0, b2 * second + b1 * first, 1.0)
    return level.value + gap * through + slope.value * (b1 - b2 * a1 * second)


def _notch(value: Any, p: Values) -> Any:
    """(1 + A5·s + A6·s²) / ((1 + A1·s + A2·s²)(1 + A3·s + A4·s²))"""
    not_negative(A1=p.A1, A2=p.A2, A3=p.A3, A4=p.A4)

    def choose(first: Any, second: Any, neither: Any) -> Any:
        return where(p.A2 > 0, first, where(p.A4 > 0, second, neither))

    # The numerator goes over a factor of the second order, or else over the product of both.
    main = choose(p.A1, p.A3, p.A1 + p.A3), choose(p.A2, p.A4, p.A1 * p.A3)
    other = choose(p.A3, p.A1, 0.0), choose(p.A4, 0.0, 0.0)
    improper = (main[1] <= 0) & ((abs(p.A6) > 0) | ((main[0] <= 0) & (abs(p.A5) > 0)))
    caution(improper, "its filter has more zeros than poles, and the extra terms are left out")
    return _second_order(_second_order(value, (0.0, 0.0), other), (p.A5, p.A6), main)


@device(
    "stabiliser", "ICS:switch IB:bus A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"
)
def IEEEST(u: Signals, p: Values) -> None:
    """A filter, two leads and lags, and a washout."""
    shaped = lead_lag(lead_lag(_notch(measured(u, p.ICS, "IB"), p), p.T1, p.T2), p.T3, p.T4)
    output = limiter(p.KS * washout_or_lag(shaped, p.T5, p.T6), p.LSMIN, p.LSMAX, "its output")
    u.stabiliser = cut_off(u, output, p.VCL, p.VCU)


@device("stabiliser", "K_T T T1_T3 T3 T2_T4 T4 HLIM")
def STAB1(u: Signals, p: Values) -> None:
    """A washout and two leads and lags, on speed."""
    positive(T=p.T)
    washed = p.K_T * p.T * washout(u.speed, p.T)
    shaped = lead_lag(lead_lag(washed, p.T1_T3 * p.T3, p.T3), p.T2_T4 * p.T4, p.T4)
    u.stabiliser = limiter(shaped, -p.HLIM, p.HLIM, "its output")


@device("stabiliser", "K2 T2 K3 T3 K4 K5 T5 HLIM")
def STAB2A(u: Signals, p: Values) -> None:
    """ASEA's stabiliser on electrical power, with three washouts."""
    positive(T2=p.T2)
    signal = -u.power
    for _ in range(3):
        signal = p.K2 * p.T2 * washout(signal, p.T2)
    signal = p.K3 * lag(signal, p.T3) + p.K4 * signal
    for _ in range(2):
        signal = p.K5 * lag(signal, p.T5)
    u.stabiliser = limiter(signal, -p.HLIM, p.HLIM, "its output")
