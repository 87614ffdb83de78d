"""The past of each delayed value."""

import bisect
from collections.abc import Sequence

import numpy as np

from freqbound.arrays import Floats
from freqbound.reference.curves import SLOPE, TERMS, value


class Past:
    """Panels of every value that is delayed, read `delays` later.

    Beyond the last panel, which only a step longer than the delay reaches, each goes straight on.
    """

    def __init__(self, delays: Sequence[float], initial: Sequence[float], instant: float) -> None:
        self.delays, self._instant = list(delays), instant
        self._edges = [-max(delays, default=0.0) - 1, 0.0]
        steady = np.zeros((2, len(delays), TERMS))
        steady[0, :, 0] = initial
        #: For each panel, the series of (value or slope, delay, term).
        self._panels = [steady]
        self._first, self._last = 0.0, np.inf

    def __len__(self) -> int:
        return len(self._panels)

    def extend(self, edges: Floats, series: Floats) -> None:
        """Add panels, from series shaped (delay, panel, term)."""
        slopes = series @ SLOPE * (2 / np.diff(edges))[:, None]
        self._edges += edges[1:].tolist()
        self._panels += list(np.array([series, slopes]).transpose(2, 0, 1, 3))

    def forget(self, count: int) -> None:
        """Keep the first `count` panels."""
        del self._edges[count + 1 :], self._panels[count:]

    def confine(self, start: float, stop: float) -> None:
        """Read as from just inside this stretch, since a delayed value may jump at its ends."""
        self._first, self._last = start + self._instant, max(stop, start + 2 * self._instant)
        self._last -= self._instant

    def at(self, time: float) -> list[float]:
        """The delayed values, and then their slopes."""
        inside, values, slopes = min(max(time, self._first), self._last), [], []
        for index, delay in enumerate(self.delays):
            panel = min(bisect.bisect(self._edges, inside - delay), len(self._panels)) - 1
            start, end = self._edges[panel : panel + 2]
            position = max(2 * (time - delay - start) / (end - start) - 1, -1.0)
            level, slope = self._panels[panel][:, index].tolist()
            slopes.append(_clenshaw(slope, min(position, 1.0)))
            beyond = slopes[-1] * max(time - delay - end, 0.0)
            values.append(_clenshaw(level, min(position, 1.0)) + beyond)
        return values + slopes

    def along(self, times: Floats) -> list[Floats]:
        """`at`, for times in order."""
        values, slopes = [], []
        for index, delay in enumerate(self.delays):
            inside = np.clip(times, self._first, self._last) - delay
            first = min(bisect.bisect(self._edges, inside[0]), len(self._panels)) - 1
            last = min(bisect.bisect(self._edges, inside[-1]), len(self._panels))
            edges = np.array(self._edges[first : last + 1])
            panel = np.searchsorted(edges[1:-1], inside, "right")
            series = np.array(self._panels[first:last])[panel, :, index]
            position = 2 * (times - delay - edges[panel]) / np.diff(edges)[panel] - 1
            level, slope = value(series, position[:, None]).T
            values.append(level + slope * np.maximum(times - delay - edges[panel + 1], 0))
            slopes.append(slope)
        return values + slopes


def _clenshaw(series: list[float], position: float) -> float:
    last = before = 0.0
    for term in series[:0:-1]:
        last, before = term + 2 * position * last - before, last
    return series[0] + position * last - before
