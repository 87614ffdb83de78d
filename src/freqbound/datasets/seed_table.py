"""Write and read seeds.parquet."""

import warnings
from pathlib import Path

import pyarrow as pa

from freqbound.datasets.columns import carried_names, numbers
from freqbound.datasets.parquet import ROW_GROUP, FilePath, annotated, reading, writing
from freqbound.datasets.seed_files import digest_of
from freqbound.datasets.shards import SEED_KEYS
from freqbound.sampling.seeds import draw
from freqbound.simulation.problem import Problem

_MOST_NOTES = 20


def write_random_seeds(problem: Problem, path: FilePath) -> None:
    schema = pa.schema([(name, pa.float64()) for name in problem.sampled])
    count = problem.config.seeds.count
    with writing(path, annotated(schema, problem, SEED_KEYS)) as writer:
        for start in range(0, count, ROW_GROUP):
            points = draw(problem, start, min(start + ROW_GROUP, count))
            writer.write_table(
                pa.Table.from_arrays([numbers(row) for row in points], schema=schema)
            )


def write_history_seeds(problem: Problem, source: Path, path: FilePath) -> list[str]:
    """Convert the user's file, with its other columns under the names they have in datasets.

    Returns what the user should be told of it, which the file's metadata keeps as `notes`.
    """
    # These bring in pandas, which a sampling job does without.
    from freqbound.datasets.history_seeds import history_seeds
    from freqbound.histories import HistoryWarning

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HistoryWarning)
        table, drawn = history_seeds(problem, source)
    notes = [f"Warning: {w.message}" for w in caught if w.category is HistoryWarning]
    notes = list(dict.fromkeys(notes))
    if len(notes) > _MOST_NOTES:  # Those on the whole history come last, and must be seen.
        half = _MOST_NOTES // 2
        notes[half:-half] = [f"Warning: and {len(notes) - _MOST_NOTES:,} more on {source}."]
    if drawn:
        notes.append(f"Drawn, as {source} has no column for them: {', '.join(drawn)}.")
    table = table.rename_columns(carried_names(problem, table.column_names))
    digest = digest_of(source)
    options = problem.config.plain("seeds")["seeds"]
    del options["file"], options["count"]
    schema = annotated(table.schema, problem, SEED_KEYS, source=[digest, options], notes=notes)
    with writing(path, schema) as writer:
        writer.write_table(table, ROW_GROUP)
    return notes


def read_seeds(path: FilePath, start: int, stop: int) -> pa.Table:
    """Rows `start` to `stop`, reading only the row groups that hold them."""
    with reading(path) as file:
        groups = range(start // ROW_GROUP, (stop - 1) // ROW_GROUP + 1)
        table = file.read_row_groups(groups, use_threads=False)
    return table.slice(start % ROW_GROUP, stop - start)


def count_seeds(path: FilePath) -> int:
    with reading(path) as file:
        return int(file.metadata.num_rows)
