"""Optimise with the learned constraint."""

from pathlib import Path

from freqbound.datasets.failure import refuse_failed
from freqbound.optimize.stage import write_optimum
from freqbound.pipeline.job import Job, run


def main(job: Job, dataset: Path, onnx: Path, optimum: Path) -> list[str]:
    refuse_failed(dataset)
    sentences = write_optimum(job.config, dataset, onnx, optimum, job.threads, job.progress)
    return [f"Optimum: {optimum}", *sentences]


if __name__ == "__main__":
    run(main)
