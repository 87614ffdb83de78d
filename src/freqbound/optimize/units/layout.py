"""Lay out a fleet's or a grid's table of units, and its trips, as the arrays of a `UnitSystem`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from freqbound.arrays import Floats
from freqbound.config import Config
from freqbound.config.grid import overrides_of
from freqbound.errors import ConfigError
from freqbound.grids.tabled import UnitRow
from freqbound.grids.unit_table import areas_of, trips_of, units_of
from freqbound.optimize.units.system import FALL, RISE, Trip
from freqbound.simulation.problem import Problem

#: A unit's parameters other than its status. Each has its label after it.
_PER_UNIT = ("mw_", "min_", "max_", "mwh_")


def check_config(config: Config, is_scheduled: Callable[[str], bool]) -> None:
    """A config may not fix what the schedule sets, nor leave open what it does not."""
    entries = {f"model.parameters.{k}": (k, v) for k, v in config.model.parameters.items()}
    for key, entry in config.contingencies.items():
        entries |= {f"contingencies.{key}.{k}": (k, v) for k, v in overrides_of(entry).items()}
    for key, (name, value) in entries.items():
        is_number = isinstance(value, int | float)
        if is_number and is_scheduled(name):
            raise ConfigError(f"{key} = {value:g}: the network's schedule sets this. Remove it.")
        if not is_number and not is_scheduled(name):
            raise ConfigError(f"{key}: a schedule does not set this. Give a number, not a range.")


def for_screening(config: Config) -> dict[str, Any]:
    """The config with a contingency for each unit that `largest` can stand for.

    Its results are not verified, which would treble their cost. They only ever guide the search.
    """
    data = config.plain()
    data["solver"]["verify"] = False
    for entry in data["contingencies"].values():
        if isinstance(trip := entry.get("trip"), dict):
            trip.pop("largest", None)
    return data


class Layout:
    def __init__(self, problem: Problem, quantities: Sequence[str]) -> None:
        assert problem.tables is not None
        self.problem, self.units = problem, units_of(problem.tables)
        self.places = {name: place for place, name in enumerate(quantities)}
        self.on, self.output = (
            np.array([self.places[f"{kind}{unit.label}"] for unit in self.units])
            for kind in ("on_", "mw_")
        )

    def vector(self, weights: Mapping[str, float]) -> Floats:
        vector = np.zeros(len(self.places))
        vector[[self.places[name] for name in weights]] = list(weights.values())
        return vector

    def fields(self, single: Problem, in_modules: Collection[int] = ()) -> dict[str, Any]:
        """Those fields of a `UnitSystem` that a fleet and a grid fill alike."""
        owner, units = np.full(len(self.places), -1), self.units
        for number, unit in enumerate(units):
            names = (f"{kind}{unit.label}" for kind in ("on_", *_PER_UNIT))
            owner[[self.places[name] for name in names if name in self.places]] = number
        largest: dict[str, int] = {}
        assert self.problem.tables is not None
        for trip in trips_of(self.problem.tables).values():
            if trip.rank is not None:
                largest[trip.key] = max(largest.get(trip.key, 0), trip.rank + 1)
        return {
            "problem": self.problem,
            "single": single,
            "trips": self._trips(single, in_modules),
            "largest": largest,
            "quantities": list(self.places),
            "names": [unit.label for unit in units],
            "service": [unit.service for unit in units],
            "area": np.array([unit.area for unit in units]),
            "kinetic_mws": np.array([unit.kinetic_mws for unit in units]),
            "gain_mw_hz": np.array([unit.gain_mw_hz for unit in units]),
            "deadband_hz": np.array([unit.deadband_hz for unit in units]),
            "on": self.on,
            "output": self.output,
            "owner": owner,
            "per_unit": (owner >= 0) & ~np.isin(np.arange(len(owner)), self.on),
            "rooms": {
                FALL: self._rooms([unit.room_up for unit in units]),
                RISE: self._rooms([unit.room_down for unit in units]),
            },
        }

    def _rooms(self, by_unit: list[list[dict[str, float]]]) -> list[Floats]:
        """A unit with fewer bounds than another repeats its first."""
        most = max(map(len, by_unit))
        padded = [[*rooms, *rooms[:1] * (most - len(rooms))] for rooms in by_unit]
        return [np.array([self.vector(rooms[n]) for rooms in padded]) for n in range(most)]

    def ranges(self, low: Floats, high: Floats) -> dict[int, Floats]:
        """From each unit's least and most MW, unless those are quantities too."""

        def limit(unit: UnitRow, end: str, mw: float) -> Floats:
            name = f"{end}_{unit.label}"
            return self.vector({name: 1} if name in self.places else {f"on_{unit.label}": mw})

        output = np.eye(len(self.places))[self.output]
        most, least = (
            np.array([limit(unit, end, mw) for unit, mw in zip(self.units, ends, strict=True)])
            for end, ends in (("max", high), ("min", low))
        )
        return {FALL: most - output, RISE: output - least}

    def _trips(self, single: Problem, in_modules: Collection[int]) -> list[Trip]:
        assert single.tables is not None
        areas, trips = len(areas_of(single.tables)), []
        for name, trip in trips_of(single.tables).items():
            # One module's output is not linear in the schedule, so its trip is taken as it comes,
            # like a load step.
            gone = [] if any(unit in in_modules for unit in trip.units) else list(trip.units)
            loss = np.zeros((areas, len(self.places)))
            for unit in gone:
                for area, share in self.units[unit].feeds.items():
                    loss[area, self.output[unit]] = share
            is_plain = bool(gone) and not single.cases[name] and _only_trips(single, trip.key)
            trips.append(Trip(name, trip.key, np.array(gone, np.intp), loss, is_plain))
        return trips


def _only_trips(problem: Problem, key: str) -> bool:
    return problem.config.contingencies[key].keys() == {"trip"}
