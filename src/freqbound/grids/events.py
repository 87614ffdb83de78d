"""From a config's contingencies to what each does to a grid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from freqbound.config import grid as keys
from freqbound.errors import ConfigError, some
from freqbound.grids.case import identifier
from freqbound.grids.description import Description, Event


def _opened(grid: Description, line: keys.Line, key: str) -> tuple[list[int], list[int]]:
    """The branches and the DC lines that go out of service with `line`."""
    ends = {grid.bus(line.start, f"{key}.from"), grid.bus(line.end, f"{key}.to")}
    circuits: dict[str, tuple[list[int], list[int]]] = {}
    for place, branch in enumerate(grid.case.branches):
        if len(ends) == 2 and ends <= {*(branch.windings or (branch.start, branch.end))}:
            circuits.setdefault(branch.circuit, ([], []))[0].append(place)
    for place, link in enumerate(grid.case.links):
        if len(ends) == 2 and ends <= {bus for bus, _ in link.injections}:
            circuits.setdefault(link.name.upper(), ([], []))[1].append(place)
    if not circuits:
        pairs = [branch.windings or (branch.start, branch.end) for branch in grid.case.branches]
        near = {bus for pair in pairs if int(line.start) in pair for bus in pair} - {
            int(line.start)
        }
        raise ConfigError(
            f"{key}: {grid.case.file} has no branch in service from bus {line.start} to bus "
            f"{line.end}. Those from bus {line.start} go to {some([str(b) for b in sorted(near)])}."
        )
    found = [name for name in circuits if line.circuit is None or line.circuit.upper() == name]
    if len(found) != 1:
        raise ConfigError(
            f"{key}.circuit = {line.circuit or 'null'}: in {grid.case.file}, the circuits in "
            "service "
            f"between these buses are {some(list(circuits))}. Name one of them."
        )
    return circuits[found[0]]


def _trips(grid: Description, trip: keys.Trip | None, base: Event) -> dict[str, Event]:
    key, place = base.key, f"contingencies.{base.key}.trip"
    if isinstance(trip, keys.EveryUnit | keys.Largest):
        spared = {grid.unit(unit, f"{place}.except") for unit in trip.but}
        units = [n for n, u in enumerate(grid.units) if n not in spared and not u.is_infinite_bus]
        if not units:
            raise ConfigError(
                f"{place}: this leaves no unit to trip in {grid.case.file}. Change it."
            )
        if isinstance(trip, keys.EveryUnit):
            return {f"{key}_{grid.units[n].label}": replace(base, units=(n,)) for n in units}
        ranks = range(min(trip.largest, len(units)))
        return {f"{key}_{n + 1}": replace(base, rank=n, candidates=tuple(units)) for n in ranks}
    named = [trip] if isinstance(trip, keys.Unit) else trip or []
    units = list(dict.fromkeys(grid.unit(unit, place) for unit in named))
    if any(grid.units[n].is_infinite_bus for n in units):
        raise ConfigError(f"{place}: an infinite bus cannot trip. Give its GENCLS an H above zero.")
    if units and not any(u.source for n, u in enumerate(grid.units) if n not in units):
        raise ConfigError(
            f"{place}: this leaves no machine running in {grid.case.file}. Change it."
        )
    return {key: replace(base, units=tuple(units))}


def events_in(grid: Description, contingencies: Mapping[str, dict[str, Any]]) -> dict[str, Event]:
    """Sorted by name, with a trip of all or of the largest spelled out."""
    found: dict[str, Event] = {}
    for key, entry in contingencies.items():
        given, place = keys.Events.model_validate(entry), f"contingencies.{key}"
        opened = [_opened(grid, line, f"{place}.line") for line in given.line or ()]
        branches, links = ([n for pair in opened for n in pair[side]] for side in (0, 1))
        base = Event(key, branches=frozenset(branches), links=tuple(links))
        if given.load_step:
            size = identifier(key) + "_mw"
            size = size if size[0].isalpha() else f"step_{size}"
            base = replace(base, step=(grid.bus(given.load_step.bus, f"{place}.load_step"), size))
        events = _trips(grid, given.trip, base)
        sizes = {event.step[1] for event in found.values() if event.step}
        if found.keys() & events.keys() or (base.step and base.step[1] in sizes):
            raise ConfigError(f"{place}: the name {key} is too like another's. Rename it.")
        found |= events
    return dict(sorted(found.items()))
