"""Read a history from one sheet of an xlsx workbook."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import pyarrow as pa

from freqbound.errors import DataError, suggest
from freqbound.histories.extras import as_text, type_cells
from freqbound.histories.header import SEARCHED_ROWS, Header, Row, count_matches, find_header
from freqbound.histories.numbers import (
    NumberParser,
    describe_fault,
    is_number,
    require_finite,
)
from freqbound.histories.place import Place
from freqbound.histories.sheet import Uncalculated, Workbook
from freqbound.histories.totals import refuse_totals


def read_workbook(
    path: Path, parameters: Sequence[str], decimal: str | None, sheet: str | None
) -> pa.Table:
    """Read `sheet`, or else the only sheet that could hold operating points."""
    with ExitStack() as stack:
        book = Workbook(path, stack)
        name = _choose_sheet(book, path, parameters, sheet)
        source = f"{path}, sheet {name!r}"
        index, header = find_header(_head(book, name), parameters, source)
        rows, cells = _transpose(islice(book.rows(name), index + 1, None), header, source)

    parser = NumberParser(source, decimal)
    columns = {}
    for position, column in enumerate(cells):
        if position in header.positions.values():
            columns[position] = _floats(column, rows, parser, source, header.label(position))
        else:
            columns[position] = type_cells(column)
        column.clear()
    parser.finish()
    table = header.assemble(columns)
    refuse_totals(table, Place(source, max(rows, default=None)))
    return table


def _choose_sheet(book: Workbook, path: Path, parameters: Sequence[str], sheet: str | None) -> str:
    if sheet is not None:
        for name in book.sheets:
            if name.strip().casefold() == sheet.strip().casefold():
                return sheet if sheet in book.sheets else name
        raise DataError(
            f"{path} has no sheet {sheet!r} (seeds.sheet). {suggest(sheet, book.sheets)}"
        )
    if not book.sheets:
        raise DataError(
            f"{path} has no worksheet. Point seeds.file at a table of operating points."
        )
    heads = {name: _head(book, name) for name in book.sheets}
    filled = [name for name, head in heads.items() if head] or book.sheets[:1]
    likely = [name for name in filled if _may_hold_points(heads[name], parameters)] or filled
    if len(likely) > 1:
        raise DataError(
            f"{path} has several sheets: {', '.join(map(repr, likely))}. "
            "Set seeds.sheet to the one with the operating points."
        )
    return likely[0]


def _may_hold_points(head: Sequence[Row], parameters: Sequence[str]) -> bool:
    return any(
        count_matches(cells, parameters) or sum(map(is_number, cells)) >= len(parameters)
        for _, cells in head
    )


def _head(book: Workbook, name: str) -> list[Row]:
    rows = islice(book.rows(name), SEARCHED_ROWS)
    return [(number, list(map(as_text, values))) for number, values in rows]


def _transpose(
    records: Iterable[tuple[int, list[object]]], header: Header, source: str
) -> tuple[list[int], list[list[object]]]:
    """Return the rows' numbers, and their cells by column."""
    rows: list[int] = []
    columns: list[list[object]] = [[] for _ in header.names]
    for number, values in records:
        while len(columns) < len(values):
            columns.append([None] * len(rows))
        for position, column in enumerate(columns):
            value = values[position] if position < len(values) else None
            if isinstance(value, Uncalculated):
                raise Place(source, number, header.label(position)).error(
                    "the formula has no saved result. Open the workbook in a spreadsheet "
                    "program, recalculate it and save it."
                )
            column.append(None if value == "" else value)
        rows.append(number)
    return rows, columns


def _floats(
    cells: list[object], rows: Sequence[int], parser: NumberParser, source: str, label: str | int
) -> pa.Array:
    """Return a parameter's column, in which numbers may be stored as text."""
    texts = [index for index, cell in enumerate(cells) if isinstance(cell, str)]
    parsed = parser.parse(
        pa.array([cells[index] for index in texts], pa.string()), [rows[i] for i in texts], label
    )
    for index, value in zip(texts, parsed.to_pylist(), strict=True):
        cells[index] = value
    for index, cell in enumerate(cells):
        if type(cell) is int:
            cells[index] = float(str(cell))  # Unlike float(cell), this cannot overflow.
        elif type(cell) is not float:
            raise Place(source, rows[index], label).error(describe_fault(cell))
    values = pa.array(cells, pa.float64())
    require_finite(values, rows, source, label)
    return values
