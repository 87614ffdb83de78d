"""Where in a history file something is, in the words that messages use."""

import warnings
from collections.abc import Collection, Iterable
from typing import NamedTuple

from freqbound.errors import DataError


class HistoryWarning(UserWarning):
    """A history was read, but with rows left out or in a way that may not be what was meant."""


class Place(NamedTuple):
    """A file or sheet, with a row and a column where known. Both count from 1."""

    source: str
    row: int | None = None
    column: str | int | None = None

    def __str__(self) -> str:
        row = "" if self.row is None else f", row {self.row}"
        column = "" if self.column is None else f", column {self.column!r}"
        return f"{self.source}{row}{column}"

    def error(self, message: str) -> DataError:
        """Return the error that reports `message` at this place."""
        return DataError(f"{self}: {message}")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self}: {message}", HistoryWarning, stacklevel=2)


def quote(value: object, longest: int = 80) -> str:
    """Return a cell's content in quotes, cut to a length that fits a message."""
    text = str(value)
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")


def listing(items: Iterable[object], most: int = 5) -> str:
    """Return the first few of `items`, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def rows_named(numbers: Collection[object]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listing(numbers)}"
