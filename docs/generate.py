"""Rewrite the manual's reference tables from the code: python docs/generate.py"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from freqbound.config.distribution import Distribution
from freqbound.config.grid import Grid
from freqbound.config.schema import Config
from freqbound.config.seeds import SourceColumn
from freqbound.datasets.columns import COLUMNS
from freqbound.models.loading import BUILT_IN, load_model
from freqbound.models.tracing import trace
from freqbound.study.results import COLUMNS as STUDY_COLUMNS

_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |\n" for line in lines)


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
        default = (
            "" if field.is_required() else json.dumps(field.get_default(call_default_factory=True))
        )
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
        if name == "model":
            yield f"{Distribution.__doc__}\n"
            yield _keys(Distribution.model_fields)
            yield f"{Grid.__doc__}\n"
            yield _keys(Grid.model_fields, "model.grid.")
        if name == "seeds":
            yield f"{SourceColumn.__doc__}\n"
            yield _keys(SourceColumn.model_fields, "seeds.columns.<parameter>.")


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


def own_model() -> Iterator[str]:
    for language, suffix in (("python", "py"), ("yaml", "yaml")):
        file = Path(__file__).parents[1] / f"examples/own_model.{suffix}"
        yield f"```{language}\n{file.read_text('utf-8')}```\n"


def filled(page: Path) -> str:
    """The page with each of its generated blocks brought up to date."""
    parts = {part.__name__: part for part in (config, columns, study, models, own_model)}
    return _BLOCK.sub(lambda m: m[1] + "\n".join(parts[m[2]]()) + m[3], page.read_text("utf-8"))


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(filled(path), "utf-8")
