"""Digest the library code that a script uses. Snakemake does not notice edits to imports."""

import functools
import hashlib
import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# Every job's start-up parses the workflow on a cluster, and `ast` would take ten times as long.
_IMPORT = re.compile(rb"^\s*from freqbound([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
#: Users' models import these. Their own files are in the model's digest.
_FOR_MODELS = _PACKAGE / "models" / "ops.py"


def _files(module: list[str]) -> list[Path]:
    """The files that importing `module` runs, but for the package's own lazy `__init__`."""
    paths = [_PACKAGE.joinpath(*module[:end]) for end in range(1, len(module) + 1)]
    options = (file for path in paths for file in (path / "__init__.py", path.with_suffix(".py")))
    return [file for file in options if file.is_file()]


@functools.cache
def _imports(file: Path) -> frozenset[Path]:
    found = set(file.parent.glob(f"{file.stem}.html"))
    for module, names in _IMPORT.findall(file.read_bytes()):
        for name in re.findall(r"\w+", names.decode()):
            found.update(_files([*module.decode().split(".")[1:], name]))
    return frozenset(found)


def sources(script: Path) -> list[Path]:
    """`script` and every library file that it can reach."""
    found, waiting = set(), [script, _FOR_MODELS]
    while waiting:
        file = waiting.pop()
        if file not in found:
            found.add(file)
            waiting += _imports(file)
    return sorted(found)


@functools.cache
def source_digest(script: Path) -> str:
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in sources(script))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]
