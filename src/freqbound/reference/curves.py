"""Signals as Chebyshev series on consecutive panels of time, so that no root or peak is missed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from freqbound.arrays import Floats

TERMS = 14
#: They leave out a panel's ends, where a signal may jump or be 0 / 0.
_NODES = chebyshev.chebpts1(TERMS)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).T
_GRID = np.linspace(-1, 1, 49)
_ON_GRID = chebyshev.chebvander(_GRID, TERMS - 1).T
#: `series @ SLOPE` is the series of the derivative, on a panel from −1 to 1.
SLOPE = np.pad(chebyshev.chebder(np.eye(TERMS)), ((0, 1), (0, 0))).T
_ORDERS = np.arange(TERMS)


def nodes(edges: Floats) -> Floats:
    """(panel, node): the times at which `fit` needs a signal."""
    return edges[:-1, None] + np.diff(edges)[:, None] * ((_NODES + 1) / 2)


def fit(values: Floats) -> Floats:
    """(..., node) → (..., term)"""
    return values @ _FIT


def value(series: Floats, position: Floats) -> Floats:
    """Each of `series` (..., term) at its own position, from −1 to 1."""
    angle = np.arccos(np.clip(position, -1, 1))
    return (series * np.cos(angle[..., None] * _ORDERS)).sum(axis=-1)


def may_reach_zero(series: Floats) -> np.ndarray:
    """Whether each of `series` (..., term) could be zero or less somewhere."""
    swing = abs(series[..., 1:]).sum(axis=-1)
    near = series[..., 0] <= swing
    near[near] = (series[near] @ _ON_GRID).min(axis=-1) <= 0.02 * swing[near]
    return near


def roots(series: Floats) -> Floats:
    """The real roots between −1 and 1, in order."""
    found = chebyshev.chebroots(chebyshev.chebtrim(series, 1e-14 * abs(series).max()))
    found = found[(found.imag == 0) & (abs(found) < 1.001)].real
    step = value(series, found) / value(series @ SLOPE, found)
    found = np.where((abs(step) < 1e-4) & (abs(found) < 1), found - step, found)
    return np.sort(found[abs(found) < 1])


def first_fall(series: Floats, depth: float) -> float | None:
    """Where the first stretch below zero starts that goes deeper than `depth`."""
    ends = np.array([-1, *roots(series), 1])
    inside = ends[:-1, None] + np.diff(ends)[:, None] * ((_GRID[::4] + 1) / 2)
    deep = np.flatnonzero(value(series, inside).min(axis=1) < -depth)
    return float(ends[deep[0]]) if deep.size else None


@dataclass(frozen=True)
class Curve:
    """One signal: the times between its panels, and its series as (panel, term)."""

    edges: Floats
    series: Floats

    @classmethod
    def of(cls, signal: Callable[[Floats], Floats], edges: Floats) -> "Curve":
        return cls(edges, fit(signal(nodes(edges))))

    def __call__(self, times: Floats) -> Floats:
        """It is level beyond its ends."""
        panel = np.searchsorted(self.edges[1:-1], times)
        start, width = self.edges[panel], np.diff(self.edges)[panel]
        return value(self.series[panel], 2 * (times - start) / width - 1)

    def peak(self) -> float:
        grid = self.series @ _ON_GRID
        tops = grid.max(axis=1)
        near = tops + 0.02 * (tops - grid.min(axis=1)) >= tops.max()
        series, position = self.series[near], _GRID[grid[near].argmax(axis=1)]
        slope, best = series @ SLOPE, tops.max()
        for _ in range(4):
            step = np.nan_to_num(value(slope, position) / value(slope @ SLOPE, position))
            position = np.clip(position - step, -1, 1)
            best = max(best, value(series, position).max())
        return float(best)

    def crossings(self) -> list[float]:
        near = may_reach_zero(self.series) & may_reach_zero(-self.series)
        return [
            self.edges[panel] + (self.edges[panel + 1] - self.edges[panel]) * (root + 1) / 2
            for panel in np.flatnonzero(near & self.series.any(axis=1))
            for root in roots(self.series[panel])
        ]

    def integral(self) -> float:
        weights = np.array([0 if order % 2 else 1 / (1 - order**2) for order in range(TERMS)])
        return float(np.diff(self.edges) @ self.series @ weights)
