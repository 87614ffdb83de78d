"""Seeds against boundary rows: where they lie, and how far from the limits."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from freqbound.datasets.parquet import FilePath
from freqbound.figures.style import BLACK, GREEN, STABLE, UNSTABLE, axis_label, figure
from freqbound.simulation.problem import Problem

_SHOWN = 1500


def _scatter(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    rows = rows.sample(min(_SHOWN, len(rows)), random_state=0)
    for label, name, colour, marker in ((1, "Unstable", UNSTABLE, "x"), (0, "Stable", STABLE, ".")):
        part = rows[rows["label"] == label]
        axes.scatter(
            part[x], part[y], s=12, c=colour, marker=marker, linewidths=0.7, alpha=0.7, label=name
        )
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def plot_rows(problem: Problem, rows: pd.DataFrame, path: FilePath, strongest: list[str]) -> None:
    """`strongest` lists the sampled parameters, those that matter most first."""
    rows = rows[rows["label"].notna()]
    seeds = rows[rows["role"] == "seed"]
    boundary = rows[(rows["role"] == "boundary") & (rows["status"] == "ok")]
    x, y = [*strongest, "margin"][:2]
    with figure(path, 10, 3.8) as canvas:
        left, middle, right = canvas.subplots(1, 3)
        middle.sharex(left)
        middle.sharey(left)
        for axes, part, title in ((left, seeds, "Seeds"), (middle, boundary, "Boundary rows")):
            _scatter(axes, part, x, y)
            axes.set(title=title if len(part) else f"{title}: none", xlabel=axis_label(problem, x))
            axes.set_ylabel(axis_label(problem, y))
        decades = np.log10(
            100 * pd.concat([seeds, boundary])["margin"].dropna().abs().clip(1e-10, 1e3)
        )
        bins = np.histogram_bin_edges(decades, 40)
        for part, name, colour, style in (
            (seeds, "Seeds", BLACK, "--"),
            (boundary, "Boundary rows", GREEN, "-"),
        ):
            counts, _ = np.histogram(decades[decades.index.isin(part.index)], bins)
            right.stairs(
                100 * counts / max(1, counts.sum()),
                bins,
                color=colour,
                ls=style,
                lw=1.5,
                label=name,
            )
        right.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        right.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{10**value:.4g}"))
        right.set(title="Distance to the limit", xlabel="|margin| (%)", ylabel="Share of rows (%)")
        handles = left.get_legend_handles_labels()[0] + right.get_legend_handles_labels()[0]
        canvas.legend(handles=handles, loc="outside lower center", ncols=4, markerscale=2)
