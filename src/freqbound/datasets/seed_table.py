"""Write and read seeds.parquet."""

import hashlib
from pathlib import Path

import pyarrow as pa

from freqbound.datasets.columns import carried_names, numbers
from freqbound.datasets.parquet import ROW_GROUP, FilePath, annotated, reading, writing
from freqbound.datasets.shards import SEED_KEYS
from freqbound.sampling.seeds import draw
from freqbound.simulation.problem import Problem


def write_random_seeds(problem: Problem, path: FilePath) -> None:
    schema = pa.schema([(name, pa.float64()) for name in problem.sampled])
    count = problem.config.seeds.count
    with writing(path, annotated(schema, problem, SEED_KEYS)) as writer:
        for start in range(0, count, ROW_GROUP):
            points = draw(problem, start, min(start + ROW_GROUP, count))
            writer.write_table(
                pa.Table.from_arrays([numbers(row) for row in points], schema=schema)
            )


def write_history_seeds(problem: Problem, source: Path, path: FilePath) -> None:
    """Convert the user's file, with its other columns under the names they have in datasets."""
    # These bring in pandas, which a sampling job does without.
    from freqbound.datasets.fixed_columns import check_fixed
    from freqbound.histories import read_history

    seeds = problem.config.seeds
    options = {"encoding": seeds.encoding, "decimal": seeds.decimal, "sheet": seeds.sheet}
    table = read_history(source, list(problem.sampled), **options)
    check_fixed(problem, table.column_names, lambda name: table[name].to_pandas(), str(source))
    hints = {k: v for k, v in (table.schema.metadata or {}).items() if k == b"pandas"}
    table = table.rename_columns(carried_names(problem, table.column_names))
    with source.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    schema = annotated(
        table.schema.with_metadata(hints), problem, SEED_KEYS, source=[digest, options]
    )
    with writing(path, schema) as writer:
        writer.write_table(table, ROW_GROUP)


def read_seeds(path: FilePath, start: int, stop: int) -> pa.Table:
    """Rows `start` to `stop`, reading only the row groups that hold them."""
    with reading(path) as file:
        groups = range(start // ROW_GROUP, (stop - 1) // ROW_GROUP + 1)
        table = file.read_row_groups(groups, use_threads=False)
    return table.slice(start % ROW_GROUP, stop - start)


def count_seeds(path: FilePath) -> int:
    with reading(path) as file:
        return int(file.metadata.num_rows)
