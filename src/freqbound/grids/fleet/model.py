"""A fleet as a model that is simulated from tables of devices."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices, Mask
from freqbound.config import Config, Distribution
from freqbound.config.grid import overrides_of
from freqbound.errors import ConfigError, DataError, suggest
from freqbound.grids.engine.step_size import stable_step, undisturbed
from freqbound.grids.fleet.components import Tables, read_network
from freqbound.grids.fleet.description import Fleet
from freqbound.grids.fleet.draws import dispatches
from freqbound.grids.fleet.events import Event, events_in
from freqbound.grids.fleet.parameters import domain_of, scheduled
from freqbound.grids.fleet.responses import is_fast
from freqbound.grids.fleet.schedule import schedule_of
from freqbound.grids.fleet.units import describe
from freqbound.grids.fleet.wiring import FleetCircuit, wire
from freqbound.grids.tabled import TableModel
from freqbound.models.definition import Parameter

#: A fleet has no swings between machines, so its governors set the step. On the RTS-GMLC fleet this
#: one keeps the promise of `ok` at nine points in ten, and halving it would cost 80% more in all.
_LONGEST_S = 1 / 20
#: Converters and meters have lags near 0.1 s, and GGOV1 one of 0.02 s that the stepper cannot see.
_FAST_S = 1 / 60
#: The time that a step takes for each slot of a frame and each point, on one core with AVX-512.
_SECONDS_A_SLOT = 2.5e-10


class FleetModel(TableModel):
    def __init__(self, config: Config, fleet: Fleet, sources: dict[Path, bytes]) -> None:
        self.fleet, self.sources, self.notes, self._config = fleet, sources, fleet.notes, config
        self.nominal_hz = fleet.areas[0].nominal_hz
        self.events = events_in(fleet, config.contingencies)
        self.cases = {n: overrides_of(config.contingencies[e.key]) for n, e in self.events.items()}
        entries = list(scheduled(fleet))
        self.parameters = {entry.name: entry.parameter for entry in entries}
        #: All that a schedule sets, whether or not it can vary in this network.
        self.ranges = {entry.name: entry.distribution for entry in entries}
        self.sampled = {e.name: self.ranges[e.name] for e in entries if e.high > e.low}
        self._steps = list(dict.fromkeys(e.step for e in self.events.values() if e.step))
        self._declare_the_rest()
        self._rows = {name: row for row, name in enumerate(self.parameters)}
        self._circuit = wire(fleet, list(self.parameters), self._steps)
        self.domain = domain_of(fleet)
        self.relays = [name for name, *_ in self._circuit.relays]
        self.step_s = self._checked_step()
        parts = [*map(vars, fleet.areas), *map(vars, fleet.units), self.events, self.sampled]
        self.digest = hashlib.sha256(repr(parts).encode()).hexdigest()

    def _declare_the_rest(self) -> None:
        """Add the load steps' sizes, and take the numbers that the config gives as defaults."""
        config = self._config
        for key, size in {e.key: e.step[1] for e in self.events.values() if e.step}.items():
            if size in self.parameters:
                raise ConfigError(f"contingencies.{key}: {size} is taken. Rename it.")
            mw = config.contingencies[key]["load_step"]["mw"]  # type: ignore[index]
            self.parameters[size] = Parameter(mw, "MW", f"Size of the load step {key}")
        named = dict.fromkeys(config.model.parameters, "model.parameters")
        for key, entry in config.contingencies.items():
            named |= dict.fromkeys(overrides_of(entry), f"contingencies.{key}")
        for name in (name for name in named if name not in self.parameters):
            hint = suggest(name, self.parameters)
            raise ConfigError(
                f"{named[name]}.{name}: the fleet has no such parameter. "
                + (hint if len(hint) < 500 else "See docs/fleets.md for what can be sampled.")
            )
        for name, given in config.model.parameters.items():
            if not isinstance(given, Distribution):
                self.parameters[name] = replace(self.parameters[name], default=given)

    def _checked_step(self) -> float:
        """Refuse the blocks' arguments that cannot be simulated, and choose the step."""
        units, circuit = self.fleet.units, self._circuit
        inputs = np.array([[parameter.default] for parameter in self.parameters.values()])
        inputs[[self._rows[f"on_{unit.label}"] for unit in units]] = 1
        longest = _FAST_S if any(is_fast(unit.block) for unit in units) else _LONGEST_S
        with np.errstate(all="ignore"):
            fixed = undisturbed(circuit, inputs, longest, 0).fixed[:, 0]
            for part, text, _ in circuit.assembly.failing(fixed):
                unit = next(unit for unit in units if unit.label == part.name)
                raise ConfigError(f"model.fleet.carriers.{unit.carrier}, for {unit}: {text}")
        return stable_step(circuit, inputs, longest)

    def circuit(self, case: str) -> FleetCircuit:
        return self._circuit

    def seconds_a_solve(self, horizon_s: float) -> float:
        slots = self._circuit.assembly.frame.size
        return len(self.cases) * slots * horizon_s / self.step_s * _SECONDS_A_SLOT

    def _ranked(self, event: Event, values: Floats) -> Indices:
        """(rank, point): the candidates by what their trip would take from the area; −1 if off."""
        units, among = [self.fleet.units[n] for n in event.candidates], np.array(event.candidates)
        on, mw = (values[[self._rows[f"{x}_{u.label}"] for u in units]] for x in ("on", "mw"))
        leaving = np.where([[unit.modular] for unit in units], np.minimum(on, 1), on)
        # Rounding must not decide between equal units.
        lost = (leaving * mw * [[unit.feeds[event.area]] for unit in units]).round(6)
        order = np.argsort(np.where(on > 0, -lost, np.inf), axis=0, kind="stable")
        return np.where(np.take_along_axis(on, order, 0) > 0, among[order], -1)

    def switches(self, cases: dict[str, Floats]) -> dict[str, tuple[Indices, Mask]]:
        units, found, orders = self.fleet.units, {}, dict[tuple[str, int], Indices]()
        for case, values in cases.items():
            event = self.events[case]
            rows = [
                np.where(values[self._rows[f"on_{units[n].label}"]] > 0, n, -1) for n in event.units
            ]
            if event.rank is not None:
                if (event.key, event.area) not in orders:
                    orders[event.key, event.area] = self._ranked(event, values)
                rows.append(orders[event.key, event.area][event.rank])
            if event.step:
                rows.append(np.full(values.shape[1], len(units) + self._steps.index(event.step)))
            found[case] = (switches := np.array(rows)), np.logical_and.reduce(switches < 0)
        return found

    def _same_fleet(self, tables: Tables) -> Fleet:
        """This fleet, with the snapshots of a network that must have the same units."""
        other = describe(tables, self._config)
        if [area.buses for area in other.areas] != [area.buses for area in self.fleet.areas]:
            raise _differs("its areas")
        mine, theirs = ({str(u): u.equations for u in f.units} for f in (self.fleet, other))
        for name in (name for name in mine | theirs if mine.get(name) != theirs.get(name)):
            raise _differs(name)
        for unit in (unit for unit in self.fleet.units if unit.block):
            limits = (unit.least, "min", unit.min_mw), (unit.most, "max", unit.max_mw)
            for parameter, end, value in limits:
                if not parameter and (other.conditions[f"{end}_{unit.label}"] != value).any():
                    raise _differs(f"p_{end}_pu of {unit}")
        return other

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        extras = {area.extra: self.parameters[area.extra].default for area in self.fleet.areas}
        table = pd.concat([table, pd.DataFrame(extras, table.index)], axis=1)
        return table[[name for name in self.ranges if name in table]]

    def conditions(self, network: Any) -> pd.DataFrame:
        """In each snapshot, the parameters that no solve changes. `on_` is 1 for an active unit."""
        tables = Tables(network)
        return self._completed(pd.DataFrame(self._same_fleet(tables).conditions, tables.snapshots))

    def points(self, network: Any) -> pd.DataFrame:
        """In each solved snapshot of a network or its file, the parameters that a schedule sets."""
        is_file = isinstance(network, str | Path)
        tables = Tables(read_network(Path(network), str(network)) if is_file else network)
        table = self._completed(schedule_of(tables, self._same_fleet(tables)))
        # A fleet from a file does not sample what is constant in that file.
        held = self.ranges.keys() - self.sampled.keys() - self._config.model.parameters.keys()
        for name in sorted(held) if self.sources else ():
            if not np.allclose(table[name], self.parameters[name].default):
                raise _differs(name)
        return table

    def draw(self, points: dict[str, Floats], rng: np.random.Generator) -> dict[str, Floats]:
        own, count = self._config.model.parameters, len(next(iter(points.values())))
        values = {name: np.full(count, p.default) for name, p in self.parameters.items()} | points
        drawn = dispatches(self.fleet, values, own, rng) if self.fleet.units else values
        return {name: drawn[name] for name in points if name not in own}


def _differs(where: str) -> DataError:
    return DataError(
        f"This network differs from the one that the fleet was made from, in {where}. Name it "
        "under model.fleet.network, or remove that key."
    )
