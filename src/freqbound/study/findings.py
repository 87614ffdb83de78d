"""Say in words what the study's table shows."""

import math

import pandas as pd

from freqbound.config.classifier import BASELINE, RECOMMENDED
from freqbound.study.comparisons import CLEAR_SHARE, LOSS, Duel, View
from freqbound.study.results import FAMILY_NAMES, NEAR, SET_NAMES, has_both_labels, present, select

#: Fewer test points than this near a limit give no more than a hint.
_FEW_POINTS = 100
_BOUNDARY_SETS = {
    "newton_boundary": "Newton's boundary rows alone",
    "newton_mix": "the recommended mix",
    "paper_boundary": "the paper's boundary rows alone",
    "paper_mix": "the paper's sampler with its seeds",
}
_RIVALS = {
    "sobol": "Sobol points",
    "active": "active learning",
    "paper_mix": _BOUNDARY_SETS["paper_mix"],
}
_COMPARISONS = ("rows", "cost")


def findings(table: pd.DataFrame) -> list[str]:
    """Plain sentences on a study's table. The first says whether boundary data beat random."""
    view = View.headline(table)
    if not has_both_labels(table):
        return [_one_class(table), *_notes(table)]
    parts = [_near(view), _kinds_of_error(view), *_rivals(view), *_losses(table)]
    return [_verdict(view), *_arrivals(view), *parts, _spread(view), *_notes(table)]


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """Text for display: a row for each training set, at the size that the findings quote.

    It is empty if all the test points have one label.
    """
    view = View.headline(table)
    if not has_both_labels(table):
        return pd.DataFrame()
    lead, rows = FAMILY_NAMES[view.family], []
    for name in present(table, "training_set", SET_NAMES):
        afforded = view.values(name, "rows", "cost")
        afforded = afforded[afforded > 0]
        row = {
            "Training set": SET_NAMES[name],
            f"{lead} error, {view.size:,} rows": _ranged(view.values(name, "error", "rows")),
            "Near a limit": _mean(view.values(name, "error", "rows", "near")),
            "False-safe": _mean(view.values(name, "false_safe_rate", "rows")),
            "False-alarm": _mean(view.values(name, "false_alarm_rate", "rows")),
            "Rows at equal cost": f"{afforded.mean():,.0f}" if len(afforded) else "n/a",
            f"{lead} error, equal cost": _ranged(view.values(name, "error", "cost")),
        }
        for family in present(table, "classifier", FAMILY_NAMES)[1:]:
            errors = View(table, family, view.size).values(name, "error", "rows")
            row[f"{FAMILY_NAMES[family]} error, {view.size:,} rows"] = _mean(errors)
        rows.append(row)
    return pd.DataFrame(rows)


def _percent(share: float) -> str:
    """Two significant digits, never in scientific notation."""
    if math.isnan(share):
        return "n/a"
    decimals = max(0, 1 - math.floor(math.log10(float(f"{100 * share:.2g}")))) if share else 0
    return f"{100 * share:.{decimals}f}%"


def _mean(shares: pd.Series) -> str:
    return _percent(shares.mean())


def _ranged(shares: pd.Series) -> str:
    if shares.nunique() < 2:
        return _mean(shares)
    return f"{_mean(shares)} ({_percent(shares.min())} to {_percent(shares.max())})"


def _outcomes(rows: Duel, cost: Duel, rival: str) -> str:
    if rows.outcome == cost.outcome:
        return f"{rows.outcome} {rival} at equal rows and at equal cost"
    return f"{rows.outcome} {rival} at equal rows, and {cost.outcome} it at equal cost"


def _one_class(table: pd.DataFrame) -> str:
    points, unstable = select(table, test_set="all")[["test_points", "test_unstable"]].iloc[0]
    opening = "Boundary data could not be compared with random data, at equal rows or equal cost"
    if not points:
        return f"{opening}: no test point has a certain label. Shorten solver.dt."
    reached = (
        "The search did reach a boundary, but hardly any draws lie beyond it"
        if table["boundary_rows"].any()
        else "No search reached a boundary"
    )
    return (
        f"{opening}: all {points:,} test points are {'unstable' if unstable else 'stable'}. "
        f"{reached}. Change the limits or the ranges in model.parameters so that both labels occur."
    )


def _verdict(view: View) -> str:
    rows, cost = (view.duel(comparison) for comparison in _COMPARISONS)
    text = f"Boundary data {_outcomes(rows, cost, 'random data')}"
    if len(rows.ours):
        text += (
            f": trained on {view.size:,} rows of the recommended mix, the "
            f"{FAMILY_NAMES[view.family]} mislabels {_mean(rows.ours)} of fresh draws, against "
            f"{_mean(rows.theirs)} with as many random rows"
        )
    if len(rows.ours) and len(cost.ours):
        afforded = view.values(BASELINE, "rows", "cost")[cost.ours.index].mean()
        text += f" and {_mean(cost.theirs)} with the {afforded:,.0f} random rows that cost as much"
    return f"{text}."


