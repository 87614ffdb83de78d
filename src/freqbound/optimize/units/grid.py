"""A grid from raw and dyr files, scheduled as a PyPSA network whose generators are its units."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from freqbound.arrays import Floats
from freqbound.config import Config, combine
from freqbound.errors import DataError, some, suggest
from freqbound.grids.case import Case
from freqbound.grids.equipment import Unit
from freqbound.grids.model import GridModel
from freqbound.grids.parameters import OF_THE_FLOW, kind_of
from freqbound.optimize.adapters.linopy_inputs import Terms
from freqbound.optimize.adapters.pypsa_schedule import Schedule
from freqbound.optimize.units.layout import Layout, check_config, for_screening
from freqbound.optimize.units.system import FALL, RISE, UnitSystem
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve
from freqbound.simulation.table_solver import values_of

#: The load of this name stands for the grid's losses, which the power flow works out for itself.
LOSSES = "losses"
#: An anchor has this many times the load online: plenty, and yet not so much that the units'
#: least outputs exceed the load.
_PLENTY = 1.7
#: Where a cut is made, units are this share of their range inside it. The power flow would hold
#: a unit that is at a limit there, and it would show no slope.
_INSIDE = 2e-3
#: With `balance: swing`, the swing unit keeps this share of the load free for the losses.
_SWING_BAND = 0.03
#: A power flow that moves the units by more than this share of the load is another schedule.
_MOST_MOVED = 0.05
#: What dyr records call the upper limit of a governor's valve, gate or power.
_CEILINGS = ("VMAX", "PMAX", "GMAX", "TMAX")


@dataclass(frozen=True, eq=False)
class GridSystem(UnitSystem):
    one_bus: ClassVar[bool] = False

    def anchors(self, states: Floats, trip: int) -> Floats:
        """The load must still be met, so the other units share it over their ranges."""
        high, low = (way * self.ranges[way][:, self.on].diagonal() for way in (FALL, RISE))
        total, gone = states[:, self.output].sum(axis=1), self.tripped[trip] > 0
        switchable = np.isin(self.on, self.simulated)
        on = np.where(gone & switchable, 0, states[:, self.on])
        spare = ~gone * (1 - on).clip(0)
        on += spare * ((_PLENTY * total - on @ high) / (spare @ high).clip(1)).clip(0, 1)[:, None]
        widths = on * (high - low) * ~gone
        loading = ((total - on @ low) / widths.sum(axis=1).clip(1)).clip(0, 1)
        anchors = states.copy()
        anchors[:, self.on], anchors[:, self.output] = on, on * low + loading[:, None] * widths
        return anchors

    def flowing(self, states: Floats) -> Floats:
        """(state, unit): the MW in the power flow, which also meets the losses. NaN if it fails."""
        model = _model_of(self.problem)
        flows = model.flows(values_of(self.problem, self.points(states).T))
        return np.where(flows.cause == 0, flows.mw * flows.online, np.nan).T

    def smoothed(self, states: Floats) -> Floats:
        high, low = (way * self.ranges[way][:, self.on].diagonal() for way in (FALL, RISE))
        states, outputs = states.copy(), self.flowing(states)
        outputs = np.where(np.isnan(outputs), states[:, self.output], outputs)
        on, inside = states[:, self.on], _INSIDE * (high - low)
        states[:, self.output] = outputs.clip(on * (low + inside), on * (high - inside))
        return states

    def caveats(self, states: Floats) -> list[str]:
        outputs = states[:, self.output]
        moved = np.nan_to_num(abs(self.flowing(states) - outputs).sum(axis=1))
        if (moved <= _MOST_MOVED * outputs.sum(axis=1)).all():
            return []
        return [
            f"The grid's power flow moves the units by up to {moved.max():,.0f} MW in all from the "
            "schedule, and it is the moved dispatch that was simulated. Give the network its "
            f"losses as a load named {LOSSES!r}, and a balance for each of its islands."
        ]


def load_by_area(case: Case) -> dict[int, float]:
    """The MW that `load_scale` multiplies."""
    areas = dict.fromkeys(sorted({load.area for load in case.loads}), 0.0)
    for load in case.loads:
        areas[load.area] += (load.power + load.current + load.impedance).real
    return areas


def grid_system(schedule: Schedule, config: Config) -> tuple[GridSystem, list[Terms]]:
    """The system, and each of its quantities in terms of the schedule."""
    assert config.model.grid is not None
    n, names = schedule.n, list(schedule.n.generators.index)
    check_config(config, lambda name: kind_of(name) in OF_THE_FLOW)
    # Naming a unit's parameters brings it in, if the case has it out of service.
    anything = {"low": 0, "high": 1}
    plain = _with(config, {}, dispatch=None)
    _check_network(n, _model_of(resolve(plain)))
    model = _model_of(resolve(_with(plain, {f"on_{name}": anything for name in names})))
    names, (low, high) = [unit.label for unit in model.grid.units], model.flow.limits
    swing = model.flow.balance.swings & (config.model.grid.balance == "swing")
    loads = _loads(schedule, model.grid.case)
    ranges: dict[str, Any] = {name: {"low": 0.5, "high": 1.5} for name in loads}
    scale = float(config.model.parameters.get("inertia_scale", 1.0))  # type: ignore[arg-type]
    ranges["inertia_scale"] = {"low": scale / 2, "high": 1.5 * scale}
    for unit in np.flatnonzero(~swing):
        ranges[f"on_{names[unit]}"] = anything
        ranges[f"mw_{names[unit]}"] = {"low": low[unit], "high": max(high[unit], low[unit] + 1e-6)}
    problem = resolve(_with(plain, ranges))
    quantities = {f"on_{name}": schedule.status("Generator", name) for name in names}
    quantities |= {f"mw_{name}": schedule.decision("Generator", "p", name) for name in names}
    quantities |= {**loads, "inertia_scale": schedule.numbers(scale)}
    band = _SWING_BAND * sum(load_by_area(model.grid.case).values())
    band = swing * np.minimum(band, (high - low) / 4)
    layout = Layout(problem, list(quantities))
    fields = layout.fields(resolve(for_screening(problem.config)))
    # One parameter scales the inertia of all islands, so they count as one area.
    fields |= {"area": 0 * fields["area"], "kinetic_mws": scale * fields["kinetic_mws"]}
    fields["trips"] = [
        replace(t, loss=t.loss.sum(axis=0)[None], is_plain=False) for t in fields["trips"]
    ]
    valves = layout.ranges(
        np.minimum(low, 0), np.maximum(high, list(map(_ceiling_mw, model.grid.units)))
    )
    fields["rooms"] = {way: [room] for way, room in valves.items()}
    typical = np.zeros(len(quantities))
    typical[layout.on], typical[layout.output] = 1, (low + high) / 2
    system = GridSystem(
        **fields,
        areas=["grid"],
        ranges=layout.ranges(low + band, high - band),
        loose=np.ones(len(names), bool),
        typical=typical,
        plenty=np.ones(len(names)),
        inertia=np.array([layout.places["inertia_scale"]]),
    )
    return system, list(quantities.values())


def _ceiling_mw(unit: Unit) -> float:
    """About where its governor stops, which is often above the raw file's limit.

    A guess that is too high only costs more rounds. One that is too low makes cuts too tight.
    """
    numbers = unit.devices["governor"].numbers if "governor" in unit.devices else {}
    limits = [value for name, value in numbers.items() if name.upper() in _CEILINGS]
    gain = max(numbers.get("Kturb", 1.0), 1.0)
    return gain * max(limits, default=1.0) * max(unit.generator.mva, numbers.get("Trate", 0.0))


def _model_of(problem: Problem) -> GridModel:
    assert isinstance(problem.tables, GridModel)
    return problem.tables


def _with(config: Config, ranges: dict[str, Any], **grid: Any) -> Config:
    """The config with these ranges, in place of any that it has for what a schedule sets."""
    data = config.plain()
    kept = {k: v for k, v in data["model"]["parameters"].items() if kind_of(k) not in OF_THE_FLOW}
    data["model"] |= {"parameters": kept | ranges, "grid": data["model"]["grid"] | grid}
    return combine(data)


def _check_network(n: Any, model: GridModel) -> None:
    case, fix = model.grid.case, "`freqbound.network_from_case` makes a network that fits."
    labels = [generator.label for generator in case.generators]
    for name in n.generators.index.difference(labels):
        hint = suggest(name, labels) if len(labels) < 30 or "_" in name else ""
        raise DataError(f"Generator {name!r} is not a unit of {case.file}. {hint} {fix}")
    if absent := [unit.label for unit in model.grid.units if unit.label not in n.generators.index]:
        raise DataError(
            f"The network has no generator for units {some(absent)} of {case.file}. Add them, with "
            f"active=False if they are not to run. {fix}"
        )
    for name in n.generators.index[n.generators["p_nom_extendable"]]:
        raise DataError(f"Generator {name!r} is extendable, but its size is that in {case.file}.")
    for kind in (n.c.storage_units, n.c.stores):
        for name in kind.static.index[kind.static["active"]]:
            raise DataError(f"{kind.name} {name!r} has no place in {case.file}. Remove it. {fix}")


def _loads(schedule: Schedule, case: Case) -> dict[str, Terms]:
    """Loads named after the case's areas scale those. Any others scale all its loads alike."""
    table = schedule.given("Load", "p_set") * schedule.active("Load")
    table, sizes = table.drop(columns=LOSSES, errors="ignore"), load_by_area(case)
    if set(table.columns) == {f"area_{area}" for area, mw in sizes.items() if mw}:
        scales = {f"load_scale_area_{a}": table[f"area_{a}"] / mw for a, mw in sizes.items() if mw}
    else:
        scales = {"load_scale": table.sum(axis=1) / sum(sizes.values())}
    return {name: schedule.numbers(scale.to_numpy()) for name, scale in scales.items()}
