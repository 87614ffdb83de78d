"""The scenario of a grid: its power flow, and what is left of it after the event."""

import functools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from freqbound.grids.check import attachments
from freqbound.grids.check.flow import NoAnswerError, OperatingPoint, admittances
from freqbound.grids.check.scenario import Frequency, Member, Scenario
from freqbound.grids.description import Description, Event
from freqbound.grids.devices.definition import (
    RATING,
    RATINGS,
    SIGNAL,
    START,
    Device,
    Port,
    Signals,
    Traced,
    port_of,
)
from freqbound.grids.equipment import Fitted, Unit
from freqbound.grids.resources import BLOCKS, as_device
from freqbound.models.definition import Parameter, Values
from freqbound.symbolic.graph import walk

Place = dict[str, Any]
_SCALES = ("inertia_scale", "droop_scale", "headroom_scale")


def tripped_units(event: Event, point: OperatingPoint) -> tuple[int, ...]:
    """Those that are on. Of equal infeeds, the first in the file counts as the larger."""
    if event.rank is None:
        return tuple(n for n in event.units if point.online[n] > 0)
    running = [n for n in event.candidates if point.online[n] > 0]
    running.sort(key=lambda n: -round(float(point.outputs[n].real * point.online[n]), 6))
    return tuple(running[event.rank : event.rank + 1])


@functools.lru_cache(maxsize=1024)
def _ports(traced: Traced) -> frozenset[Port]:
    """All that it reads or gives."""
    roots = [*traced.outputs.values(), *traced.needs.values(), *traced.requirements]
    nodes = walk([*roots, *(value for pair in traced.states.values() for value in pair)])
    read = (port_of(node, prefix) for node in nodes for prefix in (SIGNAL, START, RATING))
    return frozenset([*filter(None, read), *traced.outputs])


@functools.lru_cache(maxsize=256)
def _block(name: str, kind: str, local: bool, given: str) -> Traced:
    """`given` is JSON: the block's arguments, with null for those that are parameters."""
    arguments = json.loads(given)

    def equations(u: Signals, p: Values) -> None:
        values = {key: p[key] if value is None else value for key, value in arguments.items()}
        u.power = BLOCKS[kind](
            u.nominal_hz * (u.frequency if local else u.centre), name=name, **values
        )

    numbers = {key: "number" for key, value in arguments.items() if value is None}
    return attachments.resource(Device(name, "system", numbers, equations).traced())


def _has_speed(unit: Unit) -> bool:
    fitted = unit.source
    return fitted is not None and Port("speed") in fitted.device.traced(fitted.switches).outputs


