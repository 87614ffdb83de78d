"""From a config's contingencies to what each does to a fleet."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from freqbound.config import fleet as keys
from freqbound.errors import ConfigError, some, suggest
from freqbound.grids.case import identifier
from freqbound.grids.fleet.description import Fleet
from freqbound.grids.tabled import Trip


@dataclass(frozen=True)
class Event(Trip):
    #: The area of a load step, and the parameter that is its size in MW.
    step: tuple[int, str] | None = None


def named_in(contingencies: Mapping[str, dict[str, Any]]) -> set[str]:
    """The units that some contingency names."""
    trips = (keys.Events.model_validate(entry).trip or () for entry in contingencies.values())
    lists = (trip.but if isinstance(trip, keys.EveryUnit) else trip for trip in trips)
    return {named.unit for units in lists for named in units}


def _unit(fleet: Fleet, wanted: keys.Named, key: str) -> int:
    among = [(n, u) for n, u in enumerate(fleet.units) if wanted.component in (None, u.component)]
    found = [n for n, unit in among if unit.name == wanted.unit]
    found = found or [n for n, unit in among if unit.label == wanted.unit]
    if len(found) > 1:
        raise ConfigError(
            f"{key}: {' and '.join(str(fleet.units[n]) for n in found)} have the same name. Say "
            f"which, as in {{unit: {wanted.unit}, component: {fleet.units[found[0]].component}}}."
        )
    if not found:
        names = [unit.name for _, unit in among]
        hint = suggest(wanted.unit, names)
        raise ConfigError(
            f"{key}: no active generator, storage unit or link in a simulated area is named "
            f"{wanted.unit!r}. {hint if len(hint) < 500 else f'There are {some(names)}.'}"
        )
    return found[0]


def _area(fleet: Fleet, bus: str | None, key: str) -> int:
    found = [n for n, area in enumerate(fleet.areas) if bus in (None, area.name, *area.buses)]
    if len(found) != 1:
        raise ConfigError(
            f"{key}.bus = {bus or 'null'}: name a bus of the area that takes the step, or one of "
            f"the areas {some([area.name for area in fleet.areas])}."
        )
    return found[0]


def _trips(fleet: Fleet, trip: keys.Trip | None, base: Event) -> dict[str, Event]:
    key, place = base.key, f"contingencies.{base.key}.trip"
    if not isinstance(trip, keys.EveryUnit):
        return {key: replace(base, units=tuple({_unit(fleet, u, place): 0 for u in trip or ()}))}
    spared = {_unit(fleet, unit, f"{place}.except") for unit in trip.but}
    units = [n for n, unit in enumerate(fleet.units) if unit.trips and n not in spared]
    found: dict[str, Event] = {}
    if not isinstance(trip, keys.Largest):
        found = {f"{key}_{fleet.units[n].label}": replace(base, units=(n,)) for n in units}
    else:
        # A small area's largest infeed may be far down the list of a whole network's.
        for area, each in enumerate(fleet.areas):
            feeding = tuple(n for n in units if _can_feed(fleet, n, area))
            name = key if len(fleet.areas) == 1 else f"{key}_{identifier(each.name)}"
            for rank in range(min(trip.largest, len(feeding))):
                found[f"{name}_{rank + 1}"] = replace(
                    base, rank=rank, candidates=feeding, area=area
                )
    if not found:
        raise ConfigError(
            f"{place}: this leaves no unit to trip. Name one, or take `trips: false` off a carrier."
        )
    return found


def _can_feed(fleet: Fleet, place: int, area: int) -> bool:
    unit = fleet.units[place]
    return any(unit.feeds.get(area, 0) * mw > 0 for mw in (unit.min_mw, unit.max_mw))


def events_in(fleet: Fleet, contingencies: Mapping[str, dict[str, Any]]) -> dict[str, Event]:
    """Sorted by name, with a trip of all or of the largest spelled out."""
    found: dict[str, Event] = {}
    for key, entry in contingencies.items():
        given, place, base = keys.Events.model_validate(entry), f"contingencies.{key}", Event(key)
        if given.load_step:
            size = identifier(key) + "_mw"
            size = size if size[0].isalpha() and size != "load_mw" else f"step_{size}"
            base = Event(key, step=(_area(fleet, given.load_step.bus, f"{place}.load_step"), size))
        events = _trips(fleet, given.trip, base)
        sizes = {event.step[1] for event in found.values() if event.step}
        if found.keys() & events.keys() or (base.step and base.step[1] in sizes):
            raise ConfigError(f"{place}: the name {key} is too like another's. Rename it.")
        found |= events
    return dict(sorted(found.items()))
