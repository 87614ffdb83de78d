"""One point under one contingency, as a list of devices and of the signals that join them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from scipy import sparse

from freqbound.grids.devices.definition import Port, Traced
from freqbound.grids.devices.signals import Rank, Signal, signal

#: A signal's name, and the unit, bus or other owner that has it.
Key = tuple[str, Hashable]
#: The signals that only this solver has.
_OWN = {
    "injected_re": Signal(Rank.NETWORK, "Current into the bus", "bus"),
    "injected_im": Signal(Rank.NETWORK, "Current into the bus", "bus"),
    "stored_energy": Signal(Rank.CONSTANT, "The running machines' kinetic energy", "island", 0.0),
    "centre_rate": Signal(Rank.FINAL, "The rate of change of `centre`", "island"),
    "metered_rate": Signal(Rank.FINAL, "The rate of change of `frequency`", "bus"),
}


def kind_of(name: str) -> Signal:
    return _OWN.get(name) or signal(name)


@dataclass(frozen=True, eq=False)
class Member:
    """A device. `places` has, for itself `()` and for each link, its owners and its ratings."""

    traced: Traced
    numbers: Mapping[str, float]
    places: Mapping[tuple[str, ...], Mapping[str, Any]]

    def key(self, port: Port) -> Key | None:
        scope = kind_of(port.name).scope
        owner = 0 if scope == "point" else self.places.get(port.link, {}).get(scope)
        return None if owner is None else (port.name, owner)


@dataclass(frozen=True)
class Frequency:
    """One that is judged: its deviation and its rate, per unit of `nominal_hz`."""

    name: str
    deviation: Key
    rate: Key
    nominal_hz: float
    #: A constant that is above zero if it counts.
    counts: Key | None = None


@dataclass(eq=False)
class Scenario:
    nominal_hz: float
    members: list[Member] = field(default_factory=list)
    #: The constants and starting values that come from outside the devices.
    given: dict[Key, float] = field(default_factory=dict)
    #: Signals that are another under a second name.
    aliases: dict[Key, Key] = field(default_factory=dict)
    frequencies: list[Frequency] = field(default_factory=list)
    #: The buses that have a voltage, and the admittances among them.
    buses: list[int] = field(default_factory=list)
    admittances: sparse.csr_array | None = None
    #: The angles that must stay within half a turn of their start, and the buses with loads.
    rotors: list[Key] = field(default_factory=list)
    loaded: list[int] = field(default_factory=list)
