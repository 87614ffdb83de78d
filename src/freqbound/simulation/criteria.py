"""The criteria. Each says how it is read from the path of one frequency output."""

from freqbound.config.limits import Limits
from freqbound.models.readings import (
    BAND,
    Criterion,
    Final,
    Path,
    Peak,
    PeakMeanRate,
    Reading,
    Total,
)
from freqbound.symbolic.graph import some, where


def _rocof(path: Path) -> Reading:
    if path.windowed:
        return PeakMeanRate(path.deviation, path.signs)
    return Peak(path.rate, path.signs)


def _outside(path: Path) -> Reading:
    # A frequency that slides along the edge of the band is not beyond it.
    edge = BAND * (1 + 1e-9)
    return Total(where(some(path.deviation * sign > edge for sign in path.signs), 1.0, 0.0))


#: Those that are always computed come first, so that they keep their positions in every array.
CRITERIA = (
    Criterion(
        "nadir_hz",
        "Hz",
        "Largest frequency deviation, as a magnitude.",
        lambda path: Peak(path.deviation, path.signs),
        always=True,
    ),
    Criterion(
        "rocof_hz_s",
        "Hz/s",
        "Largest rate of change of frequency, as a magnitude.",
        _rocof,
        always=True,
    ),
    Criterion(
        "steady_state_hz",
        "Hz",
        "Deviation at the horizon, as a magnitude.",
        lambda path: Final(path.deviation, path.signs),
        always=True,
    ),
    Criterion(
        "under_hz",
        "Hz",
        "Deepest fall below nominal. Present if its limit is set.",
        lambda path: Peak(path.deviation, (-1,)),
    ),
    Criterion(
        "over_hz",
        "Hz",
        "Highest rise above nominal. Present if its limit is set.",
        lambda path: Peak(path.deviation, (1,)),
    ),
    Criterion(
        "time_outside_s",
        "s",
        "Total time beyond ±`limits.band_hz`. Present if its limit is set.",
        _outside,
    ),
)


def criteria_of(limits: Limits) -> tuple[Criterion, ...]:
    """The criteria that a table has under these limits."""
    return tuple(c for c in CRITERIA if c.always or getattr(limits, c.name) is not None)
