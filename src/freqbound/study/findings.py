"""Say in words what the study's table shows."""

import math
from dataclasses import replace

import pandas as pd

from freqbound.config.classifier import BASELINE, BUDGET_SET
from freqbound.study.comparisons import DRAW, FALSE_ALARMS, VOID, WIN, Duel, Entry, View
from freqbound.study.results import (
    FAMILY_NAMES,
    NEAR,
    SECONDS,
    SET_NAMES,
    has_both_labels,
    is_timed,
    select,
)

#: Fewer wrong test points than this, in a repeat, leave an interval wide.
_FEW_ERRORS = 10
_ROWS = {
    "random": "plain random rows",
    "sobol": "Sobol points",
    "active": "rows from active learning",
    "paper_mix": "the paper's mix",
    "paper_boundary": "the paper's boundary rows",
    "newton_mix": "Newton's mix",
    "newton_boundary": "Newton's boundary rows",
    "newton_step": "seeds and one Newton step from each",
    "guided": "guided rows",
}
_LEARNERS = {
    "mlp": "an MLP on the labels",
    "svm": "an SVM on the labels",
    "trees": "boosted trees on the margins",
    "margin": "a network on the margins",
    "units": "the unit network on the margins",
    "sobolev": "a network on the margins and gradients",
}


def findings(table: pd.DataFrame) -> list[str]:
    """Plain sentences on a study's table. The first says what to train on."""
    view = View.headline(table)
    if table["rows"].isna().all():
        return [f"The study was {table['note'].iloc[0]}."]
    if not has_both_labels(table):
        return [_one_class(table), *_notes(table)]
    if is_timed(table):
        return [*_at_equal_time(view), *_notes(table)]
    return [_advice(view), *_duels(view), *_arrivals(view), *_doubts(view), *_notes(table)]


def method(table: pd.DataFrame) -> str:
    """How to read the figures that `findings`, `overview` and `details` give."""
    view, repeats = View.headline(table), table["repeat"].nunique()
    equal, points = f"{view.size:,} rows", select(table, test_set="all")["test_points"].mean()
    if view.comparison == "cost":
        budget = view.best(BUDGET_SET).mean("cost")
        equal = f"the arithmetic of {budget:,.0f} plain simulations"
    if view.comparison == "time":
        seconds = select(table, size=view.size)[SECONDS].sum(axis=1).mean()
        return (
            f"Each method gets the processor time of {view.size:,} plain simulations, about "
            f"{_two_digits(seconds)} s, to choose, simulate and train. Errors are means of "
            f"{repeats} repeat{'s' * (repeats > 1)} on the same {points:,.0f} fresh draws. A ratio "
            f"of errors has its paired {1 - FALSE_ALARMS:.0%} interval in brackets."
        )
    return (
        f"Each training set gets {equal}. Errors are means of {repeats} "
        f"repeat{'s' * (repeats > 1)}, each scored on about "
        f"{points:,.0f} fresh draws. A ratio of errors "
        f"has its paired {1 - FALSE_ALARMS:.0%} interval in brackets, and gives each set its best "
        "learner unless one is named."
    )


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """Text for display: each learner's error on each training set, as the findings compare them.

    It is empty if all the test points have one label.
    """
    view = View.headline(table)
    return pd.DataFrame(
        {"Training set": SET_NAMES[name]}
        | {FAMILY_NAMES[one]: percent(view.entry(name, one).mean()) for one in view.families}
        for name in view.names
        if has_both_labels(table)
    )


def details(table: pd.DataFrame) -> pd.DataFrame:
    """Text for display: more on each training set, with its best learner."""
    view, rows = View.headline(table), []
    for best in map(view.best, view.names if has_both_labels(table) else ()):
        duel = best.against(view.best(BASELINE))
        rows.append(
            {
                "Training set": SET_NAMES[best.name],
                "Errors over random's": "1" if best.name == BASELINE else ratio(duel),
                "Rows": _number(best.mean("rows"), ",.0f"),
                f"Error within {NEAR:.0%} of a limit": percent(
                    view.entry(best.name, best.family, "near").mean()
                ),
                "Unstable, called stable": percent(best.mean("false_safe_rate")),
                "Stable, called unstable": percent(best.mean("false_alarm_rate")),
            }
            | {
                title: _number(best.mean(column), ".3f")
                for title, column in zip(
                    ("Simulating (s)", "Choosing (s)", "Training (s)"), SECONDS, strict=True
                )
            }
        )
    return pd.DataFrame(rows)


def _number(value: float, style: str) -> str:
    return "n/a" if math.isnan(value) else format(value, style)


def _two_digits(value: float) -> str:
    """Never in scientific notation."""
    decimals = max(0, 1 - math.floor(math.log10(float(f"{value:.2g}")))) if value else 0
    return f"{value:,.{decimals}f}"


def percent(share: float) -> str:
    return "n/a" if math.isnan(share) else f"{_two_digits(100 * share)}%"


def ratio(duel: Duel) -> str:
    """A ratio of errors, with its interval if that says anything."""
    if duel.outcome == VOID:
        return "n/a"
    low, high = duel.interval
    interval = f" ({_two_digits(low)} to {_two_digits(high)})" if high < 1e4 * low else ""
    return _two_digits(duel.ratio) + interval


