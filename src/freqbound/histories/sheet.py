"""Open an xlsx workbook, and stream the values of its sheets."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from freqbound.errors import DataError

_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")


class Uncalculated(str):
    """The text of a formula whose result is not stored in the file."""


class Workbook:
    """The sheets of an open workbook. `stack` closes it."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path = path
        self._stack = stack
        # openpyxl warns of styles and extensions that it skips, none of which holds a value.
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")
        with self._reporting_damage():
            self._values = self._load(data_only=True)
            # Some libraries store 0 for each formula, and ask the spreadsheet to calculate it.
            with ZipFile(path) as archive:
                parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
                self._stale = any(_RECALCULATE.search(archive.read(name)) for name in parts)
        self.sheets: list[str] = [sheet.title for sheet in self._values.worksheets]

    def rows(self, name: str) -> Iterator[tuple[int, list[object]]]:
        """Yield the number and the values of each row that is not blank."""
        with self._reporting_damage():
            # Formulas take a second pass, which goes only as far as a cell that may need it.
            formulas = self._formulas(name)
            reached, sources = 0, ()
            for number, cells in enumerate(_cells(self._values, name), 1):
                values = [cell.value for cell in cells]
                for position, cell in enumerate(cells):
                    if not self._may_be_uncalculated(cell):
                        continue
                    while reached < number:
                        reached, sources = next(formulas)
                    if sources[position].data_type == "f":
                        values[position] = Uncalculated(sources[position].value)
                if any(value is not None and str(value).strip() for value in values):
                    yield number, values

    def _may_be_uncalculated(self, cell: Any) -> bool:
        if cell.value is None:
            # Filler cells have no row, and the type "str" marks a result that is empty text.
            return hasattr(cell, "row") and cell.data_type != "str"
        return self._stale and cell.value == 0

    def _formulas(self, name: str) -> Iterator[tuple[int, Any]]:
        yield from enumerate(_cells(self._load(data_only=False), name), 1)

    def _load(self, data_only: bool) -> Any:
        from openpyxl import load_workbook  # Slow to import, and most histories are not xlsx.

        # Given a path, openpyxl would judge the file by its extension.
        stream = self._stack.enter_context(self._path.open("rb"))
        book = load_workbook(stream, read_only=True, data_only=data_only, keep_links=False)
        self._stack.callback(book.close)
        return book

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
            raise DataError(
                f"{self._path} is damaged or is not an xlsx workbook ({error}). "
                "Save it again as .xlsx or CSV, or correct seeds.file."
            ) from error


def _cells(book: Any, name: str) -> Iterator[Any]:
    sheet = book[name]
    sheet.reset_dimensions()  # The size that a sheet declares can leave out rows.
    return sheet.iter_rows()
