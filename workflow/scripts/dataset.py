"""Merge the shards into dataset.parquet, and summarise it."""

from pathlib import Path

from freqbound.datasets.merge import merge_shards
from freqbound.datasets.summary import summarise
from freqbound.files import write_json
from freqbound.pipeline.job import Job, run


def main(job: Job, seeds: Path, first_shard: Path, dataset: Path, output: Path) -> list[str]:
    tally = merge_shards(job.problem, seeds, first_shard.parent, dataset, job.threads, job.progress)
    summary = summarise(job.problem, tally, dataset.stat().st_size)
    write_json(output, summary)
    return [f"Dataset: {dataset}. {summary['made']}", *summary["warnings"], *summary["hints"]]


if __name__ == "__main__":
    run(main)
