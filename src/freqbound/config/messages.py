"""Turn Pydantic's errors into lines that give the key, the value and the fix."""

from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from freqbound.config.base import Section
from freqbound.config.distribution import Distribution
from freqbound.config.schema import Config
from freqbound.errors import suggest

_FIXES = {
    "float_parsing": "write a number, such as 0.5 or 1e-3",
    "float_type": "write a number, such as 0.5 or 1e-3",
    "int_parsing": "write a whole number",
    "int_type": "write a whole number",
    "int_from_float": "write a whole number",
    "bool_parsing": "write true or false",
    "bool_type": "write true or false",
    "model_type": "write a mapping of keys to values, such as {key: value}",
    "dict_type": "write a mapping of names to values, such as {name: value}",
    "tuple_type": "write a list, such as [a, b]",
}


def explain(error: ValidationError) -> str:
    """Return one line for each thing that is wrong."""
    lines = []
    for item in error.errors():
        place = [str(part) for part in item["loc"]]
        key = ".".join(part for part in place if part not in ("<fixed>", "<sampled>"))
        if item["type"] == "extra_forbidden":
            fix = f"unknown key. {_nearest(place)}"
        else:
            message = item["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            fix = _FIXES.get(item["type"], message) + "."
        lines.append(f"{key} = {item['input']!r}: {fix}" if key else fix)
    return "\n".join(lines)


def _nearest(place: list[str]) -> str:
    *parents, name = place
    homes = [key for key in _dotted(Config, "") if key.endswith(f".{name}")]
    if "<sampled>" in parents:
        return suggest(name, Distribution.model_fields)
    if homes:
        return f"Did you mean {' or '.join(map(repr, homes))}?"
    section: Any = Config
    for parent in parents:
        section = section.model_fields[parent].annotation
    return suggest(name, section.model_fields)


def _dotted(section: type[Section], prefix: str) -> Iterable[str]:
    for name, field in section.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            yield from _dotted(field.annotation, f"{prefix}{name}.")
