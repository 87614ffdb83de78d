"""Name and identify the files that hold one batch each."""

import hashlib
import json

from freqbound.datasets.parquet import FilePath, read_metadata
from freqbound.simulation.problem import Problem

SHARD_NAME = "batch-{batch}.parquet"
#: The config keys that a dataset's values depend on.
DATASET_KEYS = ("random_seed", "model", "limits", "contingencies", "solver", "seeds", "sampling")


def batch_label(batch: int) -> str:
    return f"{batch:05d}"


def batch_ranges(count: int, size: int) -> list[tuple[int, int]]:
    """Batches have a fixed size, so that more seeds only add batches."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def fingerprint(problem: Problem, seeds: FilePath | None) -> str:
    """A digest of all that decides a shard's values. `seeds` is a converted history, if any."""
    config = problem.config.plain(*DATASET_KEYS)
    del config["sampling"]["batch_size"]
    config["seeds"] = read_metadata(seeds).get("source") if seeds else None
    text = json.dumps([config, problem.model_digest], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
