"""The paper's Fig. 1: frequency and RoCoF before and after a search in each direction."""

import pandas as pd
from matplotlib.axes import Axes

from freqbound.api.frames import trajectories
from freqbound.datasets.parquet import FilePath
from freqbound.figures.style import BLACK, STABLE, UNSTABLE, figure, nothing_to_show
from freqbound.simulation.problem import Problem

_WORDS = ("stable", "unstable")
_SIGNALS = (
    ("deviation_hz", "nadir_hz", "Frequency deviation (Hz)"),
    ("rocof_hz_s", "rocof_hz_s", "RoCoF (Hz/s)"),
)


def _example(rows: pd.DataFrame, label: int) -> pd.DataFrame | None:
    """A seed with this label, fairly far from the limit, and its row with the other label."""
    ok = rows[rows["status"] == "ok"]
    ends = ok[(ok["role"] == "boundary") & (ok["label"] != label)]
    seeds = ok[
        (ok["role"] == "seed") & (ok["label"] == label) & ok["seed_id"].isin(ends["seed_id"])
    ]
    if seeds.empty:
        return None
    seed = seeds.sort_values("margin", key=abs).iloc[[int(0.85 * len(seeds))]]
    return pd.concat([seed, ends[ends["seed_id"] == seed["seed_id"].iloc[0]].head(1)])


def _draw(
    axes: Axes,
    problem: Problem,
    pair: pd.DataFrame,
    curves: pd.DataFrame,
    signal: tuple[str, str, str],
) -> None:
    column, criterion, title = signal
    sign = {"fall": -1, "rise": 1}.get(problem.direction)
    peaks = []
    for (index, row), style in zip(pair.iterrows(), ("--", "-"), strict=True):
        mine = curves[curves["point"] == index].dropna(subset=column)
        if mine.empty:
            continue
        worst = mine.loc[(sign * mine[column] if sign else mine[column].abs()).idxmax()]
        channel = [key for key in ("contingency", "output") if key in mine]
        mine = mine[(mine[channel] == worst[channel]).all(axis=1)]
        name = "Seed" if row["role"] == "seed" else "Boundary row"
        colour = UNSTABLE if row["label"] else STABLE
        axes.plot(
            mine["time_s"],
            mine[column],
            style,
            color=colour,
            label=f"{name}, {_WORDS[row['label']]}",
        )
        peaks.append(worst[column])
    limit = getattr(problem.config.limits, criterion)
    if limit is not None:
        for number, side in enumerate({1 if peak > 0 else -1 for peak in peaks}):
            axes.axhline(side * limit, color=BLACK, lw=1, ls=":", label=None if number else "Limit")
    if sign and peaks:
        # The overshoot on the other side does not count, and would flatten the part that does.
        reach = 1.15 * max(*map(abs, peaks), limit or 0, 1e-9)
        axes.set_ylim(*sorted((sign * reach, -sign * 0.5 * reach)))
    axes.set(xlabel="Time (s)", ylabel=title)


def plot_searches(problem: Problem, rows: pd.DataFrame, path: FilePath) -> None:
    with figure(path, 9, 6.4) as canvas:
        for label, panel in enumerate(canvas.subfigures(2, 1, squeeze=False).flat):
            panel.suptitle(f"From {_WORDS[label]} to {_WORDS[1 - label]}")
            pair = _example(rows, label)
            if pair is None:
                nothing_to_show(panel, f"No {_WORDS[label]} seed reached the other side.")
                continue
            curves = trajectories(pair[list(problem.sampled)], problem.config)
            for axes, signal in zip(panel.subplots(1, 2), _SIGNALS, strict=True):
                _draw(axes, problem, pair, curves, signal)
            drawn = {line.get_label(): line for axes in panel.axes for line in axes.lines}
            named = [line for name, line in drawn.items() if not str(name).startswith("_")]
            panel.legend(handles=named, loc="outside lower center", ncols=3)
