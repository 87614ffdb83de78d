"""The look that every figure shares."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure, FigureBase

from freqbound.files import atomic
from freqbound.simulation.problem import Problem

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, BLACK, GREY = "#56B4E9", "#CC79A7", "#000000", "#777777"
STABLE, UNSTABLE = BLUE, ORANGE

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    # Users' names stay text, whatever dollar signs they hold; so ticks must not need TeX either.
    "text.parse_math": False,
}


@contextmanager
def figure(path: str | os.PathLike[str], width: float, height: float) -> Iterator[Figure]:
    """Yield an empty figure of this size in inches, and save it as a PNG."""
    with matplotlib.rc_context(_STYLE):
        canvas = Figure(figsize=(width, height), layout="constrained")
        yield canvas
        with atomic(path) as partial:
            canvas.savefig(partial, format="png", dpi=130)


def axis_label(problem: Problem, parameter: str) -> str:
    """With one sampled parameter, the second axis is `margin`."""
    if parameter not in problem.sampled:
        return "Margin (value/limit − 1)"
    unit = problem.unit(parameter)
    return f"{parameter} ({unit})" if unit else parameter


def nothing_to_show(canvas: FigureBase, why: str) -> None:
    canvas.text(0.5, 0.5, why, ha="center", va="center", color=GREY, wrap=True)
