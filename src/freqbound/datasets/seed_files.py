"""What `seeds.file` points at: a table, a solved PyPSA network, or a folder of raw files."""

import hashlib
import re
from pathlib import Path

from freqbound.config.fleet import NETWORK_SUFFIXES


def is_network(source: Path) -> bool:
    return source.name.lower().endswith(NETWORK_SUFFIXES)


def files_of(source: Path) -> list[Path]:
    """The file itself, or a folder's raw files with hour_2 before hour_10."""
    if not source.is_dir():
        return [source] * source.is_file()
    # macOS leaves a hidden companion, ._name.raw, beside each file on a shared disk.
    raws = (f for f in source.iterdir() if f.suffix.lower() == ".raw" and f.name[0] != ".")
    return sorted(raws, key=lambda f: (re.sub(r"\d+", lambda m: m[0].zfill(20), f.name), f.name))


def digest_of(source: Path) -> str:
    """Of its content, since a date can lie."""
    if source.is_dir():
        listing = "\n".join(f"{file.name} {digest_of(file)}" for file in files_of(source))
        return hashlib.sha256(listing.encode(errors="surrogateescape")).hexdigest()
    with source.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
