"""Join shards into one dataset, a row group at a time."""

import itertools
import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa

from freqbound.datasets.failure import notice_of
from freqbound.datasets.parquet import (
    FilePath,
    annotated,
    read_metadata,
    reading,
    regrouped,
    row_groups,
    writing,
)
from freqbound.datasets.seed_table import count_seeds
from freqbound.datasets.shards import (
    DATASET_KEYS,
    SHARD_NAME,
    batch_label,
    batch_ranges,
    fingerprint,
    stale_shards,
)
from freqbound.datasets.tally import Tally
from freqbound.datasets.workload import batch_size
from freqbound.errors import DataError
from freqbound.simulation.problem import Problem


def _check(shards: dict[Path, tuple[int, int]], expected: str) -> Tally:
    """Add up the shards' counts, after making sure that each is the batch that belongs there."""
    tally, faults = Tally(), []
    for shard, (start, stop) in shards.items():
        try:
            identity = read_metadata(shard).get("shard")
            with reading(shard) as file:
                counts, rows = file.metadata.metadata.get(b"tally"), file.metadata.num_rows
            part = Tally.from_plain(json.loads(counts)) if counts else Tally()
            if identity != [expected, start, stop] or part.counts["rows"] != rows:
                raise DataError(
                    f"{shard} does not hold seeds {start} to {stop - 1} of this config: it is "
                    "from another config or batch, or was edited. Delete it and run again."
                )
            tally += part
            tally.counts["batches"] += 1
        except DataError as error:
            faults.append(str(error))
    if faults:
        raise DataError("\n".join(faults))
    return tally


def _read_ahead(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, tables, None)
        while (table := coming.result()) is not None:
            coming = pool.submit(next, tables, None)
            yield table


def merge_shards(
    problem: Problem,
    seeds: FilePath,
    folder: Path,
    path: FilePath,
    threads: int,
    progress: Callable[[str], None],
) -> Tally:
    """Write the dataset from the shards in `folder`, and return their counts."""
    config = problem.config
    ranges = batch_ranges(count_seeds(seeds), batch_size(problem))
    shards = {folder / SHARD_NAME.format(batch=batch_label(i)): r for i, r in enumerate(ranges)}
    tally = _check(shards, fingerprint(problem, seeds if config.seeds.file else None))
    for stale in stale_shards(next(iter(shards)), len(shards)):
        stale.unlink(missing_ok=True)
    with reading(next(iter(shards))) as file:
        schema = file.schema_arrow
    schema = schema.with_metadata({b"pandas": schema.metadata[b"pandas"]})
    tables = regrouped(table for shard in shards for table in row_groups(shard))
    tables, done = _read_ahead(tables) if threads > 1 else tables, 0
    first = next(tables)
    with writing(path, annotated(schema, problem, ("name", *DATASET_KEYS)), first) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)
            done += len(table)
            progress(f"{done:,} of {tally.counts['rows']:,} rows")
    notice_of(path).unlink(missing_ok=True)
    return tally
