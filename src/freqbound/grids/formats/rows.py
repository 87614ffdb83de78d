"""One line of a raw file, whose fields go by name."""

import math
from collections.abc import Container
from dataclasses import dataclass

from freqbound.grids.formats.text import unquoted, without_fortran

#: Above any number that PSS/E can write, and low enough that no product of a few overflows.
LARGEST = 1e50


class BadRecord(Exception):
    """A record cannot be used. The reader notes it as a fatal finding, and goes on to the next."""

    def __init__(self, line: int, text: str, topic: str = "records that cannot be read") -> None:
        super().__init__(text)
        self.line, self.text, self.topic = line, text, topic


@dataclass(slots=True)
class Row:
    """A field that is left out takes the default that is given. With none, it is required."""

    kind: str
    line: int
    fields: list[str]
    places: dict[str, int]

    def text(self, name: str | int, default: str = "") -> str:
        """Return a field by its name or its place. A name that this version lacks is left out."""
        place = name if isinstance(name, int) else self.places.get(name)
        if place is None or place >= len(self.fields):
            return default
        return unquoted(self.fields[place]) or default

    def id(self, name: str) -> str:
        """PSS/E does not tell an id's small letters from capitals."""
        return self.text(name, "1").upper()

    def number(self, name: str | int, default: float | None = None) -> float:
        text = self.text(name)
        if not text:
            if default is None:
                raise self.bad(name, "is missing, and has no default. Add it")
            return default
        try:
            value = float(text)
        except ValueError:
            value = float(plain) if (plain := without_fortran(text)) != text else math.nan
        if not abs(value) < LARGEST:
            raise self.bad(
                name,
                f"is {text[:30]!r}, which is not a number. Correct it, and check that names are "
                "in quotes and that the first line gives the right version",
            )
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        value = self.number(name, default)
        if value <= 0:
            raise self.bad(name, f"is {value:g}. It must be above zero")
        return value

    def integer(self, name: str | int, default: int | None = None) -> int:
        value = self.number(name, default)
        if value != int(value):
            raise self.bad(
                name,
                f"is {value:g}, which is not a whole number. Check for a missing or extra field, "
                "and that the first line gives the right version",
            )
        return int(value)

    def code(self, name: str, default: int, valid: range = range(2)) -> int:
        value = self.integer(name, default)
        if value not in valid:
            raise self.bad(name, f"is {value}. It must be from {valid[0]} to {valid[-1]}")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0.0), self.number(imaginary, 0.0))

    def bus(self, name: str | int, known: Container[int]) -> int:
        """A minus sign only marks the metered end."""
        number = abs(self.integer(name))
        if number not in known:
            problem = f"is bus {number}, which has no bus record. Add one, or correct the number"
            raise self.bad(name, problem, "records at unknown buses")
        return number

    def bad(
        self, name: str | int, problem: str, topic: str = "records that cannot be read"
    ) -> BadRecord:
        field = name if isinstance(name, str) else f"Field {name + 1}"
        return BadRecord(self.line, f"{field} of this {self.kind} record {problem}.", topic)
