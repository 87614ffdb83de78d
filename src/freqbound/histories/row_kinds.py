"""Tell rows of data from headings, units and remarks, by what a table's other rows look like."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from freqbound.histories.numbers import GAP_MARK, NUMBER, is_number
from freqbound.histories.sheet import Indices, Mask, Sheet, mask, matches

# AEMO, Elexon and ISO New England begin each row with its kind.
HEADER_TAGS = ("I", "H")
REMARK_TAGS = ("C", "T", "HDR", "FTR", "TRL", "EOF", "END")


def is_word(cell: str) -> bool:
    """Whether a cell holds something other than a number or the mark of a gap."""
    return not (GAP_MARK.fullmatch(cell) or is_number(cell))


def filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def extent(cells: Sequence[str]) -> int:
    """A row's length without the empty cells at its end."""
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def is_comment(cells: Sequence[str]) -> bool:
    return bool(re.match(r"#|//|\\\\|\*|%", cells[0])) and not GAP_MARK.fullmatch(cells[0])


def shapes(texts: pa.Array) -> pa.Array:
    """What is left of cells without their particular digits and letters: 9-9-9 9:9 for a time."""
    texts = pc.replace_substring_regex(pc.utf8_trim_whitespace(texts), NUMBER, "9")
    return pc.replace_substring_regex(pc.replace_substring_regex(texts, r"\pL+", "a"), r"\d+", "9")


class Pattern:
    """What some rows of data have in common: the columns that hold digits, and their shapes."""

    def __init__(self, sheet: Sheet, sample: Indices) -> None:
        self._sheet = sheet
        self.shapes: dict[int, pa.Array] = {}
        for position in range(sheet.lengths[sample].max(initial=0)):
            texts = sheet.texts(position, sample)
            digits = matches(texts, r"\d")
            if 2 * digits.sum() > len(sample):
                self.shapes[position] = shapes(texts.filter(digits)).unique()
        first = sheet.texts(0, sample).to_pylist()
        #: Whether the first column only gives a row's kind.
        self.tagged = bool(first) and all(
            re.fullmatch("[A-Z][A-Z0-9]{0,7}", tag) and tag not in HEADER_TAGS + REMARK_TAGS
            for tag in first
        )
        self.tagged &= len(set(first)) == 1 or sheet.row(0)[0] == "HDR"

    def tag(self, cells: Sequence[str]) -> str:
        """The kind that a row gives itself, unless that is data."""
        return cells[0] if self.tagged and cells[0] in HEADER_TAGS + REMARK_TAGS else ""

    def untagged(self, rows: Indices) -> Mask:
        """Which rows do not call themselves a header or a remark."""
        if not self.tagged:
            return np.ones(len(rows), bool)
        return ~mask(pc.is_in(self._sheet.texts(0, rows), pa.array(HEADER_TAGS + REMARK_TAGS)))

    def agrees(self, position: int, rows: Indices) -> Mask:
        return mask(pc.is_in(shapes(self._sheet.texts(position, rows)), self.shapes[position]))

    def resembles(self, rows: Indices) -> Mask:
        """Which rows have a time or a number where the sample does."""
        found = np.zeros(len(rows), bool)
        for position in self.shapes:
            if found.all():
                break
            found[~found] = self.agrees(position, rows[~found])
        return found & self.untagged(rows)

    def contradicts(self, cells: Sequence[str], ignored: Sequence[int]) -> bool:
        """Whether a row has a word where the sample has digits."""
        return any(is_word(cells[at]) for at in self.shapes.keys() - {*ignored} if at < len(cells))
