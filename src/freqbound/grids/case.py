"""A case as plain data: the power flow of a raw file, and the records of a dyr file.

The readers in `formats/` deal with versions, codes and bases, so nothing here has any. Powers are
in MW and Mvar, as complex numbers where both are given. Admittances are per unit on `Case.mva`.
Only what is in service is listed, but for generators, which a parameter can switch on.
"""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Bus:
    """`voltage` and `angle_deg` are the solution that the file stores."""

    number: int
    voltage: float
    angle_deg: float
    #: Whether the file makes it a swing bus.
    swing: bool = False
    area: int = 1
    zone: int = 1
    owner: int = 1
    name: str = ""
    kv: float = 0.0
    #: A bus that the reader added, such as a transformer's star point. Its number is negative.
    internal: bool = False


@dataclass(frozen=True)
class Load:
    """What it draws at 1 p.u., in three parts that go with the voltage to the power 0, 1 and 2."""

    bus: int
    id: str
    power: complex
    current: complex = 0j
    impedance: complex = 0j
    #: Generation within the load, which is not scaled with it.
    generation: complex = 0j
    area: int = 1
    zone: int = 1
    owner: int = 1


@dataclass(frozen=True)
class Shunt:
    """An admittance to ground. A capacitor's has a positive imaginary part."""

    bus: int
    admittance: complex


@dataclass(frozen=True)
class Branch:
    """A line, a breaker or a transformer's winding, by the currents that enter it:

    I_from = from_from·V_from + from_to·V_to        I_to = to_from·V_from + to_to·V_to
    """

    start: int
    end: int
    circuit: str
    from_from: complex
    from_to: complex
    to_from: complex
    to_to: complex
    #: For a winding of a three-winding transformer, whose `end` is the star point: its three buses.
    windings: tuple[int, ...] = ()


@dataclass(frozen=True)
class Generator:
    bus: int
    id: str
    mw: float
    mvar: float
    mva: float
    mw_min: float
    mw_max: float
    mvar_min: float
    mvar_max: float
    #: The voltage that it holds at the bus `regulates`, or None there if it holds its `mvar`.
    setpoint: float
    regulates: int | None
    #: Its source impedance, per unit on `mva`.
    impedance: complex
    in_service: bool = True
    #: Its plant's share of the reactive power that holds the bus `regulates`, in per cent.
    share: float = 100.0
    #: The bus that it feeds, which is an internal one if its record has a step-up transformer.
    terminal: int | None = None
    line: int = 0
    #: Whether its record's WMOD marks it as a wind, solar or other inverter plant.
    renewable: bool = False

    @property
    def label(self) -> str:
        """Its name in parameters and tables, such as 135_1."""
        return identifier(f"{self.bus}_{self.id}")


@dataclass(frozen=True)
class Link:
    """A DC line or a FACTS device, which holds what it injects at each of its buses."""

    name: str
    kind: str
    injections: tuple[tuple[int, complex], ...]


@dataclass(frozen=True)
class Record:
    """One record of a dyr file. Quotes and padding are gone, and `model` is in capitals.

    `bus` and `id` are its first and third fields, which some models use for an area or a zone.
    """

    model: str
    bus: str
    id: str
    values: tuple[str, ...]
    line: int
    #: The name of the user's model that a record such as USRMDL calls.
    user_model: str = ""


@dataclass(frozen=True)
class Finding:
    """Something in a case's files that was left out or changed, or that stops a simulation."""

    file: str
    #: Zero if it belongs to no line.
    line: int
    text: str
    fatal: bool = False
    #: Findings of one topic are summed up in one note, such as "records of units out of service".
    topic: str = ""

    def __str__(self) -> str:
        return f"{self.file}{f', line {self.line}' * bool(self.line)}: {self.text}"


@dataclass(frozen=True, eq=False)
class Case:
    """`file` is the raw file's name, for messages."""

    file: str
    mva: float
    nominal_hz: float
    buses: list[Bus]
    loads: list[Load]
    shunts: list[Shunt]
    branches: list[Branch]
    generators: list[Generator]
    links: list[Link] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    #: The bus and id of each unit that was left out with its bus. A dyr file may still name them.
    disconnected_units: list[tuple[int, str]] = field(default_factory=list)


def identifier(text: str) -> str:
    return re.sub(r"\W", "_", text, flags=re.ASCII)
