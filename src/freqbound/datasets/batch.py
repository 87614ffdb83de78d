"""Search from one batch of seeds, and write its shard."""

import itertools
import json
import time
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from freqbound.datasets.columns import numbers, pandas_hints, to_table
from freqbound.datasets.parquet import FilePath, annotated, writing
from freqbound.datasets.seed_table import count_seeds, read_seeds
from freqbound.datasets.shards import BATCH_KEYS, fingerprint
from freqbound.datasets.tally import Tally
from freqbound.sampling.search import search
from freqbound.sampling.seeds import draw
from freqbound.simulation.door import solver_for
from freqbound.simulation.parallel import in_chunks
from freqbound.simulation.problem import Problem


def write_shard(
    problem: Problem,
    start: int,
    stop: int,
    seeds: FilePath | None,
    path: FilePath,
    threads: int,
    progress: Callable[[str], None],
) -> None:
    """Write the rows of seeds `start` to `stop`, taken from the file `seeds` or else drawn."""
    solver, tally, began = solver_for(problem), Tally(), time.process_time()
    stop = min(stop, count_seeds(seeds)) if seeds else stop

    def work(first: int, last: int) -> tuple[pa.Table, Tally]:
        given = read_seeds(seeds, first, last) if seeds else None
        if given is None:
            points = draw(problem, first, last)
        else:
            points = np.array([given[name].to_numpy() for name in problem.sampled])
        rows = search(solver, points)
        table = to_table(problem, rows, problem.config.sampling.gradients, first)
        hints = pandas_hints(table.schema if given is None else given.schema)
        if given is not None:
            carried = given.drop_columns(list(problem.sampled))
            for field, column in zip(carried.schema, carried.columns, strict=True):
                table = table.append_column(field, column.take(numbers(rows.seed)))
        return table.replace_schema_metadata({"pandas": hints}), Tally.of(problem, rows)

    chunks = in_chunks(problem, work, start, stop, threads)
    first = next(chunks)
    identity = [fingerprint(problem, seeds), start, stop]
    schema = annotated(first[0].schema, problem, BATCH_KEYS, shard=identity)
    with writing(path, schema, first[0]) as writer:
        for table, counts in itertools.chain([first], chunks):
            writer.write_table(table)
            tally += counts
            progress(f"{tally.counts['seeds']:,} of {stop - start:,} seeds")
        start_up = began + solver.loading_seconds
        work_s = time.process_time() - start_up
        tally.seconds = {"kernel": solver.kernel_seconds, "start_up": start_up, "work": work_s}
        writer.add_key_value_metadata({"tally": json.dumps(tally.plain())})
