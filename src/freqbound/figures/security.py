"""A grid's secure and insecure points, against its inertia and its largest loss."""

import pandas as pd

from freqbound.datasets.parquet import FilePath
from freqbound.figures import style
from freqbound.study.binding import boundary_rows

_MOST_UNITS = 5
_COLOURS = (style.GREEN, style.PURPLE, style.BLACK, style.SKY, style.VERMILION, style.GREY)


def plot_security(rows: pd.DataFrame, path: FilePath) -> None:
    """`rows` have the columns `kinetic_gws` and `loss_mw`."""
    seeds, boundary = rows[rows["role"] == "seed"], boundary_rows(rows)
    diverged = seeds["status"] == "diverged"
    with style.figure(path, 10, 4.6) as canvas:
        left, right = canvas.subplots(1, 2, sharex=True, sharey=True)
        for chosen, name, colour, marker in (
            ((seeds["label"] == 1) & ~diverged, "Insecure", style.UNSTABLE, "x"),
            (diverged, "Diverged", style.VERMILION, "+"),
            (seeds["label"] == 0, "Secure", style.STABLE, "o"),
        ):
            if chosen.any():
                look = {"s": 12, "c": colour, "marker": marker, "linewidths": 1.0, "alpha": 0.8}
                label = f"{name} ({chosen.mean():.0%})"
                left.scatter(
                    seeds["kinetic_gws"][chosen], seeds["loss_mw"][chosen], label=label, **look
                )
        column = next(name for name in ("tripped", "contingency", "binding") if name in boundary)
        causes = boundary[column].astype("string").fillna("others")
        causes = causes.where(causes.isin(causes.value_counts().index[:_MOST_UNITS]), "others")
        shares = causes.value_counts(normalize=True).items()
        for (cause, share), colour, marker in zip(shares, _COLOURS, "o^sDvx", strict=False):
            part = boundary[(causes == cause).to_numpy(bool)]
            look = {"s": 12, "c": colour, "marker": marker, "linewidths": 0.7, "alpha": 0.6}
            # The space keeps a name that starts with an underscore in the legend.
            label = f" {str(cause)[:24]} ({share:.0%})"
            right.scatter(part["kinetic_gws"], part["loss_mw"], label=label, **look)
        left.set(title="Seeds", ylabel="Largest loss (MW)")
        right.set_title(
            "Boundary rows, by the trip that binds" if len(boundary) else "Boundary rows: none"
        )
        for axes in (left, right):
            axes.set_xlabel("Kinetic energy online (GW·s)")
            if axes.collections:
                axes.legend(
                    loc="upper center",
                    bbox_to_anchor=(0.5, -0.14),
                    ncols=3,
                    markerscale=1.6,
                    handletextpad=0.2,
                )
