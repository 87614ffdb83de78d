"""Keep machine code on disk. The cache only saves time: any trouble with it means compiling.

Whoever can write an entry can run code as the user, so only private folders and files are read.
"""

import contextlib
import functools
import hashlib
import os
import stat
import warnings
from collections.abc import Callable
from pathlib import Path

import platformdirs

from freqbound.errors import DataError
from freqbound.files import atomic

_CHECKSUM_BYTES = 32


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):
        # Windows reports no owner and a mode open to all. There, the access list of the user's
        # own folder keeps others out.
        return True
    others_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (0, os.geteuid()) and not others_write


def cache_folder() -> Path | None:
    """FREQBOUND_CACHE or else the user's cache folder, unless others can write to it."""
    given, default = os.environ.get("FREQBOUND_CACHE"), platformdirs.user_cache_dir("freqbound")
    for name in dict.fromkeys([given or default, default]):
        folder = Path(name).expanduser()
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            if _is_private(folder.stat()):
                return folder
        except OSError:
            return None
        if name == default:  # It is freqbound's own, and a umask may have left it open.
            with contextlib.suppress(OSError):
                folder.chmod(0o700)
                if _is_private(folder.stat()):
                    return folder
        warnings.warn(
            f"Other users can write to {folder}, so no kernels are kept there. Give "
            "FREQBOUND_CACHE a folder of your own, and close it with `chmod go-w`.",
            stacklevel=1,
        )
    return None


def _read_private(path: Path) -> bytes:
    # The open file is checked, since a folder on its path could be swapped after any other check.
    wanted = ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY")  # Windows has only the last.
    flags = os.O_RDONLY | sum(getattr(os, name, 0) for name in wanted)
    with os.fdopen(os.open(path, flags), "rb") as file:
        status = os.fstat(file.fileno())
        return file.read() if stat.S_ISREG(status.st_mode) and _is_private(status) else b""


@functools.cache
def code_digest(*packages: str) -> str:
    """Changes with any source file in these packages of the library."""
    library = Path(__file__).parents[1]
    files = sorted(file for name in packages for file in (library / name).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def cached(identity: str, build: Callable[[], bytes]) -> bytes:
    """Return what `build` gives. `identity` must cover all that the result depends on."""
    folder = cache_folder()
    if folder is None:
        return build()
    key = hashlib.sha256(identity.encode()).hexdigest()
    path = folder / f"{key}.kernel"

    def checksum(code: bytes) -> bytes:
        # It covers the key as well, so a file under another kernel's name is never run.
        return hashlib.sha256(key.encode() + code).digest()

    with contextlib.suppress(OSError):
        stored = _read_private(path)
        if stored[:_CHECKSUM_BYTES] == checksum(stored[_CHECKSUM_BYTES:]):
            return stored[_CHECKSUM_BYTES:]
    code = build()
    with contextlib.suppress(DataError), atomic(path, tidy=False) as partial:
        partial.touch(0o644, exist_ok=False)
        partial.write_bytes(checksum(code) + code)
    return code
