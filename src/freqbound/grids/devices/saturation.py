"""Saturation of iron, from two points of its curve. It is off where the first point's is zero."""

from typing import Any

from freqbound.grids.devices.definition import caution
from freqbound.models.ops import exp, log, maximum, sqrt, where

_LEFT_OUT = "its two points of saturation make no rising curve, so it has none"


def quadratic_line(E1: Any, S1: Any, E2: Any, S2: Any) -> tuple[Any, Any]:
    """The slope and offset of the straight line whose square is `quadratic`."""
    first, second = sqrt(maximum(E1 * S1, 0.0)), sqrt(maximum(E2 * S2, 0.0))
    rises = (first > 0) & (second > 0) & ((second - first) * (E2 - E1) > 0)
    caution((first > 0) & ~rises, _LEFT_OUT)
    slope = where(rises, (second - first) / where(rises, E2 - E1, 1.0), 0.0)
    return slope, where(rises, first - slope * E1, 0.0)


def quadratic(flux: Any, E1: Any, S1: Any, E2: Any, S2: Any) -> Any:
    """The extra excitation flux·S(flux) = B·(flux − A)² above A, with S(E1) = S1 and S(E2) = S2."""
    slope, offset = quadratic_line(E1, S1, E2, S2)
    return maximum(slope * flux + offset, 0.0) ** 2


def exponential(flux: Any, S10: Any, S12: Any) -> Any:
    """The extra excitation flux·S(flux), with S(flux) = S(1.0)·flux^n through S(1.2)."""
    rises = (S10 > 0) & (S12 > 0)
    caution((S10 > 0) & ~rises, _LEFT_OUT)
    power = log(where(rises, S12, 1.0) / where(rises, S10, 1.0)) / log(1.2)
    return where(rises, S10, 0.0) * exp((power + 1) * log(flux))
