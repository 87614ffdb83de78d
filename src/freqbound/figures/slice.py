"""A slice through the parameters, with the true and the learned boundaries."""

import os
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from freqbound.config import ConfigSource
from freqbound.figures.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    UNSTABLE,
    VERMILION,
    axis_label,
    figure,
)
from freqbound.study.boundary_slice import Plane, compute_plane
from freqbound.study.results import FAMILY_NAMES

_LEARNED = {
    "random": ("Learned from random rows", VERMILION, (0, (5, 2))),
    "newton_mix": ("Learned from Newton's mix", BLUE, (0, (1, 1.2))),
    "guided": ("Learned from guided rows", GREEN, (0, (1, 1.2))),
}
_TRUE_WIDTH, _LEARNED_WIDTH = 1.0, 2.2
_UNSTABLE_FILL, _INFEASIBLE_FILL = (UNSTABLE, 0.2), (GREY, 0.4)
_MOST_NAMED = 8


def plot_slice(
    config: ConfigSource, path: str | os.PathLike[str], strongest: Sequence[str] = ()
) -> None:
    """Draw a panel for a small budget and one for a large one, and save them as a PNG."""
    plane = compute_plane(config, strongest)
    names = list(plane.axes)
    with figure(path, 10, 5) as canvas:
        learned = plane.decisions or {0: {}}
        panels = canvas.subplots(1, len(learned), sharey=True, squeeze=False)[0]
        for axes, (size, decisions) in zip(panels, learned.items(), strict=True):
            (_draw_plane if len(names) == 2 else _draw_line)(axes, plane, decisions)
            axes.set(title=_title(plane, size), xlabel=axis_label(plane.problem, names[0]))
        panels[0].set_ylabel(axis_label(plane.problem, [*names, "margin"][1]))
        if caption := _caption(plane):
            canvas.suptitle(textwrap.fill(caption, 115), fontsize=10)
        canvas.legend(handles=_legend(plane), loc="outside lower center", ncols=3, handlelength=3)


def _crosses(values: np.ndarray) -> bool:
    return bool((values > 0).any() and (values <= 0).any())


def _draw_plane(axes: Axes, plane: Plane, decisions: dict[str, np.ndarray]) -> None:
    x, y = plane.axes.values()
    # Contours need finite values, and a diverged point is unstable.
    margin, outside = np.minimum(plane.margin, 1).T, np.isnan(plane.margin).T
    if outside.any():
        axes.contourf(x, y, outside, [0.01, 2], colors=[_INFEASIBLE_FILL])
    if (margin > 0).any():
        # A band includes its lowest level, but a margin of exactly zero is stable.
        axes.contourf(x, y, margin, [1e-300, 2], colors=[_UNSTABLE_FILL])
    for name, decision in decisions.items():
        _, colour, dashes = _LEARNED[name]
        shown = np.where(outside, np.nan, decision.T)
        if _crosses(shown):
            axes.contour(
                x, y, shown, [0], colors=colour, linestyles=[dashes], linewidths=_LEARNED_WIDTH
            )
    if _crosses(margin):
        axes.contour(x, y, margin, [0], colors=BLACK, linewidths=_TRUE_WIDTH)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    axes.locator_params(nbins=6)


def _draw_line(axes: Axes, plane: Plane, decisions: dict[str, np.ndarray]) -> None:
    """With one sampled parameter, a boundary is a point: mark each along the margin's curve."""
    (x,), margin = plane.axes.values(), plane.margin
    axes.plot(x, np.where(np.isfinite(margin), margin, np.nan), color=GREY)
    for where, fill in ((margin > 0, _UNSTABLE_FILL), (np.isnan(margin), _INFEASIBLE_FILL)):
        axes.fill_between(x, 0, 1, where, facecolor=fill, transform=axes.get_xaxis_transform())

    def crossings(values: np.ndarray) -> np.ndarray:
        inside = ~np.isnan(margin[1:]) & ~np.isnan(margin[:-1])
        return ((x[1:] + x[:-1]) / 2)[np.diff(values > 0) & inside]

    for name, decision in decisions.items():
        _, colour, dashes = _LEARNED[name]
        for place in crossings(decision):
            axes.axvline(place, color=colour, ls=dashes, lw=_LEARNED_WIDTH)
    for place in crossings(margin):
        axes.axvline(place, color=BLACK, lw=_TRUE_WIDTH)
    axes.set_xlim(x[0], x[-1])
    axes.locator_params(nbins=6)


def _title(plane: Plane, size: int) -> str:
    title = f"{FAMILY_NAMES[plane.family]}, for the cost of {size:,} simulations"
    inside = ~np.isnan(plane.margin)
    if not plane.decisions.get(size):
        return ""
    wrong = [
        f"{((decision > 0) != (plane.margin > 0))[inside].mean():.1%} {name.split('_')[-1]}"
        for name, decision in plane.decisions[size].items()
    ]
    return f"{title}\nShare of this slice mislabelled: {', '.join(wrong)}"


def _caption(plane: Plane) -> str:
    held = [
        f"{name} = {value:.6g} {plane.problem.unit(name)}".strip()
        for name, value in list(plane.held.items())[:_MOST_NAMED]
    ]
    if len(plane.held) > _MOST_NAMED:
        held.append(f"and {len(plane.held) - _MOST_NAMED} more held fixed")
    sentences = [f"Slice at {', '.join(held)}".rstrip(".") + "."] if held else []
    if np.isnan(plane.margin).all():
        sentences.append("This slice lies wholly outside the model's domain.")
    elif not _crosses(plane.margin):
        label = "unstable" if (plane.margin > 0).any() else "stable"
        sentences.append(f"No boundary crosses this slice: every point is {label}.")
    return " ".join(sentences)


def _legend(plane: Plane) -> list[Artist]:
    handles: list[Artist] = [
        Line2D([], [], color=BLACK, lw=_TRUE_WIDTH, label="True boundary"),
        Patch(facecolor=_UNSTABLE_FILL, label="Unstable"),
    ]
    handles += [
        Line2D([], [], color=colour, ls=dashes, lw=_LEARNED_WIDTH, label=label)
        for name, (label, colour, dashes) in _LEARNED.items()
        if any(name in decisions for decisions in plane.decisions.values())
    ]
    if len(plane.axes) == 1:
        handles.append(Line2D([], [], color=GREY, label="Margin"))
    if np.isnan(plane.margin).any():
        handles.append(Patch(facecolor=_INFEASIBLE_FILL, label="Outside the model's domain"))
    return handles
