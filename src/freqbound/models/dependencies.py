"""Note the files that a user's model runs and reads, so that a change to any of them is seen."""

import ast
import contextlib
import functools
import os
import site
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from types import FrameType
from typing import Any

#: The global name under which a model's modules hold their `Dependencies`.
_MARK = "__freqbound_dependencies__"
#: Formats that libraries open in native code, where Python does not see it.
_NATIVE_FORMATS = {".arrow", ".csv", ".db", ".duckdb", ".feather", ".h5", ".hdf5", ".mat", ".nc"}
_NATIVE_FORMATS |= {".parquet", ".sqlite", ".tsv", ".xls", ".xlsx"}
#: File systems date changes this coarsely, so a younger file can change and keep its dates.
_COARSEST_DATE_NS = 2 * 10**9
_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_CREAT


def _signature(path: Path) -> tuple[int, ...] | None:
    """What changes with a file's content, or None if it is too young to tell."""
    status = path.stat()
    dates = status.st_mtime_ns, status.st_ctime_ns
    settled = time.time_ns() - max(dates) > _COARSEST_DATE_NS
    # On Windows no date tells of a change once the file's own has been set back.
    return (*dates, status.st_size, status.st_ino) if settled and os.name == "posix" else None


class Dependencies:
    """The files of one model. Its functions may add to them for as long as they are traced."""

    def __init__(self) -> None:
        self.contents: dict[Path, bytes] = {}
        self._signatures: dict[Path, tuple[int, ...] | None] = {}
        self._missing: set[Path] = set()
        self._written: set[Path] = set()
        #: The working folder, if the model named a file by its path from there.
        self._working_folder: Path | None = None

    def add(self, path: Path) -> bytes:
        if path not in self.contents:
            self._signatures[path] = _signature(path)
            self.contents[path] = path.read_bytes()
        return self.contents[path]

    def run(self, path: Path, namespace: dict[str, Any]) -> None:
        """Run one of the model's modules, and watch what its code opens from now on."""
        _watch_opens()
        tree = ast.parse(self.add(path), str(path))
        namespace[_MARK] = self
        exec(compile(self.contents[path], str(path), "exec"), namespace)
        named = [v for v in namespace.values() if isinstance(v, str | Path)]
        for name in (*_texts(tree), *named):
            if Path(name).suffix.lower() in _NATIVE_FORMATS:
                for file in filter(os.path.isfile, (Path(name), path.parent / name)):
                    self.note_open(file, os.O_RDONLY)

    def note_open(self, name: Path, flags: int) -> None:
        path = name.absolute()
        if path in self._written or _is_installed(path):
            return
        if flags & _WRITING:  # The model's own log or scratch file is none of its inputs.
            self._written.add(path)
            self._missing.discard(path)
            self.contents.pop(path, None)
            return
        if not name.is_absolute():
            self._working_folder = Path.cwd()
        if path.is_file():
            self.add(path)
        elif not path.exists():
            self._missing.add(path)

    def are_unchanged(self) -> bool:
        try:
            if self._working_folder and self._working_folder != Path.cwd():
                return False
            for path, content in list(self.contents.items()):
                signature = _signature(path)
                if signature is None or signature != self._signatures[path]:
                    if path.read_bytes() != content:
                        return False
                    self._signatures[path] = signature
            return not any(path.exists() for path in self._missing)
        except OSError:
            return False


def _texts(node: ast.AST) -> Iterator[str]:
    """The strings in a module, but for those that only its use as a script reaches."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"):
        for child in ast.iter_child_nodes(node):
            yield from _texts(child)


def _is_installed(path: Path) -> bool:
    """Whether it belongs to Python, a package or the system, and so not to the model."""
    folders = [
        str(Path(os.__file__).parent),
        str(Path(__file__).parents[1]),
        *site.getsitepackages(),
    ]
    folders += ["/dev", "/etc", "/proc", "/sys", "/usr/share/zoneinfo"]
    in_folder = any(path.is_relative_to(folder) for folder in folders)
    return (in_folder and not path.is_relative_to("/dev/shm")) or "site-packages" in path.parts


def _on_audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or isinstance(arguments[0], int):
        return
    frame: FrameType | None = sys._getframe().f_back
    # What a library reads as it is imported is its own affair, and so is what this module reads.
    while frame and frame.f_globals.get("__name__") not in ("importlib._bootstrap", __name__):
        if dependencies := frame.f_globals.get(_MARK):
            with contextlib.suppress(OSError, ValueError):  # The open itself will report it.
                dependencies.note_open(Path(os.fsdecode(arguments[0])), arguments[2])
            return
        frame = frame.f_back


@functools.cache
def _watch_opens() -> None:
    """Python cannot remove an audit hook, so it is added only once a user's model is loaded."""
    sys.addaudithook(_on_audit)
