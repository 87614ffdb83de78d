"""Write guided rows as a file like the dataset, and go on from where a killed run stopped.

Simulations are kept in parts as they finish. The choice is the same in every run, so a new run
makes it again, and simulates only the points that no part holds.
"""

import hashlib
import json
import math
import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from freqbound.arrays import Indices
from freqbound.constraint.effort import GUIDED_KEYS, guided_rows
from freqbound.datasets.columns import pandas_hints, to_table
from freqbound.datasets.parquet import annotated, reading, writing
from freqbound.datasets.workload import seconds_a_solve
from freqbound.errors import DataError
from freqbound.sampling.search import solve_points
from freqbound.simulation.door import solver_for
from freqbound.simulation.parallel import in_chunks, thread_count
from freqbound.simulation.problem import Problem
from freqbound.study.guided_rows import drawn_pool, guided

#: About the most work that a kill loses, on each thread, and the points that fill a vector.
_PART_S, _VECTOR = 5.0, 8


class _Parts:
    """The simulated points of a pool, whose numbers in it are their `seed_id`."""

    def __init__(self, problem: Problem, pool: pd.DataFrame, folder: Path, threads: int) -> None:
        self._problem, self._pool, self._folder, self._threads = problem, pool, folder, threads
        self._tables: list[pa.Table] = []
        for file in sorted(folder.glob("*.parquet")):
            try:
                with reading(file) as part:
                    self._tables.append(part.read())
            except DataError:  # Its points are simulated again.
                file.unlink()
        self.kept = sum(map(len, self._tables))

    def _numbers(self) -> pd.Index:
        return pd.Index(np.concatenate([[], *(table["seed_id"] for table in self._tables)]), int)

    def _simulate(self, numbers: Indices) -> None:
        problem, solver = self._problem, solver_for(self._problem)
        points, gradients = self._pool.iloc[numbers].to_numpy().T, problem.config.sampling.gradients

        def work(first: int, last: int) -> pa.Table:
            rows = solve_points(solver, np.ascontiguousarray(points[:, first:last]), gradients)
            rows.seed = numbers[first:last]
            return to_table(problem, rows, gradients, 0)

        table = pa.concat_tables(in_chunks(problem, work, 0, len(numbers), self._threads))
        with writing(self._folder / f"{numbers[0]}.parquet", table.schema) as writer:
            writer.write_table(table)
        self._tables.append(table)

    def rows(self, numbers: Indices, progress: Callable[[int], None]) -> pa.Table:
        missing = numbers[~np.isin(numbers, self._numbers())]
        size = _VECTOR * math.ceil(_PART_S / seconds_a_solve(self._problem) / _VECTOR)
        size *= thread_count(self._threads)
        for first in range(0, len(missing), size):
            self._simulate(missing[first : first + size])
            progress(len(self._numbers()))
        return pa.concat_tables(self._tables).take(self._numbers().get_indexer(pd.Index(numbers)))


def write_guided(
    problem: Problem,
    path: Path,
    threads: int,
    progress: Callable[[str], None] = lambda message: None,
    code: str = "",
) -> list[str]:
    """Write `constraint.guided_rows` rows in the order of their choice. Returns a summary.

    Parts from another config, model or `code` are never used.
    """
    config, count = problem.config, guided_rows(problem)
    identity = json.dumps([config.plain(*GUIDED_KEYS), problem.model_digest, code], sort_keys=True)
    folder = path.with_name(f"{path.stem}_parts")
    pool = drawn_pool(problem, count)
    own = folder / hashlib.sha256(identity.encode()).hexdigest()[:16]
    parts = _Parts(problem, pool, own, threads)

    def rows(points: pd.DataFrame) -> pa.Table:
        return parts.rows(points.index.to_numpy(), lambda n: progress(f"{n:,} of {count:,} rows"))

    def simulate(points: pd.DataFrame) -> pd.DataFrame:
        return rows(points).to_pandas().set_axis(points.index)

    chosen = guided(problem, pool, simulate, count, config.sampling.gradients, config.random_seed)
    table = rows(chosen)
    table = table.replace_schema_metadata({"pandas": pandas_hints(table.schema)})
    with writing(path, annotated(table.schema, problem, GUIDED_KEYS)) as writer:
        writer.write_table(table)
    shutil.rmtree(folder, ignore_errors=True)
    statuses = ", ".join(f"{n:,} {status}" for status, n in chosen["status"].value_counts().items())
    resumed = f" {parts.kept:,} were kept from a run that was stopped." * bool(parts.kept)
    return [f"Guided rows: {path}, with {statuses}.{resumed}"]
