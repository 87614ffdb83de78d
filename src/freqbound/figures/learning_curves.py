"""Test error against training rows and against simulation cost."""

import os

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from freqbound.config.classifier import BASELINE, RECOMMENDED
from freqbound.figures import style
from freqbound.study.findings import findings
from freqbound.study.results import (
    FAMILY_NAMES,
    NEAR,
    SET_NAMES,
    has_both_labels,
    present,
    require_study,
    select,
)

#: Colour, marker and line. Each set differs in two of them at least.
_LOOKS = {
    "random": (style.VERMILION, "o", "-"),
    "sobol": (style.ORANGE, "D", ":"),
    "active": (style.BLACK, "x", "-."),
    "paper_mix": (style.GREEN, "^", "-"),
    "paper_boundary": (style.PURPLE, "v", "--"),
    "newton_mix": (style.BLUE, "s", "-"),
    "newton_boundary": (style.SKY, "P", "--"),
}
_PANELS = (
    ("rows", "all", "equal rows"),
    ("cost", "all", "equal cost"),
    ("rows", "near", f"equal rows, within {NEAR:.0%} of a limit"),
)
#: Sets stand this share of the axis apart, so that their bars do not hide each other.
_DODGE = 0.008


def plot_learning_curves(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Draw a row of panels for each classifier in the study's table, and save them as a PNG."""
    require_study(table)
    if not has_both_labels(table):
        with style.figure(path, 8, 2) as canvas:
            style.nothing_to_show(canvas, findings(table)[0])
        return
    families = present(table, "classifier", FAMILY_NAMES)
    with style.figure(path, 11, 1.2 + 3 * len(families)) as canvas:
        grid = canvas.subplots(len(families), len(_PANELS), squeeze=False)
        for row, family in zip(grid, families, strict=True):
            for axes, (comparison, test_set, title) in zip(row, _PANELS, strict=True):
                axes.set_title(f"{FAMILY_NAMES[family]}, {title}")
                _draw_panel(axes, select(table, classifier=family, test_set=test_set), comparison)
        handles = [
            Line2D([], [], label=SET_NAMES[name], **_look(name))
            for name in present(table, "training_set", SET_NAMES)
        ]
        canvas.legend(handles=handles, loc="outside lower center", ncols=4, handlelength=3)
        canvas.suptitle(_caption(table), fontsize=10)


def _look(name: str) -> dict:
    colour, marker, line = _LOOKS[name]
    width = 2.2 if name in (BASELINE, RECOMMENDED) else 1.1
    return {"color": colour, "marker": marker, "ls": line, "lw": width, "ms": 5}


def _caption(table: pd.DataFrame) -> str:
    repeats = table["repeat"].nunique()
    text = f"Mean of {repeats} repeats; bars give the range." if repeats > 1 else "One repeat."
    if (table["error"] == 0).any():
        text += " No error at all is drawn as half of one test point."
    return text


def _draw_panel(axes: Axes, both: pd.DataFrame, comparison: str) -> None:
    """`both` holds both comparisons, so that their panels get the same scale."""
    part = select(both, comparison=comparison)
    scored = part.dropna(subset="error")
    if scored.empty:
        why = (
            "Nothing could be trained"
            if part["test_points"].any()
            else "No test point is this near"
        )
        axes.text(0.5, 0.5, why, ha="center", color=style.GREY, transform=axes.transAxes)
        axes.set_axis_off()
        return
    places = pd.Series({size: size for size in sorted(set(scored["size"]))})
    if comparison == "cost":
        places = select(part, training_set=RECOMMENDED).groupby("size")["cost"].mean()[places.index]
    places = places.clip(lower=1)
    span = max(places.max() / places.min(), 2)
    names, floor = present(scored, "training_set", SET_NAMES), 0.5 / part["test_points"].max()
    axes.set(xscale="log", xlim=(places.min() / span**0.08, places.max() * span**0.08))
    _scale_errors(axes, 100 * both["error"].clip(lower=floor))
    for index, name in enumerate(names):
        errors = select(scored, training_set=name).groupby("size")["error"]
        stats = 100 * errors.agg(["mean", "min", "max"]).clip(lower=floor)
        x = places[stats.index] * span ** (_DODGE * (index - (len(names) - 1) / 2))
        axes.plot(x, stats["mean"], **_look(name))
        axes.vlines(x, stats["min"], stats["max"], color=_LOOKS[name][0], lw=0.9)
    axes.set_xlabel("Training rows" if comparison == "rows" else "Cost (plain simulations)")
    ticks: list[float] = []
    for place in sorted(places):
        if not ticks or place / ticks[-1] > span**0.17:
            ticks.append(place)
    axes.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(axis="y", color="0.92")
    axes.set_axisbelow(True)


def _scale_errors(axes: Axes, percentages: pd.Series) -> None:
    low, high = percentages.min() / 1.25, percentages.max() * 1.25
    axes.set(yscale="log", ylim=(low, high), ylabel="Test error (%)")
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(FuncFormatter(_plain))
    axes.yaxis.set_minor_locator(NullLocator())


def _plain(value: float, _: int) -> str:
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")