def _one_class(table: pd.DataFrame) -> str:
    points, unstable = select(table, test_set="all")[["test_points", "test_unstable"]].iloc[0]
    opening = "No training set could be compared with another"
    if not points:
        return f"{opening}: no test point has a certain label."
    reached = (
        "the search did reach a boundary, but hardly any draws lie beyond it"
        if table["boundary_rows"].any()
        else "no search reached a boundary"
    )
    return (
        f"{opening}: all {points:,} test points are {'unstable' if unstable else 'stable'} and "
        f"{reached}, so change the limits or the ranges in model.parameters."
    )


def _advice(view: View) -> str:
    winner, random = view.winner(), view.best(BASELINE)
    if winner.rows.empty:
        return "No training set had enough usable rows to be compared with another."
    text = (
        f"Train {_LEARNERS[winner.family]} of {_ROWS[winner.name]}, which mislabelled "
        f"{percent(winner.mean())} of fresh points"
    )
    equal = f"at equal {view.comparison}"
    if winner.name == BASELINE:
        if len(winner.rows) < 2:
            return f"{text}; one repeat cannot show that other rows do better."
        return f"{text}; no other rows did clearly better {equal}."
    text += f" against {percent(random.mean())} for random rows {equal}"
    timed = replace(view, comparison="time")
    if timed.best(winner.name).against(timed.best(BASELINE)).outcome in (WIN, VOID):
        return f"{text}."
    return f"{text}; where only processor time counts, more random rows will do."


def _described(entry: Entry) -> str:
    return f"{_LEARNERS[entry.family]} of {_ROWS[entry.name]}"


def _at_equal_time(view: View) -> list[str]:
    """The best method, and the best with gradients against the best without."""
    ours, rivals = view.sides()
    if not ours + rivals:
        return ["No training set had enough usable rows to be compared with another."]
    best = min(ours + rivals, key=Entry.mean)
    lines = [
        f"In equal processor time the fewest errors came from {_described(best)}: it mislabelled "
        f"{percent(best.mean())} of fresh points, and called "
        f"{percent(best.mean('false_safe_rate'))} of the unstable ones stable."
    ]
    if ours and rivals:
        # Both sides are the best of several, so neither is favoured by being picked.
        duel = ours[0].against(rivals[0])
        lines.append(
            f"Gradients against none: {duel.outcome}, {ratio(duel)} times the errors. That is "
            f"{_described(ours[0])} against {_described(rivals[0])}."
        )
        if duel.outcome == DRAW:
            lines[0] += " Whether gradients help is not clear; raise classifier.seconds to tell."
    return lines


def _duels(view: View) -> list[str]:
    """A line for each question that the table can answer."""
    ours, timed = view.best(view.contender), replace(view, comparison="time")
    rivals = [view.best(name) for name in view.names if name != ours.name]
    others = [entry for entry in rivals if entry.name != BASELINE and len(entry.rows)]
    name, rows = SET_NAMES[ours.name], replace(view, comparison="rows")
    questions: list[tuple[str, Entry, Entry]] = [
        (f"{name} against random", ours, view.best(BASELINE)),
        (f"{name} against random, at equal time", timed.best(ours.name), timed.best(BASELINE)),
    ]
    if others:
        rival = min(others, key=Entry.mean)
        questions.append((f"{name} against {_ROWS[rival.name]}", ours, rival))
    for title, first, second in (
        ("Margins against labels, on random rows", "margin", "mlp"),
        ("Gradients against more random rows", "sobolev", "margin"),
    ):
        if view.comparison == "cost":
            questions.append((title, view.entry(BASELINE, first), view.entry(BASELINE, second)))
    for one in {rows.comparison: rows, view.comparison: view}.values():
        title = f"Newton's mix against random, for an MLP on labels at equal {one.comparison}"
        questions.append((title, one.entry(BUDGET_SET, "mlp"), one.entry(BASELINE, "mlp")))
    return [
        f"{title}: {duel.outcome}, {ratio(duel)} times the errors."
        for title, first, second in questions
        if (duel := first.against(second)).outcome != VOID
    ]


def _arrivals(view: View) -> list[str]:
    mix = view.best(BUDGET_SET)
    # Two rows in three, if every search arrives.
    if mix.rows.empty or mix.mean("boundary_rows") >= mix.mean("rows") / 2:
        return []
    return [
        f"Only {percent(mix.mean('boundary_rows') / mix.mean('rows'))} of Newton's mix lies on "
        "the boundary: the other searches gave up. Widen the bounds of the steered parameters, or "
        "raise sampling.max_iterations."
    ]


def _doubts(view: View) -> list[str]:
    """What would settle an open verdict."""
    duel = view.best(view.contender).against(view.best(BASELINE))
    if duel.outcome != DRAW:
        return []
    if len(duel.ours) < 2:
        return ["With one repeat, any difference may be chance. Raise classifier.repeats."]
    if duel.ours.mean() < _FEW_ERRORS:
        return ["Too few test points are wrong to tell much. Raise classifier.test_points."]
    return []


def _notes(table: pd.DataFrame) -> list[str]:
    cases = select(table, test_set="all")
    return [
        f"In {count} of {len(cases)} cases: {note}."
        for note, count in sorted(cases["note"].dropna().value_counts().items())
    ]
