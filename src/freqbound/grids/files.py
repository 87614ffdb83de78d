"""Find and read a case's files."""

import importlib.util
from pathlib import Path

from freqbound.config.grid import Grid
from freqbound.errors import ConfigError
from freqbound.extras import require

_BUNDLED = "andes:"
_SUFFIXES = {"raw": (".raw",), "dyr": (".dyr",), "case": (".xlsx", ".json")}


def andes_folder() -> Path:
    """Found without importing ANDES, which takes longer than a sampling job."""
    spec = importlib.util.find_spec("andes")
    return Path(spec.origin if spec and spec.origin else require("andes", "grids").__file__).parent


def path_of(name: str) -> Path:
    if name.startswith(_BUNDLED):
        return andes_folder() / "cases" / name.removeprefix(_BUNDLED)
    return Path(name).expanduser().absolute()


def read_files(grid: Grid) -> dict[Path, bytes]:
    found = {}
    for key, name in grid.files.items():
        path = path_of(name)
        if path.suffix.lower() not in _SUFFIXES[key]:
            raise ConfigError(
                f"model.grid.{key} = {name!r}: the name must end in {' or '.join(_SUFFIXES[key])}. "
                "PSS/E files go under raw and dyr, and ANDES's xlsx and json under case."
            )
        try:
            found[path] = path.read_bytes()
        except OSError as error:
            raise ConfigError(
                f"model.grid.{key} = {name!r}: it cannot be read ({error.strerror}). Give its path "
                "from the config file's folder or the working folder, or andes:kundur/kundur.raw "
                "and so on for a case that comes with ANDES."
            ) from None
    return found
