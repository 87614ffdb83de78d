"""Take the parameters' values, and the columns to carry along, from one sheet."""

from collections.abc import Collection, Iterator
from functools import partial, reduce

import numpy as np
import pyarrow as pa

from freqbound.config.seeds import SourceColumn
from freqbound.errors import DataError
from freqbound.histories.body import Body
from freqbound.histories.header import Header, find_header
from freqbound.histories.names import Names, Request
from freqbound.histories.numbers import Floats, is_gap, numeric, parse, respell
from freqbound.histories.parquet import ParquetSheet
from freqbound.histories.place import Place, quote, rows_named
from freqbound.histories.sheet import Column, Indices, Mask, Sheet, label_of
from freqbound.histories.summaries import Summaries
from freqbound.histories.where import having

# A mixed-integer solver leaves its whole numbers about this far off.
_WHOLE = 1e-5


class OtherColumns(DataError):
    """A sheet has numbers, but not in the columns asked for."""


class Table:
    """A sheet in which the columns asked for have been found."""

    def __init__(self, sheet: Sheet, request: Request) -> None:
        self.sheet, self._request, seeds = sheet, request, request.seeds
        try:
            if isinstance(sheet, ParquetSheet):
                names = Names([sheet.names], 0, len(sheet.names), Place(sheet.source))
                self._header = Header(names, None, 0)
            else:
                self._header = find_header(sheet, request)
            names = self._header.names
            self._sources = names.sources(request, self._header.tagged)
            self._where = {names.find(n, "seeds.where"): v for n, v in seeds.where.items()}
            self._carry = [names.find(n, "seeds.carry") for n in seeds.carry or ()]
        except DataError as error:
            sheet.check_text(np.arange(len(sheet)))  # A garbled name would explain it.
            if isinstance(sheet, ParquetSheet) or respell(sheet.cells[:10_000])[1].sum() > 1:
                raise OtherColumns(str(error)) from None
            raise
        self._labels = names.labels
        self._wanted = list({at: None for terms in self._sources.values() for at, _ in terms})

    def require_numbers(self) -> None:
        rows = np.arange(self._header.start, len(self.sheet))
        if not any(numeric(self.sheet.column(at, rows)).any() for at in self._wanted):
            raise DataError(f"{self.sheet.source} has no numbers in the columns asked for.")

    def read(self, whole: Collection[str]) -> pa.Table:
        """The parameters that have a column, then the other columns."""
        sheet, rows = self.sheet, self._rows()
        columns = {at: sheet.column(at, rows) for at in self._wanted}
        usual = "," if sheet.delimiter == ";" else "."
        values, mark = parse(columns, self._request.seeds.decimal, usual, partial(self._at, rows))
        keep = ~Summaries(columns, values).find(self._label_columns(rows))
        keep &= ~self._gaps(rows, keep, columns, values)
        rows, table = rows[keep], {}
        for name, terms in self._sources.items():
            with np.errstate(over="ignore", invalid="ignore"):
                total = reduce(np.add, (_converted(values[at][keep], term) for at, term in terms))
            table[name] = self._checked(name, total, rows, name in whole)
        for name, position in self._carried(rows).items():
            table[name] = sheet.carried(position, rows, mark)
        return pa.table(table)

    def _at(self, rows: Indices, position: int, index: int) -> Place:
        return self.sheet.place(rows[index], label_of(self._labels, position))

    def _rows(self) -> Indices:
        sheet, header = self.sheet, self._header
        if isinstance(sheet, ParquetSheet):
            rows = np.arange(len(sheet))
        else:
            rows = Body(sheet, self._request, header, self._wanted).rows()
        if not len(rows):
            raise DataError(
                f"{sheet.source} has a header but no rows. Add one row per operating point."
            )
        sheet.check_text(np.append(header.index or 0, rows), self._labels)
        for position, values in self._where.items():
            place = Place(sheet.source, None, label_of(self._labels, position))
            rows = rows[having(sheet.texts(position, rows), values, place)]
        return rows

    def _label_columns(self, rows: Indices) -> Iterator[tuple[pa.Array, partial[Place]]]:
        """The columns in which a row could be called a total."""
        for position in range(int(self._header.tagged), len(self._labels)):
            if position not in self._wanted and position not in self._where:
                yield self.sheet.texts(position, rows), partial(self._at, rows, position)

    def _gaps(
        self, rows: Indices, keep: Mask, columns: dict[int, Column], values: dict[int, Floats]
    ) -> Mask:
        """Which rows to skip for want of a value. Anything else that is no number is refused."""
        skip = self._request.seeds.gaps == "skip"
        lacking = np.array([~np.isfinite(values[at]) & keep for at in self._wanted])
        mistyped = lacking.copy()
        for flags, position in zip(mistyped, self._wanted, strict=True):
            flags[flags] = ~is_gap(columns[position].texts.filter(flags))
        refused = mistyped if skip else lacking
        gaps: Mask = np.logical_or.reduce(lacking)
        if not refused.any() and gaps.sum() == keep.sum():
            refused = lacking & (lacking.sum(axis=1) == lacking.sum(axis=1).max())[:, None]
        if refused.any():
            index = int(refused.any(axis=0).argmax())
            which = int(refused[:, index].argmax())
            position = self._wanted[which]
            text = columns[position].texts[index].as_py().strip()
            place, fault = self._at(rows, position, index), _fault(text, values[position][index])
            if gaps.sum() == keep.sum():
                fix = "No row has all its values, so seeds.gaps cannot help: check seeds.columns."
                raise self._header.names.refusal(f"{fault} {fix}", place)
            if mistyped[which, index]:
                raise place.error(f"{fault} Enter a plain number with no unit, or delete the row.")
            raise place.error(
                f"{fault} Fill it in, or set seeds.gaps to skip the rows with a gap "
                f"({gaps.sum():,} of {keep.sum():,})."
            )
        if gaps.any():
            Place(self.sheet.source).warn(
                f"skipped {gaps.sum():,} of {keep.sum():,} rows for a gap, as seeds.gaps allows: "
                f"{rows_named(self.sheet.numbers[rows[gaps]])}."
            )
        return gaps

    def _checked(self, name: str, values: Floats, rows: Indices, whole: bool) -> Floats:
        position, fix = self._sources[name][0][0], f"Check seeds.columns.{name} and its scale"
        if not np.isfinite(values).all():
            index = int(np.isfinite(values).argmin())
            raise self._at(rows, position, index).error(f"{name} overflows. {fix}.")
        if not whole:
            return values
        if (fractional := abs(values - np.rint(values)) > _WHOLE).any():
            index = int(fractional.argmax())
            raise self._at(rows, position, index).error(
                f"{name} = {values[index]:.10g} is not a whole number ({fractional.sum():,} of "
                f"{len(values):,} rows are not), but model.parameters.{name} has `integer: true`. "
                f"{fix}, or round the column."
            )
        return np.rint(values) + 0.0

    def _carried(self, rows: Indices) -> dict[str, int]:
        """The name and position of every other column that has a name or a value."""
        found: dict[str, int] = {}
        others = (at for at in range(len(self._labels)) if at not in self._wanted)
        for position in others if self._request.seeds.carry is None else dict.fromkeys(self._carry):
            name = self._labels[position]
            unnamed = not self._header.names.plain[position]
            if unnamed and self.sheet.carried(position, rows, ".").null_count == len(rows):
                continue
            if not name or self._labels.count(name) > 1:
                name = f"{name or 'column'}_{position + 1}"
            if name in self._request.parameters:
                name = f"input_{name}"
            while name in found or (name != self._labels[position] and name in self._labels):
                name += "_"
            found[name] = position
        return found


def _converted(values: Floats, term: SourceColumn) -> Floats:
    return values * term.scale + term.offset if term.offset else values * term.scale


def _fault(text: str, value: float) -> str:
    if not text:
        return "the value is missing."
    if np.isinf(value) or text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return f"{value if np.isinf(value) else float(text)} is not a finite number."
    return f"{quote(text)} is not a number."
