"""Read a bounded, representative part of a dataset."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from freqbound.datasets.parquet import reading
from freqbound.errors import DataError

_MOST_GROUPS = 200
#: Keeps a model with many parameters inside the memory budget.
_MOST_NUMBERS = 6_000_000


def read_rows(
    path: Path, columns: Sequence[str], most: int, seed: int, optional: Sequence[str] = ()
) -> pd.DataFrame:
    """Up to `most` random rows, with those of the `optional` columns that the file has.

    They come from row groups all through the file, since its seeds may be in order of time.
    """
    rng, fix = np.random.default_rng(seed), "Make it with `snakemake dataset`."
    with reading(path, fix) as file:
        for name in columns:
            if name not in file.schema_arrow.names:
                raise DataError(f"{path} has no column {name!r}, which this config needs. {fix}")
        columns = [*columns, *(name for name in optional if name in file.schema_arrow.names)]
        most, count = min(most, _MOST_NUMBERS // len(columns)), file.num_row_groups
        groups = np.linspace(0, count - 1, min(count, _MOST_GROUPS)).round().astype(int)
        sizes = np.array([file.metadata.row_group(group).num_rows for group in groups], int)
        taken = rng.multivariate_hypergeometric(sizes, min(most, int(sizes.sum())))
        parts = [file.schema_arrow.empty_table().select(columns)]
        for group, size, share in zip(groups, sizes, taken, strict=True):
            if share:
                rows = np.sort(rng.choice(size, share, replace=False))
                parts.append(file.read_row_group(group, columns, use_threads=False).take(rows))
    return pa.concat_tables(parts).to_pandas(use_threads=False, ignore_metadata=True)
