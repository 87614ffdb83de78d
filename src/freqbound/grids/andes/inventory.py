"""What is in a case, as plain data that can be read without ANDES."""

from dataclasses import dataclass

from freqbound.config import grid as keys
from freqbound.errors import ConfigError, some
from freqbound.grids.case import identifier


@dataclass(frozen=True)
class Governor:
    """One that is kept nonlinear. `model` and `position` find it in ANDES."""

    model: str
    position: int
    block: str
    arguments: dict[str, float]


@dataclass(frozen=True, eq=False)
class Unit:
    """A generating unit in service. `model` and `position` find it in ANDES."""

    bus: str
    unit: str
    model: str
    position: int
    #: 2H on the system's base, in s. It is zero for a converter.
    inertia: float
    governor: Governor | None

    @property
    def label(self) -> str:
        return identifier(f"{self.bus}_{self.unit}")


@dataclass(frozen=True)
class Inventory:
    """`file` is the power flow's, for messages. `notes` say what was changed or simplified."""

    file: str
    nominal_hz: float
    mva: float
    buses: list[str]
    units: list[Unit]
    notes: list[str]

    @property
    def machines(self) -> list[Unit]:
        return [unit for unit in self.units if unit.inertia > 0]

    def check_bus(self, bus: str, key: str) -> None:
        if bus not in self.buses:
            raise ConfigError(
                f"{key}.bus = {bus}: {self.file} has no such bus in service. "
                f"Its buses are {some(self.buses)}."
            )

    def find(self, wanted: keys.Unit, key: str) -> Unit:
        self.check_bus(wanted.bus, key)
        here = [unit for unit in self.units if unit.bus == wanted.bus]
        if not here:
            buses = list(dict.fromkeys(unit.bus for unit in self.units))
            raise ConfigError(
                f"{key}.bus = {wanted.bus}: {self.file} has no generator in service at this bus. "
                f"It has them at buses {some(buses)}."
            )
        found = [unit for unit in here if wanted.unit in (None, unit.unit)]
        if len(found) != 1:
            raise ConfigError(
                f"{key}.unit = {wanted.unit or 'null'}: in {self.file}, the units in service at "
                f"bus {wanted.bus} are {some([unit.unit for unit in here])}. Name one of them."
            )
        return found[0]
