"""Join chunks of columns into a DataFrame.

The floats are copied once, into the block that the frame keeps. Going through an Arrow table, or
giving pandas the columns one by one, costs several times as much as solving 20 points.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.datasets.columns import FEW_ROWS, Column, Labels, Words, texts

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # Before pandas 3.
    create_dataframe_from_blocks = None

#: `str` from pandas 3 on, and `object` before.
_TEXT = pd.Index(["text"]).dtype


class FloatColumns(NamedTuple):
    """(column, row), with the names of all the table's columns, floats or not."""

    values: Floats
    names: tuple[str, ...]


def gather(
    chunks: Iterable[dict[str, Column]], count: int
) -> tuple[FloatColumns, dict[str, Column]]:
    """The float columns of `count` rows, and the others by name. There is at least one chunk."""
    parts: dict[str, list[Any]] = {}
    done = 0
    for chunk in chunks:
        if not parts:
            parts = {name: [] for name, column in chunk.items() if not _is_float(column)}
            block = FloatColumns(np.empty((len(chunk) - len(parts), count)), tuple(chunk))
        floats: list[Any] = [column for name, column in chunk.items() if name not in parts]
        stop = done + len(floats[0])
        for row, column in enumerate(floats):
            block.values[row, done:stop] = column
        done = stop
        for name, columns in parts.items():
            columns.append(chunk[name])
    return block, {name: _joined(columns) for name, columns in parts.items()}


def _is_float(column: Column) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind == "f"


def _joined(columns: list[Any]) -> Any:
    first = columns[0]
    if len(columns) == 1:
        return first
    if isinstance(first, Words):
        words = tuple(dict.fromkeys(word for column in columns for word in column.words))
        kind = np.int8 if len(words) < 128 else np.int32
        codes = [_recoded(column, words) for column in columns]
        return Words(np.concatenate(codes, dtype=kind, casting="unsafe"), words)
    if isinstance(first, Labels):
        return Labels(*map(np.concatenate, zip(*columns, strict=True)))
    return np.concatenate(columns)


def _recoded(column: Words, words: tuple[str, ...]) -> np.ndarray:
    if column.words == words:
        return column.codes
    places = {word: place for place, word in enumerate(words)}
    return np.array([*(places[word] for word in column.words), -1])[column.codes]


def to_frame(floats: FloatColumns, others: dict[str, Column], index: pd.Index) -> pd.DataFrame:
    """With the types that pandas gives when it reads the same columns from a dataset."""
    columns, float_places, places = _layout(floats.names, tuple(others))
    arrays = [_array(column) for column in others.values()]
    if create_dataframe_from_blocks is None:
        named = dict(zip(columns[float_places], floats.values, strict=True))
        named |= dict(zip(others, arrays, strict=True))
        frame = pd.DataFrame({name: named[name] for name in columns}, copy=False)
        frame.index = index.view()
        return frame
    blocks = [
        (array[None] if isinstance(array, np.ndarray) else array, place.copy())
        for array, place in zip(arrays, places, strict=True)
    ]
    blocks.append((floats.values, float_places.copy()))
    return create_dataframe_from_blocks(blocks, index.view(), columns.view())


@functools.lru_cache(maxsize=64)
def _layout(
    names: tuple[str, ...], others: tuple[str, ...]
) -> tuple[pd.Index, np.ndarray, list[np.ndarray]]:
    """The column index, and the positions of the floats and of each other column."""
    float_places = np.flatnonzero([name not in others for name in names])
    return pd.Index(names), float_places, [np.array([names.index(name)]) for name in others]


def _array(column: Column) -> Any:
    if isinstance(column, Labels):
        return pd.arrays.IntegerArray(*column)
    if not isinstance(column, Words):
        return column
    if getattr(_TEXT, "storage", None) != "pyarrow":
        return np.array([*column.words, None], object)[column.codes]
    codes = column.codes
    if 0 < len(codes) <= FEW_ROWS and len(same := set(codes.tolist())) == 1:
        return _repeated(same.pop(), len(codes), column.words).copy()
    return pd.arrays.ArrowStringArray(texts(column), dtype=_TEXT)


@functools.lru_cache(maxsize=256)
def _repeated(code: int, count: int, words: tuple[str, ...]) -> Any:
    return pd.arrays.ArrowStringArray(texts(Words(np.full(count, code), words)), dtype=_TEXT)
