"""Find the rows of data under a header, and say what else was there."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from freqbound.errors import DataError
from freqbound.histories.header import Header, naming
from freqbound.histories.names import Request
from freqbound.histories.numbers import is_number, numeric
from freqbound.histories.place import Place, listing, quote, rows_named
from freqbound.histories.row_kinds import (
    HEADER_TAGS,
    Pattern,
    extent,
    filled,
    is_comment,
    is_word,
)
from freqbound.histories.sheet import SEARCHED_ROWS, Indices, Mask, Sheet, label_of, mask, matches
from freqbound.histories.summaries import LABEL

_SAMPLE = 100
_SENTENCE = re.compile(r"(\S+\s+){3}|\S:|\.$|©|^\W")
_QUOTING = 'Put the whole cell in quotes, and write each quote inside it twice ("").'
_RANGE = "seeds.first_row and seeds.last_row"


class Body:
    """The rows under one header. `wanted` are the positions of the columns with the values."""

    def __init__(self, sheet: Sheet, request: Request, header: Header, wanted: list[int]) -> None:
        self._sheet, self._request, self._header, self._wanted = sheet, request, header, wanted
        self._labels, self._width = header.names.labels, len(header.names.labels)
        self._titles = None if header.index is None else sheet.row(header.index)
        everything = np.arange(len(sheet))
        self._complete = np.logical_and.reduce(
            [numeric(sheet.column(p, everything)) for p in wanted]
        )
        self._fits = self._fitting()
        self._good = self._complete & self._fits
        self._repeats = self._repeating()
        self._good[self._repeats] = False
        good = np.flatnonzero(self._good[header.start :]) + header.start
        # Only the first run is sure to be of this table.
        first_run = good[:_SAMPLE][good[:_SAMPLE] - np.arange(len(good[:_SAMPLE])) == good[:1]]
        self._pattern = Pattern(sheet, first_run)
        self._good &= self._pattern.untagged(everything)
        self._span = (good[0], good[-1]) if len(good) else None
        self._spacing = np.median(np.diff(sheet.numbers[:SEARCHED_ROWS], prepend=0))
        self._remarks: list[int] = []

    def rows(self) -> Indices:
        """The indices of the rows of data, those with gaps included."""
        self._check_above()
        parts, start = [], self._header.start
        while True:
            part, end = self._section(start)
            parts.append(part)
            following = self._next_header(end)
            if end < following:
                self._leave_table(end, following)
            if following == len(self._sheet):
                break
            start = following + 1
        rows = np.concatenate(parts)
        self._sheet.refuse_faults(rows, self._labels)
        self._refuse_swallowed_rows(rows)
        self._refuse_ragged(rows)
        self._report(rows, sum(map(bool, map(len, parts))))
        return rows

    def _section(self, start: int) -> tuple[Indices, int]:
        """The data from `start` to the next header, and that header's index."""
        sheet, end = self._sheet, len(self._sheet)
        is_data = self._good[start:].copy()
        end = next((index for index in self._repeats if index >= start), end)
        odd = np.flatnonzero(~is_data[: end - start]) + start
        resembling = self._pattern.resembles(odd)
        for position in self._wanted:
            resembling &= ~matches(sheet.texts(position, odd), LABEL)
        if len(odd) and odd[0] == start and self._is_units(odd[:1]):
            resembling[0] = False
        is_data[odd - start] = resembling
        first = start + int(is_data.argmax()) if is_data.any() else start
        for index in odd[~resembling].tolist():
            cells = sheet.row(index)
            if self._is_gap_row(index, cells, leading=index < first):
                is_data[index - start] = True
            elif self._is_heading(index, cells, leading=index < first):
                end = index
                break
            else:
                self._remarks.append(index)
        return np.flatnonzero(is_data[: end - start]) + start, end

    def _is_units(self, row: Indices) -> bool:
        """Whether a row lacks its time and has a word for a value, though a unit such as 1 too."""
        stamp = min(self._pattern.shapes, default=self._wanted[0])
        if stamp in self._wanted or self._pattern.agrees(stamp, row)[0]:
            return False
        return any(is_word(self._sheet.texts(at, row)[0].as_py().strip()) for at in self._wanted)

    def _is_gap_row(self, index: int, cells: list[str], leading: bool) -> bool:
        """Whether a row with no time or number like the others' is one of them nevertheless."""
        if self._span is None:
            return bool(self._fits[index] or index == self._header.start)
        if not self._fits[index] or self._pattern.tag(cells) or is_comment(cells):
            return False
        values = [cells[at] for at in self._wanted if at < len(cells)]
        words, last = [value for value in values if is_word(value)], index > self._span[1]
        if leading and (words or not re.search(r"\w", "".join(cells))):
            return False  # Units, or a ruled line.
        if self._pattern.contradicts(cells, self._wanted) or any(re.match(LABEL, w) for w in words):
            return False
        if any(re.fullmatch(r"\W?\d\S*( \S+)?", word) for word in words):
            return True  # A mistyped number, which is refused later.
        if last and (filled(cells) == 1 < self._width or _SENTENCE.search(cells[0])):
            return not (self._is_set_off(index) or _SENTENCE.search(" ".join(cells).strip()))
        return not (words and self._is_set_off(index))

    def _is_heading(self, index: int, cells: list[str], leading: bool) -> bool:
        """Whether a row that is not data begins another table."""
        sheet, tag = self._sheet, self._pattern.tag(cells)
        if tag or index + 1 == len(sheet):
            return tag in HEADER_TAGS and (not leading or len(cells) != self._width or tag == "I")
        below = sheet.row(index + 1)
        if is_comment(cells) or len(set(cells) - {""}) < max(2, filled(below) // 2 + 1):
            return False
        if leading and self._fits[index]:
            return self._is_set_off(index) and self._pattern.contradicts(cells, self._wanted)
        return len(cells) == len(below) and (bool(self._fits[index]) or not self._fits[index + 1])

    def _is_set_off(self, index: int) -> bool:
        """Whether a blank row stands above this one, and not above every one."""
        return bool(index and np.diff(self._sheet.numbers[index - 1 : index + 1]) > self._spacing)

    def _repeating(self) -> list[int]:
        """The rows that repeat the header, as where files were joined or pages printed."""
        if self._titles is None:
            return []
        sheet, at = self._sheet, self._wanted[0]
        rows = np.arange(self._header.start, len(sheet))
        texts = pc.utf8_trim(sheet.texts(at, rows), " \t\ufeff")
        same = rows[mask(pc.equal(texts, self._titles[at]))] if self._titles[at] else rows[:0]
        titles = self._titles[: extent(self._titles)]
        if not any(map(is_word, titles)):
            return []
        return [i for i in same.tolist() if (row := sheet.row(i))[: extent(row)] == titles]

    def _next_header(self, start: int) -> int:
        """Where the header is repeated. Another header with the same names is refused."""
        sheet, request = self._sheet, self._request
        repeat = next((index for index in self._repeats if index >= start), len(sheet))
        if self._titles is None or start >= repeat:
            return repeat
        score = request.score(self._titles)
        for index in naming(sheet, request, start):
            if index not in self._repeats and request.score(sheet.row(index)) >= score > 0:
                raise sheet.place(index).error(
                    f"a second table has the columns asked for, as has the one in row "
                    f"{self._header.names.place.row}. Choose one with {_RANGE}."
                )
        return repeat

    def _leave_table(self, start: int, stop: int) -> None:
        sheet = self._sheet
        if stop - start < 3 and not self._complete[start:stop].any():
            self._remarks += range(start, stop)
        else:
            sheet.place(start).warn(
                f"{self._shown(start)} begins another table, so rows {sheet.numbers[start]} to "
                f"{sheet.numbers[stop - 1]} were left out. {_RANGE} choose the rows to read."
            )

    def _check_above(self) -> None:
        """Rows above the header are titles, unless they look like its data."""
        sheet, index = self._sheet, self._header.index
        above = np.flatnonzero(self._good[: self._header.start if index is None else index])
        if not len(above):
            return
        has_heading = any(filled(sheet.row(i)) > 1 for i in range(above[0]))
        if not self._request.names:
            Place(sheet.source).warn(
                f"the table was taken to begin in row {self._header.names.place.row}, leaving out "
                f"numbers in {rows_named(sheet.numbers[above])}. {_RANGE} choose the rows to read."
            )
        elif not has_heading:
            for position in self._pattern.shapes:
                above = above[self._pattern.agrees(position, above)]
            if len(above) and index is not None and not _is_upper_header(sheet, above[-1], index):
                raise sheet.place(above[0]).error(
                    f"this looks like an operating point, but the header is in row "
                    f"{sheet.numbers[index]}. Move the row below the header, or set "
                    f"seeds.first_row to {sheet.numbers[index]}."
                )

    def _fitting(self) -> Mask:
        """Which rows differ from the header at most by delimiters at the end of the line."""
        sheet = self._sheet
        if sheet.delimiter is None:
            return np.ones(len(sheet), bool)
        fits = sheet.lengths >= (extent(self._header.names.plain) or self._width)
        long, position = np.flatnonzero(sheet.lengths > self._width), self._width
        while len(long := long[sheet.lengths[long] > position]):
            fits[long] = blank = matches(sheet.texts(position, long), r"^\s*$")
            long, position = long[blank], position + 1
        return fits

    def _refuse_ragged(self, rows: Indices) -> None:
        lengths = self._sheet.lengths[rows]
        wrong = ~self._fits[rows]
        if self._request.seeds.gaps == "skip":
            wrong &= (lengths > self._width) | self._complete[rows]
        if self._sheet.delimiter == "," and len(rows):
            # Among commas, a row longer than the others may hide an unquoted decimal comma.
            wrong |= lengths > max(self._width, lengths[0])
            wrong[0] |= lengths[0] > self._width and self._width in lengths
        if wrong.any():
            raise self._ragged(rows[wrong.argmax()])

    def _ragged(self, index: int) -> DataError:
        length, width = int(self._sheet.lengths[index]), self._width
        if length > width:
            fix = "Delete the surplus, or put quotes around a value that contains the delimiter."
        elif self._complete[index]:
            fix = "Add the missing cells, or delete the row."
        else:
            fix = "Add the missing cells, or set seeds.gaps to skip such rows."
        model = "first row" if self._titles is None else "header"
        return self._sheet.place(index, label_of(self._labels, min(length, width))).error(
            f"the {model} has {width} cells, but this row has {length}. {fix} "
            "If the table ends above it, set seeds.last_row."
        )

    def _refuse_swallowed_rows(self, rows: Indices) -> None:
        """Two stray quotes, such as ditto marks, join the rows between them into one cell."""
        sheet, delimiter = self._sheet, self._sheet.delimiter
        if delimiter is None:
            return
        broken = np.flatnonzero(matches(sheet.cells, r"[\r\n]"))
        for cell in broken[np.isin(sheet.rows_of(broken), rows)]:
            index = int(sheet.rows_of(cell))
            cells = sheet.cells[sheet.starts[index] : sheet.starts[index + 1]].to_pylist()
            lines = [line.split(delimiter) for line in delimiter.join(cells).splitlines()]
            whole = [line for line in lines if len(line) == self._width]
            if sum(all(is_number(line[at]) for at in self._wanted) for line in whole) > 1:
                label = label_of(self._labels, int(cell - sheet.starts[index]))
                raise sheet.place(index, label).error(
                    f"a quote opens here and takes in the operating points below it. {_QUOTING}"
                )

    def _report(self, rows: Indices, parts: int) -> None:
        sheet, place = self._sheet, Place(self._sheet.source)
        if parts > 1:
            place.warn(
                f"the header is repeated in {rows_named(sheet.numbers[self._repeats])}, and the "
                f"{parts} tables were read as one. {_RANGE} choose the rows to read."
            )
        if self._remarks and len(rows):
            shown = (f"row {sheet.numbers[i]} ({self._shown(i)})" for i in self._remarks[:3])
            more = f" and {len(self._remarks) - 3:,} more" * (len(self._remarks) > 3)
            place.warn(f"left out as headings, units or remarks: {listing(shown)}{more}.")

    def _shown(self, index: int) -> str:
        return quote(", ".join(filter(None, self._sheet.row(index))), 50)


def _is_upper_header(sheet: Sheet, above: int, index: int) -> bool:
    """Whether a row of numbers, such as those of buses, is the top of a header of two rows."""
    names: Sequence[str] = sheet.row(index)
    return above == index - 1 and len(set(names)) < len(names)
