"""Compare schedules that were solved with and without a frequency constraint."""

import os
from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from freqbound.config.limits import Limits
from freqbound.figures.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, figure

_STAGES = {"before": ("First solve", ORANGE), "after": ("After the loop closes", BLUE)}


def plot_hours(
    ways: Mapping[str, pd.DataFrame], limits: Limits, path: str | os.PathLike[str]
) -> None:
    """Draw the nadir and RoCoF of each way's schedule, from a simulated row for each hour."""
    criteria = {"nadir_hz": "Nadir (Hz below nominal)", "rocof_hz_s": "RoCoF (Hz/s)"}
    with figure(path, 9.5, 3.6) as canvas:
        canvas.suptitle("Each hour's largest loss, simulated")
        panels = canvas.subplots(1, 2)
        for axes, (criterion, label) in zip(panels, criteria.items(), strict=True):
            styles = zip(cycle([ORANGE, BLUE, GREEN, PURPLE, SKY, GREY]), cycle("so^vD"))
            for (way, hours), (colour, marker) in zip(ways.items(), styles, strict=False):
                values = hours[criterion].to_numpy(float, na_value=np.nan)
                axes.plot(values, marker=marker, ms=4, lw=1, color=colour, label=way)
            if (limit := getattr(limits, criterion)) is not None:
                axes.axhline(limit, color=BLACK, lw=0.8, ls="--", label="Limit; above is insecure")
            axes.set(xlabel="Hour", ylabel=label, ylim=(0, None))
            axes.locator_params("x", integer=True, steps=[1, 2, 3, 6, 10])
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)


def plot_commitment(
    summary: pd.DataFrame, hours: pd.DataFrame, limit_hz: float | None, path: str | os.PathLike[str]
) -> None:
    """Draw each way's simulated nadirs, and below them its cost, solve time and unstable hours.

    `summary` has a row for each way, and `cost_`, `seconds_` and `unstable_` columns for the
    stages `before` and `after`. `hours` has `way`, `stage`, `hour` and `nadir_hz`.
    """
    with figure(path, 9.5, 5.4) as canvas:
        grid = canvas.add_gridspec(2, height_ratios=[1.45, 1])
        top, bottom = canvas.add_subfigure(grid[0]), canvas.add_subfigure(grid[1])
        top.suptitle("Day-ahead unit commitment of a made-up fleet, simulated hour by hour")
        panels = top.subplots(1, len(summary), sharey=True, squeeze=False)[0]
        for axes, way in zip(panels, summary.index, strict=True):
            _nadirs(axes, hours[hours["way"] == way], limit_hz)
            axes.set_title(way)
        panels[0].set_ylabel("Simulated nadir (Hz)")
        top.legend(*panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=3)

        cost, seconds, unstable = bottom.subplots(1, 3, sharey=True)
        _bars(cost, summary.filter(like="cost_") / 1000, "Cost of the day (k€)", "{:,.0f}")
        _bars(seconds, summary.filter(like="seconds_"), "Solve time, cumulative (s)", "{:.1f}")
        _bars(unstable, summary.filter(like="unstable_"), "Unstable hours (h)", "{:.0f}")
        cost.set_yticks(range(len(summary)), summary.index)
        cost.invert_yaxis()


def _nadirs(axes: Axes, hours: pd.DataFrame, limit_hz: float | None) -> None:
    for (stage, (label, colour)), marker in zip(_STAGES.items(), "s.", strict=True):
        rows = hours[hours["stage"] == stage]
        axes.plot(
            rows["hour"], rows["nadir_hz"], marker=marker, ms=5, lw=1, color=colour, label=label
        )
    if limit_hz is not None:
        axes.axhline(limit_hz, color=BLACK, lw=0.8, ls="--", label="Limit; above is unstable")
    axes.set_xlabel("Time of day (h)")
    axes.set_xticks(range(0, int(hours["hour"].max()) + 2, 6))


def _bars(axes: Axes, values: pd.DataFrame, label: str, style: str) -> None:
    for (stage, (_, colour)), shift in zip(_STAGES.items(), (-0.2, 0.2), strict=True):
        sizes = values.filter(like=stage).to_numpy(float)[:, 0]
        bars = axes.barh(np.arange(len(sizes)) + shift, np.nan_to_num(sizes), 0.38, color=colour)
        texts = ["no loop" if np.isnan(size) else style.format(size) for size in sizes]
        for text, size in zip(axes.bar_label(bars, texts, padding=3, size=9), sizes, strict=True):
            text.set_color(GREY if np.isnan(size) else BLACK)
    axes.set_xlabel(label)
    axes.margins(x=0.22)
