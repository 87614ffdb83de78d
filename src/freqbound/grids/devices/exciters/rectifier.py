"""A rectifier's loss of voltage to commutation, and the transformers that supply one."""

import math
from typing import Any

from freqbound.grids.devices import Phasor, Signals, joined
from freqbound.models.ops import maximum, sqrt, where

# IEEE 421.5 rounds these to 0.577, 0.433 and 1.732. Unrounded, the three modes meet smoothly.
_ROOT_3 = math.sqrt(3)
_FIRST_MODE_ENDS, _SECOND_MODE_ENDS = _ROOT_3 / 4, 0.75
#: Keeps the slope of a square root finite where what is under it reaches zero.
TINY = 1e-12


def rectified(supply: Any, loading: Any) -> Any:
    """VE·FEX(IN), for the supply VE and the `loading` KC·IFD, where IN = KC·IFD / VE."""
    loading = maximum(loading, 0.0)
    first = supply - loading * (1 / _ROOT_3)
    second = sqrt(maximum(0.75 * supply * supply - loading * loading, TINY))
    third = _ROOT_3 * maximum(supply - loading, 0.0)
    later = joined(loading < _SECOND_MODE_ENDS * supply, second, third)
    return joined(loading <= _FIRST_MODE_ENDS * supply, first, later)


def supply_for(output: Any, loading: Any) -> Any:
    """The supply from which `rectified` gives `output`."""
    loading = maximum(loading, 0.0)
    second = sqrt((output * output + loading * loading) / 0.75)
    later = where(loading < _ROOT_3 * output, second, output / _ROOT_3 + loading)
    return where(_ROOT_3 * loading <= output, output + loading / _ROOT_3, later)


def compounded(u: Signals, by_voltage: Phasor, by_current: Phasor) -> Phasor:
    """A sum of the terminal voltage and current, in the frame in which that voltage is real."""
    current = Phasor(u.power, -u.reactive) / maximum(u.voltage, TINY)
    return by_voltage * u.voltage + by_current * current


def compound_source(u: Signals, KP: Any, KI: Any, KC: Any, XL: Any = 0.0, THETAP: Any = 0.0) -> Any:
    """VB, rectified from |KP·VT + j(KI + KP·XL)·IT|, where KP is turned by THETAP degrees."""
    potential = Phasor.at(THETAP * (math.pi / 180)) * KP
    supply = compounded(u, potential, Phasor(0.0, 1.0) * (Phasor(KI) + potential * XL))
    return rectified(sqrt(supply.square + TINY), KC * u.field_current)
