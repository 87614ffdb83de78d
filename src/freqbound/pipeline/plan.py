"""What the workflow's rules need to know of a config: paths, batches, params and resources."""

import functools
import json
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from freqbound.api.settings import load_config
from freqbound.config import ConfigSource
from freqbound.datasets.seed_files import digest_of, files_of, is_network
from freqbound.datasets.seed_table import count_seeds
from freqbound.datasets.shards import SHARD_NAME, batch_label, batch_ranges
from freqbound.datasets.workload import batch_size, seconds_a_solve
from freqbound.errors import FreqboundError
from freqbound.pipeline.code_digest import LIBRARY, source_digest
from freqbound.pipeline.start import INTERRUPTED
from freqbound.pipeline.storage import local_copy
from freqbound.sampling.seeds import require_sampled
from freqbound.simulation.resolve import resolve

#: For a slow core or a stiff model, so that a cluster's time limit is seldom met.
_TIME_TO_SPARE = 30
_START_UP_MINUTES = 5
#: On a cluster a job runs inside Snakemake, and under Slurm inside two of them.
_SNAKEMAKE_MB = 500
#: How many times its size a history holds. Workbooks and archives hold more than these.
_UNPACKS = {".csv": 1, ".tsv": 1, ".txt": 1, ".dat": 1, ".parquet": 2}


def command(paths: str) -> str:
    """How a rule starts its script, which gets `paths`.

    Snakemake's `script:` would import Snakemake in every job, and fails where the interpreter's
    path has a space.
    """
    start = "{params.python:q} -P -m freqbound.pipeline.start {log[1]:q} {params.script:q}"
    return start + " {params.settings:q} {log[0]:q} {threads} " + paths


def has_wildcard(file: str) -> bool:
    """Whether Snakemake would take part of a name for a wildcard. It has no way to escape one."""
    return "{" in file or "}" in file


class Plan:
    """A checked config, as the rules see it. A bad one ends the run here, before any job."""

    def __init__(self, sources: list[ConfigSource], scripts: Path) -> None:
        try:
            self.config = load_config(*sources)
            self._problem = resolve(self.config)
            require_sampled(self._problem)
            self.batch_size = batch_size(self._problem)
            if self.config.seeds.file is None:
                batch_ranges(self.config.seeds.count, self.batch_size)
        except FreqboundError as error:
            sys.exit(f"The config cannot be used.\n{error}")
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        self._scripts = scripts
        self.data, self.results = f"data/{self.config.name}", f"results/{self.config.name}"
        self.shard = f"{self.data}/shards/{SHARD_NAME}"

    @property
    def most_seeds(self) -> int:
        """A history's length is unknown until it is read, so allow for a row in every 20 bytes."""
        if self.config.seeds.file is None:
            return self.config.seeds.count
        file = Path(self.config.seeds.file)
        if file.is_dir():
            return len(files_of(file))
        if self._problem.tables:  # Each seed has a value for each of many parameters.
            rows = file.stat().st_size * (1 if is_network(file) else 4) / len(self._problem.sampled)
            return math.ceil(rows / 20)
        return file.stat().st_size * _UNPACKS.get(file.suffix.lower(), 8) // 20

    @functools.cached_property
    def model_files(self) -> list[str]:
        """The user's files that the model comes from: its code, its data, or a grid's case."""
        files = (path.absolute() for path in self._problem.loaded.sources)
        here, theirs = Path.cwd(), [path for path in files if not path.is_relative_to(LIBRARY)]
        return [str(p.relative_to(here) if p.is_relative_to(here) else p) for p in theirs]

    @property
    def is_simulated_grid(self) -> bool:
        """Whether the model is a grid from raw and dyr files, whose report has more to say."""
        return bool(self._problem.tables and self.config.model.grid)

    @property
    def model_notes(self) -> list[str]:
        """What was left out of a grid's or a fleet's files, or changed."""
        return self._problem.tables.notes if self._problem.tables else []

    @property
    def history_files(self) -> list[str]:
        file = self.config.seeds.file
        if file and Path(file).is_dir():
            return list(map(str, files_of(Path(file))))
        return [file] if file else []

    def log(self, stage: str, beside: str | None = None) -> list[str]:
        """A job's log, and the record of its settings, which is in its outputs' folder."""
        return [
            f"{self.results}/logs/{stage}.log",
            f"{beside or self.results}/settings/{stage}.json",
        ]

    def timing(self, stage: str) -> str:
        return f"{self.results}/timings/{stage}.tsv"

    def shards(self, seeds: int) -> list[str]:
        batches = range(len(batch_ranges(seeds, self.batch_size)))
        return [self.shard.format(batch=batch_label(batch)) for batch in batches]

    def history_shards(self, seeds: Any) -> list[str]:
        """The shards for a converted history, which may be in storage."""
        with local_copy(seeds, reuse=True) as path:
            return self.shards(count_seeds(path))

    def batch(self, wildcards: Any) -> dict[str, int]:
        """The seeds of one batch. A history's last batch ends where the file does."""
        size, seeds = self.batch_size, self.config.seeds
        start = int(wildcards.batch) * size
        return {
            "start": start,
            "stop": start + size if seeds.file else min(start + size, seeds.count),
        }

    def history(self, _: Any) -> dict[str, str]:
        """The content of `seeds.file`, whose date can lie."""
        if self.config.seeds.file is None:
            return {}
        return {"history": self._history_digest}

    @functools.cached_property
    def _history_digest(self) -> str:
        return digest_of(Path(str(self.config.seeds.file)))

    def params(
        self, stage: str, *keys: str, more: Callable[[Any], dict[str, Any]] = lambda _: {}
    ) -> dict[str, Callable[[Any], Any]]:
        """A rule's params. The job sees only the config's `keys`, so only they rerun it.

        Snakemake compares the one JSON string, and ignores the paths.
        """
        script = self._scripts / f"{stage}.py"
        given = {"config": self.config.plain(*keys), "model": self._problem.model_digest[:16]}

        def settings(wildcards: Any) -> str:
            known = given | more(wildcards) | {"code": source_digest(script)}
            return json.dumps(known, sort_keys=True)

        return {
            "python": lambda _: Path(sys.executable),
            "script": lambda _: script,
            "settings": settings,
        }

    def memory(self, megabytes: float) -> Callable[..., int]:
        """A rule's `mem_mb`, for a script that needs so many. A retry gets twice as much."""

        def mem_mb(wildcards: Any, attempt: int) -> int:
            return math.ceil(megabytes + _SNAKEMAKE_MB) * 2 ** (attempt - 1)

        return mem_mb

    def minutes(self, solves: float = 0, rows: float = 0) -> Callable[..., int]:
        """A rule's `runtime`, for so many FMAD solves and rows read. A retry gets twice as long."""

        def runtime(wildcards: Any, attempt: int) -> int:
            work = solves * seconds_a_solve(self._problem) * _TIME_TO_SPARE / 60
            return math.ceil(_START_UP_MINUTES + work + rows / 5e6) * 2 ** (attempt - 1)

        return runtime
