"""Read a history: open its tables, take the parameters from each, and join them."""

from collections.abc import Collection, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from freqbound.config import combine
from freqbound.errors import DataError
from freqbound.histories.carried import join
from freqbound.histories.formats import tables
from freqbound.histories.names import Request
from freqbound.histories.place import Place
from freqbound.histories.where import NothingKept


def read_history(
    path: Path, parameters: Sequence[str], *, whole: Collection[str] = (), **options: Any
) -> pa.Table:
    """Return one finite float64 column per parameter, then the file's other columns in order.

    `options` are the config's keys under `seeds`; one that the format has no use for is ignored.
    With `absent="draw"`, a parameter that has no column is left out. Those in `whole` must be
    whole numbers. A fault raises `DataError`, and whatever else the user should know is a
    `HistoryWarning`.
    """
    request = Request(parameters, combine({"seeds": options}).seeds)
    parts, unmet = [], []
    try:
        with TemporaryDirectory(prefix="freqbound-") as folder:
            for table in tables(path, request, Path(folder)):
                try:
                    parts.append((table.sheet.source, table.read(whole)))
                except NothingKept as error:
                    unmet.append(error)
    except OSError as error:
        raise DataError(
            f"{path} cannot be read: {error.strerror or error}. "
            "Point seeds.file at a table of operating points."
        ) from error
    if not parts:
        raise unmet[0]
    if unmet:
        Place(str(path)).warn(f"seeds.where keeps no row of {len(unmet)} of its tables.")
    for name in parameters:
        has = {name in table.column_names: source for source, table in parts}
        if len(has) == 2:
            raise DataError(
                f"{has[False]} has no column for {name}, but {has[True]} has. Choose tables with "
                "the same columns in seeds.sheet or seeds.member."
            )
    return join([table for _, table in parts])
