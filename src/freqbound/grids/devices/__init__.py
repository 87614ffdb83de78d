"""The dynamic models of a dyr file, and all that is needed to write another.

A model is a function of `u`, its unit's signals, and `p`, its record's values:

    @device("exciter", "TA_TB TB K TE EMIN EMAX")
    def SEXS(u, p):
        error = start(u.field) / p.K + start(u.sensed_voltage) - u.sensed_voltage + u.stabiliser
        shaped = lead_lag(error, p.TA_TB * p.TB, p.TB)
        u.field = limited_lag(p.K * shaped, p.TE, p.EMIN, p.EMAX)
"""

from freqbound.blocks.block import State, demand, not_negative, positive
from freqbound.grids.devices.definition import Device, Signals, caution, device, start
from freqbound.grids.devices.diagram import (
    INSTANT_S,
    decays,
    instant_gain,
    integrator,
    joined,
    lag,
    lead_lag,
    limited_lag,
    limiter,
    reaching,
    washout,
)
from freqbound.grids.devices.phasor import Phasor
from freqbound.models.definition import Values

__all__ = [
    "INSTANT_S",
    "Device",
    "Phasor",
    "Signals",
    "State",
    "Values",
    "caution",
    "decays",
    "demand",
    "device",
    "instant_gain",
    "integrator",
    "joined",
    "lag",
    "lead_lag",
    "limited_lag",
    "limiter",
    "not_negative",
    "positive",
    "reaching",
    "start",
    "washout",
]
