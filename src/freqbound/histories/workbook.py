"""Read the sheets of an xlsx, xlsb, xls or ods workbook."""

import html
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

import numpy as np
import pyarrow as pa
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from freqbound.config.seeds import Seeds
from freqbound.errors import DataError
from freqbound.histories.carried import as_text, type_cells
from freqbound.histories.sheet import Column, Indices, Row, Sheet

_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_CELL = rb"""<(?:\w+:)?c (?=[^>]*?\br=["']([A-Z]+)(\d+))([^>]*[^/])>"""
_FORMULA = rb"\s*(<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>))?\s*(?:<(?:\w+:)?v>([^<]*))?"
_UNCALCULATED = (
    "the formula has no saved result. Open the workbook in a spreadsheet program, recalculate it "
    "and save it."
)
_MOST_CELLS = 200_000_000


class Workbook:
    def __init__(self, path: Path, source: str) -> None:
        self._path, self._source = path, source
        # Given a path, calamine would judge the file by its extension.
        with self._reporting_damage(), path.open("rb") as stream:
            self._book = CalamineWorkbook.from_filelike(stream)
        sheets = self._book.sheets_metadata
        self.names = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]

    def sheet(self, name: str, seeds: Seeds) -> Sheet:
        source = f"{self._source}, sheet {name!r}"
        with self._reporting_damage():
            hidden = dict(self._hidden_cells(name, source))
            rows = self._book.get_sheet_by_name(name).to_python(False, seeds.last_row)
        return WorkSheet(source, rows, hidden, seeds)

    def _hidden_cells(self, name: str, source: str) -> Iterator[tuple[tuple[int, int], str | None]]:
        """What calamine reads as empty or 0 in xlsx: errors, and formulas with no result (None)."""
        if not is_zipfile(self._path):
            return
        with ZipFile(self._path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return
            # Some libraries store 0 for each formula, and ask the spreadsheet to calculate it.
            stale = _RECALCULATE.search(archive.read("xl/workbook.xml"))
            xml = archive.read(_part(archive, name))
        # calamine fills the whole rectangle, and aborts the process if memory runs out.
        vast = re.search(rb'<(\w+:)?dimension ref="\w+:[A-Z]{3}\d{5}', xml[:4096])
        if not (vast or re.search(rb"""<(\w+:)?f[ >]| t=["']e["']""", xml)):
            return
        height = width = 0
        for cell in re.finditer(_CELL + _FORMULA, xml):
            letters, number, attributes, formula, value = cell.groups()
            position = sum((c - 64) * 26**n for n, c in enumerate(reversed(letters))) - 1
            height, width = max(height, int(number)), max(width, position + 1)
            kind = re.search(rb"""\bt=["'](\w+)""", attributes)
            if kind and kind[1] == b"e" and value:
                yield (int(number), position), html.unescape(value.decode())
            elif formula and (
                (value == b"0" and stale) or (not value and not (kind and kind[1] == b"str"))
            ):
                yield (int(number), position), None
        if height * width > _MOST_CELLS:
            raise DataError(
                f"{source} spans {height:,} rows and {width:,} columns. Delete the stray cells "
                "beyond the table, or save it as CSV."
            )

    @contextmanager
    def _reporting_damage(self) -> Iterator[None]:
        try:
            yield
        except (DataError, KeyboardInterrupt):
            raise
        except PasswordError:
            raise DataError(f"{self._source} has a password. Save it without one.") from None
        except BaseException as error:  # A panic in calamine's Rust is not an Exception.
            raise DataError(
                f"{self._source} is damaged or is not a workbook ({error}). "
                "Save it again as .xlsx or CSV, or correct seeds.file."
            ) from error


class WorkSheet(Sheet):
    """A sheet whose cells have types, which are kept beside their text."""

    def __init__(
        self,
        source: str,
        rows: list[list],
        hidden: dict[tuple[int, int], str | None],
        seeds: Seeds,
    ) -> None:
        first, last = seeds.first_row or 1, seeds.last_row or np.inf
        hidden = {cell: text for cell, text in hidden.items() if first <= cell[0] <= last}
        self._faults = [(*cell, _UNCALCULATED) for cell, text in hidden.items() if text is None]
        for (number, position), text in hidden.items():
            rows += ([] for _ in range(number - len(rows)))
            rows[number - 1] += [""] * (position + 1 - len(rows[number - 1]))
            rows[number - 1][position] = text or 0  # A number, so that the row counts as data.
        self._values: list[object] = []
        super().__init__(source, self._rows(rows, first))

    def _rows(self, rows: list[list], first: int) -> Iterator[Row]:
        width = max(map(len, rows), default=0)
        for number, cells in enumerate(rows[first - 1 :], first):
            if cells.count("") < len(cells):
                values = [*map(_typed, cells), *[None] * (width - len(cells))]
                texts = list(map(as_text, values))
                if "".join(texts).strip():
                    self._values += values
                    yield number, texts
            cells.clear()

    def _cells(self, position: int, rows: Indices) -> list[object]:
        return [self._values[at] for at in (self.starts[rows] + position).tolist()]

    def column(self, position: int, rows: Indices) -> Column:
        cells = self._cells(position, rows)
        stored = [cell if type(cell) in (int, float) else np.nan for cell in cells]
        return Column(self.texts(position, rows), np.array(stored, float))

    def carried(self, position: int, rows: Indices, mark: str) -> pa.Array | pa.ChunkedArray:
        return type_cells(self._cells(position, rows))

    def faults(self) -> Iterable[tuple[int, int | None, str]]:
        return self._faults


def _typed(cell: object) -> object:
    """A cell as a spreadsheet shows it. calamine gives 7 as 7.0, and a midnight as a date."""
    if type(cell) is float:
        return int(cell) if cell.is_integer() and abs(cell) <= 2**53 else cell
    if type(cell) is date:
        return datetime.combine(cell, time())
    return None if cell == "" else cell


def _part(archive: ZipFile, sheet: str) -> str:
    """The name of the file in an xlsx that holds a sheet."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(item for item in book.iterfind(".//{*}sheet") if item.get("name") == sheet)
    link = next(value for name, value in entry.attrib.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    return str(PurePosixPath("xl") / target).lstrip("/")
