"""The cells of a text file or a worksheet, before anything is known of its header."""

from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from freqbound.histories.carried import type_texts
from freqbound.histories.place import Place

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Row = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

SEARCHED_ROWS = 200
"""How many rows that are not blank are looked at to tell how a file is laid out."""
_BATCH_CELLS = 50_000


class Column(NamedTuple):
    """Cells as text, and as numbers where the file stores them so (NaN elsewhere)."""

    texts: pa.Array
    stored: NDArray[np.float64]


class Sheet:
    """Rows that are not blank, of any lengths. An index counts them from 0; `numbers` gives each
    one's row in the file. The cells lie end to end in one Arrow array, which keeps a long file
    small in memory and lets a column be taken without a loop.
    """

    #: None where a row's length says nothing, as in a workbook.
    delimiter: str | None = None

    def __init__(self, source: str, rows: Iterable[Row]) -> None:
        self.source = source
        numbers, lengths, chunks, flat = array("q"), array("q"), [], []
        for number, cells in rows:
            numbers.append(number)
            lengths.append(len(cells))
            flat += cells
            if len(flat) > _BATCH_CELLS:
                chunks.append(pa.array(flat, pa.large_string()))
                flat.clear()
        chunks.append(pa.array(flat, pa.large_string()))
        self.numbers, self.lengths = np.array(numbers, np.intp), np.array(lengths, np.intp)
        self.starts = np.concatenate([[0], np.cumsum(self.lengths)])
        self.cells = pa.chunked_array(chunks, pa.large_string()).combine_chunks()

    def __len__(self) -> int:
        return len(self.numbers)

    def place(self, index: int, column: str | int | None = None) -> Place:
        return Place(self.source, int(self.numbers[index]), column)

    def row(self, index: int) -> list[str]:
        """A row's cells, without the white space around them."""
        cells = self.cells[self.starts[index] : self.starts[index + 1]].to_pylist()
        return [cell.strip().strip("\ufeff\u200b").strip() for cell in cells]

    def rows_of(self, cells: Indices) -> Indices:
        """The rows that hold these entries of `cells`."""
        return np.searchsorted(self.starts, cells, side="right") - 1

    def texts(self, position: int, rows: Indices) -> pa.Array:
        """A column's cells as written; empty where a row is too short."""
        at = pa.array(self.starts[rows] + position, mask=self.lengths[rows] <= position)
        return self.cells.take(at).fill_null("").cast(pa.string())

    def column(self, position: int, rows: Indices) -> Column:
        return Column(self.texts(position, rows), np.full(len(rows), np.nan))

    def carried(self, position: int, rows: Indices, mark: str) -> pa.Array | pa.ChunkedArray:
        """A column as it goes to the dataset, given the file's decimal mark."""
        texts = self.texts(position, rows)
        return type_texts(pc.if_else(pc.equal(texts, ""), None, texts), mark)

    def check_text(self, rows: Indices, labels: Sequence[str | int] = ()) -> None:
        """Refuse these rows if they were decoded wrongly. `labels` names their columns."""

    def faults(self) -> Iterable[tuple[int, int | None, str]]:
        """Row number, position and explanation of what cannot be read, should it be needed."""
        return ()

    def refuse_faults(self, rows: Indices, labels: Sequence[str | int]) -> None:
        if faults := list(self.faults()):
            needed = np.isin([number for number, _, _ in faults], self.numbers[rows])
            if needed.any():
                number, position, message = faults[needed.argmax()]
                column = None if position is None else label_of(labels, position)
                raise Place(self.source, number, column).error(message)


def label_of(labels: Sequence[str | int], position: int) -> str | int:
    """What messages call a column: its name, or else its number."""
    return (labels[position] if position < len(labels) else "") or position + 1


def mask(flags: pa.Array) -> Mask:
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False), bool)


def matches(texts: pa.Array, pattern: str) -> Mask:
    return mask(pc.match_substring_regex(texts, pattern))
