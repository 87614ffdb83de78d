"""Draw dispatches that a fleet could have: commit and load units by a merit order that varies.

A case holds no costs, so the order comes from the case itself: a unit that is large, and that the
case runs near its maximum, is taken to be cheap. Arrays by unit have the shape (point, unit).
"""

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.sampling.dispatch import Dispatch, total

#: Spinning reserve, as a share of demand: from a tight market to a fleet that is kept on.
_RESERVE = 0.05, 0.5
#: How far costs are shuffled, against a range of 1 between the cheapest unit and the dearest.
_SHUFFLE = 0.1, 0.6
#: One plant's availability differs from the weather's by this standard deviation.
_LOCAL_WEATHER = 0.15
#: Renewables are curtailed to this share of demand, which is Ireland's limit on non-synchronous
#: generation.
_MOST_RENEWABLE = 0.75
#: How far one region's share of the output strays from the case's, as a standard deviation.
_TRADE = 0.1
#: At 0 all units are loaded alike. At this the cheap are full before the dear leave their least.
_STRICTEST = 2.0
#: Units that take up the balance keep this share of their range clear, for the losses.
_CLEAR = 0.15
#: A trip must leave a machine running.
_FEWEST_MACHINES = 2
#: A draw that the network cannot carry is tried again, ever nearer to the case's own pattern.
_DEPARTURES = 1.0, 0.5, 0.2


def _filled(low: Floats, high: Floats, lead: Floats, wanted: Floats) -> Floats:
    """Outputs that add up to `wanted`. Each unit's loading is ahead of the others' by `lead`."""
    ends = np.stack([-lead.max(axis=1), 1 - lead.min(axis=1)])
    for _ in range(40):
        level = ends.mean(axis=0)
        mw = low + (high - low) * np.clip(level[:, None] + lead, 0, 1)
        ends[1 * (total(mw) > wanted), np.arange(len(mw))] = level
    return mw


