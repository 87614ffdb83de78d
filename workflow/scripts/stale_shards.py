"""Delete the shards that an earlier run with more batches left."""

from pathlib import Path

from freqbound.datasets.shards import stale_shards
from freqbound.pipeline.job import Job, run


def main(job: Job, first_shard: Path) -> None:
    for stale in stale_shards(first_shard, job.settings["batches"]):
        stale.unlink(missing_ok=True)
        job.log(f"Deleted {stale}.")


if __name__ == "__main__":
    run(main)
