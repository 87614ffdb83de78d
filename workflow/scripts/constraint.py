"""Train, calibrate and export the learned constraint."""

from pathlib import Path

from freqbound.datasets.failure import refuse_failed
from freqbound.optimize.stage import write_constraint
from freqbound.pipeline.job import Job, run


def main(job: Job, dataset: Path, onnx: Path, metrics: Path) -> list[str]:
    refuse_failed(dataset)
    table = None
    if count := job.config.constraint.guided_rows:
        from freqbound.study.guided_rows import sample_guided  # It brings in scikit-learn.

        table = sample_guided(count, job.config.compiled(), threads=job.threads)
    work = job.threads, job.progress
    sentences = write_constraint(job.config, dataset, onnx, metrics, *work, table=table)
    return [f"Constraint: {onnx}", *sentences]


if __name__ == "__main__":
    run(main)
