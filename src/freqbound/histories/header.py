"""Find the header row, and match its cells to the parameters."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from freqbound.errors import DataError, suggest
from freqbound.histories.numbers import is_number
from freqbound.histories.place import Place, quote

SEARCHED_ROWS = 200
"""How many rows that are not blank may hold the header."""

Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

_PADDING = re.compile(r"^[\s\ufeff\u200b]+|[\s\ufeff\u200b]+$")
_IGNORED = re.compile(r"[\s_\ufeff\u200b\"]+")


@dataclass(frozen=True)
class Header:
    """The names of a file's columns ("" where there is none) and each parameter's position."""

    names: list[str]
    positions: dict[str, int]

    def label(self, position: int) -> str | int:
        """Return what messages call a column: its name, or else its number."""
        return (self.names[position] if position < len(self.names) else "") or position + 1

    def fits(self, cells: Sequence[str]) -> bool:
        """Return whether `cells` has a number under every parameter."""
        return all(i < len(cells) and is_number(cells[i]) for i in self.positions.values())

    def assemble(self, columns: Mapping[int, pa.Array | pa.ChunkedArray]) -> pa.Table:
        """Return the parameters' columns, then every other one that has a name or a value."""
        table = {name: columns[position] for name, position in self.positions.items()}
        for position, column in sorted(columns.items()):
            if position in self.positions.values():
                continue
            name = self.label(position)
            if isinstance(name, int):
                if column.null_count == len(column):
                    continue
                name = f"column_{name}"
                while name in self.names or name in table:
                    name += "_"
            table[name] = column
        return pa.table(table)


def is_blank(cells: Iterable[str]) -> bool:
    """Return whether a row holds nothing but white space or the DOS end-of-file mark."""
    return "".join(cells).strip() in ("", "\x1a")


def count_matches(cells: Iterable[str], parameters: Sequence[str]) -> int:
    """Return how many of the parameters are named in `cells`."""
    keys = {_key(cell) for cell in cells}
    return sum(_key(name) in keys for name in parameters)


def find_header(rows: Sequence[Row], parameters: Sequence[str], source: str) -> tuple[int, Header]:
    """Return the header's index in `rows`, a file's first rows that are not blank, and itself."""
    if not rows:
        raise DataError(f"{source} is empty. Point seeds.file at a table of operating points.")
    scores = [count_matches(cells, parameters) for _, cells in rows]
    if not any(scores):
        scores = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    index = scores.index(max(scores))
    number, cells = rows[index]
    header = match_header(cells, parameters, Place(source, number))
    for above, cells in rows[:index]:
        if header.positions and header.fits(cells):
            raise Place(source, above).error(
                f"this looks like an operating point, but the header is in row {number}. "
                "Move the row below the header, or delete it."
            )
    return index, header


def match_header(cells: Sequence[str], parameters: Sequence[str], place: Place) -> Header:
    """Give each parameter the column of its exact name, or else the only one spelled like it."""
    names = [_PADDING.sub("", cell) for cell in cells]
    exact: dict[str, int] = {}
    for position, name in enumerate(names):
        if (
            name
            and exact.setdefault(name, position) != position
            and count_matches(names, parameters)
        ):
            raise place.error(
                f"columns {exact[name] + 1} and {position + 1} are both named {quote(name)}. "
                "Rename or delete one."
            )
    free = [name for name in exact if name not in parameters]
    unmatched = [name for name in parameters if name not in exact]
    positions = {name: exact[name] for name in parameters if name in exact}
    for name in unmatched:
        columns = [column for column in free if _key(column) == _key(name)]
        rivals = [rival for rival in unmatched if _key(rival) == _key(name)]
        if columns and len(columns) + len(rivals) > 2:
            raise place.error(
                f"column {_either(columns)} could be the parameter {_either(rivals)}. "
                "Spell the header exactly as in model.parameters."
            )
        if columns:
            positions[name] = exact[columns[0]]
    if missing := [name for name in parameters if name not in positions]:
        others = [name for name in free if exact[name] not in positions.values()]
        raise place.error(
            f"the header has no column {_either(missing)}. {_hint(missing[0], others)}"
            "seeds.file needs a column for every sampled parameter: add or rename one."
        )
    return Header(names, {name: positions[name] for name in parameters})


def _key(name: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKC", name)).casefold()


def _either(names: Iterable[str]) -> str:
    return " or ".join(map(quote, names))


def _hint(missing: str, others: Sequence[str]) -> str:
    if not others:
        return ""
    if (suggestion := suggest(missing, others)).endswith("?"):
        return f"{suggestion} "
    more = ", ..." if len(others) > 12 else ""
    return f"Its other columns are {', '.join(map(quote, others[:12]))}{more}. "
