"""Train and score classifiers. This is all that the study's worker processes import."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from freqbound.config.classifier import Classifier, Family, SetName
from freqbound.study.active_learning import learn_actively
from freqbound.study.classifiers import Decision, Labelled, fit
from freqbound.study.results import NO_ROWS, ONE_LABEL


@dataclass(frozen=True)
class Holdout:
    """Fresh draws, and which of them lie near a limit."""

    data: Labelled
    near: NDArray[np.bool_]


@dataclass(frozen=True)
class Case:
    """One training set, held to the rows or to the cost of the recommended mix at `size`."""

    comparison: str
    size: int
    rows: int
    #: In plain simulations.
    cost: float
    #: None where the classifier chooses its own rows from the series' pool.
    data: Labelled | None
    boundary_rows: int = 0
    note: str | None = None


@dataclass(frozen=True)
class Series:
    """All the cases of one kind of training set in one repeat."""

    name: SetName
    repeat: int
    cases: list[Case]
    #: Within a repeat, every network starts from the same weights.
    random_state: int
    pool: Labelled | None = None


def run_series(
    series: Series, family: Family, test: Holdout, settings: Classifier
) -> list[dict[str, Any]]:
    """Two rows of the study's table for each case, one for each test set."""

    def train(data: Labelled) -> Decision:
        return fit(family, data, settings, series.random_state)

    records = []
    # More threads would change the order of sums, and L-BFGS magnifies the last bit.
    with threadpool_limits(1):
        trained: dict[int, tuple[Labelled, Decision]] = {}
        if series.pool is not None:
            sizes = sorted({case.rows for case in series.cases} - {0})
            trained = dict(zip(sizes, learn_actively(series.pool, sizes, train), strict=True))
        called: dict[int, NDArray[np.bool_]] = {}
        for case in series.cases:
            note, share = case.note, np.nan
            if case.rows:
                # A series is nested, so two cases with as many rows have the same rows.
                if case.rows not in trained and case.data is not None:
                    trained[case.rows] = case.data, train(case.data)
                data, decide = trained[case.rows]
                if case.rows not in called:
                    called[case.rows] = decide(test.data.features) > 0
                note, share = note if data.has_both_labels else ONE_LABEL, data.unstable.mean()
            shared = {
                "comparison": case.comparison,
                "size": case.size,
                "training_set": series.name,
                "classifier": family,
                "repeat": series.repeat,
                "rows": case.rows,
                "boundary_rows": case.boundary_rows,
                "unstable_share": share,
                "cost": case.cost,
                "note": note or (None if case.rows else NO_ROWS),
            }
            verdicts = called.get(case.rows)
            for name, rows in (("all", np.ones_like(test.near)), ("near", test.near)):
                scores = score(
                    test.data.unstable[rows], None if verdicts is None else verdicts[rows]
                )
                records.append(shared | {"test_set": name} | scores)
    return records


def score(unstable: NDArray[np.bool_], called: NDArray[np.bool_] | None) -> dict[str, float]:
    """Error rates of the verdicts `called`; NaN without verdicts, or without points to count."""

    def wrong_among(rows: NDArray[np.bool_]) -> float:
        if called is None or not rows.any():
            return np.nan
        return float((called != unstable)[rows].mean())

    return {
        "test_points": len(unstable),
        "test_unstable": int(unstable.sum()),
        "error": wrong_among(np.ones_like(unstable)),
        "false_safe_rate": wrong_among(unstable),
        "false_alarm_rate": wrong_among(~unstable),
    }
