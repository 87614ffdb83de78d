"""Draw dispatches that a fleet could be in: committed in a rough merit order, and balanced.

Units that are each drawn alone would always be half on and half loaded, whatever the demand.
"""

from collections.abc import Collection, Mapping

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.grids.fleet.description import Fleet, Unit

#: A draw's load is that of one of the network's snapshots, within this share.
_LOAD_JITTER = 0.05
#: Capacity is committed up to this many times the demand on it. The cheapest schedules lie at the
#: first figure, and those that survive any trip well above it.
_COVER = (1.02, 2.0)
#: The least share of the wind and sun that is not curtailed, unless the balance needs more.
_LEAST_USED = 0.5
#: The noise on each unit's place in the merit order, which runs from 0 to 1.
_DISORDER = (0.05, 0.6)
#: How much further the first unit of that order is loaded than the last, as a share of its range.
_STEEPNESS = (0.0, 4.0)
#: Halvings of the range of loadings, which leave a mismatch of under a watt.
_HALVINGS = 40
#: How often the flows of links and stores are halved, where an area cannot be balanced with them.
_RETREATS = 6


def _is_producer(unit: Unit) -> bool:
    feeds_one_area = len(unit.feeds) == 1 and unit.direction > 0
    return feeds_one_area and unit.min_mw >= 0 and unit.component != "StorageUnit"


class _Draw:
    """Arrays are (unit, point) or (area, point)."""

    def __init__(
        self,
        fleet: Fleet,
        values: dict[str, Floats],
        own: Collection[str],
        rng: np.random.Generator,
    ) -> None:
        self._fleet, self._values, self._own, self._rng = fleet, values, own, rng
        units, self._count = fleet.units, len(next(iter(values.values())))
        self._snapshot = rng.integers(fleet.other_mw.shape[1], size=self._count)
        self._load = np.array([self._area_load(area.load) for area in fleet.areas])
        self._low, self._high = (
            np.array([self._condition(f"{end}_{unit.label}") for unit in units])
            for end in ("min", "max")
        )
        self._on, self._mw = (
            np.array([values[f"{x}_{u.label}"] for u in units]) for x in ("on", "mw")
        )
        active = np.array([fleet.conditions[f"on_{u.label}"][self._snapshot] for u in units])
        self._on = np.where(self._is_free("on"), self._on * active, self._on)
        self._mw = np.where(self._is_free("mw"), self._mw.clip(self._low, self._high), self._mw)
        self._low, self._high = np.where(self._is_free("mw"), [self._low, self._high], self._mw)
        self._producers = np.array([_is_producer(unit) for unit in units])
        self._feeds = np.array(
            [[u.feeds.get(a, 0) for u in units] for a in range(len(fleet.areas))]
        )
        self._switched = self._is_free("on") & [
            [u.committable and (u.modular or not u.extendable)] for u in units
        ]
        self._most_on = np.where(
            self._switched, active * [[u.on_range[1] // 1] for u in units], self._on
        )

    def _is_free(self, prefix: str) -> Mask:
        return np.array([[f"{prefix}_{unit.label}" not in self._own] for unit in self._fleet.units])

    def _condition(self, name: str) -> Floats:
        if name not in self._own:
            self._values[name] = self._fleet.conditions[name][self._snapshot]
        return self._values[name]

    def _area_load(self, name: str) -> Floats:
        load, known = self._condition(name), self._fleet.conditions[name]
        if name not in self._own:
            load = load * (1 + self._rng.uniform(-_LOAD_JITTER, _LOAD_JITTER, self._count))
            self._values[name] = load.clip(known.min(), known.max())
        return self._values[name]

    def _merit(self, units: list[int]) -> Floats:
        """From about 0 for the cheapest to about 1 for the dearest, with noise."""
        costs, rng = [self._fleet.units[n].marginal_cost for n in units], self._rng
        places = np.searchsorted(np.sort(costs), costs)[:, None] / len(units)
        return places + rng.uniform(*_DISORDER, self._count) * rng.normal(
            size=(len(units), self._count)
        )

    def _commit(self, units: list[int], merit: Floats, wanted: Floats, most: Floats) -> Floats:
        """In merit order up to `wanted` MW of capacity, while the least outputs fit in `most`."""
        switched, available = self._switched[units], self._most_on[units]
        feeds = self._feeds[:, units].sum(axis=0)[:, None]
        low, high, on = self._low[units] * feeds, self._high[units] * feeds, available * ~switched
        lacking, spare = wanted - (on * high).sum(axis=0), most - (on * low).sum(axis=0)
        points = np.arange(self._count)
        for row in np.argsort(merit, axis=0):
            at = row, points
            fits = np.floor(spare / np.maximum(low[at], 1e-9))
            needed = np.ceil(lacking / np.maximum(high[at], 1e-9))
            added = np.minimum(needed, fits).clip(0, available[at]) * switched[row, 0]
            on[at] += added
            lacking, spare = lacking - added * high[at], spare - added * low[at]
        return on

    def _balance(self, area: int) -> Floats:
        """Commit and load its producers. Returns the MW that it then lacks, or has too many."""
        rng, feeds, others = self._rng, self._feeds[area], ~self._producers
        demand = self._load[area] - feeds[others] @ (self._on * self._mw)[others]
        free = self._fleet.other_mw[area, self._snapshot]
        target = demand - free * rng.uniform(_LEAST_USED, 1, self._count)
        units = np.flatnonzero(self._producers & (feeds > 0)).tolist()
        given = np.zeros(self._count)
        if units:
            merit, cover = self._merit(units), rng.uniform(*_COVER, self._count)
            self._on[units] = on = self._commit(units, merit, target * cover, demand)
            low, width = self._low[units], self._high[units] - self._low[units]
            behind = merit * rng.uniform(*_STEEPNESS, self._count)
            lower, upper = behind.min(axis=0), behind.max(axis=0) + 1
            least, span = feeds[units] @ (on * low), feeds[units, None] * on * width
            for _ in range(_HALVINGS):
                loading = ((level := (lower + upper) / 2) - behind).clip(0, 1)
                given = least + (span * loading).sum(axis=0)
                lower, upper = np.where(given < target, [level, upper], [lower, level])
            self._mw[units] = np.where(
                on > 0, np.minimum(low + width * loading, self._high[units]), low
            )
        return abs(given - given.clip(demand - free, demand))

    def dispatch(self) -> dict[str, Floats]:
        others = ~self._producers[:, None]
        for retreats in range(_RETREATS + 1):
            mismatch = sum(self._balance(area) for area in range(len(self._fleet.areas)))
            if retreats == _RETREATS or not (back := others & (np.asarray(mismatch) > 1e-3)).any():
                break
            self._mw = np.where(back, (self._mw / 2).clip(self._low, self._high), self._mw)
        for unit, on, mw in zip(self._fleet.units, self._on, self._mw, strict=True):
            self._values |= {f"on_{unit.label}": on + 0.0, f"mw_{unit.label}": mw}
        return self._values


def dispatches(
    fleet: Fleet, values: Mapping[str, Floats], own: Collection[str], rng: np.random.Generator
) -> dict[str, Floats]:
    """Replace independent draws of every parameter, but for those that are the config's `own`."""
    return _Draw(fleet, dict(values), own, rng).dispatch()
