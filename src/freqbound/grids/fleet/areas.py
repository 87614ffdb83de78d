"""Find a network's synchronous areas."""

import fnmatch
from collections import defaultdict
from collections.abc import Collection

from freqbound.config import Config
from freqbound.config import fleet as keys
from freqbound.errors import ConfigError, some, suggest
from freqbound.grids.case import identifier
from freqbound.grids.fleet.components import Tables
from freqbound.grids.fleet.description import Area
from freqbound.grids.formats.islands import groups

#: The carriers of buses that have a frequency, in lower case. PyPSA's default is AC.
_ALTERNATING = ("", "ac", "electricity", "electric", "elec", "low voltage")


class Layout:
    """The network's buses in groups: those that lines, transformers and `areas` join."""

    def __init__(self, tables: Tables, settings: keys.Fleet) -> None:
        self._tables, self._settings = tables, settings
        buses = tables.static("Bus")
        self._carriers = buses["carrier"].astype(str).str.lower().to_dict()
        names = list(buses.index)
        self._places = {name: place for place, name in enumerate(names)}
        pairs = [
            (self.place(row.bus0, f"{kind} {name!r}"), self.place(row.bus1, f"{kind} {name!r}"))
            for kind in ("Line", "Transformer")
            for name, row in tables.static(kind)[["bus0", "bus1"]].iterrows()
        ]
        listed = {name: self._matches(name, area) for name, area in settings.areas.items()}
        pairs += [(found[0], other) for found in listed.values() for other in found]
        #: For each bus, the first bus of its group.
        self.first = {names[n]: names[k] for n, k in groups(range(len(names)), pairs).items()}
        #: The name under `areas` of each group that has one.
        self.named: dict[str, str] = {}
        for name, found in listed.items():
            if (other := self.named.setdefault(self.first[names[found[0]]], name)) != name:
                raise ConfigError(
                    f"model.fleet.areas.{name}: it shares a bus with the area {other}, or a line "
                    "or a transformer joins the two. Make them one area."
                )

    def place(self, bus: str, owner: str) -> int:
        if bus not in self._places:
            raise ConfigError(f"{owner} is at bus {bus!r}, which the network lacks. Add the bus.")
        return self._places[bus]

    def _matches(self, name: str, area: keys.Area) -> list[int]:
        found = []
        for pattern in area.buses or (name,):
            buses = [pattern] if pattern in self._places else fnmatch.filter(self._places, pattern)
            if not buses:
                hint = suggest(pattern, self._places)
                raise ConfigError(
                    f"model.fleet.areas.{name}.buses: the network has no bus {pattern!r}. "
                    + (hint if len(hint) < 500 else f"It has {some(list(self._places))}.")
                )
            found += [self._places[bus] for bus in buses]
        return found

    def is_outside(self, bus: str) -> bool:
        """Whether the config says that its frequency is not to be simulated."""
        name = self.named.get(self.first[bus])
        return name is not None and not self._settings.areas[name].simulated

    def has_frequency(self, bus: str) -> bool:
        is_named = self.first[bus] in self.named
        return not self.is_outside(bus) and (is_named or self._carriers[bus] in _ALTERNATING)

    def is_electric(self, bus: str) -> bool:
        return self.has_frequency(bus) or (self._carriers[bus] == "dc" and not self.is_outside(bus))

    def areas(self, config: Config, spinning: Collection[str]) -> list[Area]:
        """The groups that `areas` names, and those with inertia at one of the `spinning` buses."""
        members, settings = defaultdict[str, list[str]](list), self._settings
        for bus in self._places:
            members[self.first[bus]].append(bus)
        live = {self.first[bus] for bus in spinning} | self.named.keys()
        firsts = [first for first in members if first in live and not self.is_outside(first)]
        if not firsts:
            raise ConfigError(
                "model.fleet.carriers: no unit has inertia, so there is no frequency. Give the "
                "carriers of synchronous machines an H in seconds, as in coal: {H: 4}."
            )
        for name, load in self._tables.static("Load").iterrows():
            self.place(load.bus, f"Load {name!r}")
            if self.has_frequency(load.bus) and self.first[load.bus] not in live:
                raise ConfigError(
                    f"model.fleet.areas: bus {load.bus!r} has a load, and no line or transformer "
                    f"joins it to a unit with inertia. {advice(load.bus, firsts[0])}"
                )
        found: dict[str, Area] = {}
        for first in firsts:
            name = self.named.get(first, first)
            own = settings.areas[name] if first in self.named else keys.Area.model_validate({})
            suffix = f"_{identifier(name)}" * (len(firsts) > 1)
            if suffix in found:
                raise ConfigError(
                    f"model.fleet.areas: the names {found[suffix].name!r} and {name!r} are too "
                    "alike. Give one of these areas another."
                )
            found[suffix] = Area(
                name,
                tuple(members[first]),
                own.nominal_hz or config.model.nominal_hz,
                settings.load_damping if own.load_damping is None else own.load_damping,
                _weights(config, own.limits, f"model.fleet.areas.{name}.limits"),
                f"load_mw{suffix}",
                f"extra_mws{suffix}",
            )
        return list(found.values())


def advice(bus: str, other: str) -> str:
    """What to do with an electric bus that is in no area."""
    return (
        f"If it belongs to an area, join them, as in "
        f"areas: {{main: {{buses: [{other!r}, {bus!r}]}}}}. "
        f"If its frequency does not matter, write areas: {{{bus!r}: {{simulated: false}}}}. If it "
        "is no electric bus, set its carrier."
    )


def _weights(config: Config, own: keys.AreaLimits, key: str) -> dict[str, float]:
    weights = {}
    for name, limit in own.model_dump(exclude_none=True).items():
        if (common := getattr(config.limits, name)) is None:
            raise ConfigError(
                f"{key}.{name}: an area's criterion is scaled to the common limit, and that is "
                f"off. Set limits.{name} too."
            )
        weights["time_outside_s" if name == "band_hz" else name] = common / limit
    # The final deviation is compared with the nadir, to tell if the fall is over.
    if config.limits.steady_state_hz is None and "nadir_hz" in weights:
        weights["steady_state_hz"] = weights["nadir_hz"]
    return weights
