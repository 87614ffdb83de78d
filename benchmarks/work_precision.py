"""Draw each tool's time against the error that it was measured to make."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter

from freqbound.figures.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, figure

STYLES: dict[str, dict[str, Any]] = {
    "freqbound auto": {"color": BLUE, "marker": "o", "linewidth": 2.2},
    "freqbound rk4": {"color": SKY, "marker": "s"},
    "heyoka, no peaks": {"color": VERMILION, "marker": "^", "linestyle": "--"},
    "heyoka with events": {"color": VERMILION, "marker": "v"},
    "JAX scan, RK4": {"color": GREEN, "marker": "D"},
    "Diffrax Tsit5": {"color": ORANGE, "marker": "P"},
    "Diffrax Dopri8": {"color": PURPLE, "marker": "X"},
}


def draw(curves: Mapping[str, Sequence[dict[str, Any]]], goal: float, path: Path) -> None:
    with figure(path, 9.5, 4.8) as canvas:
        panels = canvas.subplots(1, 2, sharey=True)
        keys = {"error": "criteria", "gradient_error": "gradients"}
        for panel, (key, what) in zip(panels, keys.items(), strict=True):
            for name, rows in curves.items():
                found = np.array([(row[key], 1e6 * row["seconds"]) for row in rows])
                found = found[np.isfinite(found[:, 0])]
                panel.loglog(*found.T, label=name, markersize=4.5, **STYLES[name])
            panel.axvline(goal, color=GREY, linestyle=":", linewidth=1)
            panel.set_xlabel(f"Relative error of the {what}, 99th percentile")
            panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"1e{np.log10(x):.0f}"))
            panel.xaxis.set_minor_formatter(NullFormatter())
            panel.grid(alpha=0.25)
        panels[0].yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
        panels[0].yaxis.set_minor_formatter(NullFormatter())
        panels[0].set_ylabel("Microseconds a point, with all gradients")
        canvas.suptitle("The paper's system on one core. Lower and further left is better.")
        canvas.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
