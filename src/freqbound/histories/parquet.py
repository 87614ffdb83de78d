"""Read a history from Parquet."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from freqbound.config.seeds import Seeds
from freqbound.errors import DataError
from freqbound.histories.place import Place, quote
from freqbound.histories.sheet import Column, Indices, Sheet

_TEXT = (pa.string(), pa.large_string())


class ParquetSheet(Sheet):
    """A table whose names and types are known. Its other columns keep those types."""

    def __init__(self, path: Path, source: str, seeds: Seeds) -> None:
        super().__init__(source, ())
        try:
            with pq.ParquetFile(path, page_checksum_verification=True) as file:
                table = _restore_index(file.read())
            table.validate(full=True)
            fields = [_without_views(field) for field in table.schema]
            self._table = table.cast(pa.schema(fields, table.schema.metadata))
        except (pa.ArrowException, OSError, ValueError) as error:
            raise DataError(
                f"{source} is damaged or is not Parquet ({str(error).strip()}). "
                "Export it again, or correct seeds.file."
            ) from error
        self.names = [name.strip().strip("\ufeff\u200b") for name in table.column_names]
        self.numbers = np.arange(1, len(table) + 1)[(seeds.first_row or 1) - 1 : seeds.last_row]
        self.lengths = np.full(len(self.numbers), len(self.names))

    def carried(self, position: int, rows: Indices, mark: str = ".") -> pa.ChunkedArray:
        column = self._table.column(position)
        return column if len(rows) == len(column) else column.take(self.numbers[rows] - 1)

    def _plain(self, position: int, rows: Indices) -> pa.ChunkedArray:
        column = self.carried(position, rows)
        return (
            column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
        )

    def texts(self, position: int, rows: Indices) -> pa.Array:
        column = self._plain(position, rows)
        try:
            return column.cast(pa.string()).fill_null("").combine_chunks()
        except pa.ArrowException:  # Lists, bytes and the like have no text.
            return pa.repeat("", len(rows))

    def column(self, position: int, rows: Indices) -> Column:
        column, texts = self._plain(position, rows), self.texts(position, rows)
        kind = column.type
        if kind in _TEXT:
            return Column(texts, np.full(len(rows), np.nan))
        if pa.types.is_decimal(kind):
            column = column.cast(pa.string())  # The direct cast is not correctly rounded.
        elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind == pa.null()):
            raise Place(self.source, 1, self.names[position]).error(
                f"a value of type {quote(kind)} is not a number. Store the column as numbers, or "
                "choose another with seeds.columns."
            )
        return Column(texts, np.array(column.cast(pa.float64(), safe=False).to_numpy(), float))


def _without_views(field: pa.Field) -> pa.Field:
    """Polars writes text as views, from which Arrow cannot take rows."""
    kind = field.type
    if pa.types.is_struct(kind):
        kind = pa.struct([_without_views(part) for part in kind])
    elif pa.types.is_list(kind) or pa.types.is_large_list(kind):
        wrap = pa.list_ if pa.types.is_list(kind) else pa.large_list
        kind = wrap(_without_views(kind.value_field))
    elif kind in (pa.string_view(), pa.binary_view()):
        kind = pa.large_string() if kind == pa.string_view() else pa.large_binary()
    return field.with_type(kind)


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
