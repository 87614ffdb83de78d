"""Simulate the points that teach a learner most."""

from pathlib import Path

from freqbound.pipeline.job import Job, run
from freqbound.study.guided_file import write_guided


def main(job: Job, output: Path) -> list[str]:
    return write_guided(job.problem, output, job.threads, job.progress, job.settings["code"])


if __name__ == "__main__":
    run(main)
