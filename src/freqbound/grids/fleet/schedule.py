"""Read the operating points that a solved network's schedule stands for."""

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Mask
from freqbound.errors import DataError
from freqbound.grids.fleet.components import Tables
from freqbound.grids.fleet.description import Fleet, Unit

#: A solver may leave a unit this many MW beyond a limit, or this many MW of a unit online.
SLACK_MW = 1e-3


def _solved(tables: Tables) -> Mask:
    """PyPSA gives zeros for the snapshots that it has not solved."""
    n = tables.network
    results = n.generators_t.p, n.storage_units_t.p, n.stores_t.p
    solved = np.any([t.reindex(n.snapshots).fillna(0).any(axis=1) for t in results], axis=0)
    if not solved.any():
        raise DataError("The network holds no schedule. Optimise it first.")
    return np.asarray(solved)


def _online(tables: Tables, unit: Unit) -> Floats:
    """The status of a modular unit counts its modules."""
    row, count = tables.static(unit.component).loc[unit.name], len(tables.snapshots)
    built = (row.p_nom_opt if unit.extendable else row.p_nom) / unit.size_mw
    status = tables.series(unit.component, "status", unit.name) if unit.committable else 1.0
    on = status * (1.0 if unit.committable and unit.modular else built) + np.zeros(count)
    return np.where(abs(on - on.round()) * unit.size_mw < SLACK_MW / 10, on.round(), on) + 0.0


def _stored(tables: Tables, unit: Unit) -> Floats:
    if not unit.stores:
        return tables.series(unit.component, "state_of_charge", unit.name)
    return np.sum([tables.series("Store", "e", n) * w for n, w in unit.stores.items()], axis=0)


def _of_unit(tables: Tables, fleet: Fleet, unit: Unit, solved: Mask) -> dict[str, Floats]:
    on = _online(tables, unit)
    output = tables.series(unit.component, "p0" if unit.component == "Link" else "p", unit.name)
    totals = {"status": on, "output": output}
    totals |= {"state of charge": _stored(tables, unit)} if unit.stored else {}
    active = fleet.conditions[f"on_{unit.label}"] > 0
    totals = {what: np.where(active, values, 0.0) for what, values in totals.items()}
    for what, values in totals.items():
        for place in np.flatnonzero(~np.isfinite(values) & solved):
            raise DataError(
                f"{unit} has no {what} in snapshot {tables.snapshots[place]}. Optimise the network "
                "again, or fill it in."
            )
    on, output, *stored = totals.values()
    for place in np.flatnonzero((on <= 0) & (abs(output) > 10 * SLACK_MW) & solved):
        raise DataError(
            f"{unit} gives {output[place]:g} MW in snapshot {tables.snapshots[place]}, where it is "
            "off or not built. Correct its status or its p_nom_opt, or optimise the network again."
        )
    share = np.where(on > 0, on, np.inf)
    low, high = (fleet.conditions[f"{end}_{unit.label}"] for end in ("min", "max"))
    held = np.clip(output / share, low, high)
    mw = np.where((on <= 0) | (abs(held * on - output) <= SLACK_MW), held, output / share)
    found = {f"on_{unit.label}": on, f"mw_{unit.label}": mw + 0.0}
    return found | ({unit.stored: stored[0].clip(0) / share} if unit.stored else {})


def schedule_of(tables: Tables, fleet: Fleet) -> pd.DataFrame:
    """A row for each solved snapshot. `fleet` describes the same network."""
    columns, solved = dict(fleet.conditions), _solved(tables)
    for unit in fleet.units:
        columns |= _of_unit(tables, fleet, unit, solved)
    return pd.DataFrame(columns, tables.snapshots)[solved]