class _Builder:
    def __init__(
        self,
        grid: Description,
        values: Mapping[str, float],
        point: OperatingPoint,
        event: Event,
        tripped: tuple[int, ...],
    ) -> None:
        self._grid, self._values, self._point, self._event = grid, values, point, event
        self.scenario = Scenario(grid.case.nominal_hz)
        self._running = point.online * ~np.isin(range(len(grid.units)), tripped)
        self._units = {(str(u.generator.bus), u.generator.id): n for n, u in enumerate(grid.units)}
        matrix, numbers = admittances(grid, event.branches)
        island = dict(zip(grid.places, numbers.tolist(), strict=True))
        fed = {island[unit.terminal] for unit in grid.units if _has_speed(unit)}
        used = [load.bus for load in grid.case.loads]
        used += [bus for link in grid.case.links for bus, _ in link.injections]
        used += [unit.terminal for unit in grid.units if unit.is_infinite_bus]
        live = fed & {island[bus] for bus in used} or fed
        #: The island of each bus that keeps its voltage.
        self._islands = {bus: number for bus, number in island.items() if number in live}
        kept = np.isin(numbers, list(live))
        self.scenario.buses, self.scenario.admittances = list(self._islands), matrix[kept][:, kept]
        for bus, voltage in zip(grid.places, point.voltages.tolist(), strict=True):
            self.scenario.given[("terminal_re", bus)] = voltage.real * (bus in self._islands)
            self.scenario.given[("terminal_im", bus)] = voltage.imag * (bus in self._islands)

    def _add(self, traced: Traced, numbers: Mapping[str, float], place: Place) -> None:
        self.scenario.members.append(Member(traced, numbers, {(): place}))

    def _bus(self, bus: int) -> Place:
        place: Place = dict.fromkeys(("mva", "system_mva"), self._grid.case.mva)
        return place | ({"bus": bus, "island": self._islands[bus]} if bus in self._islands else {})

    def _unit(self, index: int) -> Place:
        unit = self._grid.units[index]
        mva, z = unit.generator.mva, unit.generator.impedance
        ratings = {"mva": mva, "resistance": z.real, "reactance": z.imag}
        return self._bus(unit.terminal) | ratings | {"unit": index}

    def _linked(self, fitted: Fitted, link: tuple[str, ...], own: Place) -> Place:
        kind, (bus, *rest) = link[0], [fitted.names[field].lstrip("-") for field in link[1:]]
        if kind == "bus":
            return self._bus(int(bus)) if int(bus) in self._islands else own
        if bus == "0" or (kind == "unit" and int(bus) not in self._islands):
            return {"mva": own["mva"]}
        if kind == "unit":
            return self._unit(self._units[bus, rest[0]])
        near, far = int(bus), int(rest[0])
        place = next(
            place
            for place, b in enumerate(self._grid.case.branches)
            if b.circuit == rest[1]
            and near in (b.start, b.end)
            and far in (b.start, b.end, *b.windings)
        )
        sign = -1 if fitted.names[link[1]].startswith("-") else 1  # A minus turns the flow round.
        return self._bus(near) | {"branch": (place, near, sign)}

    def _record(self, fitted: Fitted, own: Place, **more: float) -> Member:
        traced = fitted.device.traced(fitted.switches)
        traced = attachments.source(traced) if "current" in traced.source else traced
        links = {port.link for port in _ports(traced)} - {()}
        numbers = {n: self._values.get(fitted.parameter(n), v) for n, v in fitted.numbers.items()}
        places = {(): own} | {link: self._linked(fitted, link, own) for link in links}
        return Member(traced, numbers | more, places)

    def _add_load(self, bus: int, mva: complex, key: Any = None, held: str = "") -> None:
        """One whose power or admittance is `held` keeps that, whatever the config says of loads."""
        settings, power = self._grid.settings, mva / self._grid.case.mva
        shape = settings.shares.power, settings.shares.current, settings.load_damping
        numbers = dict(
            zip(
                ("power", "current", "damping"),
                (held == "power", 0, 0) if held else shape,
                strict=True,
            )
        )
        if bus in self._islands:
            numbers |= {"p": power.real, "q": power.imag}
            self._add(attachments.load(key is not None), numbers, self._bus(bus) | {"load": key})

    def add_units(self) -> None:
        """A unit that does not run is left out, unless it shares a device with another."""
        values, members = self._values, dict[int, list[Member]]()
        for n, unit in enumerate(self._grid.units):
            output, share = self._point.outputs[n], {"share running": self._running[n]}
            if unit.source is None:
                self._add_load(unit.terminal, -output * self._running[n], held="admittance")
            elif unit.terminal in self._islands:
                members[n] = [
                    self._record(f, self._unit(n), **share) for f in unit.devices.values()
                ]
            given = {s: values.get(s, 1) * values.get(f"{s}_{unit.label}", 1) for s in _SCALES}
            given["start_power"] = output.real / unit.generator.mva
            given["start_reactive"] = output.imag / unit.generator.mva
            for name in filter(values.__contains__, ("headroom_pu", f"headroom_pu_{unit.label}")):
                given["headroom_pu"] = values[name]
            self.scenario.given |= {(name, n): value for name, value in given.items()}
        kept = {n for n in members if self._running[n] > 0}
        for member in (member for own in members.values() for member in own):
            joined = {place["unit"] for place in member.places.values() if "unit" in place}
            kept |= joined if joined & kept else set()
        self.scenario.members += [member for n in members if n in kept for member in members[n]]

    def add_loads(self) -> None:
        grid, event, loads = self._grid, self._event, self._grid.case.loads
        modelled = {place: place for _, places in grid.load_models for place in places}
        for place, load in enumerate(loads):
            self._add_load(load.bus, self._point.demands[place], modelled.get(place))
        self.scenario.loaded = [load.bus for load in loads if load.bus in self._islands]
        self.scenario.members += [
            self._record(fitted, self._bus(loads[place].bus) | {"load": place})
            for fitted, places in grid.load_models
            for place in places
            if loads[place].bus in self._islands
        ]
        for link in (link for n, link in enumerate(grid.case.links) if n not in event.links):
            for bus, power in link.injections:
                self._add_load(bus, -power, held="power")
        if event.step:
            self._add_load(event.step[0], self._values[event.step[1]])

    def add_resources(self) -> None:
        for r in (r for r in self._grid.resources if int(r.bus) in self._islands):
            numbers = {key: self._values[f"{r.name}_{key}"] for key in as_device(r).numbers}
            given = {
                k: v.default if isinstance(v, Parameter) else v for k, v in r.arguments.items()
            }
            traced = _block(r.name, r.block, r.local, json.dumps(given | dict.fromkeys(numbers)))
            self._add(traced, numbers, self._bus(int(r.bus)))

    def add_frequencies(self) -> None:
        grid, scenario, hz = self._grid, self.scenario, self._grid.case.nominal_hz
        turning = {
            n: unit
            for n, unit in enumerate(grid.units)
            if self._running[n] > 0 and unit.terminal in self._islands and _has_speed(unit)
        }
        scenario.rotors = [("angle", n) for n in turning]
        for island in dict.fromkeys(self._islands.values()):
            here = [unit for unit in turning.values() if self._islands[unit.terminal] == island]
            if not here:
                raise NoAnswerError("an island has no machine left")
            if any(unit.is_infinite_bus for unit in here):
                scenario.given["frame", island] = 0.0
            else:
                scenario.aliases["frame", island] = "centre", island
            scenario.frequencies.append(
                Frequency("frequency", ("centre", island), ("centre_rate", island), hz)
            )
        if grid.settings.frequency == "machines":
            scenario.frequencies = [
                Frequency(f"machine_{unit.label}", ("speed", n), ("acceleration", n), hz)
                for n, unit in turning.items()
            ]
        elif grid.settings.frequency == "buses":
            scenario.frequencies = [
                Frequency(f"bus_{bus}", ("frequency", bus), ("metered_rate", bus), hz)
                for bus in self._islands
                if not grid.case.buses[grid.places[bus]].internal
            ]

    def add_meters(self) -> None:
        """Wherever a device or a criterion reads a bus's frequency or a branch's power."""
        scenario = self.scenario
        ports = ((m, port) for m in scenario.members for port in sorted(_ports(m.traced)))
        keys = [member.key(port) for member, port in ports if port.name not in RATINGS]
        read = [*filter(None, keys), *(frequency.deviation for frequency in scenario.frequencies)]
        owners: dict[Any, None] = {owner: None for name, owner in read if name == "frequency"}
        for bus in owners:
            self._add(attachments.meter(), {}, self._bus(bus))
        owners = {owner: None for name, owner in read if name.startswith("flow_")}
        for place, near, sign in owners:
            b = self._grid.case.branches[place]
            ends = {b.start: (b.end, b.from_from, b.from_to), b.end: (b.start, b.to_to, b.to_from)}
            far, own, across = ends[near]
            own, across = sign * own, sign * across
            numbers = {"own_re": own.real, "own_im": own.imag, "across_re": across.real}
            numbers |= {"across_im": across.imag, "closed": place not in self._event.branches}
            places = {
                (): self._bus(near) | {"branch": (place, near, sign)},
                ("far",): self._bus(far),
            }
            scenario.members.append(Member(attachments.branch_flow(), numbers, places))


def grid_scenario(
    grid: Description,
    values: Mapping[str, float],
    point: OperatingPoint,
    event: Event,
    tripped: tuple[int, ...],
) -> Scenario:
    """`values` has every parameter's. The units that are `tripped` stand in for the event's own."""
    builder = _Builder(grid, values, point, event, tripped)
    builder.add_units()
    builder.add_loads()
    builder.add_resources()
    builder.add_frequencies()
    builder.add_meters()
    return builder.scenario
