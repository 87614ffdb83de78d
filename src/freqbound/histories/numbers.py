"""Tell numbers from gaps and from other text, and read them with one decimal mark for the file."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from freqbound.histories.place import Place, quote
from freqbound.histories.sheet import Column, Mask, mask, matches

Floats = NDArray[np.float64]

_OTHER = {".": ",", ",": "."}
_SPELLINGS = str.maketrans("\u2212\u2019\u00a0\u2009\u202fdD", "-'   ee")
_SPELLINGS |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms


def _written_with(mark: str) -> str:
    groups = "|".join(rf"([{sign}]\d{{3}})+" for sign in (_OTHER[mark], " ", "'"))
    lakhs = r"|\d?\d(,\d\d)+,\d{3}(\.\d*)?" * (mark == ".")  # 1,23,456, as in India
    plain = rf"(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?"
    return rf"^[+-]?({plain}|[1-9]\d{{0,2}}({groups})([{mark}]\d*)?{lakhs})$"


_WRITTEN = {mark: _written_with(mark) for mark in _OTHER}
NUMBER = "|".join(_WRITTEN.values())
_HUNDREDS = r"^[+-]?\d{3}$"
#: What stands for a value that is not known. Any other word is a gap too, or else a heading.
GAP_MARK = re.compile(
    r"(?i)[\W_]*|#\S*[!?]|#?n[/. ]?[aed]\.?|[+-]?(nan|inf|infinity)|nat|null|none|nil|<na>|missing"
    r"|k\.? ?a\.?|bad|no data|not available|unavailable|error|invalid|unknown"
)
_GAP = r"^\PN*$|#|^\[-\d+\] "  # No digit; an error of a spreadsheet or of a plant historian.
_FIX = 'Set seeds.decimal to "." or ",", whichever is the decimal mark'


def is_number(text: str) -> bool:
    """Return whether `text` is a number with either decimal mark."""
    return re.match(NUMBER, _respell(text.strip())) is not None


def respell(texts: pa.Array) -> tuple[pa.Array, Mask]:
    """Return `texts` with their numbers in ASCII, and which of them are numbers."""
    texts = pc.utf8_trim_whitespace(texts)
    numeric = matches(texts, NUMBER)
    odd = ~numeric
    odd[odd] = matches(texts.filter(odd), r"\p{Nd}")
    if odd.any():
        coded = texts.filter(odd).dictionary_encode()
        words = pa.array(map(_respell, coded.dictionary.to_pylist()), texts.type)
        numeric[odd] = matches(words, NUMBER)[coded.indices]
        texts = pc.replace_with_mask(texts, pa.array(odd), words.take(coded.indices))
    return texts, numeric


def _respell(text: str) -> str:
    text = text.translate(_SPELLINGS)
    return text if text.isascii() else re.sub(r"\d", lambda m: str(unicodedata.digit(m[0])), text)


def numeric(column: Column) -> Mask:
    """Which cells are numbers."""
    found = np.isfinite(column.stored)
    found[~found] = respell(column.texts.filter(~found))[1]
    return found


def is_gap(texts: pa.Array) -> Mask:
    """Which of these cells, none a number, stand for no value rather than a mistyped one."""
    return matches(texts, _GAP)


class _Sighting(NamedTuple):
    place: Place
    text: str


class _Evidence:
    """The first cell that each mark is seen in, and the first that can only be read with it."""

    def __init__(self) -> None:
        self.doubtful: dict[str, _Sighting] = {}
        self.proved: dict[str, _Sighting] = {}
        #: Marks that separate thousands beyond doubt, as the comma in 1,234.5.
        self.grouping: set[str] = set()
        self.beside_hundreds = False

    def note(self, texts: pa.Array, valid: dict[str, Mask], place: Callable[[int], Place]) -> None:
        both = valid["."] & valid[","]
        for mark, other in _OTHER.items():
            holds, only = mask(pc.match_substring(texts, mark)), valid[mark] & ~both
            for sightings, found in ((self.doubtful, both & holds), (self.proved, only)):
                if found.any() and mark not in sightings:
                    index = int(found.argmax())
                    sightings[mark] = _Sighting(place(index), texts[index].as_py())
            if (holds & valid[other] & ~both).any():
                self.grouping.add(mark)
            if (both & holds).any() and matches(texts, _HUNDREDS).any():
                self.beside_hundreds = True

    def mark(self, usual: str) -> str:
        """Return the decimal mark. `usual` is the one to trust where no value settles it."""
        if len(self.proved) == 2:
            raise _mixed(*sorted(self.proved.values(), key=lambda seen: seen.place.row or 0))
        for mark, proof in self.proved.items():
            if (seen := self.doubtful.get(_OTHER[mark])) and _OTHER[mark] not in self.grouping:
                if mark != usual:
                    raise _mixed(proof, seen)
                seen.place.warn(
                    f"{quote(seen.text)} was read as {seen.text.replace(_OTHER[mark], '')}, since "
                    f"{quote(proof.text)} has the other decimal mark. Set seeds.decimal to "
                    f'"{mark}" if that is right.'
                )
            return mark
        for mark, seen in self.doubtful.items():
            # 950 and 1.050 in one column suggest a thousands separator, whichever mark is usual.
            if mark != usual or self.beside_hundreds:
                raise seen.place.error(
                    f"{quote(seen.text)} is ambiguous: it could be {seen.text.replace(mark, '')} "
                    f"or {float(seen.text.replace(mark, '.'))}. {_FIX}."
                )
        return usual


def _mixed(first: _Sighting, second: _Sighting) -> Exception:
    return second.place.error(
        f"{quote(second.text)} does not have the decimal mark of {quote(first.text)} in row "
        f"{first.place.row}, column {first.place.column!r}. Use one mark throughout. "
        f"Does the other separate thousands? {_FIX}."
    )


def parse(
    columns: Mapping[int, Column],
    decimal: str | None,
    usual: str,
    place: Callable[[int, int], Place],
) -> tuple[dict[int, Floats], str]:
    """Return the columns' values, NaN where a cell is no number, and the decimal mark.

    `place(position, index)` says where a cell is.
    """
    evidence, spelled = _Evidence(), {}
    for position, column in columns.items():
        texts, _ = respell(pc.if_else(np.isnan(column.stored), column.texts, ""))
        valid = {mark: matches(texts, pattern) for mark, pattern in _WRITTEN.items()}
        spelled[position] = texts, valid
        if decimal is None:
            evidence.note(texts, valid, partial(place, position))
    mark, values = decimal or evidence.mark(usual), {}
    for position, (texts, valid) in spelled.items():
        if (wrong := valid[_OTHER[mark]] & ~valid[mark]).any():
            index = int(wrong.argmax())
            raise place(position, index).error(
                f'{quote(texts[index])} is not a number when seeds.decimal is "{mark}". '
                "Correct the value, or change seeds.decimal."
            )
        values[position] = columns[position].stored.copy()
        values[position][valid[mark]] = _cast(texts.filter(valid[mark]), mark)
    return values, mark


def readings(texts: pa.Array) -> Floats:
    """(decimal mark, cell): the value with either mark, or NaN where it gives none."""
    texts, _ = respell(texts)
    values = np.full((len(_WRITTEN), len(texts)), np.nan)
    for row, (mark, pattern) in zip(values, _WRITTEN.items(), strict=True):
        valid = matches(texts, pattern)
        row[valid] = _cast(texts.filter(valid), mark)
    return values


def _cast(texts: pa.Array, mark: str) -> Floats:
    for sign in (_OTHER[mark], " ", "'"):
        texts = pc.replace_substring(texts, sign, "")
    return np.asarray(pc.replace_substring(texts, mark, ".").cast(pa.float64()))
