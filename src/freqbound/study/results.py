"""The study's table: its columns, its notes and the names that readers see."""

import pandas as pd

from freqbound.errors import DataError

#: A test point is near a limit when its margin is at most this in size.
NEAR = 0.01

#: The columns and their meanings. The first six identify a row.
COLUMNS = {
    "comparison": "What is equal across the training sets: `rows`, `cost` or `time`.",
    "size": "The entry of `classifier.sizes`: the rows, or the size of `newton_mix` whose cost "
    "is the budget. For a grid or a fleet, the budget of time in plain simulations.",
    "classifier": "One of `classifier.families`.",
    "training_set": "One of `classifier.training_sets`.",
    "repeat": "Number of the repeat, from 0.",
    "test_set": "`all` fresh draws, or those `near` a limit: within 1% of it.",
    "rows": "Rows trained on.",
    "boundary_rows": "Those of them where a search arrived at the boundary.",
    "unstable_share": "Share of the rows that are unstable.",
    "cost": "What the rows cost in plain simulations: by arithmetic, or by time if that is all "
    "that is compared.",
    "test_points": "Points in the test set.",
    "test_unstable": "Those of them that are unstable.",
    "error": "Share of the test points that get the wrong label.",
    "false_safe_rate": "Share of the unstable test points that are called stable.",
    "false_alarm_rate": "Share of the stable test points that are called unstable.",
    "error_weight": "How many test points each wrong one stands for, on average. It is above 1 "
    "where only some of them were simulated.",
    "note": "Why a case was skipped or says little; null otherwise.",
    "simulation_s": "Processor seconds spent simulating the rows and checking their labels.",
    "selection_s": "Processor seconds spent choosing them, with the retraining that this takes.",
    "training_s": "Processor seconds of the final fit.",
}
#: These vary from run to run. A table may lack them.
SECONDS = ["simulation_s", "selection_s", "training_s"]

ONE_LABEL = "the training set has one label only"
NO_ROWS = "skipped, since the budget buys no usable row"
TOO_FEW_ROWS = "skipped, since too few usable rows were found"
TOO_MANY_ROWS = "skipped, since it needs more rows than classifier.max_rows"
TOO_DEAR = (
    "skipped, since classifier.seconds buys about {:,} simulations of this model and the smallest "
    "study takes {:,}. Raise it to {:,}, or list fewer contingencies"
)

FAMILY_NAMES = {
    "mlp": "MLP on labels",
    "svm": "SVM on labels",
    "trees": "Boosted trees",
    "margin": "Margin network",
    "units": "Unit network",
    "sobolev": "Network with gradients",
}
#: The learners that read gradients, and pay for them.
WITH_GRADIENTS = ("sobolev",)
SET_NAMES = {
    "random": "Random",
    "sobol": "Sobol",
    "active": "Active learning",
    "paper_mix": "Paper's mix",
    "paper_boundary": "Paper's boundary rows",
    "newton_mix": "Newton's mix",
    "newton_boundary": "Newton's boundary rows",
    "newton_step": "One Newton step",
    "guided": "Guided",
}


def require_study(table: pd.DataFrame) -> None:
    """Refuse a table that the study did not make."""
    missing = [name for name in COLUMNS if name not in (*table.columns, *SECONDS, "error_weight")]
    if missing or table.empty:
        fault = f"has no column {missing[0]!r}" if missing else "is empty"
        raise DataError(
            f"The table {fault}. Give what run_study returned, or the contents of a "
            "classifier.parquet."
        )


def present(table: pd.DataFrame, column: str, names: dict[str, str]) -> list[str]:
    """Those of `names` that occur in a column, in their usual order."""
    return [name for name in names if (table[column] == name).any()]


def is_timed(table: pd.DataFrame) -> bool:
    """Whether it compares at equal time alone, as the study of a grid or a fleet does."""
    return bool((table["comparison"] == "time").all())


def has_both_labels(table: pd.DataFrame) -> bool:
    """Without both labels among the test points, errors say nothing about a training set."""
    tests = select(table, test_set="all")
    return bool(tests["test_unstable"].between(0, tests["test_points"], "neither").any())


def select(table: pd.DataFrame, **equal: object) -> pd.DataFrame:
    """The rows whose columns have these values."""
    for column, value in equal.items():
        table = table[table[column] == value]
    return table
