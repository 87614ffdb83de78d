"""Where in a history file something is, in the words that messages use."""

from typing import NamedTuple

from freqbound.errors import DataError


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


def quote(value: object) -> str:
    """Return a cell's content in quotes, cut to a length that fits a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
