"""Notice rows of totals, means and extremes, which would otherwise pass for operating points."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from freqbound.histories.numbers import Floats
from freqbound.histories.place import Place, quote
from freqbound.histories.sheet import Column, Indices, Mask, matches

Statistic = Callable[[Floats], Any]
Locate = Callable[[int], Place]

_TOTAL = (
    "(grand ?|sub-?)?totals?|sum|summe|gesamt|totale|totaal|totalt|somme|suma|summa|yhteensä|razem"
    "|celkem|toplam|итого|всего|합계|소계|총계|계|合計|合计|总计|小計|小计|計"
)
_OTHERS = (
    r"averages?|avg|mean|median|m[aá]x(imum|imo)?|m[ií]n(imum|imo)?|std|st\.? ?dev|count"
    "|standard deviation|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde?|średnia"
    "|среднее|평균|최대|최소|(平均|最大|最小)[値值]?"
)
LABEL = rf"(?i)^\s*({_TOTAL}|{_OTHERS})\s*[:.]?\s*$"
# pandas describes a table with these too, but among values they are mistyped numbers.
_ANY_LABEL = LABEL + r"|^(25|50|75)%$"
_MENTION = rf"(?i)(^|\W)({_TOTAL}|{_OTHERS}|peak|rows|records)(\W|$)"
_MENTIONS_TOTAL = re.compile(rf"(?i)(?<!\w)({_TOTAL})(?!\w)")
_TIME = r"\d[-/:]\d|\d\.\d+\.|^\d{8}|\d[- ]\pL{3}[- ]|\pL{3} \d"
# Any row may be the largest or the smallest, so only a label makes that suspect.
_RARE: list[Statistic] = [np.sum, np.mean]
_ALL: list[Statistic] = [*_RARE, np.max, np.min, np.median, len, np.std, partial(np.std, ddof=1)]
# With fewer rows than this, a case called "Average" may well be the mean of the others.
_FEWEST_CASES = 4
_FOOT = 12
_STAMP_COLUMNS = 4
_MOST_SHOWN = 8


def _suspects(texts: pa.Array, order: int) -> tuple[Mask, bool]:
    """The rows whose labels need judging, and whether the others are times or numbers.

    `order` counts the columns that could hold labels.
    """
    marked = matches(texts, _ANY_LABEL)
    if order >= _STAMP_COLUMNS:
        return marked, False
    blank, words = matches(texts, r"^\s*$"), marked | ~matches(texts, r"^\PL*$|" + _TIME)
    mentions = marked | (words & matches(texts, _MENTION)) if words.any() else words
    stamped = bool((~words & ~blank).sum() > max(1, 2 * (words & ~mentions).sum()))
    marked |= mentions & stamped
    if order == 0:
        # Here any word among times or numbers stands out, whatever its language.
        marked |= words & stamped
        marked[-1] |= blank[-1] and not blank[:-1].any()
        marked[-_FOOT:] |= [bool(_MENTIONS_TOTAL.search(t)) for t in texts[-_FOOT:].to_pylist()]
    return marked, stamped


class Summaries:
    """Judges rows by their labels, and by whether their values summarise the other rows'."""

    def __init__(self, columns: Mapping[int, Column], values: Mapping[int, Floats]) -> None:
        self._columns, self._values = columns, values
        self._count = len(next(iter(values.values())))

    def find(self, labels: Iterable[tuple[pa.Array, Locate]]) -> Mask:
        """Which rows to leave out, given the other columns. Doubtful ones stay, with a warning."""
        found, judged = np.zeros(self._count, bool), np.zeros(self._count, bool)
        for order, (texts, place) in enumerate(labels):
            marked, stamped = _suspects(texts, order)
            rows = np.flatnonzero(marked & ~judged)
            # A column that is all such labels says what each row's values are.
            if len(rows) and (~marked).any():
                judged[rows] = True
                found[self._judge(rows, texts, stamped, place)] = True
        return found

    def _judge(self, rows: Indices, texts: pa.Array, stamped: bool, place: Locate) -> list[int]:
        plain = np.setdiff1d(np.arange(self._count), rows)
        timed = stamped and matches(texts.take(plain[:100]), _TIME).mean() > 0.5
        words = texts.take(rows).to_pylist()
        left_out, kept, repeated = [], [], len(set(words)) < len(words)
        for row, word in zip(rows.tolist(), words, strict=True):
            exact, mention = re.match(_ANY_LABEL, word), re.search(_MENTION, word)
            below, outside = row > plain[-1], not plain[0] < row < plain[-1]
            if stamped and (exact or mention):
                sure = (exact and timed) or self._summarises(row, plain, _ALL, 2)
            elif not outside or (repeated and not stamped):
                sure = False
            elif exact and below and _MENTIONS_TOTAL.search(word) and len(plain) > 1:
                sure = True
            else:
                sure = self._summarises(row, plain, _ALL if exact else _RARE, _FEWEST_CASES)
            if sure:
                left_out.append(row)
            elif exact or (timed and word.strip() and (outside or mention)):
                kept.append(row)

        def shown(some: list[int]) -> str:
            few = (f"{quote(texts[row])} in row {place(row).row}" for row in some[:_MOST_SHOWN])
            more = len(some) - _MOST_SHOWN
            return ", ".join(few) + f" and {more:,} more" * (more > 0)

        column = place(rows[0])._replace(row=None)
        if left_out:
            column.warn(f"left out as summaries of the other rows: {shown(left_out)}.")
        if kept:
            column.warn(
                f"read as operating points, though they may be summaries: {shown(kept)}. "
                "seeds.where or seeds.last_row leaves rows out."
            )
        return left_out

    def _summarises(
        self, row: int, plain: Indices, statistics: Sequence[Statistic], fewest: int
    ) -> bool:
        """Whether a row is a statistic of all plain rows, or of the last run of them above it."""
        above = plain[: np.searchsorted(plain, row)][-2000:]
        # Within a run of consecutive rows, a row's index less its place in the list is constant.
        offsets = above - np.arange(len(above))
        groups = [above[offsets == offsets[-1:]]] + [plain] * (not plain[0] < row < plain[-1])
        known = [at for at, values in self._values.items() if np.isfinite(values[row])]
        return any(
            len(group) >= fewest
            and (statistics is _ALL or any(np.ptp(self._values[at][group]) != 0 for at in known))
            and all(self._is_statistic(at, row, group, statistics) for at in known)
            for group in groups
        )

    def _is_statistic(
        self, position: int, row: int, group: Indices, statistics: Sequence[Statistic]
    ) -> bool:
        value, others = self._values[position][row], self._values[position][group]
        others = others[np.isfinite(others)]
        decimals = re.search(r"[.,](\d+)\s*$", self._columns[position].texts[row].as_py())
        # Half a unit of the last digit, unless that is so coarse as to let anything pass.
        rounding = min(0.51 * 10.0 ** -len(decimals[1] if decimals else ""), 0.01 * abs(value))
        slack = rounding + 1e-6 * abs(value)
        with np.errstate(all="ignore"):
            return len(others) > 1 and any(abs(f(others) - value) <= slack for f in statistics)
