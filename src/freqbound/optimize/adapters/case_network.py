"""Make a PyPSA network from a grid's case and a table of costs."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from freqbound.config import ConfigSource, combine
from freqbound.errors import ConfigError, DataError, some, suggest
from freqbound.extras import require
from freqbound.grids.model import GridModel
from freqbound.histories import read_history
from freqbound.optimize.units.grid import LOSSES, load_by_area
from freqbound.simulation.resolve import resolve

#: What the case says, and a table of costs therefore cannot.
_FROM_THE_CASE = ("bus", "p_nom", "p_nom_extendable")
#: A load_scale above this is a load in MW, given by mistake.
_LARGEST_SCALE = 10.0


def network_from_case(
    config: ConfigSource, costs: pd.DataFrame | str | os.PathLike[str], load_scale: Any = 1.0
) -> Any:
    """A PyPSA network for `optimize_stable` and `audit`, with the units of `model.grid`.

    The network has one bus, a load for each of the case's areas, and one for its losses.

    Args:
        config: Its `model.grid` names the raw and dyr files.
        costs: A table or its file, with a row for each unit in service, named as in `135_1` by the
            index or in a column `unit`. Its columns are `marginal_cost` and any other attributes
            of a PyPSA generator. A unit that is out of service joins if it has a row.
        load_scale: Multiplies the case's loads. It is a number, or a list or Series with one for
            each snapshot.
    """
    pypsa, config = require("pypsa", "pypsa"), combine(config)
    if config.model.grid is None or not isinstance(model := resolve(config).tables, GridModel):
        raise ConfigError("model.grid: network_from_case needs a grid with raw and dyr files.")
    case, scales = model.grid.case, _scales(load_scale)
    n = pypsa.Network(snapshots=scales.index)
    table = _costs(costs, model, n.c.generators.defaults.index)
    limits = {g.label: (g.mw_min, g.mw_max) for g in case.generators}
    names = [unit.label for unit in model.grid.units]
    limits |= dict(zip(names, zip(*model.flow.limits, strict=True), strict=True))
    low, high = np.array([limits[name] for name in table.index]).T
    size = np.maximum(np.maximum(high, -low), 1e-9)
    given = {"p_min_pu": low / size, "p_max_pu": high / size, "committable": True, "carrier": "AC"}
    for name in table.columns.intersection(list(given)):
        table[name] = table[name].where(
            table[name].notna(), pd.Series(given.pop(name), table.index)
        )
    n.add("Carrier", sorted({"AC", *table.get("carrier", ())}))
    n.add("Bus", "grid")
    n.add("Generator", table.index, bus="grid", p_nom=size, **given, **table)
    areas = {area: mw for area, mw in load_by_area(case).items() if mw}
    for area, mw in areas.items():
        n.add("Load", f"area_{area}", bus="grid", p_set=mw * scales)
    # Embedded generation and DC lines do not change with the load. Losses go with its square.
    fixed = sum(load.generation.real for load in case.loads)
    fixed += sum(power.real for link in case.links for _, power in link.injections)
    supplied = (model.flow.outputs(model.base) * model.flow.online(model.base))[:, 0].sum()
    losses = supplied + fixed - sum(areas.values())
    n.add("Load", LOSSES, bus="grid", p_set=losses * scales**2 - fixed)
    return n


def _scales(given: Any) -> pd.Series:
    try:
        scales = (
            given.astype(float) if isinstance(given, pd.Series) else pd.Series(given, dtype=float)
        )
    except (TypeError, ValueError) as error:
        raise DataError(f"load_scale must be a number or a list of numbers: {error}") from None
    if scales.empty or scales.index.has_duplicates:
        raise DataError("load_scale needs a value for each snapshot, each with its own label.")
    for label, value in scales[~scales.between(0, _LARGEST_SCALE)].items():
        raise DataError(
            f"load_scale = {value:g} at {label}: give a multiple of the case's load, such as 0.9."
        )
    return scales.rename_axis("snapshot")


def _costs(given: Any, model: GridModel, attributes: pd.Index) -> pd.DataFrame:
    source, case = "costs", model.grid.case
    if isinstance(given, str | os.PathLike):
        source, given = str(given), read_history(Path(given), ["marginal_cost"]).to_pandas()
    if not isinstance(given, pd.DataFrame):
        raise DataError(f"costs: give a DataFrame or a file's path, not a {type(given).__name__}.")
    table = (given.set_index("unit") if "unit" in given else given).rename(index=str).copy()
    labels = [generator.label for generator in case.generators]
    for name in table.index.difference(labels):
        raise DataError(
            f"{source}: {name!r} is not a unit of {case.file}. Name each by its bus and id, in a "
            f"column 'unit' or in the index: {some(labels)}."
        )
    for name in table.index[table.index.duplicated()]:
        raise DataError(f"{source} has unit {name} twice. Drop one row.")
    if absent := [g.label for g in case.generators if g.in_service and g.label not in table.index]:
        raise DataError(f"{source} has no row for units {some(absent)}. Add them.")
    if "marginal_cost" not in table:
        raise DataError(f"{source} has no column 'marginal_cost'. Add it.")
    allowed = attributes.difference(_FROM_THE_CASE)
    for name in table.columns.difference(allowed):
        raise DataError(f"{source}: a generator's {name!r} cannot be set. {suggest(name, allowed)}")
    for name in table.columns.difference(["p_min_pu", "p_max_pu", "committable", "carrier"]):
        if name.endswith(("_cost", "_time", "_before")):
            table[name] = pd.to_numeric(table[name], errors="coerce")
            for unit in table.index[~np.isfinite(table[name])]:
                raise DataError(f"{source}, unit {unit}, {name}: give a number.")
    return table.rename_axis("name")
