"""Take a training set from a dataset."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import psutil
from numpy.typing import NDArray

from freqbound.config import ConfigSource
from freqbound.datasets.parquet import read_metadata, reading
from freqbound.errors import DataError, suggest
from freqbound.sampling.space import scramble
from freqbound.simulation.resolve import resolve
from freqbound.study.labelled import Scaling, require_whole, usable

Keys = NDArray[np.uint64]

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
    method: Literal["mix", "guided"] = "mix",
    config: ConfigSource = None,
) -> pd.DataFrame:
    """Return rows of a dataset to train on.

    Rows whose status is `infeasible`, `uncertain` or `not_converged` are left out.

    Args:
        dataset: What `freqbound.sample` returned, or the path of a `dataset.parquet`. A file is
            read in batches, so memory depends on the rows returned and not on its size.
        rows: Most rows to return; all by default. In the mix a seed is taken whole or not at
            all, so up to two rows may be missing, and a smaller set is part of every larger one.
        columns: Columns to return beside `seed_id` and `label`; all by default.
        boundary_only: Leave out the seeds' own rows. Some classifiers then fail badly.
        random_seed: Decides which seeds are chosen.
        method: `mix` takes random seeds, each with its boundary rows. The boundary rows fix where
            the boundary lies, and the seeds keep a model right far from it. `guided` takes
            exactly `rows` single rows, those that teach most, as `sample_guided` does.
        config: The dataset's config, which `guided` needs. A file holds its own.
    """
    if rows is not None:
        require_whole("rows", rows, 1)
    require_whole("random_seed", random_seed, 0)
    source = _Frame(dataset) if isinstance(dataset, pd.DataFrame) else _File(dataset)
    names = _columns(source, columns)
    if method == "mix":
        return _mix(source, rows, names, boundary_only, random_seed)
    if method != "guided":
        raise DataError(f"method = {method!r}: use 'mix' or 'guided'.")
    if rows is None or boundary_only:
        raise DataError("method = 'guided' needs `rows`, and does not take `boundary_only`.")
    return _guided(source, rows, names, config, random_seed)


def _guided(
    source: "_Frame | _File", rows: int, names: list[str], config: ConfigSource, random_seed: int
) -> pd.DataFrame:
    # These import SciPy's optimisers, which the mix need not wait for.
    from freqbound.study.active_learning import pool_size
    from freqbound.study.guided_rows import guided

    if config is None and isinstance(source, _File):
        config = read_metadata(source.name)["config"]
    problem = resolve(config)
    scaling = Scaling(problem)
    for name in (*scaling.names, *scaling.criteria):
        if name not in source.columns:
            raise DataError(
                f"{source.name} has no column {str(name)!r}, which the config needs. "
                "Give the config that made it as `config=`."
            )
    slopes = [name for name in scaling.slope_columns if name in source.columns]
    read = list(dict.fromkeys([*names, *_DECIDING, *scaling.names, *scaling.criteria, *slopes]))
    available = sum(int(usable(batch).sum()) for batch in source.batches(_DECIDING))
    # Asking for more than there are has the mix say so.
    wanted = max(min(3 * pool_size(rows, len(read)), available), rows)
    pool = _mix(source, wanted, read, False, random_seed)
    # Seeds go first, since the first round takes the first rows as random draws.
    keys = seed_keys(pool["seed_id"].to_numpy(), random_seed)
    pool = pool.iloc[np.lexsort([keys, (pool["role"] != "seed").to_numpy(bool)])]
    chosen = guided(problem, pool, lambda known: known, rows, bool(slopes), random_seed)
    return chosen[names].reset_index(drop=True)


def _mix(
    source: "_Frame | _File",
    rows: int | None,
    names: list[str],
    boundary_only: bool,
    random_seed: int,
) -> pd.DataFrame:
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


def _require_memory(batch: pd.DataFrame, rows: int, name: str) -> None:
    # Joining the batches holds every row twice.
    needed = 2 * rows * batch.memory_usage(index=False, deep=True).sum() / max(len(batch), 1)
    free = psutil.virtual_memory().available
    if needed > free:
        raise DataError(
            f"{rows:,} rows of {name} need about {needed / 1e9:.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB is free. Ask for fewer with `rows=` or `columns=`."
        )