class _Draws:
    """The random part of some dispatches, and the dispatches that follow from it."""

    def __init__(self, dispatch: Dispatch, points: Floats, rng: np.random.Generator) -> None:
        self._dispatch, self._points = dispatch, points
        mw, self._on = dispatch.orders(points)
        count, shape = len(mw), mw.shape
        # A range that the config gives is drawn from as it stands, and the others fit around it.
        own = dispatch.problem.config.model.parameters
        loaded, committed = (
            (rows >= 0) & np.array([f"{kind}_{label}" not in own for label in dispatch.labels])
            for kind, rows in (("mw", dispatch.mw_rows), ("on", dispatch.on_rows))
        )
        self._loaded, self._committed = loaded, committed
        clear = _CLEAR * (dispatch.high - dispatch.low) * dispatch.free
        self._low, self._high = (
            np.where(loaded | dispatch.free, limit, mw)
            for limit in (dispatch.low + clear, dispatch.high - clear)
        )
        weather = rng.uniform(0, 1, (count, 1)) + rng.normal(0, _LOCAL_WEATHER, shape)
        self._available = np.clip(weather, 0, 1) * dispatch.high
        self._reserve = rng.uniform(*_RESERVE, count)
        self._strictness = rng.uniform(0, _STRICTEST, (count, 1))
        self._shuffle = rng.uniform(*_SHUFFLE, (count, 1)) * rng.normal(0, 1, shape)
        regions = dispatch.region.max() + 1
        self._trade = rng.normal(0, _TRADE, (count, regions))[:, dispatch.region]

    def _turn(self, rows: Mask, units: Mask, departure: float) -> Floats:
        """When each unit's turn comes: the capacity of its region that is cheaper than it.

        That is measured against the region's output in the case, so that all regions fill together
        and the flows between them stay near those that the network was built for.
        """
        dispatch = self._dispatch
        size, case = np.maximum(dispatch.high, 0) * units, dispatch.case_mw * dispatch.case_on
        loading = np.clip(case / np.maximum(size, 1e-9), 0, 1)
        cost = self._shuffle[rows] - (loading + np.sqrt(size / max(size.max(), 1e-9))) / 2
        turn = np.zeros_like(cost)
        for region in np.unique(dispatch.region[units]):
            here = np.flatnonzero(units & (dispatch.region == region))
            order = here[np.argsort(cost[:, here], axis=1)]
            cheaper = np.cumsum(size[order], axis=1) - size[order] / 2
            output = max(case[here].sum(), 0.1 * size[here].sum(), 1e-9)
            np.put_along_axis(turn, order, cheaper / output, axis=1)
        return turn * (1 + departure * (self._trade[rows] + self._shuffle[rows] / 2))

    def _island(self, rows: Mask, here: Mask, demand: Floats, departure: float) -> Floats:
        """(2, point, unit): the outputs and the shares online in one island, and zero elsewhere."""
        dispatch, low, high = self._dispatch, self._low[rows] * here, self._high[rows] * here
        weathered = dispatch.renewable & self._loaded & here
        chosen = self._committed & ~weathered & here
        on = np.where(self._committed, 1.0, self._on[rows]) * here * ~chosen
        available = self._available[rows] * weathered
        available += (1 - departure) * (dispatch.case_mw * weathered - available)
        available *= np.minimum(1, _MOST_RENEWABLE * demand / (total(available) + 1e-9))[:, None]
        on[weathered & self._committed & (available < low)] = 0
        high = np.where(weathered, np.clip(available, low, high), high)

        turn = self._turn(rows, here & ~weathered, departure)
        reserve = self._reserve[rows] + (1 - departure) * _RESERVE[1]
        firm = np.where(weathered, high, low)
        least, most, points = total(firm * on), total(high * on), np.arange(len(on))
        machines = total((dispatch.kinetic_mws > 0) * on)
        order = np.argsort(np.where(chosen, turn, np.inf), axis=1, kind="stable")
        for unit in order.T[: chosen.sum()]:
            machine = dispatch.kinetic_mws[unit] > 0
            needed = (most < demand * (1 + _RESERVE[0])) | (machine & (machines < _FEWEST_MACHINES))
            fits = least + low[points, unit] < demand
            on[points, unit] = starts = needed | (fits & (most < demand * (1 + reserve)))
            least += starts * low[points, unit]
            most += starts * high[points, unit]
            machines += starts & machine

        # Renewables lead every other unit, so they are curtailed only if all are at their least.
        lead = -departure * self._strictness[rows] * np.minimum(turn, 2)
        loading = (dispatch.case_mw - low) / np.maximum(high - low, 1e-9)
        lead += (1 - departure) * np.clip(loading, 0, 1)
        lead = np.where(weathered, lead.max(axis=1, keepdims=True) + 1, lead)
        mw = _filled(low * on, high * on, lead, demand)
        # A unit that is off shows its least output, which is where it would start.
        return np.stack([np.where(on > 0, mw / np.maximum(on, 1e-300), low), on])

    def make(self, rows: Mask, departure: float) -> tuple[Floats, Mask]:
        dispatch, points = self._dispatch, self._points[:, rows]
        demands = zip(dispatch.islands, dispatch.demand(points).T, strict=True)
        mw, on = np.sum([self._island(rows, *pair, departure) for pair in demands], axis=0)
        firm = ~self._loaded
        low = np.where(firm, mw, dispatch.low)
        high = np.where(firm | dispatch.renewable, mw, dispatch.high)
        points, state = dispatch.balanced(dispatch.written(points, mw, on), low, high)
        return points, state.solved


def dispatches(dispatch: Dispatch, points: Floats, rng: np.random.Generator) -> tuple[Floats, Mask]:
    """`points` with a dispatch for the load of each, and which of them have a power flow."""
    draws, result = _Draws(dispatch, points, rng), points.copy()
    solved = np.zeros(points.shape[1], bool)
    for departure in _DEPARTURES:
        if (rows := ~solved).any():
            result[:, rows], solved[rows] = draws.make(rows, departure)
    return result, solved
