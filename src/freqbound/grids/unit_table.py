"""The units, areas and trips of a grid or a fleet, in the one form that a scheduler needs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

from freqbound.grids.equipment import Unit
from freqbound.grids.fleet.responses import steady_gain
from freqbound.grids.model import GridModel
from freqbound.grids.tabled import TableModel, Trip, UnitRow

if TYPE_CHECKING:  # A grid's jobs need not load pandas.
    from freqbound.grids.fleet.model import FleetModel


def _islands(model: GridModel) -> list[int]:
    """The first bus of each unit's island."""
    islands = model.grid.islands()
    return [islands[unit.terminal] for unit in model.grid.units]


def _gain_mw_hz(unit: Unit, nominal_hz: float) -> float:
    if (governor := unit.devices.get("governor")) is None:
        return 0.0
    base = governor.numbers.get("Trate") or unit.generator.mva
    return steady_gain(governor.device.name, governor.numbers) * base / nominal_hz


def _grid_rows(model: GridModel) -> list[UnitRow]:
    grid, islands, rows = model.grid, _islands(model), list[UnitRow]()
    areas = list(dict.fromkeys(islands))
    for unit, island, low, high in zip(grid.units, islands, *model.flow.limits, strict=True):
        generator, governor, area = (
            unit.generator,
            unit.devices.get("governor"),
            areas.index(island),
        )
        on, mw = f"on_{unit.label}", f"mw_{unit.label}"
        rows.append(
            UnitRow(
                label=unit.label,
                on=float(generator.in_service),
                mw=generator.mw,
                service=governor.model if governor else "none",
                area=area,
                feeds={area: 1.0},
                min_mw=float(low),
                max_mw=float(high),
                kinetic_mws=unit.kinetic_mws,
                gain_mw_hz=_gain_mw_hz(unit, model.nominal_hz),
                deadband_hz=abs(governor.numbers.get("dbL", 0) if governor else 0)
                * model.nominal_hz,
                room_up=[{on: float(high), mw: -1.0}],
                room_down=[{on: -float(low), mw: 1.0}],
                swing=bool(model.flow.balance.swings[len(rows)]),
            )
        )
    return rows


def units_of(model: TableModel) -> Sequence[UnitRow]:
    """A grid's limits are those of its raw file. Its valves may stop elsewhere."""
    if not isinstance(model, GridModel):
        return cast("FleetModel", model).fleet.units
    return _grid_rows(model)


def areas_of(model: TableModel) -> list[str]:
    """The names of the synchronous areas, before any event."""
    if not isinstance(model, GridModel):
        return [area.name for area in cast("FleetModel", model).fleet.areas]
    return [f"island_{bus}" for bus in dict.fromkeys(_islands(model))]


def trips_of(model: TableModel) -> dict[str, Trip]:
    """For each of its `cases`. A grid ranks its largest infeeds over all its islands at once."""
    if not isinstance(model, GridModel):
        return dict(cast("FleetModel", model).events)
    return {
        name: Trip(event.key, event.units, event.rank, event.candidates)
        for name, event in model.grid.events.items()
    }
