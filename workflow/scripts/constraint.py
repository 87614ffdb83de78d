"""Train, calibrate and export the learned constraint."""

from pathlib import Path

from freqbound.optimize.stage import write_constraint
from freqbound.pipeline.job import Job, run


def main(job: Job, dataset: Path, onnx: Path, metrics: Path) -> list[str]:
    sentences = write_constraint(job.config, dataset, onnx, metrics, job.threads, job.progress)
    return [f"Constraint: {onnx}", *sentences]


if __name__ == "__main__":
    run(main)
