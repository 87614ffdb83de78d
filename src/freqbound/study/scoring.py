"""Train every learner on every training set of one repeat, and score it on fresh draws."""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from freqbound.arrays import Floats, Mask
from freqbound.config import Config
from freqbound.config.classifier import BASELINE, Family, SetName
from freqbound.study.labelled import usable
from freqbound.study.learners import Learner
from freqbound.study.results import NEAR, ONE_LABEL, SECONDS, TOO_MANY_ROWS
from freqbound.study.simulated_points import Sources
from freqbound.study.training_sets import Case, TrainingSets

Record = dict[str, Any]

#: Guided and random rows are compared at equal time for these learners.
_TIMED = ("margin", "sobolev")
#: Random rows have had their time once they have used this share of it.
_FAIR_SHARE = 0.8
_MOST_RESIZES = 3


def run_repeat(config: Config, number: int) -> list[Record]:
    """The repeat's rows of the study's table."""
    # More threads would change the order of sums, and training magnifies the last bit.
    with threadpool_limits(1):
        return list(Repeat(Sources(config), number).records())


class Repeat:
    """Training sets, test points and initial weights that no other repeat shares."""

    def __init__(self, sources: Sources, number: int) -> None:
        self.number, self.settings = number, sources.config.classifier
        table = sources.evaluate(sources.test_points(number))
        table = table[usable(table)]
        self.features, self.unstable = (
            sources.scaling.features(table),
            table["label"].to_numpy(bool),
        )
        self.near = (table["margin"].abs() <= NEAR).to_numpy()
        # Where every point has one label, searches fail at great cost. No rival need match that.
        self.sets = TrainingSets(sources, number, 0 < self.unstable.sum() < len(table))

    def records(self) -> Iterator[Record]:
        settings, largest = self.settings, {}
        for family, name in itertools.product(settings.families, settings.training_sets):
            supply = self.sets.supply(name, family)
            # A supply is nested, so two cases with as many rows have the same rows.
            done: dict[int, list[Record]] = {}
            for size in settings.sizes:
                cases = {"rows": supply.at_rows(size)}
                if self.sets.budgets:
                    cases["cost"] = supply.at_cost(self.sets.budgets[size])
                for comparison, case in cases.items():
                    rows = len(case.data or ())
                    if not rows or rows not in done:
                        done[rows] = self.scores(family, case)
                    largest[name, family] = [record | _spent(case) for record in done[rows]]
                    yield from self._named(largest[name, family], comparison, size, name, family)

        timed = [
            family
            for (name, family), records in largest.items()
            if name == "guided" and family in _TIMED and self.sets.budgets
            if records[0]["rows"] and largest[BASELINE, family][0]["rows"]
        ]
        for family in timed:
            time_s = max(_seconds(largest["guided", one]) for one in timed)
            random = self._in_the_same_time(family, largest[BASELINE, family], time_s)
            yield from self._named(largest["guided", family], "time", size, "guided", family)
            yield from self._named(random, "time", size, BASELINE, family)

    def _in_the_same_time(self, family: Family, found: list[Record], time_s: float) -> list[Record]:
        """Scores of as many random rows as can be simulated and trained on in this time."""
        most = self.settings.max_rows
        for _ in range(_MOST_RESIZES):
            share = _seconds(found) / time_s
            if share >= _FAIR_SHARE:
                break
            if found[0]["rows"] >= most:
                return self.scores(family, Case(note=TOO_MANY_ROWS))
            # Time grows more slowly than rows do, as a fit has a fixed part.
            rows = min(math.ceil(found[0]["rows"] / share**1.1), most)
            supply = self.sets.drawn(BASELINE, family == "sobolev", rows, 0)
            found = self.scores(family, supply.at_rows(min(rows, len(supply.data))))
        return found

    def scores(self, family: Family, case: Case) -> list[Record]:
        """Train on the case, and give a record for each test set."""
        called, note, share, training_s = None, case.note, np.nan, np.nan
        if case.data:
            learner, began = (
                Learner(family, self.settings, self.sets.random_state),
                time.process_time(),
            )
            decide = learner.fit(case.data)
            training_s, share = time.process_time() - began, case.data.unstable.mean()
            called = decide(self.features) > 0 if len(self.features) else self.unstable
            note = None if case.data.has_both_labels else ONE_LABEL
        shared = _spent(case) | {
            "rows": len(case.data or ()),
            "boundary_rows": case.boundary_rows,
            "unstable_share": share,
            "note": note,
            "training_s": training_s,
        }
        return [
            shared
            | {"test_set": name}
            | score(self.unstable[rows], None if called is None else called[rows])
            for name, rows in (("all", np.ones_like(self.near)), ("near", self.near))
        ]

    def _named(
        self, records: list[Record], comparison: str, size: int, name: SetName, family: Family
    ) -> list[Record]:
        key = {"comparison": comparison, "size": size, "training_set": name, "classifier": family}
        return [record | key | {"repeat": self.number} for record in records]


def _spent(case: Case) -> Record:
    return {"cost": case.cost, "simulation_s": case.simulation_s, "selection_s": case.selection_s}


def _seconds(records: list[Record]) -> float:
    return max(sum(records[0][column] for column in SECONDS), 1e-6)


def score(unstable: Mask, called: Mask | None, weights: Floats | None = None) -> dict[str, float]:
    """Error rates of the verdicts `called`; NaN without verdicts, or without points to count.

    Each point stands for as many as its weight says.
    """
    counts = np.ones(len(unstable)) if weights is None else weights
    wrong = counts * (False if called is None else called != unstable)

    def wrong_among(rows: Mask) -> float:
        if called is None or not rows.any():
            return np.nan
        return float(wrong[rows].sum() / counts[rows].sum())

    return {
        "test_points": round(counts.sum()),
        "test_unstable": round(counts[unstable].sum()),
        "error": wrong_among(np.ones_like(unstable)),
        "false_safe_rate": wrong_among(unstable),
        "false_alarm_rate": wrong_among(~unstable),
        "error_weight": float(wrong @ wrong / wrong.sum()) if wrong.any() else 1.0,
    }
