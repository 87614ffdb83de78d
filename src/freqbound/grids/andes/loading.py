"""From a config with `model.grid.case` to a model for each contingency.

Whatever took ANDES is cached, and loading it again imports neither ANDES nor SciPy.
"""

import dataclasses
import hashlib
import json
import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from freqbound.compiler.cache import code_digest
from freqbound.config import Config, Distribution
from freqbound.config.grid import EveryUnit, Grid, LoadStep, events_of, overrides_of
from freqbound.config.grid import Unit as NamedUnit
from freqbound.config.schema import MAX_CONTINGENCIES
from freqbound.errors import ConfigError, DataError, suggest
from freqbound.grids.andes.case_files import andes_version
from freqbound.grids.andes.devices import Devices
from freqbound.grids.andes.interpolation import Range
from freqbound.grids.andes.inventory import Inventory, Unit
from freqbound.grids.andes.reduced import Reduced, as_model
from freqbound.grids.andes.scenario import Point, Scenario, Step, machine_parameters
from freqbound.grids.case import identifier
from freqbound.grids.files import path_of, read_files
from freqbound.grids.parameters import MACHINE_PARAMETERS, is_multiplier
from freqbound.grids.resources import attach
from freqbound.models.definition import Model, Parameter
from freqbound.models.loading import Loaded

if TYPE_CHECKING:
    from freqbound.grids.andes.full import Failure, Run

#: Returns what its second argument builds, from the disk if its first has been seen before.
Cache = Callable[[str, Callable[[], bytes]], bytes]
_T = TypeVar("_T")
MAX_MACHINES = 100


@dataclass(frozen=True)
class _Store:
    """Results about one case."""

    cache: Cache
    grid: Grid
    sources: dict[Path, bytes]

    def get(self, what: list[Any], build: Callable[[], _T]) -> _T:
        files = [hashlib.sha256(content).hexdigest() for content in self.sources.values()]
        identity = json.dumps(
            [code_digest("grids", "blocks"), andes_version(), files, *what], sort_keys=True
        )
        # The cache is private to its user, and holds machine code too.
        return pickle.loads(self.cache(identity, lambda: pickle.dumps(build())))

    def inventory(self) -> Inventory:
        def build() -> Inventory:
            from freqbound.grids.andes.case import take_inventory

            inventory = take_inventory(self.grid)
            if (count := len(inventory.machines)) > MAX_MACHINES:
                raise DataError(
                    f"{inventory.file} has {count} synchronous machines in service, and a reduced "
                    f"model takes up to {MAX_MACHINES}. Give the case as raw and dyr."
                )
            _say(*inventory.notes)
            return inventory

        name = next(iter(self.grid.files.values()))
        return dataclasses.replace(self.get(["inventory"], build), file=name)

    def _simulated(self, scenario: Scenario) -> list[Any]:
        event, settings = scenario.event, self.grid.model_dump(include={"loads", "resources"})
        where = (
            [event.bus, event.unit] if isinstance(event, Unit) else [event.bus, event.size, "MW"]
        )
        return [settings, where, scenario.horizon_s, self.grid.min_voltage_pu]

    def run(self, scenario: Scenario, point: Point, linearise: bool, lowest: float) -> Any:
        from freqbound.grids.andes.full import simulate

        read = {name: point[name] for name in scenario.reads(point)}
        return self.get(
            ["run", *self._simulated(scenario), read, linearise, lowest],
            lambda: simulate(scenario, point, linearise=linearise, lowest_voltage=lowest),
        )

    def reduced(self, name: str, scenario: Scenario, config: Config, values: Any) -> Reduced | str:
        """The model of the contingency `name`, or else why there is none."""
        fixed, ranges = values
        window_s, grid = config.limits.rocof_window_s, self.grid

        def build() -> Reduced | str:
            from freqbound.grids.andes.calibration import calibrate

            def simulate(point: Point, linearise: bool) -> "Run | Failure":
                return self.run(scenario, point, linearise, grid.min_voltage_pu)

            _say(f"Fitting the contingency {name} to ANDES. This is done once.")
            started = time.monotonic()
            found = calibrate(scenario, fixed, ranges, window_s, simulate)
            if not isinstance(found, Reduced):
                return found.reason
            _say(f"{_summary(name, found)} It took {time.monotonic() - started:.0f} s.")
            return found

        read = {key: fixed[key] for key in scenario.reads(fixed)}
        spans = [dataclasses.astuple(span) for span in ranges]
        settings = [read, spans, window_s, grid.frequency, grid.runs]
        return self.get(["reduced", *self._simulated(scenario), *settings], build)


