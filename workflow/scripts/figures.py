"""Draw the figures."""

from pathlib import Path

import pandas as pd

from freqbound.datasets.parquet import spread_rows
from freqbound.figures.learning_curves import plot_learning_curves
from freqbound.figures.rows import plot_rows
from freqbound.figures.searches import plot_searches
from freqbound.figures.slice import plot_slice
from freqbound.pipeline.job import Job, run


def main(job: Job, dataset: Path, study: Path, *figures: Path) -> list[str]:
    searches, rows, curves, plane = figures
    columns = ["seed_id", "role", "status", "label", "margin", *job.problem.sampled]
    shown = spread_rows(dataset, 20_000, columns).to_pandas()
    plot_searches(job.problem, shown, searches)
    plot_rows(job.problem, shown, rows)
    plot_learning_curves(pd.read_parquet(study), curves)
    plot_slice(job.config, plane)
    return [f"Figures: {searches.parent}"]


if __name__ == "__main__":
    run(main)
