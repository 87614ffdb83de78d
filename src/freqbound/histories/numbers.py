"""Turn the text of parameter cells into floats, with one decimal mark for the whole file."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from freqbound.histories.place import Place, quote

_OTHER = {".": ",", ",": "."}
_SPELLINGS = str.maketrans("\u2212\u2019\u00a0\u2009\u202fdD", "-'   ee")
_SPELLINGS |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_HUNDREDS = r"^[+-]?\d{3}$"
_FIX = 'Set seeds.decimal to "." or ",", whichever is the decimal mark'


class _Sighting(NamedTuple):
    place: Place
    text: str


class NumberParser:
    """Parses a file's parameter cells batch by batch, and notes which decimal marks they use.

    Unless `decimal` is given, a lone mark is read as a decimal mark, and `finish` refuses the file
    if that could be wrong. `usual` is the mark to trust where no value settles the question.
    """

    def __init__(self, source: str, decimal: str | None, usual: str = ".") -> None:
        self._source = source
        self._decimal = decimal
        self._usual = usual
        self._seen: dict[str, _Sighting] = {}
        self._proved: dict[str, _Sighting] = {}
        self._with_marks: set[str | int] = set()
        self._with_hundreds: set[str | int] = set()

    def parse(self, texts: pa.Array, rows: Sequence[int], column: str | int) -> pa.Array:
        """Return `texts` as finite floats. `rows` gives each one's row in the file."""
        texts = pc.utf8_trim_whitespace(texts)
        mark = self._decimal or ("," if _contains(texts, ",") else ".")
        values = _cast(texts, mark)
        if values is None:
            values = self._parse_each(texts, rows, column)
        else:
            self._note(mark, texts, rows, column)
        require_finite(values, rows, self._source, column)
        return values

    def finish(self) -> str:
        """Return the file's decimal mark, once every cell has been parsed."""
        if self._decimal or not self._seen:
            return self._decimal or self._usual
        if len(self._seen) == 2:
            first, second = sorted(
                (self._proved.get(mark, seen) for mark, seen in self._seen.items()),
                key=lambda seen: (seen not in self._proved.values(), seen.place.row),
            )
            raise second.place.error(
                f"{quote(second.text)} does not have the decimal mark of {quote(first.text)} in "
                f"row {first.place.row}, column {first.place.column!r}. Use one mark throughout. "
                f"Does the other separate thousands? {_FIX}."
            )
        ((mark, seen),) = self._seen.items()
        # 950 and 1.050 in one column suggest a thousands separator, whichever mark is usual.
        doubtful = mark != self._usual or self._with_marks & self._with_hundreds
        if doubtful and mark not in self._proved:
            raise seen.place.error(
                f"{quote(seen.text)} is ambiguous: it could be {seen.text.replace(mark, '')} or "
                f"{float(seen.text.replace(mark, '.'))}. {_FIX}."
            )
        return mark

    def _parse_each(self, texts: pa.Array, rows: Sequence[int], column: str | int) -> pa.Array:
        cells = [(text or "").translate(_SPELLINGS) for text in texts.to_pylist()]
        values, marks = [], []
        for index, cell in enumerate(cells):
            reading = _read(cell, self._decimal)
            if reading is None:
                place = Place(self._source, rows[index], column)
                raise place.error(describe_fault(texts[index].as_py(), self._decimal))
            values.append(reading[0])
            marks.append(reading[1])
        for mark in _OTHER:
            chosen = [cell if its == mark else "" for cell, its in zip(cells, marks, strict=True)]
            self._note(mark, pa.array(chosen, pa.string()), rows, column)
        return pa.array(values, pa.float64())

    def _note(self, mark: str, texts: pa.Array, rows: Sequence[int], column: str | int) -> None:
        if self._decimal or mark in self._proved:
            return
        if pc.any(pc.match_substring_regex(texts, _HUNDREDS)).as_py():
            self._with_hundreds.add(column)
        marked = pc.match_substring_regex(texts, "[.,]")
        clear = pc.and_not(marked, pc.match_substring_regex(texts, _AMBIGUOUS))
        for sightings, mask in ((self._seen, marked), (self._proved, clear)):
            if (index := pc.index(mask, True).as_py()) >= 0:
                place = Place(self._source, rows[index], column)
                sightings.setdefault(mark, _Sighting(place, texts[index].as_py()))
                self._with_marks.add(column)


def is_number(text: str) -> bool:
    """Return whether `text` is a number with either decimal mark."""
    return _read(text.strip().translate(_SPELLINGS), None) is not None


def describe_fault(value: object, decimal: str | None = None) -> str:
    """Say why a cell cannot be a parameter's value, and what to do."""
    if value is None or not str(value).strip():
        return "the value is missing. Fill it in, or delete the row."
    if decimal and isinstance(value, str) and is_number(value):
        return (
            f'{quote(value)} is not a number when seeds.decimal is "{decimal}". '
            "Correct the value, or change seeds.decimal."
        )
    return f"{quote(value)} is not a number. Enter a plain number with no unit, or delete the row."


def require_finite(
    values: pa.Array | pa.ChunkedArray, rows: Sequence[int], source: str, column: str | int
) -> None:
    """Refuse the first value that is missing, NaN or infinite."""
    index = pc.index(pc.is_finite(values).fill_null(False), False).as_py()
    if index >= 0:
        value = values[index].as_py()
        fault = f"{value} is not a finite number. Correct it, or delete the row."
        raise Place(source, rows[index], column).error(
            describe_fault(None) if value is None else fault
        )


def _contains(texts: pa.Array, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(texts, mark)).as_py())


def _cast(texts: pa.Array, mark: str) -> pa.Array | None:
    """Parse all of `texts` at once, if they are plain numbers with the decimal mark `mark`."""
    if mark == ",":
        if _contains(texts, "."):
            return None
        texts = pc.replace_substring(texts, ",", ".")
    try:
        return texts.cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _read(text: str, decimal: str | None) -> tuple[float, str] | None:
    """Return the value of `text` and the decimal mark it was read with."""
    if _PLAIN.fullmatch(text) and not (decimal and _OTHER[decimal] in text):
        return float(text.replace(",", ".")), "," if "," in text else "."
    for mark in decimal or ".,":
        if match := _GROUPED[mark].fullmatch(text):
            return float(text.replace(match[1], "").replace(mark, ".")), mark
    return None
