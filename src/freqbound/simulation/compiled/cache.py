"""Keep machine code on disk. The cache only saves time: any trouble with it means compiling."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

from freqbound.errors import DataError
from freqbound.files import atomic

_CHECKSUM_BYTES = 32


def cache_folder() -> Path:
    return Path(os.environ.get("FREQBOUND_CACHE") or platformdirs.user_cache_dir("freqbound"))


def cached(identity: str, build: Callable[[], bytes]) -> bytes:
    """Return what `build` gives. `identity` must cover all that the result depends on."""
    key = hashlib.sha256(identity.encode()).hexdigest()
    path = cache_folder() / f"{key}.kernel"

    def checksum(code: bytes) -> bytes:
        # It covers the key as well, so a file under another kernel's name is never run.
        return hashlib.sha256(key.encode() + code).digest()

    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:_CHECKSUM_BYTES] == checksum(stored[_CHECKSUM_BYTES:]):
            return stored[_CHECKSUM_BYTES:]
    code = build()
    with contextlib.suppress(DataError), atomic(path, tidy=False) as partial:
        partial.write_bytes(checksum(code) + code)
    return code
