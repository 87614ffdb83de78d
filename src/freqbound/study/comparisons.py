"""Compare two training sets in the study's table, repeat by repeat."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from freqbound.arrays import Floats
from freqbound.config.classifier import BASELINE, BUDGET_SET
from freqbound.study.results import (
    FAMILY_NAMES,
    SET_NAMES,
    WITH_GRADIENTS,
    is_timed,
    present,
    require_study,
    select,
)

#: How often two equally good methods may be declared different.
FALSE_ALARMS = 0.05
WIN, LOSS, DRAW, VOID = "better", "worse", "no clear difference", "not compared"


@dataclass(frozen=True)
class Duel:
    """The numbers of test points that two methods got wrong, in the repeats that have both."""

    ours: Floats
    theirs: Floats
    #: Among how many duels a winner is sought. The interval widens to match (Bonferroni).
    among: int = 1
    #: Whether the repeats have the same test points, whose luck then does not average out.
    same_points: bool = False
    #: How many points each of the wrong ones that were simulated stands for, on either side.
    weights: tuple[float, float] = (1.0, 1.0)

    @property
    def _logs(self) -> Floats:
        # Half a point keeps a perfect score finite.
        return np.log((self.ours + 0.5) / (self.theirs + 0.5))

    @property
    def ratio(self) -> float:
        """Our errors over theirs, as a geometric mean."""
        return math.exp(self._logs.mean()) if len(self.ours) else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """Student's paired interval for `ratio`."""
        repeats = len(self.ours)
        if repeats < 2:
            return 0.0, math.inf
        # A few small counts can agree by chance, so the variance is at least that of counting.
        counting = (
            self.weights[0] / (self.ours + 0.5) + self.weights[1] / (self.theirs + 0.5)
        ).mean()
        error = math.sqrt(max(self._logs.var(ddof=1), counting) / repeats)
        level = 1 - FALSE_ALARMS / 2 / self.among
        luck = ndtri(level) * math.sqrt(counting) if self.same_points else 0.0
        factor = math.exp(min(math.hypot(error * stdtrit(repeats - 1, level), luck), 99))
        return self.ratio / factor, self.ratio * factor

    @property
    def outcome(self) -> str:
        low, high = self.interval
        return VOID if not len(self.ours) else WIN if high < 1 else LOSS if low > 1 else DRAW


@dataclass(frozen=True)
class Entry:
    """One learner on one training set, with a row of the table for each repeat that scored it."""

    name: str
    family: str
    rows: pd.DataFrame
    same_points: bool = False

    def mean(self, column: str = "error") -> float:
        return float(self.rows[column].mean()) if column in self.rows else math.nan

    def against(self, other: "Entry", among: int = 1) -> Duel:
        wrong = [entry.rows["error"] * entry.rows["test_points"] for entry in (self, other)]
        ours, theirs = (side.to_numpy(float) for side in wrong[0].align(wrong[1], join="inner"))
        mine, others = (float(np.fmax(e.mean("error_weight"), 1)) for e in (self, other))
        return Duel(ours, theirs, among, self.same_points, (mine, others))


@dataclass(frozen=True)
class View:
    """One comparison at one size."""

    table: pd.DataFrame
    size: int
    comparison: str = "cost"

    @classmethod
    def headline(cls, table: pd.DataFrame) -> "View":
        """Equal cost at the largest size where it could be compared, or else equal rows."""
        require_study(table)
        sizes = sorted(set(table["size"]), reverse=True)
        comparisons = ("time",) if is_timed(table) else ("cost", "rows")
        views = [cls(table, size, comparison) for comparison in comparisons for size in sizes]
        for view in views:
            if view.best(view.contender).against(view.best(BASELINE)).outcome != VOID:
                return view
        return views[0]

    @property
    def names(self) -> list[str]:
        return present(self.table, "training_set", SET_NAMES)

    @property
    def families(self) -> list[str]:
        return present(self.table, "classifier", FAMILY_NAMES)

    @property
    def contender(self) -> str:
        """The set that is put to the test. It is fixed before any result is seen."""
        return "guided" if "guided" in self.names else BUDGET_SET

    def entry(self, name: str, family: str, test_set: str = "all") -> Entry:
        rows = select(
            self.table,
            training_set=name,
            classifier=family,
            size=self.size,
            comparison=self.comparison,
            test_set=test_set,
        )
        scored = rows.dropna(subset="error").set_index("repeat")
        return Entry(name, family, scored, is_timed(self.table))

    def best(self, name: str) -> Entry:
        """The set with the learner that suits it best, of those scored in most repeats."""
        entries = [self.entry(name, family) for family in self.families]
        return min(entries, key=lambda entry: (-len(entry.rows), entry.mean()))

    def sides(self) -> tuple[list[Entry], list[Entry]]:
        """The methods with gradients and those without, each with the fewest errors first."""
        entries = [self.entry(name, family) for name in self.names for family in self.families]
        scored = sorted((entry for entry in entries if len(entry.rows)), key=Entry.mean)
        return (
            [entry for entry in scored if entry.family in WITH_GRADIENTS],
            [entry for entry in scored if entry.family not in WITH_GRADIENTS],
        )

    def winner(self) -> Entry:
        """Random rows, unless the contender clearly beats them, or another set beats either."""
        random, contender = self.best(BASELINE), self.best(self.contender)
        holder = contender if contender.against(random).outcome == WIN else random
        others = [self.best(name) for name in self.names if name not in (BASELINE, contender.name)]
        better = [entry for entry in others if entry.against(holder, len(others)).outcome == WIN]
        return min(better, key=Entry.mean, default=holder)
