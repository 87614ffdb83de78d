"""Mark a dataset that failed its check, so that nobody takes it for a good one. No row is lost.

A notice beside it shows in any listing of the folder, and an entry in its metadata goes wherever
the file is copied.
"""

import contextlib
from pathlib import Path
from typing import Any

from freqbound.datasets.parquet import FilePath, read_metadata, set_metadata
from freqbound.errors import DataError
from freqbound.files import write_text

_KEY = "failed_quality"


def notice_of(dataset: FilePath) -> Path:
    return Path(dataset).with_suffix(".FAILED_QUALITY.txt")


def _failure(dataset: FilePath) -> dict[str, Any] | None:
    # Another program may have written the file again without freqbound's metadata.
    with contextlib.suppress(DataError):
        return read_metadata(dataset).get(_KEY)
    return None


def mark_failure(dataset: FilePath, verdict: str, rows: list[int]) -> None:
    # A full or read-only disk must not hide the verdict itself.
    with contextlib.suppress(DataError):
        text = f"Do not train on {Path(dataset).name}: it failed its check.\n{verdict}\n"
        write_text(notice_of(dataset), text)
        set_metadata(dataset, _KEY, {"verdict": verdict, "rows": rows})


def clear_failure(dataset: FilePath) -> None:
    if _failure(dataset):
        set_metadata(dataset, _KEY, None)
    notice_of(dataset).unlink(missing_ok=True)


def suspect_rows(dataset: FilePath) -> list[int]:
    """The rows that failed. A later check starts with them, so other luck cannot clear the mark."""
    return list((_failure(dataset) or {}).get("rows", ()))


def refuse_failed(dataset: FilePath) -> None:
    if failure := _failure(dataset):
        raise DataError(
            f"{dataset} failed its check, so nothing is learned from it. {failure['verdict']}"
        )