def _say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def _summary(name: str, reduced: Reduced) -> str:
    runs = len(reduced.trust.errors)
    fitted = (
        f"{name}: fitted to {runs} run(s), and trusted at {reduced.coverage:.0%} of test points."
    )
    advice = ["To raise that, narrow the ranges or raise model.grid.runs."] * (
        reduced.coverage < 0.9
    )
    return " ".join([fitted, *reduced.notes, *advice])


@dataclass(frozen=True, eq=False)
class LoadedGrid(Loaded):
    """`model` is that of the first contingency. The mappings are by contingency."""

    inventory: Inventory
    scenarios: dict[str, Scenario]
    models: dict[str, Model]
    overrides: dict[str, Point]
    #: What was changed or simplified, and how far each contingency's model is trusted.
    notes: list[str]
    _store: _Store

    def is_current(self, name: str = "") -> bool:
        paths = [path_of(file) for file in self._store.grid.files.values()]
        return paths == list(self.sources) and all(
            path.is_file() and path.read_bytes() == old for path, old in self.sources.items()
        )

    def simulate_fully(self, contingency: str, point: Point) -> "Run | Failure":
        """ANDES's run at `point`, which has every parameter. It is cached."""
        point = point | self.overrides[contingency]
        return self._store.run(self.scenarios[contingency], point, False, 0.0)


def _only_event(entry: dict[str, Any], key: str) -> NamedUnit | EveryUnit | LoadStep:
    given = events_of(entry)
    [event, *more] = filter(None, (given.trip, given.load_step, given.line) if given else ())
    if more or not isinstance(event, NamedUnit | EveryUnit | LoadStep):
        raise ConfigError(
            f"contingencies.{key}: an ANDES case takes one unit's trip, every unit's, or a "
            "load_step. Give each a contingency of its own, or give the case as raw and dyr."
        )
    return event


def beyond_andes(grid: Grid) -> list[str]:
    """The keys that ask for what only our own simulator does."""
    beyond = {
        "loads": grid.loads not in ("power", "impedance"),
        "frequency": grid.frequency == "buses",
        "resources": any(entry.frequency == "bus" for entry in grid.resources.values()),
        **{key: bool(getattr(grid, key)) for key in ("load_damping", "substitute", "dispatch")},
    }
    return [key for key, asked in beyond.items() if asked]


def _check_keys(grid: Grid) -> None:
    for key in beyond_andes(grid):
        raise ConfigError(
            f"model.grid.{key}: the reduced model of an ANDES case cannot do this. Remove it, or "
            "give the case as raw and dyr."
        )


def _events(config: Config, inventory: Inventory) -> dict[str, tuple[str, Unit | Step]]:
    """Each contingency's key in the config and its event, with a trip of all spelled out."""
    found: dict[str, tuple[str, Unit | Step]] = {}
    for key, entry in config.contingencies.items():
        event, place = _only_event(entry, key), f"contingencies.{key}"
        events: dict[str, Unit | Step] = {}
        if isinstance(event, LoadStep):
            inventory.check_bus(event.bus, f"{place}.load_step")
            size = identifier(key) + "_mw"
            events[key] = Step(event.bus, size if size[0].isalpha() else f"step_{size}")
        elif isinstance(event, EveryUnit):
            spared = [inventory.find(unit, f"{place}.trip.except") for unit in event.but]
            events |= {f"{key}_{u.label}": u for u in inventory.units if u not in spared}
        elif event is not None:
            events[key] = inventory.find(event, f"{place}.trip")
        if not events or any(inventory.machines == [lost] for lost in events.values()):
            left = "no machine running" if events else "no unit to trip"
            raise ConfigError(f"{place}: this leaves {left} in {inventory.file}. Change it.")
        for name, one in events.items():
            sizes = [other.size for _, other in found.values() if isinstance(other, Step)]
            if name in found or (isinstance(one, Step) and one.size in sizes):
                raise ConfigError(f"{place}: the name {name} is too like another's. Rename it.")
            found[name] = key, one
    if len(found) > MAX_CONTINGENCIES:
        raise ConfigError(
            f"contingencies: {len(found)} exceed the limit of {MAX_CONTINGENCIES}. Name fewer."
        )
    return dict(sorted(found.items()))


