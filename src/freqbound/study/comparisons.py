"""Compare two training sets in the study's table, repeat by repeat."""

import math
from dataclasses import dataclass

import pandas as pd

from freqbound.config.classifier import BASELINE, RECOMMENDED
from freqbound.study.results import FAMILY_NAMES, present, require_study, select

#: A lower mean error counts as a win only if it is lower in this share of the repeats too.
CLEAR_SHARE = 0.8
WIN, LOSS = "beat", "lost to"


@dataclass(frozen=True)
class Duel:
    """Two training sets' errors, in the repeats that have both."""

    ours: pd.Series
    theirs: pd.Series

    @property
    def outcome(self) -> str:
        gaps = self.theirs - self.ours
        if gaps.empty:
            return "could not be compared with"
        for sign, word in ((1, WIN), (-1, LOSS)):
            if sign * gaps.mean() > 0 and (sign * gaps > 0).mean() >= CLEAR_SHARE:
                return word
        return "showed no clear difference from"

    @property
    def ratio(self) -> float:
        return self.ours.mean() / self.theirs.mean() if self.theirs.mean() else math.inf


@dataclass(frozen=True)
class View:
    """One classifier at one size."""

    table: pd.DataFrame
    family: str
    size: int

    @classmethod
    def headline(cls, table: pd.DataFrame) -> "View":
        """The first classifier, at the largest size where equal cost could be compared."""
        require_study(table)
        family = present(table, "classifier", FAMILY_NAMES)[0]
        views = [cls(table, family, size) for size in sorted(set(table["size"]), reverse=True)]
        return next((view for view in views if len(view.duel("cost").ours)), views[0])

    def values(self, name: str, column: str, comparison: str, test_set: str = "all") -> pd.Series:
        """A number for each repeat that has one."""
        rows = select(
            self.table,
            classifier=self.family,
            size=self.size,
            training_set=name,
            comparison=comparison,
            test_set=test_set,
        )
        return rows.set_index("repeat")[column].dropna()

    def duel(self, comparison: str, ours: str = RECOMMENDED, theirs: str = BASELINE) -> Duel:
        errors = [self.values(name, "error", comparison) for name in (ours, theirs)]
        return Duel(*errors[0].align(errors[1], join="inner"))
