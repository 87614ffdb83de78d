"""The inputs, washouts and cut-offs that stabilisers share."""

from typing import Any

from freqbound.blocks.filters import per_second
from freqbound.grids.devices import Signals, State, demand, start, washout
from freqbound.grids.devices.exciters.regulator import NO_LIMIT
from freqbound.models.ops import maximum, where

#: The rate of change of a voltage is read through this lag, which is about one step.
_METER_S = 0.01


def measured(u: Signals, code: int, bus: str) -> Any:
    """The input with PSS/E's `code`. `bus` is the record's field that may name a remote bus."""
    demand(code in range(7), "the code of an input must be from 0 to 6")
    match code:
        case 1:
            return u.speed
        case 2:
            return u.bus(bus).frequency
        case 3:
            return u.power
        case 4:
            return u.mechanical - u.power
        case 5:
            return u.bus(bus).voltage
        case 6:
            return washout(u.bus(bus).voltage, _METER_S, "voltage_meter")
    return 0.0


def washout_or_lag(value: Any, T_top: Any, T: Any) -> Any:
    """s·T_top / (1 + sT). As in PSS/E, the numerator is one where T_top is zero."""
    washes = abs(T_top) > 0
    demand(~washes | (T > 0), "its washout has a numerator and no time constant")
    state, rate = State("washout", start(value)), per_second(T, "the washout")
    gap = value - state.value
    state.moves(gap * rate)
    through = where(washes, T_top * rate, where(T > 0, 0.0, 1.0))
    return gap * through + state.value * where(washes, 0.0, 1.0)


def optional_washout(value: Any, T: Any) -> Any:
    """sT / (1 + sT), which is passed by where T is zero."""
    state = State("washout", where(T > 0, start(value), 0.0))
    passed = value - state.value
    state.moves(passed * per_second(T, "a washout"))
    return passed


def cut_off(u: Signals, output: Any, VCL: Any, VCU: Any, origin: Any = 0.0) -> Any:
    """`output`, or zero while the voltage is outside `origin` + (VCL, VCU). Zero is no cut-off."""
    low = where(abs(VCL) > 0, origin + VCL, -NO_LIMIT)
    high = where(abs(VCU) > 0, origin + VCU, NO_LIMIT)
    # One comparison, since the simulator follows each to find when it changes.
    return where(maximum(low - u.voltage, u.voltage - high) > 0, 0.0, output)
