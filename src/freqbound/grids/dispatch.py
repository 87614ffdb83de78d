"""The parameters that `model.grid.dispatch` samples."""

import math

from freqbound.arrays import Floats
from freqbound.config import Distribution
from freqbound.grids.description import Description
from freqbound.grids.equipment import Unit

#: The load's range, as a share of the case's. A case is most often saved at its peak, and a large
#: system's night load is about 60% of that.
_LIGHTEST_LOAD, _HEAVIEST_LOAD = 0.6, 1.0


def dispatched_units(grid: Description) -> list[int]:
    """The places of the units that `dispatch` names."""
    given = grid.settings.dispatch
    if given == "all":
        return [
            n for n, u in enumerate(grid.units) if u.generator.in_service and not u.is_infinite_bus
        ]
    return [grid.unit(unit, "model.grid.dispatch") for unit in given or ()]


def _is_swing(grid: Description, unit: Unit) -> bool:
    return grid.case.buses[grid.places[unit.generator.bus]].swing


def dispatch_parameters(grid: Description) -> list[str]:
    """A unit with no range has no `mw_`, and one that takes up the balance has neither."""
    names, swing = [], grid.settings.balance == "swing"
    for unit in (grid.units[place] for place in dispatched_units(grid)):
        generator = unit.generator
        if not (swing and _is_swing(grid, unit)):
            names += [f"mw_{unit.label}"] * (generator.mw_max > generator.mw_min)
            names.append(f"on_{unit.label}")
    return names


def _load_range(grid: Description, low: Floats, names: set[str]) -> dict[str, Distribution]:
    """The load is context: a redispatch does not change it. It leaves room for must-run units."""
    running = [(u, mw) for u, mw in zip(grid.units, low, strict=True) if u.generator.in_service]
    must_run = sum(least for unit, least in running if f"on_{unit.label}" not in names)
    if grid.settings.balance == "swing":  # Only the swing unit follows the load of its own accord.
        must_run += sum(
            unit.generator.mw - least
            for unit, least in running
            if f"on_{unit.label}" not in names and not _is_swing(grid, unit)
        )
    generation = max(sum(unit.generator.mw for unit, _ in running), 1.0)
    lightest = max(_LIGHTEST_LOAD, math.ceil(100 * must_run / generation + 2) / 100)
    if not names or lightest >= _HEAVIEST_LOAD:
        return {}
    entry = {"low": lightest, "high": _HEAVIEST_LOAD, "steer": False}
    return {"load_scale": Distribution.model_validate(entry)}


def dispatched(grid: Description, low: Floats, high: Floats) -> dict[str, Distribution]:
    """Their ranges and the load's, given each unit's limits in MW."""
    ranges, names = {}, dispatch_parameters(grid)
    for unit, least, most in zip(grid.units, low.tolist(), high.tolist(), strict=True):
        ranges[f"mw_{unit.label}"] = {"low": least, "high": most}
        ranges[f"on_{unit.label}"] = {"low": 0, "high": 1, "integer": True}
    units = {name: Distribution.model_validate(ranges[name]) for name in names}
    return _load_range(grid, low, set(names)) | units
