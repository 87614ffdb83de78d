"""How a reduced model's frequency is compared with ANDES's."""

import math

import numpy as np

from freqbound.grids.andes.scenario import Floats

_SAMPLES_A_SECOND = 60


def times(horizon_s: float) -> Floats:
    return np.linspace(0, horizon_s, math.ceil(horizon_s * _SAMPLES_A_SECOND) + 1)


def criteria(frequencies: Floats, horizon_s: float, window_s: float) -> Floats:
    """The nadir, the RoCoF and the final deviation, given (time, output) at `times`."""
    clock = times(horizon_s)
    if window_s:
        earlier = [np.interp(clock - window_s, clock, output) for output in frequencies.T]
        rates = (frequencies - np.transpose(earlier)) / window_s
    else:
        rates = np.gradient(frequencies, clock, axis=0, edge_order=2)
    return np.array([np.abs(part).max() for part in (frequencies, rates, frequencies[-1])])


def allowed(truth: Floats) -> Floats:
    """The error that each of `criteria` may have.

    The final deviation's goes by the nadir, as the phase of a lasting oscillation shows in it.
    """
    nadir = max(0.05 * truth[0], 0.002)
    return np.array([nadir, max(0.1 * truth[1], 0.005), 2 * nadir])
