"""Find the model that `model.name` asks for."""

import importlib
import importlib.machinery
import sys
import types
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from freqbound.errors import ConfigError, suggest
from freqbound.locks import fork_safe_lock
from freqbound.models.definition import Model
from freqbound.models.dependencies import Dependencies
from freqbound.models.tracing import blame

BUILT_IN = ("adaptive_inertia", "reheat", "ramped_reserve", "two_area", "low_inertia")
_lock = fork_safe_lock()


class Sources(Protocol):
    """The content of the files that a model came from."""

    @property
    def sources(self) -> dict[Path, bytes]: ...

    def is_current(self, name: str) -> bool: ...


@dataclass(frozen=True, eq=False)
class Loaded:
    """A model, with the content of the files that it came from."""

    model: Model
    sources: dict[Path, bytes]
    #: For a user's file: what keeps `sources`, and knows quickly whether they have changed.
    dependencies: Dependencies | None = field(default=None, kw_only=True)

    def is_current(self, name: str) -> bool:
        """Whether loading `name` now would give this model again."""
        if self.dependencies is None:
            return name in BUILT_IN
        return _file_of(name) in self.sources and self.dependencies.are_unchanged()


def _file_of(name: str) -> Path:
    return Path(name.rpartition(":")[0]).expanduser().absolute()


def run_file(file: str) -> tuple[dict[str, Any], Dependencies]:
    """What a user's Python file defines, and the files that it read."""
    with _lock, blame(file):
        return _run(Path(file).expanduser().absolute())


def load_model(name: str) -> Loaded:
    if name in BUILT_IN:
        module = importlib.import_module(f"freqbound.models.builtin.{name}")
        path = Path(str(module.__file__))
        return Loaded(module.model, {path: path.read_bytes()})
    file, _, variable = name.rpartition(":")
    if not file.endswith(".py"):
        raise ConfigError(
            f"model.name = {name!r}: no such built-in model. {suggest(name, BUILT_IN)} "
            "For your own, write 'my_model.py:model'."
        )
    path = _file_of(name)
    if not path.is_file():
        raise ConfigError(
            f"model.name = {name!r}: there is no file {file}. "
            "Give its path from the config file's folder or the working folder."
        )
    namespace, dependencies = run_file(file)
    models = [key for key, value in namespace.items() if isinstance(value, Model)]
    if variable not in models:
        fix = suggest(variable, models) if models else f"Add `{variable} = freqbound.Model(...)`."
        raise ConfigError(f"model.name = {name!r}: {file} has no Model named {variable!r}. {fix}")
    return Loaded(namespace[variable], dependencies.contents, dependencies=dependencies)


class _FreshLoader(importlib.machinery.SourceFileLoader):
    """Skips cached bytecode, which misses an edit that keeps a file's size and second."""

    def __init__(self, name: str, file: Path, dependencies: Dependencies) -> None:
        super().__init__(name, str(file))
        self._dependencies = dependencies

    def exec_module(self, module: types.ModuleType) -> None:
        self._dependencies.run(Path(self.path), vars(module))


class _Helpers:
    """Imports the modules that lie beside a model file, and notes their content."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.dependencies = Dependencies()
        self.names: list[str] = []

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name.partition(".")[0] == "freqbound":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path or [str(self.folder), *sys.path])
        if spec is not None and spec.origin is None and (self.folder / name).is_dir():
            self.names.append(name)  # A folder of helpers with no __init__.py.
            return spec
        if spec is None or not (spec.origin or "").endswith(".py"):
            return None
        file = Path(str(spec.origin))
        installed = any(file.is_relative_to(prefix) for prefix in (sys.prefix, sys.base_prefix))
        if "site-packages" in file.parts or (installed and not file.is_relative_to(self.folder)):
            return None
        spec.loader = _FreshLoader(name, file, self.dependencies)
        self.dependencies.add(file)
        self.names.append(name)
        return spec


def _run(path: Path) -> tuple[dict[str, Any], Dependencies]:
    helpers = _Helpers(path.parent)
    module = types.ModuleType("_freqbound_user_model")
    module.__file__ = str(path)
    importlib.invalidate_caches()
    sys.modules[module.__name__] = module
    position = sys.meta_path.index(importlib.machinery.PathFinder)
    sys.meta_path.insert(position, helpers)
    try:
        helpers.dependencies.run(path, vars(module))
    finally:
        sys.meta_path.remove(helpers)
        # Forget the helpers, so that the next load sees edits and other models' own helpers.
        for name in (module.__name__, *helpers.names):
            for key in [key for key in sys.modules if f"{key}.".startswith(f"{name}.")]:
                del sys.modules[key]
    return module.__dict__, helpers.dependencies
