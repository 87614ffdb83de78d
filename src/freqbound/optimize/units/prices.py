"""Turn the duals of a fleet's or a grid's cuts into prices for inertia, services and the loss."""

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.optimize.units.planes import Cut
from freqbound.optimize.units.pool import ROW_SCALE, Pool
from freqbound.optimize.units.response import calls, with_room
from freqbound.optimize.units.system import FALL, RISE

#: With no limit on the deviation, a service is measured at this one.
_WIDEST_HZ = 5.0


def prices(pool: Pool, duals: Floats, labels: pd.Index) -> pd.DataFrame:
    """By hour: what one more MW·s of inertia, MW of each service or MW of loss would save.

    A MW of a service is what further units of that carrier, with all the headroom that they can
    use, would be called on to give at the limit. Their inertia is priced apart.
    """
    system, weights = pool.system, np.zeros((len(labels), len(pool.cuts)))
    for (cut, hour, _), row in pool.rows.items():
        weights[hour, cut] += ROW_SCALE * duals[row]
    names = [_column(pool, "inertia", area) for area in range(len(system.areas))]
    responding = np.flatnonzero(system.gain_mw_hz > 0)
    names += [_column(pool, system.service[unit], system.area[unit]) for unit in responding]
    names += [_column(pool, "loss", area) for area in range(len(system.areas))]
    columns = {name: np.zeros(len(labels)) for name in names}
    for number in np.flatnonzero(weights.any(axis=0)):
        for name, slope in _slopes(pool, pool.cuts[number]).items():
            columns[name] = columns.get(name, 0) + slope * weights[:, number]
    return pd.DataFrame(columns, labels) + 0.0


def _column(pool: Pool, name: str, area: int) -> str:
    areas = pool.system.areas
    return name if len(areas) == 1 else f"{name}_{areas[area]}"


def _slopes(pool: Pool, cut: Cut) -> dict[str, float]:
    """How the cut's ratio changes with each thing that has a price."""
    system, limits, way = pool.system, pool.system.problem.config.limits, cut.way
    slopes = {"inertia": cut.inertia, "loss": way * cut.loss}
    own = limits.under_hz if way == FALL else limits.over_hz
    largest = min(filter(None, [own, limits.nadir_hz]), default=limits.steady_state_hz or np.inf)
    call = calls(system, min(largest, _WIDEST_HZ))
    state = with_room(system, system.typical, way, call)
    given = np.min([call, *(room @ state for room in system.rooms[way])], axis=0)
    effects = pool.by_unit(cut, state[None], {})[0] - cut.inertia * system.kinetic_mws
    effects -= cut.balancing * state[system.output]
    counted = (system.area == cut.area) & (given > 0) & (system.tripped[cut.trip] == 0)
    counted |= (given > 0) & (cut.reserve > 0) & cut.general
    for service in dict.fromkeys(np.array(system.service)[counted].tolist()):
        units = counted & (np.array(system.service) == service)
        name = f"{service}_down" if way == RISE else service
        slopes[name] = min(effects[units].sum() / given[units].sum(), 0.0)
    return {_column(pool, name, cut.area): slope for name, slope in slopes.items()}
