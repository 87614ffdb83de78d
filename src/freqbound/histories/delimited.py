"""Split a text file into cells, whatever its delimiter and encoding."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from freqbound.errors import DataError
from freqbound.histories.encoding import choose_encoding
from freqbound.histories.names import Request
from freqbound.histories.numbers import is_number
from freqbound.histories.place import Place
from freqbound.histories.sheet import SEARCHED_ROWS, Indices, Row, Sheet, label_of, mask

# In order of preference: a comma or a space may be part of a number, and the others never are.
# A file with one column gets the first, which leaves its decimal commas whole.
_DELIMITERS = "\t;|, "
_MOST_HEAD_LINES = 20 * SEARCHED_ROWS


class TextSheet(Sheet):
    """A CSV, TSV or space-separated file."""

    def __init__(self, path: Path, source: str, request: Request) -> None:
        self.source, seeds = source, request.seeds
        self._encoding = choose_encoding(path, source, seeds.encoding)
        self._skipped = (seeds.first_row or 1) - 1
        self._faults: list[tuple[int, int | None, str]] = []
        self._runaways: list[DataError] = []
        with self._encoding.open(path) as stream:
            head = list(islice(islice(stream, self._skipped, seeds.last_row), _MOST_HEAD_LINES))
        heads = {d: list(islice(self._rows(head, d, False), SEARCHED_ROWS)) for d in _DELIMITERS}
        self.delimiter = max(heads, key=lambda d: _merit(heads[d], d, request))
        padded = _is_padded(heads[self.delimiter], request)
        self._faults, self._runaways = [], []
        with self._encoding.open(path) as stream:
            lines = islice(stream, self._skipped, seeds.last_row)
            super().__init__(source, self._rows(lines, self.delimiter, padded))
        if self._runaways:
            raise self._runaways[0]

    def _rows(self, lines: Iterable[str], delimiter: str, padded: bool) -> Iterator[Row]:
        """The rows that are not blank. A misplaced quote is noted: it may be only in a title."""
        record: list[str] = []

        def recorded() -> Iterator[str]:
            for line in lines:
                record.append(line.strip(" \r\n") + "\n" if delimiter == " " else line)
                yield record[-1]

        padded |= delimiter == " "
        reader = csv.reader(recorded(), delimiter=delimiter, skipinitialspace=padded, strict=True)
        while True:
            number = self._skipped + reader.line_num + 1
            record.clear()
            try:
                cells = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                message = (
                    f"a cell has a misplaced or unclosed quote, or is too long ({error}). Put the "
                    'whole cell in quotes, and write each quote inside it twice ("").'
                )
                self._faults.append((number, None, message))
                if len(record) > 1:  # The quote has taken in other rows, which would be lost.
                    self._runaways.append(Place(self.source, number).error(message))
                line = record[0][: csv.field_size_limit()]
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=padded))
            if "".join(cells).strip() not in ("", "\x1a"):  # The latter ends a file under DOS.
                yield number, cells

    def faults(self) -> Iterable[tuple[int, int | None, str]]:
        return self._faults

    def check_text(self, rows: Indices, labels: Sequence[str | int] = ()) -> None:
        if self._encoding.garbled is None:
            return
        cells = np.flatnonzero(~mask(pc.string_is_ascii(self.cells)))
        cells = cells[np.isin(self.rows_of(cells), rows)]

        def place(index: int) -> Place:
            row = int(self.rows_of(cells[index]))
            position = int(cells[index] - self.starts[row])
            return self.place(row, label_of(labels if row > rows[0] else (), position))

        self._encoding.check(self.cells.take(cells), place)


def _merit(rows: Sequence[Row], delimiter: str, request: Request) -> tuple[int, int]:
    """How many of the names a delimiter lays bare, and how well it splits the rows otherwise."""
    score = max((request.score(cells) for _, cells in rows), default=0)
    split = [cells for _, cells in rows if len(cells) > 1]
    whole_numbers = all(is_number(delimiter.join(cells)) for cells in split)
    if whole_numbers and not any(request.positions):
        split = []
    lengths = Counter(len(cells) for cells in split if any(map(is_number, cells)))
    numeric = sum(any(map(str.isdigit, "".join(cells))) for _, cells in rows)
    regular = 2 * max(lengths.values(), default=0) > numeric
    if delimiter == " " and not regular:
        return 0, -1  # The words of a title or of a name are no columns.
    return score, regular + ((2 * len(split) > len(rows) and delimiter != " ") or regular)


def _is_padded(rows: Sequence[Row], request: Request) -> bool:
    """Return whether a space follows the delimiters throughout, and so is not part of a cell."""
    if not rows:
        return False
    index = max(range(len(rows)), key=lambda i: (request.score(rows[i][1]), len(rows[i][1])))
    header = [cell.startswith(" ") for cell in rows[index][1][1:] if cell]
    # Writers leave the space out before a quote, so most cells must have it, not all.
    body = [cell.startswith(" ") for _, cells in rows[index + 1 :] for cell in cells[1:] if cell]
    return all(header) and 2 * sum(body) > len(body)
