"""Digest the library code that a script uses. Snakemake does not notice edits to imports."""

import functools
import hashlib
import re
from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[1]
# Every job's start-up parses the workflow on a cluster, and `ast` would take ten times as long.
_IMPORT = re.compile(rb"^ *from (freqbound[\w.]*|\.[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
#: A module named in `import freqbound.x`, or given to `import_module`.
_NAMED = re.compile(rb"""(?:^ *import |import_module\(f?")freqbound\.([\w.]+)""", re.MULTILINE)
#: No import need lead to these: users' models import them, or the library finds them by name. A
#: user's own files are in the model's digest.
_LOADED_BY_NAME = ("models/**/*.py", "blocks/**/*.py", "grids/devices/**/*.py")


@functools.cache
def _files(*module: str) -> list[Path]:
    """The files that importing `module` runs, but for the package's own lazy `__init__`."""
    paths = [LIBRARY.joinpath(*module[:end]) for end in range(1, len(module) + 1)]
    options = (file for path in paths for file in (path / "__init__.py", path.with_suffix(".py")))
    return [file for file in options if file.is_file()]


@functools.cache
def _imports(file: Path) -> frozenset[Path]:
    found, text = set(file.parent.glob(f"{file.stem}.html")), file.read_bytes()
    for module, names in _IMPORT.findall(text):
        package = _absolute(module.decode(), file)
        for name in re.findall(r"\w+", names.decode()):
            found.update(_files(*package, name))
    for module in _NAMED.findall(text):
        found.update(_files(*re.findall(r"\w+", module.decode())))
    return frozenset(found)


def _absolute(module: str, importer: Path) -> list[str]:
    """A module's path within the library."""
    dots, parts = len(module) - len(module.lstrip(".")), re.findall(r"\w+", module)
    return [*importer.parents[dots - 1].relative_to(LIBRARY).parts, *parts] if dots else parts[1:]


def sources(script: Path) -> list[Path]:
    """`script` and every library file that it can reach."""
    found = set()
    waiting = [script, *(file for pattern in _LOADED_BY_NAME for file in LIBRARY.glob(pattern))]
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
