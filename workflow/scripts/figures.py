"""Measure which parameters matter most, and draw the figures."""

from pathlib import Path

import pandas as pd

from freqbound.datasets.parquet import write_frame
from freqbound.figures.binding import plot_binding
from freqbound.figures.learning_curves import plot_learning_curves
from freqbound.figures.rows import plot_rows
from freqbound.figures.searches import plot_searches
from freqbound.figures.security import plot_security
from freqbound.figures.slice import plot_slice
from freqbound.pipeline.job import Job, run
from freqbound.sampling.dispatch import dispatch_of
from freqbound.study.binding import read_rows
from freqbound.study.grid_findings import grid_findings, with_inertia_and_loss
from freqbound.study.influence import influence
from freqbound.study.simulated_points import Sources


def main(job: Job, dataset: Path, study: Path, table: Path, *outputs: Path) -> list[str]:
    searches, rows, binding, curves, plane, *of_a_grid = outputs
    shown = read_rows(job.problem, dataset)
    ranked = influence(Sources(job.config), shown[shown["role"] == "seed"])
    write_frame(ranked, table, job.problem, job.settings["config"])
    strongest = list(ranked["parameter"])
    plot_searches(job.problem, shown, searches)
    plot_rows(job.problem, shown, rows, strongest)
    plot_binding(job.problem, shown, binding, strongest)
    plot_learning_curves(pd.read_parquet(study), curves)
    plot_slice(job.config, plane, strongest)
    if dispatch := dispatch_of(job.problem):
        security, units, buses = of_a_grid
        plot_security(with_inertia_and_loss(dispatch, shown), security)
        found = grid_findings(dispatch, shown)
        write_frame(found.units, units, job.problem, job.settings["config"])
        write_frame(found.buses, buses, job.problem, job.settings["config"])
    return [f"Figures: {searches.parent}"]


if __name__ == "__main__":
    run(main)
