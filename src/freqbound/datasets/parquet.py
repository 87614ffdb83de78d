"""Parquet files, with what is needed to understand them in their metadata."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from freqbound import __version__
from freqbound.datasets.columns import describe
from freqbound.errors import DataError
from freqbound.files import atomic
from freqbound.simulation.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
ROW_GROUP = 65_536
_KEY = b"freqbound"
FilePath = str | os.PathLike[str]


def annotated(schema: pa.Schema, problem: Problem, keys: Iterable[str], **more: Any) -> pa.Schema:
    """Add the versions, the config's `keys` and the units to a schema."""
    units = {name: unit for name, (unit, _) in describe(problem).items() if name in schema.names}
    about = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "config": problem.config.plain(*keys),
        "units": units,
    }
    if problem.tables:
        about["model_notes"] = problem.tables.notes
    return schema.with_metadata({**(schema.metadata or {}), _KEY: json.dumps(about | more)})


def _codecs(table: pa.Table) -> str | dict[str, str]:
    """Most columns of floats do not shrink, and trying is a quarter of the time to write them."""

    def shrinks(column: pa.ChunkedArray) -> bool:
        if column.type != pa.float64():
            return True
        data = column.chunk(0).buffers()[1]
        return len(pa.compress(data[: 2**15], "snappy")) < 0.9 * min(len(data), 2**15)

    # A nested column's codec goes by the paths of its leaves.
    if not len(table) or any(pa.types.is_nested(field.type) for field in table.schema):
        return "snappy"
    return {name: "snappy" if shrinks(table[name]) else "none" for name in table.column_names}


@contextmanager
def writing(
    path: FilePath, schema: pa.Schema, like: pa.Table | None = None
) -> Iterator[pq.ParquetWriter]:
    """`like` holds some of the rows, to show which columns are worth compressing."""
    # Measured values seldom repeat, so dictionaries and statistics for them only cost time.
    discrete = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with (
        atomic(path) as partial,
        pq.ParquetWriter(
            partial,
            schema,
            use_dictionary=[name for name in discrete if name != "seed_id"],
            compression="snappy" if like is None else _codecs(like),
            write_batch_size=ROW_GROUP,
            write_statistics=["seed_id", "label", "margin"],
            write_page_checksum=True,
        ) as writer,
    ):
        yield writer


def write_frame(
    frame: "pd.DataFrame", path: FilePath, problem: Problem, keys: Iterable[str] = ()
) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    with writing(path, annotated(table.schema, problem, keys)) as writer:
        writer.write_table(table)


@contextmanager
def reading(path: FilePath, fix: str = "Delete it and run again.") -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True, pre_buffer=False) as file:
            yield file
    except (OSError, pa.ArrowException, UnicodeDecodeError) as error:
        raise DataError(f"{path} is missing, damaged or cut short ({error}). {fix}") from None


def read_metadata(path: FilePath) -> dict[str, Any]:
    """Return a freqbound file's `format_version`, `package_version`, `config` and `units`.

    A dataset that the `quality` rule has found wrong has `failed_quality` too. That of a grid or a
    fleet has `model_notes`: what was left out of its files, or changed.

    Args:
        path: A Parquet file that freqbound wrote, such as `dataset.parquet`.
    """
    with reading(path) as file:
        text = (file.metadata.metadata or {}).get(_KEY, b"")
    try:
        about: dict[str, Any] = json.loads(text)
    except ValueError:
        raise DataError(f"{path} was not written by freqbound. Delete it and run again.") from None
    if about["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {about['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade freqbound."
        )
    return about


def set_metadata(path: FilePath, key: str, value: Any) -> None:
    """Write the file again with one entry of `read_metadata` changed, or for None left out."""
    about = {k: v for k, v in (read_metadata(path) | {key: value}).items() if v is not None}
    with reading(path) as file:
        schema = file.schema_arrow
    before = Path(path).stat()
    with writing(path, schema.with_metadata(schema.metadata | {_KEY: json.dumps(about)})) as writer:
        for table in row_groups(path):
            writer.write_table(table)
    # The rows are the same, so what was made from them is not out of date.
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def row_groups(path: FilePath, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
    """Stream a file of any size."""
    with reading(path) as file:
        for index in range(file.num_row_groups):
            yield file.read_row_group(index, columns, use_threads=False)


def spread_rows(path: FilePath, count: int, columns: Sequence[str] | None = None) -> pa.Table:
    """About `count` rows of a dataset, as runs of whole seeds from all over the file."""
    with reading(path) as file:
        groups = file.num_row_groups
        chosen = range(0, groups, -(-groups // 16))
        parts = []
        for index in chosen:
            table = file.read_row_group(index, columns, use_threads=False)
            ids = table["seed_id"].to_numpy()
            stride = max(1, len(table) * len(chosen) // count)
            parts.append(table.filter(pa.array(ids % stride == 0)))
    return pa.concat_tables(parts)


def regrouped(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same rows, in groups of ROW_GROUP."""
    waiting: list[pa.Table] = []
    for table in tables:
        waiting.append(table)
        while sum(map(len, waiting)) >= ROW_GROUP:
            joined = pa.concat_tables(waiting)
            yield joined.slice(0, ROW_GROUP)
            waiting = [joined.slice(ROW_GROUP)]
    if sum(map(len, waiting)):
        yield pa.concat_tables(waiting)
