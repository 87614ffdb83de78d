"""Write seeds.parquet."""

from pathlib import Path

from freqbound.datasets.seed_table import count_seeds, write_history_seeds, write_random_seeds
from freqbound.pipeline.job import Job, run


def main(job: Job, seeds: Path) -> list[str]:
    notes = []
    if job.config.seeds.file:
        notes = write_history_seeds(job.problem, Path(job.config.seeds.file), seeds)
    else:
        write_random_seeds(job.problem, seeds)
    return [f"Seeds: {seeds} ({count_seeds(seeds):,})", *notes]


if __name__ == "__main__":
    run(main)
