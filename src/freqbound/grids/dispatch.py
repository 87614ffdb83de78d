"""The parameters that `model.grid.dispatch` samples."""

from freqbound.arrays import Floats
from freqbound.config import Distribution
from freqbound.grids.description import Description


def dispatched_units(grid: Description) -> list[int]:
    """The places of the units that `dispatch` names."""
    given = grid.settings.dispatch
    if given == "all":
        return [
            n for n, u in enumerate(grid.units) if u.generator.in_service and not u.is_infinite_bus
        ]
    return [grid.unit(unit, "model.grid.dispatch") for unit in given or ()]


def dispatch_parameters(grid: Description) -> list[str]:
    """A unit with no range has no `mw_`, and one that takes up the balance has neither."""
    names, swing = [], grid.settings.balance == "swing"
    for unit in (grid.units[place] for place in dispatched_units(grid)):
        generator = unit.generator
        if not (swing and grid.case.buses[grid.places[generator.bus]].swing):
            names += [f"mw_{unit.label}"] * (generator.mw_max > generator.mw_min) + [
                f"on_{unit.label}"
            ]
    return names


def dispatched(grid: Description, low: Floats, high: Floats) -> dict[str, Distribution]:
    """Their ranges, given each unit's limits in MW."""
    ranges = {}
    for unit, least, most in zip(grid.units, low.tolist(), high.tolist(), strict=True):
        ranges[f"mw_{unit.label}"] = {"low": least, "high": most}
        ranges[f"on_{unit.label}"] = {"low": 0, "high": 1, "integer": True}
    return {name: Distribution.model_validate(ranges[name]) for name in dispatch_parameters(grid)}
