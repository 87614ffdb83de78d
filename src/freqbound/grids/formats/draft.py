"""A case while it is being read, and the steps that all kinds of record share."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from freqbound.grids.case import Branch, Bus, Generator, Load, Shunt
from freqbound.grids.formats.rows import BadRecord
from freqbound.grids.formats.sections import RawFile

#: PSS/E's bus types.
LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4
#: The reactance of a jumper, per unit: PSS/E's default threshold for a zero-impedance line, THRSHZ.
JUMPER = 1e-4
#: An impedance below this, per unit, is rounding error or a way of writing zero.
NO_IMPEDANCE = 1e-7


@dataclass
class Draft:
    raw: RawFile
    #: The type of every bus that has a record, isolated ones too.
    types: dict[int, int] = field(default_factory=dict)
    buses: dict[int, Bus] = field(default_factory=dict)
    loads: list[Load] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    disconnected_units: list[tuple[int, str]] = field(default_factory=list)
    #: The line on which each named thing, such as "Bus 5", first stands.
    lines: dict[str, int] = field(default_factory=dict)
    internal_buses: int = 0

    def each(self, section: str, read: Callable[..., None]) -> None:
        """Call `read(self, *rows)` for each record. One bad record does not hide the next."""
        for rows in self.raw.records[section]:
            try:
                read(self, *rows)
            except BadRecord as error:
                self.raw.note(error.line, error.topic, error.text, fatal=True)
            except ArithmeticError:
                text = f"The numbers of this {section} record are far out of range. Correct them."
                self.raw.note(rows[0].line, "records that cannot be read", text, fatal=True)

    def connected(self, line: int, kind: str, name: str, status: int, *buses: int) -> bool:
        """Whether a device is in service at live buses. If not, note that it is left out."""
        dead = [bus for bus in buses if bus not in self.buses]
        if not status:
            self.raw.note(line, f"{kind} out of service", f"{name} is out of service.")
        elif dead:
            text = f"{name} is left out, since bus {dead[0]} is."
            self.raw.note(line, "devices left out with their buses", text)
        return bool(status) and not dead

    def claim(self, name: str, line: int, *, unique: bool) -> None:
        """Note a name that an earlier record has, which is fatal if other records refer to it."""
        first = self.lines.setdefault(name, line)
        if first != line:
            text = f"{name} is on line {first} too."
            if unique:
                raise BadRecord(line, f"{text} Rename or delete one.", "repeated records")
            self.raw.note(line, "devices that share an id, all kept", f"{text} Both are kept.")

    def voltage(self, bus: int) -> complex:
        return cmath.rect(self.buses[bus].voltage, math.radians(self.buses[bus].angle_deg))

    def add_internal_bus(self, beside: int, name: str, voltage: complex) -> int:
        self.internal_buses += 1
        number, near = -self.internal_buses, self.buses[beside]
        turn = math.degrees(cmath.phase(voltage / self.voltage(beside)))
        self.buses[number] = replace(
            near,
            number=number,
            voltage=abs(voltage),
            angle_deg=near.angle_deg + turn,
            swing=False,
            name=name,
            kv=0.0,
            internal=True,
        )
        return number

    def admittance(self, line: int, name: str, impedance: complex) -> complex:
        """A branch with no impedance stays a branch, so that it can be tripped."""
        if abs(impedance) >= NO_IMPEDANCE:
            return 1 / impedance
        text = f"{name} has no impedance, and is given a reactance of {JUMPER:g} p.u."
        self.raw.note(line, f"zero impedances taken as {JUMPER:g} p.u.", text)
        return 1 / complex(0, JUMPER)


def two_port(
    series: complex,
    ratios: tuple[complex, complex] = (1, 1),
    shunts: tuple[complex, complex] = (0, 0),
) -> tuple[complex, complex, complex, complex]:
    """Return a `Branch`'s four admittances, for a series one between two ideal transformers.

    Each ratio is that of its bus's voltage to the voltage within. The shunts are at the buses.
    """
    start, end = ratios
    return (
        series / abs(start) ** 2 + shunts[0],
        -series / (start.conjugate() * end),
        -series / (start * end.conjugate()),
        series / abs(end) ** 2 + shunts[1],
    )