def _arrivals(view: View) -> list[str]:
    rows, arrived = (view.values(RECOMMENDED, c, "rows").sum() for c in ("rows", "boundary_rows"))
    # Two rows in three, if every search arrives.
    if arrived >= rows / 2:
        return []
    return [
        f"Only {_percent(arrived / rows)} of the recommended mix's rows lie on the boundary, not "
        "the usual two thirds: the other searches gave up, and their cost is counted. Widen the "
        "bounds of the steered parameters, or raise sampling.max_iterations."
    ]


def _near(view: View) -> str:
    points = select(view.table, test_set="near")["test_points"].iloc[0]
    if not points:
        return (
            f"No test point lies within {NEAR:.0%} of a limit, so the error there is unknown. "
            "Raise classifier.test_points."
        )
    ours, theirs, dearer = (
        view.values(name, "error", comparison, "near")
        for name, comparison in ((RECOMMENDED, "rows"), (BASELINE, "rows"), (BASELINE, "cost"))
    )
    return (
        f"Within {NEAR:.0%} of a limit ({points:,} of the test points), the mix's error is "
        f"{_mean(ours)}, against {_mean(theirs)} for as many random rows"
        + (f" and {_mean(dearer)} at equal cost." if len(dearer) else ".")
        + (" That is few points; raise classifier.test_points." if points < _FEW_POINTS else "")
    )


def _kinds_of_error(view: View) -> str:
    safe, alarm = (
        [_mean(view.values(name, column, "rows")) for name in (RECOMMENDED, BASELINE)]
        for column in ("false_safe_rate", "false_alarm_rate")
    )
    return (
        f"With the mix, {safe[0]} of unstable points are called stable (false-safe) and "
        f"{alarm[0]} of stable points unstable (false alarm); with as many random rows, "
        f"{safe[1]} and {alarm[1]}."
    )


def _rivals(view: View) -> list[str]:
    sentences = []
    for name in present(view.table, "training_set", _RIVALS):
        rows, cost = (view.duel(comparison, theirs=name) for comparison in _COMPARISONS)
        first, second = (
            f"at equal {comparison}"
            + (f" ({_mean(duel.ours)} against {_mean(duel.theirs)})" if len(duel.ours) else "")
            for comparison, duel in zip(_COMPARISONS, (rows, cost), strict=True)
        )
        if rows.outcome != cost.outcome:
            second = f"{cost.outcome} {'them' if name == 'sobol' else 'it'} {second}"
        sentences.append(f"The mix {rows.outcome} {_RIVALS[name]} {first} and {second}.")
    return sentences


def _worst_loss(table: pd.DataFrame, family: str, comparison: str, ours: str, theirs: str) -> str:
    """Figures for the size at which `ours` loses most heavily; empty if it never loses."""
    duels = {
        size: View(table, family, size).duel(comparison, ours, theirs)
        for size in set(table["size"])
    }
    lost = [(duel.ratio, size) for size, duel in duels.items() if duel.outcome == LOSS]
    if not lost:
        return ""
    size = max(lost)[1]
    more = f", the worst of {len(lost)} sizes" if len(lost) > 1 else ""
    return f"{_mean(duels[size].ours)} against {_mean(duels[size].theirs)} at size {size:,}{more}"


def _losses(table: pd.DataFrame) -> list[str]:
    """Where any boundary set loses to random data, and where the mix loses to active learning."""
    to_random, to_active = [], []
    for family in present(table, "classifier", FAMILY_NAMES):
        for comparison in _COMPARISONS:
            where = f"for the {FAMILY_NAMES[family]} at equal {comparison}"
            losers = [
                f"{words} ({loss})"
                for name, words in _BOUNDARY_SETS.items()
                if (loss := _worst_loss(table, family, comparison, name, BASELINE))
            ]
            if losers:
                to_random.append(
                    f"Boundary data lost to random data {where}, with {'; '.join(losers)}."
                )
            if loss := _worst_loss(table, family, comparison, RECOMMENDED, "active"):
                to_active.append(f"{where} ({loss})")
    sentences = to_random or ["No boundary set clearly lost to random data, at any size."]
    if to_active:
        sentences.append(
            f"The mix lost to active learning {'; '.join(to_active)}. Active learning's cost "
            "leaves out its retraining after every round."
        )
    return sentences


def _spread(view: View) -> str:
    repeats = view.table["repeat"].nunique()
    points = select(view.table, test_set="all")["test_points"].iloc[0]
    scored = f"{points:,} fresh draws from the distributions in model.parameters"
    if repeats == 1:
        return (
            f"Errors come from one repeat, scored on {scored}, so any difference may be chance. "
            "Raise classifier.repeats to see the spread."
        )
    ours, theirs = (_ranged(view.values(name, "error", "rows")) for name in (RECOMMENDED, BASELINE))
    return (
        f"Errors are means of {repeats} repeats, scored on {scored}. With the range, they are "
        f"{ours} for the mix and {theirs} for random rows. A win or a loss must hold in the mean "
        f"and in at least {CLEAR_SHARE:.0%} of the repeats."
    )


def _notes(table: pd.DataFrame) -> list[str]:
    cases = select(table, test_set="all", classifier=table["classifier"].iloc[0])
    return [
        f"In {count} of {len(cases)} cases: {note}."
        for note, count in sorted(cases["note"].dropna().value_counts().items())
    ]
