"""Describe a PyPSA network's generators, storage units and links as the units of a fleet."""

from collections import Counter
from typing import Any

import numpy as np

from freqbound.arrays import Floats
from freqbound.config import Config
from freqbound.errors import ConfigError, DataError, some
from freqbound.grids.case import identifier
from freqbound.grids.fleet import responses
from freqbound.grids.fleet.areas import Layout, advice
from freqbound.grids.fleet.components import Tables
from freqbound.grids.fleet.description import UNLIMITED, Fleet, Unit
from freqbound.grids.fleet.events import named_in
from freqbound.grids.fleet.members import (
    OWN_H,
    Member,
    check_carriers,
    labels_of,
    members_of,
    size_of,
)


class _Reader:
    def __init__(self, tables: Tables, config: Config) -> None:
        assert config.model.fleet is not None
        self._tables, self._config, settings = tables, config, config.model.fleet
        check_carriers(tables, settings)
        self._layout = layout = Layout(tables, settings)
        self._members = members_of(tables, settings, layout)
        spinning = []
        for member in (member for member in self._members if member.H > 0):
            # A machine shows its bus to have a frequency. A link's may be at either end.
            is_link = member.component == "Link"
            spinning += [b for b in member.homes if layout.has_frequency(b) or not is_link][:1]
        self._areas = layout.areas(config, spinning)
        self._area_of = {bus: n for n, area in enumerate(self._areas) for bus in area.buses}
        self._conditions: dict[str, Floats] = {}
        self._notes: list[str] = []

    def _series(self, member: Member, attribute: str) -> Floats:
        return self._tables.finite(member.component, attribute, member.row.name)

    def _gives(self, member: Member, port: str) -> float:
        """The MW that enter the bus at this port, for each MW of the unit."""
        if port in ("bus", "bus0"):
            return float(member.row.sign) if port == "bus" else -1.0
        attribute = "efficiency" + port.removeprefix("bus") * (port != "bus1")
        values = self._series(member, attribute)
        if np.ptp(values) > 0 or self._tables.is_piecewise("Link", attribute, member.row.name):
            raise DataError(
                f"{member} feeds an area with an {attribute} that varies. A fleet needs one "
                "number, so set the mean."
            )
        return float(values[0])

    def _feeds(self, member: Member) -> dict[int, float]:
        feeds: dict[int, float] = {}
        for port, bus in member.ports.items():
            if (area := self._area_of.get(bus)) is not None:
                feeds[area] = feeds.get(area, 0.0) + self._gives(member, port)
        return feeds

    def _home(self, member: Member) -> int | None:
        """The area of its inertia and its block."""
        return next((self._area_of[bus] for bus in member.homes if bus in self._area_of), None)

    def _is_unit(self, member: Member, named: set[str]) -> bool:
        """Whether it can matter. One that would matter if it were in an area is refused."""
        layout, carrier, name = self._layout, member.carrier, member.row.name
        acts = member.H > 0 or carrier.block is not None
        if acts and self._home(member) is None and not any(map(layout.is_outside, member.homes)):
            raise ConfigError(
                f"{member.key}: {member} has inertia or a block, and its bus {member.homes[0]!r} "
                f"is in no area. {advice(member.homes[0], self._areas[0].buses[0])}"
            )
        if any(bus in self._area_of for bus in member.ports.values()):
            is_named = not named.isdisjoint((name, identifier(name)))
            return acts or is_named or (carrier.trips and any(self._feeds(member).values()))
        if carrier.trips and (bus := member.ports.get("bus")) and layout.is_electric(bus):
            raise ConfigError(
                f"{member.key}: {member} can trip, and its bus {bus!r} is in no area, so its loss "
                f"would go unnoticed. {advice(bus, self._areas[0].buses[0])} Or write trips: false."
            )
        return False

    def _block(self, member: Member) -> tuple[str | None, dict[str, Any]]:
        """A link within one area can do nothing for its frequency."""
        block, home = member.carrier.block, self._home(member)
        ends = [self._area_of.get(member.ports.get(port, "")) for port in ("bus0", "bus1")]
        if block is None or home is None:
            return None, {}
        if ends == [home, home]:
            self._notes.append(f"{member} has both ends in one area, so its block is left out.")
            return None, {}
        arguments = responses.defaults_of(block) | member.carrier.arguments
        if block == OWN_H and member.carrier.H is not None:
            arguments["H"] = member.carrier.H
        for name in arguments:
            if (own := self._tables.own_number(member.component, member.row, name)) is not None:
                responses.check_block(block, {name: own}, f"{member}, column ")
                arguments[name] = own
        return block, {name: value for name, value in arguments.items() if value is not None}

    def _stores_behind(self, member: Member) -> tuple[list[str], float]:
        """The Stores that a responding link must draw on, and the MWh drawn for each of its own."""
        if member.component != "Link" or not member.carrier.block or self._home(member) is None:
            return [], 1.0
        port = "bus1" if member.ports["bus0"] in self._area_of else "bus0"
        bus, stores = member.ports[port], self._tables.static("Store")
        draws = self._series(member, "p_max_pu" if port == "bus0" else "p_min_pu").any()
        is_supplied = any(other.ports.get("bus") == bus for other in self._members)
        if bus in self._area_of or is_supplied or not draws:
            return [], 1.0
        names = list(stores.index[stores["bus"] == bus])
        return names, abs(self._gives(member, port)) if names else 1.0

    def _storage(self, member: Member, size: float, sharing: Counter[str]) -> dict[str, Any] | None:
        """The fields of a responding unit whose energy is limited."""
        (stores, drawn), hours = self._stores_behind(member), member.carrier.sustain_s / 3600
        if member.component != "StorageUnit" and not stores:
            return None
        if member.carrier.sustain_s < self._config.solver.horizon_s:
            raise ConfigError(
                f"{member.key}.sustain_s = {member.carrier.sustain_s:g}: the store would run out "
                f"within solver.horizon_s = {self._config.solver.horizon_s:g}. Give at least that."
            )
        if stores:
            shares = {name: 1 / sharing[name] for name in stores}
            return {"stores": shares, "per_stored": 1 / (hours * drawn), "per_free": 1 / hours}
        out, into = (self._series(member, f"efficiency_{way}") for way in ("dispatch", "store"))
        return {
            "capacity_mwh": min(size * member.row.max_hours, UNLIMITED),
            "per_stored": float(out.min()) / hours,
            "per_free": 1 / (hours * (float(into.max()) or 1.0)),
        }

    def _unit(self, member: Member, label: str, sharing: Counter[str]) -> Unit:
        row, feeds, home = member.row, self._feeds(member), self._home(member)
        (block, arguments), area = self._block(member), next(iter(feeds)) if home is None else home
        if row.get("maintainable", False) and (block or member.H):
            raise DataError(
                f"{member} is maintainable, which a fleet cannot follow. Set its outages with "
                "p_max_pu and its status instead."
            )
        size, on_range = size_of(member)
        self._conditions[f"on_{label}"] = self._series(member, "active")
        limits, names = [], dict[str, Any]()
        for field, end, widest in (("least", "min", min), ("most", "max", max)):
            values = size * self._series(member, f"p_{end}_pu")
            varies = bool(np.ptp(values))
            # The range is left wide enough for other snapshots of the same network.
            limits.append(float(widest(*values, size * (end == "max")) if varies else values[0]))
            names[field] = f"{end}_{label}" if varies and block else None
            self._conditions[f"{end}_{label}"] = values
        storage = self._storage(member, size, sharing) if block else None
        fields: dict[str, Any] = {
            "stores": {},
            "capacity_mwh": UNLIMITED,
            "per_stored": 0.0,
            "per_free": 0.0,
        }
        fields |= names | (storage or {}) | {"stored": f"mwh_{label}" if storage else None}
        floor, ceiling = responses.take_limits(block, arguments)
        gain, deadband = responses.gain_and_deadband(block, arguments, self._areas[area].nominal_hz)
        unit = Unit(
            label=label,
            on=min(max(1.0, on_range[0]), on_range[1]),
            mw=sum(limits) / 2,
            service=row.carrier,
            area=area,
            feeds=feeds,
            min_mw=limits[0],
            max_mw=limits[1],
            kinetic_mws=member.H * size * (home is not None),
            gain_mw_hz=gain * size * abs(feeds[area]),
            deadband_hz=deadband,
            component=member.component,
            name=row.name,
            carrier=row.carrier,
            size_mw=size,
            committable=bool(row.get("committable", False)),
            extendable=bool(row.p_nom_extendable),
            modular=bool(row.p_nom_mod > 0),
            trips=member.carrier.trips,
            on_range=on_range,
            marginal_cost=float(np.nan_to_num(row.marginal_cost)),
            block=block,
            arguments=arguments,
            floor=floor,
            ceiling=ceiling,
            room_up=[],
            room_down=[],
            **fields,
        )
        return unit.with_rooms()

    def _loads(self) -> Floats:
        """(area, snapshot)"""
        tables, total = self._tables, np.zeros((len(self._areas), len(self._tables.snapshots)))
        for name, row in tables.static("Load").iterrows():
            if row.bus in self._area_of:
                given = tables.finite("Load", "p_set", name) * tables.series("Load", "active", name)
                total[self._area_of[row.bus]] -= row.sign * given
        return total

    def _other_mw(self, others: list[Member], units: list[Unit]) -> Floats:
        """(area, snapshot). A generator that stands for unserved load is too dear to count."""
        total = np.zeros((len(self._areas), len(self._tables.snapshots)))
        usual_cost = np.median([unit.marginal_cost for unit in units] or [0.0])
        for row in (member.row for member in others if member.component == "Generator"):
            if row.bus in self._area_of and row.sign > 0 and row.marginal_cost <= usual_cost:
                shares, active = (
                    self._tables.series("Generator", a, row.name) for a in ("p_max_pu", "active")
                )
                built = row.sign * min(max(row.p_nom, row.p_nom_opt), UNLIMITED)
                total[self._area_of[row.bus]] += np.nan_to_num(shares) * active * built
        return total

    def _check_others(self) -> None:
        for name, row in self._tables.static("Process").iterrows():
            if any(bus in self._area_of for bus in self._tables.ports(row).values()):
                raise DataError(f"Process {name!r} is in an area. A fleet needs it as a Link.")
        stores = self._tables.static("Store")
        if names := [repr(name) for name, bus in stores["bus"].items() if bus in self._area_of]:
            self._notes.append(
                f"The Stores {some(names)} neither trip nor respond. Put a link in front of each."
            )

    def fleet(self) -> Fleet:
        self._check_others()
        named = named_in(self._config.contingencies)
        kept = [member for member in self._members if self._is_unit(member, named)]
        sharing = Counter(name for member in kept for name in self._stores_behind(member)[0])
        units = [
            self._unit(m, label, sharing) for m, label in zip(kept, labels_of(kept), strict=True)
        ]
        for area, load in zip(self._areas, self._loads(), strict=True):
            self._conditions[area.load] = load
        other_mw = self._other_mw([m for m in self._members if m not in kept], units)
        return Fleet(self._areas, units, self._conditions, other_mw, self._notes)


def describe(tables: Tables, config: Config) -> Fleet:
    return _Reader(tables, config).fleet()
