"""The API reference as Markdown, from the docstrings of the public names. generate.py calls it."""

import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

from docstring_parser import Docstring, google
from tables import table

import freqbound
from freqbound import blocks

#: Each section, and the modules whose public names it takes, in order. Exceptions and warnings go
#: to the last section, wherever they are defined.
SECTIONS = {
    "Configs": ("api.settings", "config"),
    "Simulating and sampling": ("api.frames", "api", "simulation", "grids"),
    "Datasets and training rows": ("datasets", "study", "pipeline"),
    "Learned constraints": ("constraint",),
    "Optimising and scheduling": ("optimize.adapters", "optimize"),
    "Writing a model": ("models.definition", "models.controls", "models"),
    "Writing a block": ("blocks",),
}
#: The classes that users make themselves. The others are only ever returned.
_CALLED = (freqbound.Model, freqbound.Parameter, blocks.State)
_LINE = 100


def public() -> dict[str, Any]:
    """Every public function and class, by name."""
    everything = {name: getattr(freqbound, name) for name in freqbound.__all__}
    # The standard blocks are on their own page, with their equations.
    tools = set(blocks.__all__) - {*blocks.LIBRARY, "LIBRARY", "Block"}
    everything |= {f"blocks.{name}": getattr(blocks, name) for name in tools}
    return {name: item for name, item in everything.items() if not inspect.ismodule(item)}


def members(item: Any) -> dict[str, Any]:
    """A class's own public methods and properties."""
    own = vars(item) if inspect.isclass(item) and item is not freqbound.Config else {}
    return {
        name: member
        for name, member in own.items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
    }


def arguments(item: Any) -> list[inspect.Parameter]:
    """What a call takes. `Config`'s keys have a page of their own, and errors are only caught."""
    if item is freqbound.Config or isinstance(item, property) or _is_error(item):
        return []
    return [p for p in inspect.signature(item).parameters.values() if p.name != "self"]


def parsed(item: Any) -> Docstring:
    # `inspect.getdoc` would pass off a base class's docstring as this one's.
    return google.parse(item.__doc__ or "")


def described(item: Any) -> dict[str, str]:
    return {p.arg_name.lstrip("*"): _one_line(p.description) for p in parsed(item).params}


def is_elementary(item: Any) -> bool:
    """Functions such as `sqrt` and `clip`, which take one row of a table each."""
    return getattr(item, "__module__", "") == "freqbound.models.ops"


def _is_error(item: Any) -> bool:
    return inspect.isclass(item) and issubclass(item, BaseException)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _call(name: str, item: Any) -> str:
    """The call with its defaults and without annotations, which the descriptions put in words."""

    def plain(parameter: inspect.Parameter) -> inspect.Parameter:
        default = parameter.default
        literal = default is None or isinstance(default, str | int | float | tuple)
        shown = default if literal or default is parameter.empty else ...
        return parameter.replace(annotation=parameter.empty, default=shown)

    listed = str(inspect.Signature([plain(parameter) for parameter in arguments(item)]))
    return name + listed.replace("=Ellipsis", "=...").replace("'", '"')


def _text(item: Any) -> Iterator[str]:
    doc = parsed(item)
    parting = "\n\n" if doc.blank_after_short_description else "\n"
    yield parting.join(filter(None, (doc.short_description, doc.long_description))) + "\n"
    if rows := described(item):
        kind = "Attribute" if inspect.isclass(item) and item not in _CALLED else "Argument"
        yield table([kind, "Meaning"], ((f"`{name}`", text) for name, text in rows.items()))
    if doc.returns:
        # The parser takes what comes before a colon for a type.
        text = ": ".join(filter(None, (doc.returns.type_name, doc.returns.description)))
        yield textwrap.fill(f"**Returns.** {_one_line(text)}", _LINE) + "\n"
    for error in doc.raises:
        text = f"**Raises `{error.type_name}`.** {_one_line(error.description)}"
        yield textwrap.fill(text, _LINE) + "\n"


def _entry(name: str, item: Any, level: str = "###") -> Iterator[str]:
    yield f"{level} {name}\n"
    if _is_error(item):
        yield f"A kind of `{item.__base__.__name__}`.\n"
    elif inspect.isfunction(item) or item in _CALLED:
        call = textwrap.fill(_call(name.split(".")[-1], item), _LINE, subsequent_indent="    ")
        yield f"```text\n{call}\n```\n"
    yield from _text(item)
    for member_name, member in members(item).items():
        yield from _entry(f"{name}.{member_name}", member, "####")


def _place(item: Any) -> tuple[int, int, str, int]:
    """The section that a name is in, and its turn there."""
    module, line = item.__module__.removeprefix("freqbound."), inspect.getsourcelines(item)[1]
    if _is_error(item):
        return len(SECTIONS), issubclass(item, Warning), module, line
    for section, packages in enumerate(SECTIONS.values()):
        for turn, package in enumerate(packages):
            if f"{module}.".startswith(f"{package}."):
                return section, turn, module, line
    raise LookupError(f"add the package of freqbound.{module} to SECTIONS")


def api() -> Iterator[str]:
    items = public()
    places = {name: _place(item) for name, item in items.items()}
    titles = [*SECTIONS, "Errors and warnings"]
    sections: dict[str, list[str]] = {title: [] for title in titles}
    for name in sorted(items, key=places.__getitem__):
        sections[titles[places[name][0]]].append(name)

    def link(name: str) -> str:
        anchor = "functions" if is_elementary(items[name]) else name.lower().replace(".", "")
        return f"[`{name}`](#{anchor})"

    yield table(["For", "Names"], ((t, ", ".join(map(link, n))) for t, n in sections.items()))
    for title, names in sections.items():
        yield f"## {title}\n"
        elementary = {name: items[name] for name in names if is_elementary(items[name])}
        for name in names:
            if name not in elementary:
                yield from _entry(name, items[name])
        if elementary:
            yield "### Functions\n\nThey take states, parameters and plain numbers alike.\n"
            rows = ((f"`{_call(n, f)}`", _one_line(f.__doc__)) for n, f in elementary.items())
            yield table(["Call", "Value"], rows)
