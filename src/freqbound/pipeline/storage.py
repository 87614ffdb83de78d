"""Read a rule's files, whether they are on this disk or with a storage plugin."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def exists(file: Any) -> bool:
    return bool(file.storage_object.exists()) if file.is_storage else Path(file).exists()


def modified(file: Any) -> float:
    """When it was last written; 0 if it is not there."""
    if Path(file).exists():
        return Path(file).stat().st_mtime
    return float(file.storage_object.mtime()) if exists(file) else 0.0


@contextmanager
def local_copy(file: Any, *, reuse: bool = False) -> Iterator[Path]:
    """`reuse` accepts a copy that is here already, which a job may not yet have sent."""
    path = Path(file)
    if not file.is_storage or (reuse and path.exists()):
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    try:
        if exists(file):
            file.storage_object.retrieve_object()
        yield path
    finally:
        path.unlink(missing_ok=True)


def read(file: Any, *, reuse: bool = False) -> str | None:
    """None if it is not there."""
    with local_copy(file, reuse=reuse) as path:
        return path.read_text("utf-8", "replace") if path.is_file() else None
