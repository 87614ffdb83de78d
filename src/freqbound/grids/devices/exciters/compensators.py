"""Compensators, which let the regulator hold a voltage ahead of the terminals or behind them."""

from freqbound.grids.devices import Phasor, Signals, Values, device
from freqbound.grids.devices.exciters.rectifier import compounded


@device("compensator", "RC XC")
def IEEEVC(u: Signals, p: Values) -> None:
    """|VT + (RC + jXC)·IT|, on the machine's base."""
    u.sensed_voltage = abs(compounded(u, Phasor(1.0), Phasor(p.RC, p.XC)))


@device("compensator", "XE")
def COMP(u: Signals, p: Values) -> None:
    """|VT − jXE·IT|, on the machine's base."""
    u.sensed_voltage = abs(compounded(u, Phasor(1.0), Phasor(0.0, -p.XE)))
