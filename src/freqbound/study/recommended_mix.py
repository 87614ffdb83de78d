"""Take the recommended training set from a dataset."""

import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import psutil
from numpy.typing import NDArray

from freqbound.datasets.parquet import reading
from freqbound.errors import DataError, suggest
from freqbound.sampling.space import scramble

Keys = NDArray[np.uint64]

#: An infeasible row has no label, and an uncertain row's label may be wrong. Where a search gave
#: up the label is true, but such rows pile up on the bounds and teach less than seeds do.
UNUSABLE = ("infeasible", "uncertain", "not_converged")
_DECIDING = ["seed_id", "role", "status"]
_BATCH_ROWS = 65_536
_FIX = "Give the path of a dataset.parquet; the `dataset` rule writes one."


def training_set(
    dataset: pd.DataFrame | str | os.PathLike[str],
    rows: int | None = None,
    *,
    columns: Sequence[str] | None = None,
    boundary_only: bool = False,
    random_seed: int = 0,
) -> pd.DataFrame:
    """Return the recommended mix: randomly chosen seeds, each with its boundary rows.

    The boundary rows fix where the boundary lies, and the seeds keep a model right far from it.
    Rows whose status is `infeasible`, `uncertain` or `not_converged` are left out.

    Args:
        dataset: What `freqbound.sample` returned, or the path of a `dataset.parquet`. A file is
            read in batches, so memory depends on the rows returned and not on its size.
        rows: Most rows to return; all by default. A seed is taken whole or not at all, so up to
            two rows may be missing. A smaller set is part of every larger one.
        columns: Columns to return beside `seed_id` and `label`; all by default.
        boundary_only: Leave out the seeds' own rows. Some classifiers then fail badly.
        random_seed: Decides which seeds are chosen.
    """
    if rows is not None:
        _require_whole("rows", rows, 1)
    _require_whole("random_seed", random_seed, 0)
    source = _Frame(dataset) if isinstance(dataset, pd.DataFrame) else _File(dataset)
    names = _columns(source, columns)

    def keys(batch: pd.DataFrame) -> Keys:
        return seed_keys(batch["seed_id"].to_numpy(), random_seed)

    cutoff = None
    if rows is not None:
        batches = source.batches(_DECIDING)
        lowest = _lowest((keys(b)[usable(b, boundary_only)] for b in batches), rows + 1)
        if len(lowest) < rows:
            raise DataError(
                f"rows = {rows}: {source.name} has only {len(lowest):,} usable rows. "
                "Ask for fewer, leave `rows` out to get them all, or raise seeds.count."
            )
        # The seed that holds the first row too many is left out whole.
        cutoff = lowest.max() if len(lowest) > rows else None
        if cutoff is not None and cutoff == lowest.min():
            raise DataError(f"rows = {rows}: one seed has more rows than that. Ask for more.")

    parts: list[pd.DataFrame] = []
    for batch in source.batches(list(dict.fromkeys([*names, *_DECIDING]))):
        if not parts:
            _require_memory(batch[names], rows or source.length, source.name)
        keep = usable(batch, boundary_only)
        if cutoff is not None:
            keep = keep & (keys(batch) < cutoff)
        if keep.any() or not parts:
            parts.append(batch.loc[keep, names])
    return pd.concat(parts, ignore_index=True).astype({"label": np.int8})


def usable(table: pd.DataFrame, boundary_only: bool = False) -> NDArray[np.bool_]:
    """Which rows may be trained or tested on."""
    keep = ~table["status"].isin(UNUSABLE)
    return (keep & table["role"].isin(["boundary"]) if boundary_only else keep).to_numpy(bool)


def seed_keys(seed_ids: NDArray[Any], random_seed: int) -> Keys:
    """A different, random-looking key for each seed. `training_set` takes the lowest first.

    Hashing needs no list of all the seeds, as shuffling would.
    """
    if seed_ids.dtype.kind not in "iu" and len(seed_ids):
        raise DataError(
            "dataset, column 'seed_id': it must hold whole numbers, with none missing. "
            "Drop the rows that have no seed, and convert it with astype(int)."
        )
    start = np.random.SeedSequence(random_seed).generate_state(1, np.uint64)
    return scramble(scramble(seed_ids.astype(np.uint64)) + start)


def _lowest(batches: Iterable[Keys], count: int) -> Keys:
    """The `count` lowest keys, in no order, holding about twice as many at most."""

    def trimmed(parts: list[Keys]) -> Keys:
        keys = np.concatenate(parts)
        return np.partition(keys, count - 1)[:count] if len(keys) > count else keys

    held: list[Keys] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) > 2 * count:
            held = [trimmed(held)]
    return trimmed(held)


class _Frame:
    name = "dataset"

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.columns, self.length = frame, list(frame.columns), len(frame)

    def batches(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        for first in range(0, max(self.length, 1), _BATCH_ROWS):
            yield self.frame.iloc[first : first + _BATCH_ROWS][columns]


class _File:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(
                f"dataset is a {type(path).__name__}. Give a pandas DataFrame, "
                "or the path of a dataset.parquet."
            )
        self.name = os.fspath(path)
        with reading(self.name, _FIX) as file:
            self.schema, self.length = file.schema_arrow, file.metadata.num_rows
        self.columns = self.schema.names

    def batches(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        if not self.length:
            yield self.schema.empty_table().select(columns).to_pandas()
        with reading(self.name, _FIX) as file:
            for batch in file.iter_batches(_BATCH_ROWS, columns=columns):
                yield batch.to_pandas()


def _columns(source: _Frame | _File, wanted: Sequence[str] | None) -> list[str]:
    for name in (*_DECIDING, "label"):
        if name not in source.columns:
            raise DataError(
                f"{source.name} has no column {name!r}. Give a dataset.parquet, "
                "or what freqbound.sample returned."
            )
    if wanted is None:
        return source.columns
    wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in wanted:
        if name not in source.columns:
            hint = suggest(name, map(str, source.columns))
            raise DataError(f"columns: {source.name} has no column {name!r}. {hint}")
    return list(dict.fromkeys(["seed_id", *wanted, "label"]))


def _require_whole(key: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{key} = {value!r}: give a whole number of {least} or more.")


def _require_memory(batch: pd.DataFrame, rows: int, name: str) -> None:
    # Joining the batches holds every row twice.
    needed = 2 * rows * batch.memory_usage(index=False, deep=True).sum() / max(len(batch), 1)
    free = psutil.virtual_memory().available
    if needed > free:
        raise DataError(
            f"{rows:,} rows of {name} need about {needed / 1e9:.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB is free. Ask for fewer with `rows=` or `columns=`."
        )
