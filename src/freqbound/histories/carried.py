"""Give a type to the columns that are only carried along, without losing anything."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, time

import pyarrow as pa
import pyarrow.compute as pc


def type_texts(texts: pa.Array, mark: str) -> pa.Array:
    """Return a text column as numbers if writing them out gives the same text, else as it is."""
    if texts.null_count < len(texts):
        for convert in (_integers, _floats):
            with suppress(ValueError):
                convert(texts[:100], mark)  # Most text is turned away here, cheaply.
                return convert(texts, mark)
    return texts


def type_cells(cells: Sequence[object]) -> pa.Array | pa.ChunkedArray:
    """Return a workbook column in the type that its cells share, or as text if there is none."""
    kinds = {type(cell) for cell in cells if cell is not None}
    if len(kinds) == 1 or kinds == {int, float}:
        try:
            return pa.array(cells)
        except (pa.ArrowInvalid, OverflowError):
            pass  # An integer is too long for the numeric type.
    return pa.array([None if cell is None else as_text(cell) for cell in cells], pa.string())


def as_text(cell: object) -> str:
    """Return a workbook cell as text."""
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell)


def join(tables: Sequence[pa.Table]) -> pa.Table:
    """Return one table under another. A column becomes text where its types cannot be united."""
    united = list(tables)
    for name in {name for table in tables for name in table.column_names}:
        fields = [pa.schema([t.field(name)]) for t in tables if name in t.column_names]
        try:
            pa.unify_schemas(fields, promote_options="permissive")
        except pa.ArrowException:
            united = [_as_texts(table, name) for table in united]
    return pa.concat_tables(united, promote_options="permissive")


def _as_texts(table: pa.Table, name: str) -> pa.Table:
    if name not in table.column_names:
        return table
    texts = [None if cell is None else as_text(cell) for cell in table[name].to_pylist()]
    return table.set_column(table.column_names.index(name), name, pa.array(texts, pa.string()))


def _integers(texts: pa.Array, mark: str) -> pa.Array:
    values = texts.cast(pa.int64())
    if not values.cast(pa.string()).equals(texts):
        raise ValueError("not written as plain integers")
    return values


def _floats(texts: pa.Array, mark: str) -> pa.Array:
    if mark == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            raise ValueError("not the file's decimal mark")
        texts = pc.replace_substring(texts, ",", ".")
    values = texts.cast(pa.float64())
    # Arrow and Python both write the shortest digits, but differ in ".0" and in exponents.
    others = texts.filter(pc.not_equal(values.cast(pa.string()), texts)).unique().to_pylist()
    # A column may write whole numbers as 2 or as 2.0, but with both they could be two labels.
    bare = pc.any(pc.match_substring_regex(texts, r"^-?\d+$")).as_py()
    if (
        (bare and any(text.endswith(".0") for text in others))
        or pc.any(pc.is_nan(values)).as_py()
        or any(repr(float(text)) != text for text in others)
    ):
        raise ValueError("not written in the shortest form")
    return values
