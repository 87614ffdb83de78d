"""Where on the boundary each criterion, contingency and relay binds."""

import textwrap

import pandas as pd
from matplotlib.ticker import MaxNLocator

from freqbound.datasets.parquet import FilePath
from freqbound.figures import style
from freqbound.simulation.problem import Problem
from freqbound.study.binding import boundary_rows, causes

_SHOWN = 1500
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.BLACK, style.SKY)


def plot_binding(
    problem: Problem, rows: pd.DataFrame, path: FilePath, strongest: list[str]
) -> None:
    """A panel for each kind of cause, in the two parameters that best tell its causes apart."""
    boundary = boundary_rows(rows)
    found = causes(boundary)
    if not found:
        with style.figure(path, 8, 2) as canvas:
            style.nothing_to_show(canvas, "No search reached the boundary.")
        return
    shown = boundary.sample(min(_SHOWN, len(boundary)), random_state=0)
    with style.figure(path, max(7, 3.7 * len(found)), 4.8) as canvas:
        panels = canvas.subplots(1, len(found), squeeze=False)[0]
        for axes, (title, names) in zip(panels, found.items(), strict=True):
            points = boundary[strongest]
            # The share of each parameter's variance that lies between the groups.
            apart = (points.groupby(names).transform("mean").var() / points.var()).fillna(0)
            x, y = [*apart.round(2).sort_values(ascending=False, kind="stable").index, "margin"][:2]
            shares = names.value_counts(normalize=True)
            for (name, share), colour, marker in zip(
                shares.items(), _COLOURS, "o^sxDv", strict=False
            ):
                part = shown[(names[shown.index] == name).to_numpy(bool)]
                label = textwrap.fill(f"{name} ({share:.0%})", 36, max_lines=2, placeholder=" …")
                look = {"s": 9, "c": colour, "marker": marker, "linewidths": 0.6, "alpha": 0.7}
                # The space keeps a name that starts with an underscore in the legend.
                axes.scatter(part[x], part[y], label=f" {label}", **look)
            axes.set(title=title, xlabel=style.axis_label(problem, x))
            axes.set_ylabel(style.axis_label(problem, y))
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), markerscale=2)
