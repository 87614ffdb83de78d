"""Tell a history file's format from its content, and hand it to that format's reader."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from freqbound.errors import DataError
from freqbound.histories.delimited import read_delimited
from freqbound.histories.parquet import read_parquet
from freqbound.histories.workbook import read_workbook

_FORMATS = "CSV, TSV, Parquet or xlsx"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as a plain .xlsx",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it",
}


def read_history(
    path: Path,
    parameters: Sequence[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pa.Table:
    """Return one finite float64 column per parameter, then the file's other columns in order.

    The options are the config keys `seeds.encoding`, `seeds.decimal` and `seeds.sheet`. One that
    the file's format has no use for is ignored. Any fault in the file raises `DataError`.
    """
    if decimal not in (None, ".", ","):
        raise DataError(f'seeds.decimal is {decimal!r}. Set it to "." or ",".')
    try:
        with path.open("rb") as stream:
            start = stream.read(8)
        if not start:
            raise DataError(f"{path} is empty. Point seeds.file at a table of operating points.")
        for signature, description in _UNSUPPORTED.items():
            if start.startswith(signature):
                raise DataError(f"{path} is {description}, and point seeds.file at the result.")
        if start.startswith(b"PK\x03\x04"):
            table = read_workbook(path, parameters, decimal, sheet)
        elif start.startswith(b"PAR1\x15") or path.suffix.lower() in (".parquet", ".pq"):
            table = read_parquet(path, parameters, decimal)
        else:
            table = read_delimited(path, parameters, encoding, decimal)
    except OSError as error:
        raise DataError(
            f"{path} cannot be read: {error.strerror or error}. "
            f"Point seeds.file at a {_FORMATS} file."
        ) from error
    if not table.num_rows:
        raise DataError(f"{path} has a header but no rows. Add one row per operating point.")
    return table
