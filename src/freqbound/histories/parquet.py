"""Read a history from Parquet."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from freqbound.errors import DataError
from freqbound.histories.header import match_header
from freqbound.histories.numbers import NumberParser, require_finite
from freqbound.histories.place import Place, quote

_TEXT = (pa.string(), pa.large_string(), pa.string_view())


def read_parquet(path: Path, parameters: Sequence[str], decimal: str | None) -> pa.Table:
    """Read a Parquet file. Columns other than the parameters keep their types."""
    source = str(path)
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            table = _restore_index(file.read())
        table.validate(full=True)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(
            f"{path} is damaged or is not Parquet ({str(error).strip()}). "
            "Export it again, or correct seeds.file."
        ) from error
    header = match_header(table.column_names, parameters, Place(source))
    columns = dict(enumerate(table.columns))
    parser = NumberParser(source, decimal)
    for position in header.positions.values():
        columns[position] = _floats(columns[position], parser, source, header.label(position))
    parser.finish()
    return header.assemble(columns)


def _floats(
    column: pa.ChunkedArray, parser: NumberParser, source: str, label: str | int
) -> pa.Array | pa.ChunkedArray:
    rows = range(1, len(column) + 1)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    if kind in _TEXT:
        return parser.parse(column.cast(pa.string()).combine_chunks(), rows, label)
    if pa.types.is_decimal(kind):
        column = column.cast(pa.string())  # The direct cast is not correctly rounded.
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind)):
        raise Place(source, 1, label).error(
            f"a value of type {quote(kind)} is not a number. Store the column as numbers."
        )
    values = column.cast(pa.float64(), safe=False)
    require_finite(values, rows, source, label)
    return values


def _restore_index(table: pa.Table) -> pa.Table:
    """Make a column of an index that pandas stored as a range, unless it only counts the rows."""
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if not isinstance(index, dict) or index.get("kind") != "range":
            continue
        values = range(index["start"], index["stop"], index["step"])
        if len(values) != len(table) or (index["name"] is None and values == range(len(table))):
            continue
        name = "__index_level_0__" if index["name"] is None else str(index["name"])
        if name not in table.column_names:
            table = table.append_column(name, pa.array(values, pa.int64()))
    return table
