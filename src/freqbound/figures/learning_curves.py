"""Test error against training rows, simulation cost and processor time."""

import os
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from freqbound.config.classifier import BASELINE, BUDGET_SET
from freqbound.figures import style
from freqbound.study.findings import findings
from freqbound.study.results import (
    FAMILY_NAMES,
    SECONDS,
    SET_NAMES,
    has_both_labels,
    is_timed,
    present,
    require_study,
    select,
)

#: Colour, marker and line. Each set differs in two of them at least.
_LOOKS = {
    "random": (style.VERMILION, "o", "-"),
    "sobol": (style.ORANGE, "D", ":"),
    "active": (style.BLACK, "x", "-."),
    "paper_mix": (style.GREY, "^", "-"),
    "paper_boundary": (style.PURPLE, "v", "--"),
    "newton_mix": (style.BLUE, "s", "-"),
    "newton_boundary": (style.SKY, "P", "--"),
    "newton_step": (style.SKY, "d", ":"),
    "guided": (style.GREEN, "*", "-"),
}
_AXES = {"rows": "Training rows", "cost": "Cost (plain simulations)", "time": "Processor time (s)"}
#: Sets stand this share of the axis apart, so that their bars do not hide each other.
_DODGE = 0.015


def plot_learning_curves(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Draw a column of panels for each learner in the study's table, and save them as a PNG."""
    require_study(table)
    if not has_both_labels(table):
        with style.figure(path, 8, 2) as canvas:
            style.nothing_to_show(canvas, findings(table)[0])
        return
    families, table = present(table, "classifier", FAMILY_NAMES), select(table, test_set="all")
    measures = list(_AXES)[: 3 if set(SECONDS) <= set(table.columns) else 2]
    measures = ["time"] if is_timed(table) else measures
    floor = 0.5 / table["test_points"].max()
    with style.figure(
        path, max(7, 1 + 2.2 * len(families)), max(4, 1 + 2.4 * len(measures))
    ) as canvas:
        grid = canvas.subplots(
            len(measures), len(families), sharex="row", sharey=True, squeeze=False
        )
        _scale_errors(grid[0, 0], 100 * table["error"].clip(lower=floor))
        if is_timed(table):  # With one budget, the axis would magnify how little the times differ.
            seconds = table[SECONDS].sum(axis=1, min_count=1)
            grid[0, 0].set(xscale="log", xlim=(seconds.min() / 2, seconds.max() * 2))
        for row, measure in zip(grid, measures, strict=True):
            row[0].set_ylabel("Test error (%)")
            for axes, family in zip(row, families, strict=True):
                _draw_panel(axes, select(table, classifier=family), measure, floor)
        for axes, family in zip(grid[0], families, strict=True):
            axes.set_title(FAMILY_NAMES[family].replace(" with", "\nwith"))
        handles = [
            Line2D([], [], label=SET_NAMES[name], **_look(name))
            for name in present(table, "training_set", SET_NAMES)
        ]
        canvas.legend(handles=handles, loc="outside lower center", ncols=4, handlelength=3)
        canvas.suptitle(_caption(table), fontsize=10)


def _look(name: str) -> dict[str, Any]:
    colour, marker, line = _LOOKS[name]
    width = 2.0 if name in (BASELINE, "guided") else 1.1
    return {
        "color": colour,
        "marker": marker,
        "ls": line,
        "lw": width,
        "ms": 5 + 4 * (marker == "*"),
    }


def _caption(table: pd.DataFrame) -> str:
    repeats = table["repeat"].nunique()
    text = f"Mean of {repeats} repeats; bars give the range." if repeats > 1 else "One repeat."
    if (table["error"] == 0).any():
        text += " No error at all is drawn as half a test point."
    return text


def _draw_panel(axes: Axes, cases: pd.DataFrame, measure: str, floor: float) -> None:
    axes.set(xscale="log", xlabel=_AXES[measure])
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)
    if measure == "time":
        # Guided rows at equal time are those at equal cost over again.
        extra = (cases["comparison"] == "time") & (cases["training_set"] == BASELINE)
        cases = cases[(cases["comparison"] == "cost") | extra | is_timed(cases)]
        cases = cases.assign(place=cases[SECONDS].sum(axis=1).clip(lower=1e-4))
        _plain_ticks(axes.xaxis, (1, 2, 5) if is_timed(cases) else (1,))
    else:
        cases = select(cases, comparison=measure)
        places = select(cases, training_set=BUDGET_SET).groupby("size")[measure].mean()
        places = places.index.to_series() if measure == "rows" else places.dropna().clip(lower=1)
        cases = cases.assign(place=cases["size"].map(places))
        span = max(places.max() / places.min(), 2)
        ticks: list[float] = []
        for place in places:
            if not ticks or place / ticks[-1] > span**0.3:
                ticks.append(place)
        axes.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    cases = cases.dropna(subset=["error", "place"])
    names = present(cases, "training_set", SET_NAMES)
    for index, name in enumerate(names):
        groups = select(cases, training_set=name).groupby(["comparison", "size"])
        errors = 100 * groups["error"].agg(["mean", "min", "max"]).clip(lower=floor)
        x = groups["place"].mean()
        if measure != "time":
            x = x * span ** (_DODGE * (index - (len(names) - 1) / 2))
        axes.plot(x, errors["mean"], **_look(name))
        axes.vlines(x, errors["min"], errors["max"], color=_LOOKS[name][0], lw=0.9)


def _scale_errors(axes: Axes, percentages: pd.Series) -> None:
    if percentages.isna().all():
        return
    low, high = percentages.min() / 1.25, percentages.max() * 1.25
    axes.set(yscale="log", ylim=(low, high))
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    _plain_ticks(axes.yaxis, steps)


def _plain_ticks(axis: Axis, steps: tuple[float, ...]) -> None:
    def plain(value: float, _: int) -> str:
        return np.format_float_positional(value, precision=3, fractional=False, trim="-")

    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(plain))
    axis.set_minor_locator(NullLocator())
