"""Everything in a grid that a config can set or sample."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from freqbound.config import grid as keys
from freqbound.errors import ConfigError, suggest
from freqbound.grids.description import Description
from freqbound.grids.equipment import Fitted
from freqbound.grids.resources import as_device
from freqbound.models.definition import Parameter

#: Each applies to every machine. With a machine's label after it, it applies to that one as well.
MACHINE_PARAMETERS = {
    "inertia_scale": Parameter(1.0, "", "Multiplies H"),
    "droop_scale": Parameter(1.0, "", "Multiplies the governor's droop"),
    "headroom_scale": Parameter(1.0, "", "Multiplies the valve's travel up to its limit"),
    "headroom_pu": Parameter(100.0, "p.u.", "Caps that travel, on the machine's base"),
}
_LOAD_SCALE = Parameter(1.0, "", "Multiplies P and Q of the loads")


#: The kinds that a power flow depends on, and that a schedule sets.
OF_THE_FLOW = ("load_scale", "mw", "on")
_KINDS = re.compile(rf"({'|'.join([*MACHINE_PARAMETERS, *OF_THE_FLOW])})(_area_\d+|_\d+(_.*)?)?")


def kind_of(name: str) -> str | None:
    """A name without its unit or area. None for a load step's, a resource's or a dyr number.

    Users name the first two, so a prefix alone would take `on_peak_mw` for a commitment.
    """
    return found[1] if (found := _KINDS.fullmatch(name)) else None


def is_multiplier(name: str) -> bool:
    """Whether it must stay above zero."""
    return kind_of(name) in ("inertia_scale", "droop_scale")


def fitted_devices(grid: Description) -> Iterator[Fitted]:
    yield from (fitted for unit in grid.units for fitted in unit.devices.values())
    yield from (fitted for fitted, _ in grid.load_models)


def _usual(grid: Description, contingencies: Mapping[str, Any]) -> dict[str, Parameter]:
    """Those that a grid has whether or not a config names them."""
    governed = any("governor" in unit.devices for unit in grid.units)
    found = {n: p for n, p in MACHINE_PARAMETERS.items() if governed or n == "inertia_scale"}
    found["load_scale"] = _LOAD_SCALE
    for event in grid.events.values():
        if event.step:
            size = keys.LoadStep.model_validate(contingencies[event.key]["load_step"]).mw
            found[event.step[1]] = Parameter(size, "MW", f"Size of the load step {event.key}")
    for resource in grid.resources:
        found |= {
            f"{resource.name}_{n}": resource.arguments[n] for n in as_device(resource).numbers
        }
    return found


def _possible(grid: Description) -> Iterator[tuple[str, Parameter]]:
    for area in sorted({load.area for load in grid.case.loads}):
        yield f"load_scale_area_{area}", _LOAD_SCALE
    for name, parameter in MACHINE_PARAMETERS.items():
        kind = "machine" if name == "inertia_scale" else "governor"
        yield from ((f"{name}_{u.label}", parameter) for u in grid.units if kind in u.devices)
    for unit in grid.units:
        yield f"mw_{unit.label}", Parameter(unit.generator.mw, "MW", f"Output of {unit.label}")
    for unit in grid.units:
        on = float(unit.generator.in_service)
        yield f"on_{unit.label}", Parameter(on, "", f"Share of {unit.label} that is online")
    for fitted in fitted_devices(grid):
        for name, value in fitted.numbers.items():
            yield fitted.parameter(name), Parameter(value, "", f"{name} of {fitted.model}")


def _hint(name: str, known: list[str]) -> str:
    """Offer the same parameter of the unit whose bus is nearest in number, if there is one."""
    parts = [re.fullmatch(r"(.+?)_(\d+)(?:_(\w+))?", text) for text in (name, *known)]
    if wanted := parts[0]:
        alike = [part for part in parts[1:] if part and part[1].lower() == wanted[1].lower()]
        if alike:
            nearest = min(alike, key=lambda p: (abs(int(p[2]) - int(wanted[2])), p[3] != wanted[3]))
            return f"Did you mean {nearest[0]!r}?"
        known = [part[0] for part in parts[1:] if part and part[2] == wanted[2]] or known
    hint = suggest(name, known)
    return hint if len(hint) < 500 else "See docs/grids.md for what can be sampled."


def declared(
    grid: Description, contingencies: Mapping[str, Any], named: Mapping[str, str]
) -> dict[str, Parameter]:
    """The usual parameters, and those `named`, which says under which key each stands."""
    found = _usual(grid, contingencies)
    if named.keys() - found.keys():
        found |= {name: parameter for name, parameter in _possible(grid) if name in named}
    for name in (name for name in named if name not in found):
        raise ConfigError(
            f"{named[name]}.{name}: the model of {grid.case.file} has no such parameter. "
            + _hint(name, [*found, *(known for known, _ in _possible(grid))])
        )
    return found
