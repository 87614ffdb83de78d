"""What `freqbound init` writes: the commented config, the Slurm profile, or an example."""

import ast
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from freqbound.config.yaml_file import read_yaml
from freqbound.errors import DataError, suggest
from freqbound.files import atomic
from freqbound.pipeline.bundle import bundle

CONFIG, _PROFILE = Path("config.yaml"), Path("profiles/slurm/config.yaml")


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, str):
        yield value.partition(":")[0]  # A model is named `file.py:variable`.


def _mentions(file: Path) -> Iterator[str]:
    """Each text in a config or script that could be the name of a file."""
    if file.suffix == ".yaml":
        yield from _texts(read_yaml(file))
    elif file.suffix == ".py":
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Constant):
                yield from _texts(node.value)
            elif isinstance(node, ast.Import):
                yield from (f"{alias.name}.py" for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield f"{node.module}.py"


def _parts(name: str, entries: dict[str, Path]) -> set[Path]:
    """The files and folders called `name`, and all that those mention."""
    found: set[Path] = set()
    waiting = [entry for entry in entries.values() if entry.name.partition(".")[0] == name]
    while waiting:
        if (entry := waiting.pop()) not in found:
            found.add(entry)
            names = (text.partition("/")[0] for text in _mentions(entry))
            waiting += (entries[text] for text in names if text in entries)
    return found


def starters(root: Path | None = None) -> dict[str, dict[Path, Path]]:
    """For each name, the files' sources by their destination."""
    root = root or bundle()
    examples = root / "examples"
    entries = {entry.name: entry for entry in sorted(examples.iterdir())}
    names = [entry.stem for entry in entries.values() if entry.suffix in (".yaml", ".py")]
    parts = {name: _parts(name, entries) for name in names}
    borrowed = {entry.name for name in parts for entry in parts[name] if entry.stem != name}
    found = {"default": {CONFIG: root / CONFIG}}
    for name, own in parts.items():
        config = examples / f"{name}.yaml"
        if config.is_file() or f"{name}.py" not in borrowed:
            files = (file for entry in sorted(own) for file in (entry, *sorted(entry.rglob("*"))))
            found[name] = {
                CONFIG if file == config else file.relative_to(examples): file
                for file in files
                if file.is_file() and "__pycache__" not in file.parts
            }
    return found | {"slurm": {_PROFILE: root / _PROFILE}}


def init(name: str) -> list[Path]:
    """Write a starter's files into the working folder, unless any of them is there already."""
    known = starters()
    if name not in known:
        raise DataError(f"There is no example {name!r}. {suggest(name, known)}")
    taken = [str(path) for path in known[name] if os.path.lexists(path)]
    if taken:
        raise DataError(
            f"Nothing was written, because this folder already has {' and '.join(taken)}. "
            "Rename it, or start in an empty folder."
        )
    for path, source in known[name].items():
        with atomic(path) as partial:
            partial.write_bytes(source.read_bytes())
    return list(known[name])


def next_command(name: str) -> str:
    """What runs the files that `init` wrote."""
    script = starters()[name].get(Path(f"{name}.py"))
    if script and b'"__main__"' in script.read_bytes():
        return f"python {script.name}"
    return "freqbound run --profile profiles/slurm" if name == "slurm" else "freqbound run"
