"""Write a file whole or not at all."""

import glob
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from freqbound.errors import DataError


@contextmanager
def atomic(path: str | os.PathLike[str], *, tidy: bool = True) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block ends without an error.

    `tidy` removes what a killed writer left. Turn it off where several writers may race.
    """
    path = Path(path)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if tidy:
            for stale in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
                stale.unlink(missing_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise DataError(
            f"Cannot write {path}: {reason}. Free some space or check the folder's permissions, "
            "then run again; finished files are kept."
        ) from None


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: str | os.PathLike[str], content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")
