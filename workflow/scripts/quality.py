"""Write quality.json, and fail if a checked label, criterion or gradient is wrong."""

from pathlib import Path

from freqbound.datasets.quality import write_quality
from freqbound.pipeline.job import Job, run


def main(job: Job, dataset: Path, output: Path) -> list[str]:
    return [f"Quality: {output}. {write_quality(job.problem, dataset, output, job.progress)}"]


if __name__ == "__main__":
    run(main)
