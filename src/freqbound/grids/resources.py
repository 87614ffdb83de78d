"""The blocks that a config adds at buses."""

# ruff: noqa: B008
import functools
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

from freqbound.blocks import LIBRARY, Block, block, lag, washout
from freqbound.blocks.block import nominal_hz, not_negative
from freqbound.config.grid import Grid
from freqbound.errors import ConfigError, suggest
from freqbound.grids.connections import inject
from freqbound.grids.devices import Device, Signals, Values
from freqbound.models.definition import Parameter
from freqbound.models.ops import clip
from freqbound.symbolic.graph import walk

#: A block's default size suits a model in per unit, so in MW it has to be given.
_SIZES = ("rating", "load", "volume", "generation")


@block
def adaptive_inertia(
    f: Any,
    *,
    rating: Any = Parameter(1.0, "power", "Most power, either way, and the base of the gains"),
    M0: Any = Parameter(6.0, "s", "Nominal virtual inertia, 2H"),
    D0: Any = Parameter(5.0, "p.u.", "Nominal damping"),
    K11: Any = Parameter(0.0, "s", "Gain from frequency to inertia"),
    K12: Any = Parameter(0.0, "s²", "Gain from RoCoF to inertia"),
    K21: Any = Parameter(0.0, "p.u.", "Gain from frequency to damping"),
    K22: Any = Parameter(0.0, "s", "Gain from RoCoF to damping"),
    T_meter: Any = Parameter(0.1, "s", "Time constant of the RoCoF measurement"),
    T: Any = Parameter(0.05, "s", "Converter time constant"),
) -> Any:
    """A converter under the feedback law of the built-in model of this name."""
    not_negative(rating=rating)
    omega = f / nominal_hz()
    rate = washout(f, T_meter, name="meter") / nominal_hz()
    inertia, damping = M0 - K11 * omega - K12 * rate, D0 - K21 * omega - K22 * rate
    return rating * lag(clip(-inertia * rate - damping * omega, -1, 1), T, name="power")


BLOCKS: dict[str, Block] = LIBRARY | {"adaptive_inertia": adaptive_inertia}


@dataclass(frozen=True)
class Attached:
    name: str
    bus: str
    block: str
    arguments: dict[str, Any]
    #: Whether it reads its own bus's frequency, and not the centre of inertia's.
    local: bool = False

    def megawatts(self, frequency_hz: Any) -> Any:
        """What it injects, inside a model's `rhs`."""
        return BLOCKS[self.block](frequency_hz, name=self.name, **self.arguments)


def attach(
    grid: Grid, check_bus: Callable[[str, str], object], named: Collection[str]
) -> list[Attached]:
    """The config's resources. `named` are the parameters that the config sets or samples."""
    found = []
    for name, resource in sorted(grid.resources.items()):
        key, kind = f"model.grid.resources.{name}", resource.block or name
        if kind not in BLOCKS:
            raise ConfigError(f"{key}.block = {kind!r}: no such block. {suggest(kind, BLOCKS)}")
        check_bus(resource.bus, key)
        defaults, arguments = BLOCKS[kind].defaults, resource.arguments
        for argument, value in arguments.items():
            if argument not in defaults:
                hint = suggest(argument, defaults)
                raise ConfigError(f"{key}.{argument}: {kind} has no such argument. {hint}")
            if isinstance(value, list) and isinstance(defaults[argument], Parameter):
                raise ConfigError(f"{key}.{argument} = {value}: write one number.")
        for argument, default in defaults.items():
            is_named = f"{name}_{argument}" in named
            if is_named and isinstance(default, float):
                default = Parameter(default)
            if not isinstance(default, Parameter):
                continue
            if argument in _SIZES and argument not in arguments and not is_named:
                raise ConfigError(f"{key}: give its {argument} in MW.")
            value, unit = arguments.get(argument, default.default), default.unit
            # A plain zero lets the block leave out a delay line or a meter.
            as_parameter = replace(default, default=value, unit=unit.replace("power", "MW"))
            arguments[argument] = as_parameter if value or is_named else 0.0
        found.append(Attached(name, resource.bus, kind, arguments, resource.frequency == "bus"))
    return found


@functools.lru_cache(maxsize=256)
def _device(name: str, kind: str, local: bool, given: str) -> Device:
    """`given` is JSON: the block's arguments, with null for those that are parameters."""
    arguments = json.loads(given)

    def equations(u: Signals, p: Values) -> None:
        values = {key: p[key] if value is None else value for key, value in arguments.items()}
        frequency = (u.frequency if local else u.centre) * u.nominal_hz
        inject(u, BLOCKS[kind](frequency, name=name, **values))

    numbers = [key for key, value in arguments.items() if value is None]
    traced = Device(name, "system", dict.fromkeys(numbers, "number"), equations).traced()
    # A parameter that the other arguments made idle must not look as if it could be set.
    parts = [
        *traced.outputs.values(),
        *(value for pair in traced.states.values() for value in pair),
    ]
    used = {node.data for node in walk(parts) if node.op == "var"}
    arguments |= {k: BLOCKS[kind].defaults[k].default for k in numbers if f"p.{k}" not in used}
    return Device(name, "system", {k: "number" for k in numbers if f"p.{k}" in used}, equations)


def as_device(resource: Attached) -> Device:
    """Its numbers are the arguments that are parameters."""
    given = {k: None if isinstance(v, Parameter) else v for k, v in resource.arguments.items()}
    return _device(resource.name, resource.block, resource.local, json.dumps(given))
