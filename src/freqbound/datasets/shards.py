"""Name and identify the files that hold one batch each."""

import hashlib
import json
import re
from pathlib import Path

from freqbound.config.sampling import Sampling
from freqbound.datasets.parquet import FilePath, read_metadata
from freqbound.errors import ConfigError
from freqbound.simulation.problem import Problem

SHARD_NAME = "batch-{batch}.parquet"
MAX_BATCHES = 100_000
# The config keys that each kind of file depends on.
SEED_KEYS = ("random_seed", "model", "contingencies", "seeds")
PROBLEM_KEYS = ("random_seed", "model", "limits", "contingencies", "solver")
BATCH_KEYS = (*PROBLEM_KEYS, *(f"sampling.{k}" for k in Sampling.model_fields if k != "batch_size"))
STUDY_KEYS = (*PROBLEM_KEYS, "sampling.margin", "sampling.max_iterations")
DATASET_KEYS = (*PROBLEM_KEYS, "seeds", "sampling")


def batch_label(batch: int) -> str:
    return f"{batch:05d}"


def batch_ranges(count: int, size: int) -> list[tuple[int, int]]:
    """Batches have a fixed size, so that more seeds only add batches."""
    if count > MAX_BATCHES * size:
        raise ConfigError(
            f"sampling.batch_size = {size}: {count:,} seeds would make more than "
            f"{MAX_BATCHES:,} batches. Raise it."
        )
    return [(start, min(start + size, count)) for start in range(0, count, size)]


def stale_shards(shard: FilePath, batches: int) -> list[Path]:
    """The files beside `shard` that are beyond the last batch, and so from another run."""
    pattern = re.compile(re.escape(SHARD_NAME).replace(r"\{batch\}", r"(\d{5})"))
    found = ((file, pattern.fullmatch(file.name)) for file in Path(shard).parent.glob("*"))
    return sorted(file for file, match in found if match and int(match[1]) >= batches)


def fingerprint(problem: Problem, seeds: FilePath | None) -> str:
    """A digest of all that decides a shard's values. `seeds` is a converted history, if any."""
    config = problem.config.plain(*BATCH_KEYS)
    config["seeds"] = read_metadata(seeds).get("source") if seeds else None
    text = json.dumps([config, problem.model_digest], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
