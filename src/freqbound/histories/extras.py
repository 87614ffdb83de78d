"""Give a type to the columns that are only carried along, without losing anything."""

from collections.abc import Sequence
from datetime import date, time

import pyarrow as pa
import pyarrow.compute as pc


def type_texts(texts: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    """Return a text column as numbers if writing them out gives the same text, else as it is."""
    if texts.null_count == len(texts):
        return texts
    for convert in (_integers, _floats):
        try:
            return convert(texts, mark)
        except ValueError:
            continue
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


def _integers(texts: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    chunks = []
    for chunk in texts.chunks:
        chunks.append(chunk.cast(pa.int64()))
        if not chunks[-1].cast(pa.string()).equals(chunk):
            raise ValueError("not written as plain integers")
    return pa.chunked_array(chunks)


def _floats(texts: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    chunks = []
    # A column may write whole numbers as 2 or as 2.0, but with both they could be two labels.
    bare = padded = False
    for chunk in texts.chunks:
        if mark == ",":
            if pc.any(pc.match_substring(chunk, ".")).as_py():
                raise ValueError("not the file's decimal mark")
            chunk = pc.replace_substring(chunk, ",", ".")
        values = chunk.cast(pa.float64())
        # Arrow and Python both write the shortest digits, but differ in ".0" and in exponents.
        others = chunk.filter(pc.not_equal(values.cast(pa.string()), chunk)).unique().to_pylist()
        bare = bare or pc.any(pc.match_substring_regex(chunk, r"^-?\d+$")).as_py()
        padded = padded or any(text.endswith(".0") for text in others)
        if (
            (bare and padded)
            or pc.any(pc.is_nan(values)).as_py()
            or any(repr(float(text)) != text for text in others)
        ):
            raise ValueError("not written in the shortest form")
        chunks.append(values)
    return pa.chunked_array(chunks)
