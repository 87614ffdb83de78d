"""Combine config files and mappings, each overriding the ones before it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from freqbound.config.base import is_null
from freqbound.config.messages import explain
from freqbound.config.model import FLEET_MODEL, GRID_MODEL, PAPER_MODEL, PAPER_PARAMETERS
from freqbound.config.schema import Config
from freqbound.errors import ConfigError

ConfigSource = Config | Mapping[str, Any] | str | os.PathLike[str] | None
_FILE_KEYS = (
    ("seeds", "file"),
    ("model", "fleet", "network"),
    *(("model", "grid", key) for key in ("raw", "dyr", "case")),
)


def combine(*sources: ConfigSource) -> Config:
    """Merge `sources` over the defaults and check the result's keys and types."""
    if len(sources) == 1 and isinstance(sources[0], Config):
        return sources[0]
    merged: dict[str, Any] = {"model": _fresh_model(PAPER_MODEL)}
    for source in sources:
        layer = _as_layer(source)
        merged = _merge(_without_overruled(merged, layer), layer, ())
    try:
        return Config.model_validate(merged)
    except ValidationError as error:
        raise ConfigError(explain(error)) from None


def _without_overruled(merged: dict[str, Any], layer: dict[str, Any]) -> dict[str, Any]:
    """Drop what `layer` overrules without naming it."""
    merged = dict(merged)
    model, current = layer.get("model"), merged["model"]
    if isinstance(model, dict) and isinstance(current, dict):
        grid = model.get("grid")
        kinds = (kind for kind in (GRID_MODEL, FLEET_MODEL) if not is_null(model.get(kind)))
        name = model.get("name", next(kinds, current["name"]))
        if name != current["name"]:
            merged["model"] = _fresh_model(name)
        elif isinstance(grid, dict) and isinstance(current.get("grid"), dict):
            # A case comes as one file or as two.
            other = {"case": ("raw", "dyr"), "raw": ("case",)}
            gone = {old for key in other if not is_null(grid.get(key)) for old in other[key]}
            kept = {key: value for key, value in current["grid"].items() if key not in gone}
            merged["model"] = current | {"grid": kept}
    # A step with no method means a fixed step, over a layer that says `auto` too.
    solver, current = layer.get("solver"), merged.get("solver")
    gives_step = isinstance(solver, dict) and not is_null(solver.get("dt"))
    if gives_step and isinstance(current, dict) and current.get("method") == "auto":
        merged["solver"] = {key: value for key, value in current.items() if key != "method"}
    return merged


def _fresh_model(name: Any) -> dict[str, Any]:
    return {"name": name, "parameters": PAPER_PARAMETERS if name == PAPER_MODEL else {}}


def _merge(base: dict[str, Any], layer: dict[str, Any], place: tuple[str, ...]) -> dict[str, Any]:
    merged = dict(base)
    # A parameter, contingency or column is one entry: half of an old distribution must not survive.
    whole = place in (("model", "parameters"), ("contingencies",), ("seeds", "columns"))
    for key, value in layer.items():
        if place == ("contingencies",) and is_null(value):
            merged.pop(key, None)
        elif not whole and isinstance(value, dict):
            old = merged.get(key)
            merged[key] = _merge(old if isinstance(old, dict) else {}, value, (*place, key))
        elif is_null(value) and (*place, key) == ("contingencies",):
            merged[key] = {}
        else:
            merged[key] = value
    return merged


def _as_layer(source: ConfigSource) -> dict[str, Any]:
    if source is None:
        return {}
    if isinstance(source, Config):
        return source.plain()
    if isinstance(source, Mapping):
        return _plain(source)
    if isinstance(source, str | os.PathLike):
        return read_layer(Path(source))
    raise ConfigError(f"A config is a path or a mapping, not a {type(source).__name__}.")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_layer(path: Path) -> dict[str, Any]:
    """A config file's content, with the files that it names found from the working folder."""
    from freqbound.config.yaml_file import read_yaml  # Jobs get a mapping and skip this import.

    layer = _plain(read_yaml(path))
    for *sections, key in _FILE_KEYS:
        section: Any = layer
        for name in sections:
            section = section.get(name) if isinstance(section, dict) else None
        if isinstance(section, dict) and isinstance(section.get(key), str):
            section[key] = _beside(path, section[key])
    model = layer.get("model")
    if isinstance(model, dict) and ".py:" in str(model.get("name")):
        file, _, variable = str(model["name"]).rpartition(":")
        model["name"] = f"{_beside(path, file)}:{variable}"
    grid = model.get("grid") if isinstance(model, dict) else None
    if isinstance(grid, dict) and isinstance(substitutes := grid.get("substitute"), dict):
        for name, given in substitutes.items():
            file, _, variable = str(given).rpartition(":")
            substitutes[name] = f"{_beside(path, file)}:{variable}" if file else given
    return layer


def _beside(config: Path, file: str) -> str:
    """Prefer a file next to the config that names it, to one in the working folder."""
    found = config.absolute().parent / Path(file).expanduser()
    if not found.exists():
        return file
    # Relative where possible, so that moving the project's folder reruns nothing.
    return str(found.relative_to(Path.cwd()) if found.is_relative_to(Path.cwd()) else found)
