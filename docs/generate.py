"""Rewrite the manual's reference tables from the code: python docs/generate.py"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from api_reference import api
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from tables import table

from freqbound.config.distribution import Distribution
from freqbound.config.fleet import Area, Carrier, Fleet
from freqbound.config.grid import Grid
from freqbound.config.schema import Config
from freqbound.config.seeds import SourceColumn
from freqbound.datasets.columns import COLUMNS
from freqbound.models.loading import BUILT_IN, load_model
from freqbound.models.tracing import trace
from freqbound.study.results import COLUMNS as STUDY_COLUMNS

_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
#: The groups of keys that lie within a section.
_PARTS: dict[str, type[BaseModel]] = {
    "model.parameters.<name>": Distribution,
    "model.grid": Grid,
    "model.fleet": Fleet,
    "model.fleet.carriers.<carrier>": Carrier,
    "model.fleet.areas.<area>": Area,
    "seeds.columns.<parameter>": SourceColumn,
}
_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _allowed(field: FieldInfo) -> str:
    for kind in (field.annotation, *get_args(field.annotation)):
        if get_origin(kind) is Literal:
            return ", ".join(f"`{choice}`" for choice in get_args(kind))
    return ", ".join(
        f"{sign} {getattr(rule, name):,}"
        for rule in field.metadata
        for name, sign in _SIGNS.items()
        if hasattr(rule, name)
    )


def _keys(fields: dict[str, FieldInfo], prefix: str = "") -> str:
    def row(name: str, field: FieldInfo) -> list[str]:
        value = field.get_default(call_default_factory=True)
        value = {} if isinstance(value, BaseModel) else value
        default = "" if field.is_required() else json.dumps(value)
        shown = "`" + default.replace('"', "") + "`" if default else "required"
        return [f"`{prefix}{name}`", shown, _allowed(field), field.description or ""]

    return table(["Key", "Default", "Allowed", "Meaning"], (row(*item) for item in fields.items()))


def config() -> Iterator[str]:
    sections: dict[str, Any] = {
        name: field.annotation
        for name, field in Config.model_fields.items()
        if isinstance(field.default_factory, type) and issubclass(field.default_factory, BaseModel)
    }
    yield "## Top level\n"
    yield _keys({name: f for name, f in Config.model_fields.items() if name not in sections})
    for name, section in sections.items():
        yield f"## {name}\n\n{section.__doc__}\n"
        yield _keys(section.model_fields, f"{name}.")
        for key, part in _PARTS.items():
            if key.startswith(f"{name}."):
                yield f"### `{key}`\n\n{part.__doc__}\n"
                yield _keys(part.model_fields, "" if part is Distribution else f"{key}.")


def columns() -> Iterator[str]:
    yield table(["Column", "Unit", "Meaning"], ((f"`{n}`", *more) for n, more in COLUMNS.items()))


def study() -> Iterator[str]:
    yield table(["Column", "Meaning"], ((f"`{n}`", text) for n, text in STUDY_COLUMNS.items()))


def models() -> Iterator[str]:
    for name in BUILT_IN:
        parameters = trace(load_model(name).model).model.parameters.items()
        rows = ((f"`{n}`", f"{p.default:,.10g}", p.unit, p.description) for n, p in parameters)
        yield f"### {name}\n"
        yield table(["Parameter", "Default", "Unit", "Meaning"], rows)


def _example(name: str) -> str:
    file = Path(__file__).parents[1] / "examples" / name
    return f"```{'python' if file.suffix == '.py' else 'yaml'}\n{file.read_text('utf-8')}```\n"


def own_model() -> Iterator[str]:
    yield from map(_example, ("own_model.py", "own_model.yaml"))


def dispatch() -> Iterator[str]:
    yield _example("dispatch.yaml")


def filled(page: Path) -> str:
    """The page with each of its generated blocks brought up to date."""
    parts = {
        part.__name__: part for part in (api, config, columns, study, models, own_model, dispatch)
    }
    return _BLOCK.sub(lambda m: m[1] + "\n".join(parts[m[2]]()) + m[3], page.read_text("utf-8"))


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(filled(path), "utf-8")
