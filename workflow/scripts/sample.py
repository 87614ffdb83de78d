"""Write one batch's shard."""

from pathlib import Path

from freqbound.datasets.batch import write_shard
from freqbound.pipeline.job import Job, run


def main(job: Job, shard: Path, seeds: Path | None = None) -> None:
    start, stop = job.settings["start"], job.settings["stop"]
    write_shard(job.problem, start, stop, seeds, shard, job.threads, job.progress)


if __name__ == "__main__":
    run(main)
