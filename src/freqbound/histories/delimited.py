"""Read a history from CSV or TSV, in batches so that a long one needs little memory."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from freqbound.errors import DataError
from freqbound.histories.encoding import Encoding, choose_encoding
from freqbound.histories.extras import type_texts
from freqbound.histories.header import (
    SEARCHED_ROWS,
    Header,
    Row,
    count_matches,
    find_header,
    is_blank,
)
from freqbound.histories.numbers import NumberParser
from freqbound.histories.place import Place
from freqbound.histories.totals import refuse_totals

# A file with one column gets the first, which leaves its decimal commas whole.
_DELIMITERS = "\t,;|"
_BATCH_ROWS = 8192
_QUOTING = 'Put the whole cell in quotes, and write each quote inside it twice ("").'


def read_delimited(
    path: Path, parameters: Sequence[str], declared: str | None, decimal: str | None
) -> pa.Table:
    """Read a text file whose delimiter is the one that splits the header into the parameters."""
    source = str(path)
    encoding = choose_encoding(path, declared)
    heads = {delimiter: _head(path, encoding, delimiter) for delimiter in _DELIMITERS}
    delimiter = max(heads, key=lambda delimiter: _score(heads[delimiter], parameters))
    index, header = find_header(heads[delimiter], parameters, source)
    header_row, header_cells = heads[delimiter][index]
    encoding.check(pa.array(header.names), lambda i: Place(source, header_row, i + 1))
    last_header_line = header_row + sum(map(_count_breaks, header_cells))

    parser = NumberParser(source, decimal, usual="," if delimiter == ";" else ".")
    width = len(header.names)
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    padded = _is_padded(heads[delimiter][index:])
    last_row = None
    with encoding.open(path) as stream:
        lines = islice(stream, last_header_line, None)
        for rows, cells in _batches(lines, last_header_line, delimiter, padded, header, source):
            last_row = rows[-1]
            for position in range(width):
                label = header.label(position)
                texts = pa.array(cells[position::width], pa.string())
                encoding.check(texts, partial(_locate, source, rows, label))
                if position in header.positions.values():
                    chunks[position].append(parser.parse(texts, rows, label))
                else:
                    chunks[position].append(pc.if_else(pc.equal(texts, ""), None, texts))
    mark = parser.finish()

    columns = {}
    for position in range(width):
        if position in header.positions.values():
            columns[position] = pa.chunked_array(chunks[position], pa.float64())
        else:
            columns[position] = type_texts(pa.chunked_array(chunks[position], pa.string()), mark)
        chunks[position].clear()
    table = header.assemble(columns)
    refuse_totals(table, Place(source, last_row))
    return table


def _head(path: Path, encoding: Encoding, delimiter: str) -> list[Row]:
    """Return the first rows that are not blank, as far as `delimiter` makes sense of them."""
    rows: list[Row] = []
    with encoding.open(path) as stream:
        reader = csv.reader(stream, delimiter=delimiter)
        number = 1
        try:
            for cells in reader:
                if not is_blank(cells):
                    rows.append((number, cells))
                if len(rows) == SEARCHED_ROWS:
                    break
                number = reader.line_num + 1
        except csv.Error:
            pass  # If the delimiter is the right one, `_batches` reports the fault.
    return rows


def _score(rows: Sequence[Row], parameters: Sequence[str]) -> tuple[int, int]:
    """Return how many parameters the likeliest header names, and how many cells it has."""
    scores = ((count_matches(cells, parameters), len(cells)) for _, cells in rows)
    return max(scores, key=lambda score: (score[0], 0 if score[0] else score[1]), default=(0, 0))


def _is_padded(rows: Sequence[Row]) -> bool:
    """Return whether a space follows the delimiters throughout, and so is not part of a cell."""
    header = [cell.startswith(" ") for cell in rows[0][1][1:] if cell]
    # Writers leave the space out before a quote, so most cells must have it, not all.
    body = [cell.startswith(" ") for _, cells in rows[1:] for cell in cells[1:] if cell]
    return all(header) and 2 * sum(body) > len(body)


def _batches(
    lines: Iterable[str], skipped: int, delimiter: str, padded: bool, header: Header, source: str
) -> Iterator[tuple[list[int], list[str]]]:
    """Yield the numbers of some rows, and their cells one row after another."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=True)
    width = len(header.names)
    rows: list[int] = []
    flat: list[str] = []
    end = skipped
    first_row = first_length = 0
    try:
        for cells in reader:
            number, end = end + 1, skipped + reader.line_num
            if is_blank(cells):
                continue
            if end > number:
                _refuse_swallowed_rows(cells, delimiter, header, Place(source, number))
            if not first_row:
                first_row, first_length = number, len(cells)
            if len(cells) != width:
                # Among commas, a row longer than the others may hide an unquoted decimal comma.
                spare = delimiter != "," or len(cells) <= first_length
                cells = _resize(cells, spare, header, Place(source, number))
            elif delimiter == "," and first_length > width:
                raise _ragged(first_length, header, Place(source, first_row))
            rows.append(number)
            flat += cells
            if len(rows) == _BATCH_ROWS:
                yield rows, flat
                rows, flat = [], []
    except csv.Error as error:
        raise Place(source, end + 1).error(
            f"a cell has a misplaced or unclosed quote, or is too long ({error}). {_QUOTING}"
        ) from error
    if rows:
        yield rows, flat


def _resize(cells: list[str], spare: bool, header: Header, place: Place) -> list[str]:
    """Fit a row to the header if they differ only by delimiters at the end of the line."""
    width = len(header.names)
    if any(header.names[len(cells) :]) or not is_blank(cells[width:]):
        raise _ragged(len(cells), header, place)
    if len(cells) > width and not spare:
        raise _ragged(len(cells), header, place)
    return cells[:width] + [""] * (width - len(cells))


def _ragged(length: int, header: Header, place: Place) -> DataError:
    width = len(header.names)
    fix = (
        "Add the missing cells, or delete the row."
        if length < width
        else "Delete the surplus, or put quotes around a value that contains the delimiter."
    )
    return place._replace(column=header.label(min(length, width))).error(
        f"the header has {width} cells, but this row has {length}. {fix}"
    )


def _refuse_swallowed_rows(cells: list[str], delimiter: str, header: Header, place: Place) -> None:
    """Two stray quotes, such as ditto marks, join the rows between them into one cell."""
    lines = [line.split(delimiter) for line in delimiter.join(cells).splitlines()]
    if sum(len(line) == len(header.names) and header.fits(line) for line in lines) > 1:
        position = next(i for i, cell in enumerate(cells) if _count_breaks(cell))
        raise place._replace(column=header.label(position)).error(
            f"a quote opens here and takes in the operating points below it. {_QUOTING}"
        )


def _count_breaks(cell: str) -> int:
    return cell.count("\n") + cell.count("\r") - cell.count("\r\n")


def _locate(source: str, rows: Sequence[int], column: str | int, index: int) -> Place:
    return Place(source, rows[index], column)
