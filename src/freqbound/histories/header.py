"""Find a table's header among titles, units and other tables, or find that it has none."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from freqbound.errors import DataError
from freqbound.histories.names import Names, Request
from freqbound.histories.numbers import is_number
from freqbound.histories.row_kinds import (
    HEADER_TAGS,
    REMARK_TAGS,
    Pattern,
    extent,
    filled,
    is_word,
)
from freqbound.histories.sheet import SEARCHED_ROWS, Sheet, mask

_MOST_HEADER_ROWS = 8


@dataclass(frozen=True)
class Header:
    names: Names
    #: The index of the row with the names, or None.
    index: int | None
    #: The index of the first row that can be data.
    start: int
    #: Whether the first column only gives a row's kind.
    tagged: bool = False


def find_header(sheet: Sheet, request: Request) -> Header:
    """The row that has most of the names asked for, or else the one above the numbers."""
    if not len(sheet):
        raise DataError(
            f"{sheet.source} is empty. Point seeds.file at a table of operating points."
        )
    head = range(min(len(sheet), SEARCHED_ROWS))
    scores = {index: request.score(sheet.row(index)) for index in head}
    if max(scores.values()) < request.passing_score:
        scores |= {index: request.score(sheet.row(index)) for index in naming(sheet, request)}
    best = max(scores, key=scores.__getitem__)
    # A parameter that may be drawn, such as D, can meet its name by chance in a row of data.
    by_chance = request.seeds.columns and not set(request.names) - set(request.unmapped)
    if scores[best] and not (by_chance and request.seeds.absent == "draw"):
        return _named(sheet, best)
    return _by_layout(sheet, request)


def naming(sheet: Sheet, request: Request, start: int = 0) -> Iterator[int]:
    """The rows from `start` on in which one of the names stands, whatever its case."""
    if not request.names or start >= len(sheet):
        return
    first = sheet.starts[start]
    names = pc.utf8_lower(pa.array(request.names, pa.large_string()))
    cells = pc.utf8_lower(pc.utf8_trim_whitespace(sheet.cells[first:]))
    rows = sheet.rows_of(first + np.flatnonzero(mask(pc.is_in(cells, names))))
    rows, counts = np.unique(rows, return_counts=True)
    yield from np.sort(rows[np.argsort(-counts, kind="stable")[:SEARCHED_ROWS]]).tolist()


def _named(sheet: Sheet, index: int) -> Header:
    """The header whose names are in row `index`, with the rows over and under it that add some."""
    cells = sheet.row(index)
    top = index
    while top and index - top < 3 and _is_upper_row(sheet, top - 1, len(cells)):
        top -= 1
    rows = [sheet.row(i) for i in range(top, index + 1)]
    for below in range(index + 1, min(len(sheet), top + _MOST_HEADER_ROWS)):
        if any(map(is_number, row := sheet.row(below))):
            break
        rows.append(row)
    following = (sheet.row(i)[0] for i in range(index + 1, min(len(sheet), index + 4)))
    tagged = cells[0] in HEADER_TAGS and "D" in following
    names = Names(rows, index - top, len(cells), sheet.place(index))
    # Where names repeat, the words under them are the rest of the names.
    under = rows[index - top + 1 :][:1]
    repeated = len(set(cells) - {""}) < filled(cells)
    continued = repeated and any(
        row[1:] and all(map(is_word, row[1 : extent(cells)])) for row in under
    )
    return Header(names, index, index + 1 + continued, tagged)


def _is_upper_row(sheet: Sheet, index: int, width: int) -> bool:
    cells = sheet.row(index)
    adjacent = sheet.numbers[index + 1] - sheet.numbers[index] == 1
    is_data = index > 2 and any(map(is_number, cells))
    return bool(adjacent and not is_data and len(cells) == width and any(cells[1:]))


def _by_layout(sheet: Sheet, request: Request) -> Header:
    rows = [sheet.row(index) for index in range(min(len(sheet), SEARCHED_ROWS))]
    numeric = [
        index
        for index, cells in enumerate(rows)
        if all(at < len(cells) and is_number(cells[at]) for at in request.positions)
        and any(map(is_number, cells))
    ] or [index for index, cells in enumerate(rows) if any(map(is_number, cells))]
    if not numeric:
        return _named(sheet, max(range(len(rows)), key=lambda index: filled(rows[index])))
    lengths = Counter(len(rows[index]) for index in numeric)
    width = max(lengths, key=lambda length: (lengths[length], length))
    alike = [index for index in numeric if len(rows[index]) == width]
    # The last rows may be a footer, and the first ones a preamble or a header of numbers.
    skipped = (len(alike) + 1) // 3
    sample = np.array(alike[skipped : max(len(alike) * 9 // 10, skipped + 1)])
    pattern, everything = Pattern(sheet, sample), np.arange(len(rows))
    is_data = pattern.untagged(everything) & (sheet.lengths[: len(rows)] == width)
    if pattern.shapes:
        is_data &= pattern.agrees(min(pattern.shapes), everything)
    is_data[sample] = True
    needed = max(extent(rows[index]) for index in sample)

    def could_name(index: int) -> bool:
        cells = rows[index]
        spans = needed <= len(cells) and 2 * filled(cells) >= needed and extent(cells) <= 2 * width
        return spans and (filled(cells) > 1 or needed < 3) and cells[0] not in REMARK_TAGS

    headings = [i for i in range(sample[0]) if not is_data[i] and could_name(i)]
    headings = [i for i in headings if i == 0 or any(map(is_word, rows[i]))]
    if headings:
        block = [headings[-1]]
        while block[0] - 1 in headings and len(block) < _MOST_HEADER_ROWS:
            block.insert(0, block[0] - 1)
        return _named(sheet, max(block, key=lambda index: filled(rows[index][1:])))
    start = int(is_data.argmax())
    if _is_header_of_numbers(rows[start], rows[sample[-1]], request):
        return _named(sheet, start)
    return Header(Names([], 0, width, sheet.place(start)), None, start)


def _is_header_of_numbers(cells: list[str], data: list[str], request: Request) -> bool:
    """Columns may be numbered, by pandas from 0 or by a publisher in its own way."""
    asked = {term.column for terms in request.seeds.columns.values() for term in terms}
    counted = len(cells) > 1 and cells == [str(n) for n in range(len(cells))]
    return counted or (asked <= set(cells) and bool(asked)) or (not cells[0] and bool(data[0]))
