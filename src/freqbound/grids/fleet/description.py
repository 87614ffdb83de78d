"""A fleet as plain data: all that its equations need, and nothing of PyPSA."""

from dataclasses import dataclass, replace
from typing import Any

from freqbound.arrays import Floats
from freqbound.grids.tabled import UnitRow

#: Stands for a limit that is not there. It is finite, so that it can be multiplied by zero.
UNLIMITED = 1e9


@dataclass(frozen=True, eq=False)
class Area:
    name: str
    buses: tuple[str, ...]
    nominal_hz: float
    load_damping: float
    #: What multiplies each criterion, so that the common limit stands for the area's own.
    weights: dict[str, float]
    #: The names of its two parameters: its load, and kinetic energy that is no unit's.
    load: str
    extra: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Unit(UnitRow):
    """A generator, a storage unit or a link. A link's MW are those that enter it at `bus0`."""

    component: str
    name: str
    carrier: str
    #: The rating at `on_` = 1.
    size_mw: float
    committable: bool
    extendable: bool
    modular: bool
    trips: bool
    #: The least and the most that `on_` is drawn from.
    on_range: tuple[float, float]
    marginal_cost: float
    block: str | None
    #: All the block's arguments but those that the unit's size and output set.
    arguments: dict[str, Any]
    #: Where the block's own limits stop it, as per-unit power into its area.
    floor: float
    ceiling: float
    #: The names of the parameters that give its lowest and highest MW and its stored energy, where
    #: these vary and limit a response.
    least: str | None
    most: str | None
    stored: str | None
    #: For a link, the share that it can draw on of each Store.
    stores: dict[str, float]
    #: The MWh that it holds when full, and the MW that it can keep up for each MWh that is stored
    #: and for each that is free.
    capacity_mwh: float
    per_stored: float
    per_free: float

    @property
    def direction(self) -> float:
        """1 if its area gets more as its `mw_` rises, and −1 if it gets less."""
        return -1.0 if self.feeds[self.area] < 0 else 1.0

    @property
    def equations(self) -> tuple[Any, ...]:
        """What its equations are made from, but for its range of output."""
        machine = self.label, self.size_mw, self.modular, self.kinetic_mws, self.area, self.feeds
        storage = self.stores, self.capacity_mwh, self.per_stored, self.per_free
        return *machine, self.block, self.arguments, self.floor, self.ceiling, *storage

    def with_rooms(self) -> "Unit":
        """The bounds that `devices` holds its response to, as sums over its parameters."""
        on, mw, way = f"on_{self.label}", f"mw_{self.label}", self.direction
        above = {mw: -1.0} | ({self.most: 1.0} if self.most else {on: self.max_mw})
        below = {mw: 1.0} | ({self.least: -1.0} if self.least else {on: -self.min_mw})
        up, down = ([above], [below]) if way > 0 else ([below], [above])
        up += [{on: self.ceiling * self.size_mw, mw: -way}] * (self.ceiling < UNLIMITED)
        down += [{on: -self.floor * self.size_mw, mw: way}] * (self.floor > -UNLIMITED)
        if self.stored:
            free = {on: self.capacity_mwh * self.per_free, self.stored: -self.per_free, mw: way}
            up.append({self.stored: self.per_stored, mw: -way})
            down += [free] * (self.capacity_mwh < UNLIMITED)
        scale = abs(self.feeds[self.area])
        up, down = ([{k: v * scale for k, v in room.items()} for room in x] for x in (up, down))
        return replace(self, room_up=up, room_down=down)

    def __str__(self) -> str:
        return f"{self.component} {self.name!r}"


@dataclass(frozen=True, eq=False)
class Fleet:
    areas: list[Area]
    units: list[Unit]
    #: In each snapshot of the network, the parameters that no solve changes. An `on_` is 0 where
    #: the unit is not active, and else 1.
    conditions: dict[str, Floats]
    #: (area, snapshot): what the cheap generators that are not among the units can give.
    other_mw: Floats
    notes: list[str]
