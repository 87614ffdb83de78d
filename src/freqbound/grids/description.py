"""A grid as a config describes it: the case, its devices, its parameters and its events."""

import functools
from dataclasses import dataclass, field

from freqbound.config import grid as keys
from freqbound.errors import ConfigError, some
from freqbound.grids.case import Case, Finding
from freqbound.grids.equipment import Fitted, Unit
from freqbound.grids.formats.islands import groups
from freqbound.grids.resources import Attached
from freqbound.models.definition import Parameter


@dataclass(frozen=True)
class Event:
    """What one contingency does. Units, branches and links go by their places in their lists."""

    #: Its key under `contingencies`.
    key: str
    units: tuple[int, ...] = ()
    #: In place of `units`: of the `candidates`, the one with this rank in output, counted from 0.
    rank: int | None = None
    candidates: tuple[int, ...] = ()
    branches: frozenset[int] = frozenset()
    links: tuple[int, ...] = ()
    #: The bus of a load step, and the parameter that is its size in MW.
    step: tuple[int, str] | None = None


@dataclass(eq=False)
class Description:
    case: Case
    settings: keys.Grid
    #: Those in service, and those that a parameter can switch on.
    units: list[Unit]
    load_models: list[tuple[Fitted, list[int]]]
    findings: list[Finding]
    resources: list[Attached] = field(default_factory=list)
    events: dict[str, Event] = field(default_factory=dict)
    #: The usual ones, and those that the config names. Any other is as the files have it.
    parameters: dict[str, Parameter] = field(default_factory=dict)

    @functools.cached_property
    def places(self) -> dict[int, int]:
        """The place of each bus in the case's list, by its number."""
        return {bus.number: place for place, bus in enumerate(self.case.buses)}

    @property
    def steps(self) -> list[tuple[int, str]]:
        """The distinct load steps, in the order of their switches."""
        return list(dict.fromkeys(event.step for event in self.events.values() if event.step))

    def islands(self, without: frozenset[int] = frozenset()) -> dict[int, int]:
        """For each bus, the first bus of its island once these branches are open."""
        branches = enumerate(self.case.branches)
        return groups(self.places, [(b.start, b.end) for n, b in branches if n not in without])

    def bus(self, name: str, key: str) -> int:
        """The number of the bus that the config's `key` names."""
        if not name.isdecimal() or int(name) not in self.places:
            numbers = [bus.number for bus in self.case.buses if not bus.internal]
            raise ConfigError(
                f"{key}{'.bus' * (not key.endswith(('.from', '.to')))} = {name}: {self.case.file} "
                f"has no such bus in service. Its buses are {_nearest(name, numbers)}."
            )
        return int(name)

    def unit(self, wanted: keys.Unit, key: str) -> int:
        """The place of the unit that the config's `key` names."""
        bus, generators = self.bus(wanted.bus, key), [unit.generator for unit in self.units]
        here = [place for place, generator in enumerate(generators) if generator.bus == bus]
        if not here:
            raise ConfigError(
                f"{key}.bus = {bus}: {self.case.file} has no generator in service at this bus. "
                f"It has them at buses {_nearest(wanted.bus, [g.bus for g in generators])}."
            )
        found = [n for n in here if wanted.unit is None or wanted.unit.upper() == generators[n].id]
        if len(found) != 1:
            raise ConfigError(
                f"{key}.unit = {wanted.unit or 'null'}: in {self.case.file}, the units in service "
                f"at bus {bus} are {some([generators[n].id for n in here])}. Name one of them."
            )
        return found[0]


def _nearest(name: str, numbers: list[int], shown: int = 30) -> str:
    """Those nearest to `name`, in order."""
    numbers, target = list(dict.fromkeys(numbers)), int(name) if name.isdecimal() else 0
    near = sorted(numbers, key=lambda number: abs(number - target))
    return some([str(number) for number in (*sorted(near[:shown]), *near[shown:])], shown)
