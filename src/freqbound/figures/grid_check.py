"""The frequency of some written rows, beside that of the solver which checked them."""

import os
from typing import Any

import numpy as np

from freqbound.figures.style import BLACK, GREY, VERMILION, figure, nothing_to_show

_MOST_PANELS = 4
#: For each `reference`: the keys of the two sides' criteria, their names, and their difference's.
_SIDES = {
    "andes": ("reduced", "andes", "Reduced model", "ANDES, full simulation", "Reduced − full"),
    "scipy": ("written", "checked", "Simulator", "Independent solver", "Difference"),
}


def plot_grid_check(check: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Draw both frequencies and their difference, for the rows of `check` that agree least."""
    own, other, own_name, other_name, difference = _SIDES[check.get("reference", "andes")]
    rows = [row for row in check["rows"] if row["curves"]]
    rows = sorted(rows, key=lambda row: -row["error"])[:_MOST_PANELS]
    with figure(path, 9.5, 4.6) as canvas:
        if not rows:
            nothing_to_show(canvas, "No row was simulated again.")
            return
        panels = canvas.subplots(
            2, len(rows), sharex=True, sharey="row", squeeze=False, height_ratios=[2.2, 1]
        )
        for row, top, bottom in zip(rows, *panels, strict=True):
            time, full, reduced = (
                np.array(row["curves"][name]) for name in ("time_s", f"{other}_hz", f"{own}_hz")
            )
            top.plot(time, full, color=BLACK, lw=1.8, label=other_name)
            top.plot(time, reduced, color=VERMILION, lw=1.2, ls="--", label=own_name)
            nadirs = (f"{row[model]['nadir_hz']:.4f}" for model in (own, other))
            machine = "" if row["output"] == "frequency" else f", {row['output']}"
            top.set_title(
                f"{row['role'].capitalize()} row of seed {row['seed_id']}\n"
                f"{row['contingency']}{machine}\n"
                f"nadir {' against '.join(nadirs)} Hz",
                fontsize=9,
            )
            bottom.axhline(0, color=GREY, lw=0.6)
            bottom.plot(time, 1000 * (reduced - full), color=VERMILION, lw=1)
            bottom.set_xlabel("Time after the event (s)")
        panels[0, 0].set_ylabel("Frequency deviation (Hz)")
        panels[1, 0].set_ylabel(f"{difference}\n(mHz)")
        canvas.legend(
            *panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2
        )