def _values(
    config: Config, scenario: Scenario, declared: dict[str, Parameter], overrides: Point
) -> tuple[Point, list[Range]]:
    """A value for every parameter, and the ranges of those that vary in this contingency."""
    given = {name: p.default for name, p in declared.items()} | config.model.parameters | overrides
    fixed, ranges, read = {}, [], scenario.reads(given)
    for name, entry in given.items():
        fixed[name] = entry.centre if isinstance(entry, Distribution) else float(entry)
        if isinstance(entry, Distribution) and name in read:
            low, high = entry.bounds
            if entry.std is not None:
                low, high = (
                    max(low, fixed[name] - 3 * entry.std),
                    min(high, fixed[name] + 3 * entry.std),
                )
            if is_multiplier(name) and high <= 0:
                raise ConfigError(f"model.parameters.{name}: give a range above zero.")
            if name.startswith(tuple(MACHINE_PARAMETERS)) and low <= 0 < high:
                low = high / 20 if is_multiplier(name) else 0.0
            ranges.append(Range(name, low, high))
    event = scenario.event
    if isinstance(event, Step) and given[event.size] == 0:
        raise ConfigError(f"{event.size} = 0: a load step of nothing is no event. Give its MW.")
    return fixed, ranges


def _refuse(
    config: Config, failed: dict[str, str], events: dict[str, tuple[str, Unit | Step]]
) -> ConfigError:
    lines, spare = [], dict[str, list[Any]]()
    for name, reason in failed.items():
        key, event = events[name]
        what = "a load step" if isinstance(event, Step) else f"the trip of unit {event.unit}"
        lines.append(f"contingencies.{key}: after {what} at bus {event.bus}, {reason}.")
        if isinstance(every := _only_event(config.contingencies[key], key), EveryUnit):
            spare.setdefault(key, list(every.but)).append(event)
    lines.append(
        "No frequency label can be trusted for such an event. Leave it out or make it smaller; "
        "constant-impedance loads are milder too (model.grid.loads)."
    )
    for key, units in spare.items():
        listed = ", ".join(f"{{bus: {u.bus}{f', unit: {u.unit}' * bool(u.unit)}}}" for u in units)
        lines.append(f"To run the rest, write {key}: {{trip: {{except: [{listed}]}}}}")
    return ConfigError("\n".join(lines))


def load_grid(config: Config, cache: Cache) -> LoadedGrid:
    grid = config.model.grid
    assert grid is not None
    _check_keys(grid)
    store = _Store(cache, grid, read_files(grid))
    inventory = store.inventory()
    if (
        "nominal_hz" in config.model.model_fields_set
        and config.model.nominal_hz != inventory.nominal_hz
    ):
        raise ConfigError(
            f"model.nominal_hz = {config.model.nominal_hz:g}: {inventory.file} is at "
            f"{inventory.nominal_hz:g} Hz. Remove the key."
        )
    events = _events(config, inventory)
    overrides = {name: overrides_of(config.contingencies[key]) for name, (key, _) in events.items()}
    named = dict.fromkeys(config.model.parameters, "model.parameters")
    named |= {given: f"contingencies.{events[n][0]}" for n in events for given in overrides[n]}
    possible = machine_parameters(inventory)
    parameters = {n: p for n, p in possible.items() if n in MACHINE_PARAMETERS or n in named}
    for key, event in events.values():
        if isinstance(event, Step):
            size = LoadStep.model_validate(config.contingencies[key]["load_step"]).mw
            parameters[event.size] = Parameter(size, "MW", f"Size of the load step {key}")
    resources, horizon_s = attach(grid, inventory.check_bus, named), config.solver.horizon_s
    scenarios = {
        name: Scenario(grid, inventory, event, resources, parameters, horizon_s)
        for name, (_, event) in events.items()
    }
    first = next(iter(scenarios.values()))
    declared = dict(Devices(first, turbines=False).equations.model.parameters)
    for name, key in named.items():
        if name not in declared:
            raise ConfigError(
                f"{key}.{name}: the model of {inventory.file} has no such parameter. "
                + suggest(name, declared | possible)
            )
    values = {name: _values(config, scenarios[name], declared, overrides[name]) for name in events}
    found = {name: store.reduced(name, scenarios[name], config, values[name]) for name in events}
    if failed := {name: reason for name, reason in found.items() if isinstance(reason, str)}:
        raise _refuse(config, failed, events)
    reduced = {name: one for name, one in found.items() if isinstance(one, Reduced)}
    models = {name: as_model(scenarios[name], one) for name, one in reduced.items()}
    notes = inventory.notes + [_summary(name, one) for name, one in reduced.items()]
    model = next(iter(models.values()))
    return LoadedGrid(model, store.sources, inventory, scenarios, models, overrides, notes, store)
