"""A PyPSA network's own units as a fleet, with their quantities in terms of its variables."""

import functools
from typing import Any

import numpy as np

from freqbound.arrays import Floats
from freqbound.config import Config
from freqbound.extras import require
from freqbound.grids.fleet.description import Unit
from freqbound.grids.fleet.model import FleetModel
from freqbound.optimize.adapters.linopy_inputs import Terms
from freqbound.optimize.adapters.pypsa_schedule import Schedule
from freqbound.optimize.units.layout import Layout, check_config, for_screening
from freqbound.optimize.units.system import UnitSystem
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import fleet_problem

#: A committable unit with no `p_nom_max` is taken to be built at most this many times the peak
#: load. It is the big-M of the MW that it has online.
_LARGEST_BUILD = 10.0


def problem_for(n: Any, config: Config) -> tuple[Problem, FleetModel]:
    problem = fleet_problem(n, config)
    model = problem.tables
    assert isinstance(model, FleetModel)
    scheduled = model.ranges.keys() - {area.extra for area in model.fleet.areas}
    check_config(config, scheduled.__contains__)
    return problem, model


def fleet_system(schedule: Schedule, config: Config) -> tuple[UnitSystem, list[Terms]]:
    """The system, and each of its quantities in terms of the schedule."""
    problem, model = problem_for(schedule.n, config)
    units, areas = model.fleet.units, model.fleet.areas
    given = model.conditions(schedule.n).loc[list(schedule.snapshots)]
    peak = max(float(given[[area.load for area in areas]].abs().max().max()), 1.0)
    terms = {name: schedule.numbers(given[name].to_numpy()) for name in given}
    for unit in units:
        on = _online(schedule, unit, peak).times(given[f"on_{unit.label}"].to_numpy())
        terms |= {f"on_{unit.label}": on, f"mw_{unit.label}": _output(schedule, unit)}
        terms |= {
            name: on.times(given[name].to_numpy()) for name in (unit.least, unit.most) if name
        }
        terms |= {unit.stored: _stored(schedule, unit)} if unit.stored else {}
    layout = Layout(problem, list(problem.sampled))
    single = fleet_problem(schedule.n, for_screening(config))
    low, high = np.array([(unit.min_mw, unit.max_mw) for unit in units]).T
    system = UnitSystem(
        **layout.fields(single, [number for number, unit in enumerate(units) if unit.modular]),
        areas=[area.name for area in areas],
        ranges=layout.ranges(low, high),
        loose=np.array([_has_big_m(unit) for unit in units]),
        typical=_typical(layout, model),
        plenty=np.array([peak / u.size_mw if u.extendable else u.on_range[1] for u in units]),
        inertia=np.array([layout.places[area.extra] for area in areas]),
    )
    return system, [terms[name] for name in problem.sampled]


def _typical(layout: Layout, model: FleetModel) -> Floats:
    """Each unit at the middle of its range, with a store half full."""
    names = [f"{kind}_{u.label}" for u in layout.units for kind in ("mw", "min", "max", "mwh")]
    weights = {name: model.parameters[name].default for name in names if name in layout.places}
    return layout.vector(weights | {f"on_{unit.label}": 1.0 for unit in layout.units})


def _has_big_m(unit: Unit) -> bool:
    return unit.committable and unit.extendable and not unit.modular


def _online(schedule: Schedule, unit: Unit, peak_mw: float) -> Terms:
    """The MW that are online, over the unit's size. A modular unit's status counts its modules."""
    variable = functools.partial(schedule.decision, unit.component, name=unit.name)
    if _has_big_m(unit):
        return _built_if_on(schedule, unit, peak_mw).times(1 / unit.size_mw)
    if unit.committable and unit.modular:
        return variable("status")
    if unit.extendable:
        return variable("n_mod") if unit.modular else variable("p_nom").times(1 / unit.size_mw)
    built = schedule.n.components[unit.component].static["p_nom"][unit.name] / unit.size_mw
    return variable("status").times(built) if unit.committable else schedule.numbers(built)


def _built_if_on(schedule: Schedule, unit: Unit, peak_mw: float) -> Terms:
    """A new variable for the product of the unit's status and its capacity."""
    model, name = schedule.model, f"online_{unit.label}"
    most = schedule.n.components[unit.component].static["p_nom_max"][unit.name]
    most = most if np.isfinite(most) else _LARGEST_BUILD * peak_mw
    status, built = (
        model[f"{unit.component}-{attribute}"].sel(name=unit.name, drop=True)
        for attribute in ("status", "p_nom")
    )
    active = status.labels >= 0
    upper = require("xarray", "pypsa").where(active, most, 0.0)
    online = model.add_variables(0, upper, name=name)
    model.add_constraints(online - built <= 0, name=f"{name}_built")
    model.add_constraints(online - most * status <= 0, name=f"{name}_off", mask=active)
    model.add_constraints(online - built - most * status >= -most, name=f"{name}_on", mask=active)
    labels = online.labels.values[:, None]
    return Terms(labels, np.ones(labels.shape), np.zeros(len(labels)))


def _output(schedule: Schedule, unit: Unit) -> Terms:
    variable = functools.partial(schedule.decision, unit.component, name=unit.name)
    if unit.component == "StorageUnit":
        return variable("p_dispatch").plus(variable("p_store").times(-1))
    return variable("p")


def _stored(schedule: Schedule, unit: Unit) -> Terms:
    if not unit.stores:
        return schedule.decision(unit.component, "state_of_charge", unit.name)
    shares = (schedule.decision("Store", "e", name).times(w) for name, w in unit.stores.items())
    return functools.reduce(Terms.plus, shares)
