"""Train, calibrate and export the learned constraint."""

from pathlib import Path

import pandas as pd

from freqbound.constraint.learn import slope_columns, training_columns
from freqbound.constraint.training_rows import read_rows
from freqbound.datasets.failure import refuse_failed
from freqbound.optimize.stage import write_constraint
from freqbound.pipeline.job import Job, run


def main(
    job: Job, onnx: Path, metrics: Path, dataset: Path, guided: Path | None = None
) -> list[str]:
    refuse_failed(dataset)
    table, problem, config = None, job.problem, job.config
    if guided:
        columns, optional = training_columns(problem), [*slope_columns(problem), "warning"]
        table = pd.concat(
            read_rows(file, columns, config.constraint.rows, config.random_seed, optional)
            for file in ([guided] if config.constraint.guided_rows else [guided, dataset])
        )
    work = job.threads, job.progress
    sentences = write_constraint(config, dataset, onnx, metrics, *work, table=table)
    return [f"Constraint: {onnx}", *sentences]


if __name__ == "__main__":
    run(main)
