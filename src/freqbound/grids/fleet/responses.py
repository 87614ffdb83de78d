"""Fit each block of the library to a unit, so that it starts at its output and keeps to its room.

Powers are per unit on the unit's size, and count what it feeds its area.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from freqbound.blocks import LIBRARY, lag
from freqbound.blocks.hydro_governors import gate_curve, opening_for
from freqbound.errors import ConfigError, suggest
from freqbound.grids.fleet.description import UNLIMITED
from freqbound.models.definition import Parameter
from freqbound.models.ops import clip, maximum, minimum

Arguments = Mapping[str, Any]


class Position(NamedTuple):
    """A unit's output, and how far it can raise and lower that."""

    output: Any
    up: Any
    down: Any


@dataclass(frozen=True)
class _Valve:
    """A governor's names for its limits, and the steady power gain × (position − no_load)."""

    low: str
    high: str
    gain: Callable[[Arguments], Any] = lambda _: 1.0
    no_load: str | None = None
    #: A limit on the power that the block holds by a slow loop of its own.
    load_limit: str | None = None

    def position(self, a: Arguments, power: Any) -> Any:
        return power / self.gain(a) + (a[self.no_load] if self.no_load else 0.0)

    def power(self, a: Arguments, position: float) -> float:
        return float(self.gain(a) * (position - (a[self.no_load] if self.no_load else 0.0)))


class _Gate(_Valve):
    """PIDGOV's power follows a curve."""

    def _points(self, a: Arguments) -> list[tuple[Any, Any]]:
        return gate_curve(*(a[name] for name in ("G0", "G1", "P1", "G2", "P2", "P3")))

    def position(self, a: Arguments, power: Any) -> Any:
        return opening_for(power, self._points(a))

    def power(self, a: Arguments, position: float) -> float:
        return float(np.interp(position, *np.transpose(self._points(a))))


def _stages(a: Arguments) -> Any:
    return sum((a[f"K{n}"] for n in range(2, 9)), a["K1"])


_VALVES = {
    "TGOV1": _Valve("VMIN", "VMAX"),
    "IEEEG1": _Valve("PMIN", "PMAX", _stages),
    "IEESGO": _Valve("PMIN", "PMAX"),
    "HYGOV": _Valve("GMIN", "GMAX", lambda a: a["At"], "qNL"),
    "IEEEG2": _Valve("PMIN", "PMAX"),
    "IEEEG3": _Valve("PMIN", "PMAX", lambda a: a["a23"]),
    "PIDGOV": _Gate("Gmin", "Gmax"),
    "GAST": _Valve("VMIN", "VMAX", load_limit="AT"),
    "GGOV1": _Valve("Vmin", "Vmax", lambda a: a["Kturb"], "Wfnl", "Ldref"),
    "DEGOV1": _Valve("TMIN", "TMAX"),
}
#: A block's default size suits a whole system. On a unit it is all of the unit.
_WHOLE = dict.fromkeys(("rating", "volume", "load", "generation"), 1.0)
#: What a governor is told by the unit, and not by the config.
_FROM_THE_UNIT = ("P0", "rating", "setpoint", "electrical")
#: The arguments that choose between equations.
SWITCHES = ("feedback", "Rselect", "Flag", "stages")


def defaults_of(block: str) -> dict[str, Any]:
    """The arguments that a config can give. Those that are None are left out unless it does."""
    found = {
        name: _WHOLE.get(name, value.default if isinstance(value, Parameter) else value)
        for name, value in LIBRARY[block].defaults.items()
    }
    if valve := _VALVES.get(block):
        found |= {valve.low: None, valve.high: None}
        return {name: value for name, value in found.items() if name not in _FROM_THE_UNIT}
    return found


def check_block(block: str | None, arguments: Arguments, key: str) -> None:
    if block is not None and block not in LIBRARY:
        raise ConfigError(f"{key}.block = {block!r}: no such block. {suggest(block, LIBRARY)}")
    for name, value in arguments.items():
        if block is None:
            hint = suggest(name, ["H", "block", "trips", "sustain_s", "responds_at"])
            raise ConfigError(
                f"{key}.{name}: unknown key, and no block is named to take it. {hint}"
            )
        if name not in (known := defaults_of(block)):
            if name in _FROM_THE_UNIT and block in _VALVES:
                raise ConfigError(f"{key}.{name}: each unit's size and output set this. Remove it.")
            hint = suggest(name, [*known, "H", "trips"])
            raise ConfigError(f"{key}.{name}: {block} has no such argument. {hint}")
        takes_lists = name == "table" or (block == "load_shedding" and name != "spacing")
        if isinstance(value, list) and not takes_lists:
            raise ConfigError(f"{key}.{name} = {value}: write one number.")
        if name in SWITCHES and (isinstance(value, list) or not float(value).is_integer()):
            raise ConfigError(f"{key}.{name} = {value}: write a whole number.")


def is_fast(block: str | None) -> bool:
    """Whether it acts within a few cycles, as a turbine's governor does not."""
    return block == "GGOV1" or (block is not None and block not in _VALVES)


def take_limits(block: str | None, arguments: dict[str, Any]) -> tuple[float, float]:
    """Remove a governor's limits from its arguments, and return the powers that they stand for."""
    if (valve := _VALVES.get(block or "")) is None:
        return -UNLIMITED, UNLIMITED
    low, high = arguments.pop(valve.low, None), arguments.pop(valve.high, None)
    return (
        -UNLIMITED if low is None else valve.power(arguments, low),
        UNLIMITED if high is None else valve.power(arguments, high),
    )


def steady_gain(governor: str, numbers: Arguments) -> float:
    """The inverse of a governor's permanent droop. One with none counts as a droop of 1%."""
    if governor.startswith("IEESGO"):
        return float(numbers["K1"])
    for name in ("R", "Rperm", "sigma", "DROOP"):
        if name in numbers:
            return float(numbers.get("At", numbers.get("a23", 1.0)) / max(numbers[name], 0.01))
    return float(numbers.get("K", 20.0))


def gain_and_deadband(block: str | None, a: Arguments, nominal_hz: float) -> tuple[float, float]:
    """Per unit for each Hz, and Hz. A relay's service is spread over the fall that calls it."""
    if block in _VALVES:
        return steady_gain(block, a) / nominal_hz, a["deadband_hz"]
    if block == "battery" and "table" not in a:
        return a["rating"] / max(a["full_hz"] - a["deadband_hz"], 0.01), a["deadband_hz"]
    if block == "battery":
        return a["rating"] / max(np.ptp(np.reshape(a["table"], (-1, 2))[:, 0]) / 2, 0.01), 0.0
    for name in ("volume", "load", "boost"):
        if name in a:
            return float(np.sum(a[name]) / max(np.max(a["threshold"]), 0.01)), 0.0
    return 0.0, 0.0


def _governed(block: str, f: Any, a: Arguments, at: Position) -> Any:
    """A unit that draws power has its valve at no load, from where it can only open."""
    valve, start = _VALVES[block], maximum(at.output, 0.0)
    given = {
        valve.low: valve.position(a, maximum(start - at.down, 0.0)),
        valve.high: valve.position(a, start + at.up),
    }
    if valve.load_limit:
        given[valve.load_limit] = maximum(a[valve.load_limit], start)
    return LIBRARY[block](f, P0=start, rating=1.0, **{**a, **given})


def respond(block: str, f: Any, a: Arguments, at: Position) -> Any:
    """The change in the unit's power, for a deviation `f` in Hz."""
    if block in _VALVES:
        return _governed(block, f, a, at)
    service = LIBRARY[block]
    if block == "battery":  # The converter follows an order that is within its room.
        return lag(clip(service(f, **{**a, "T": 0.0}), -at.down, at.up), a["T"], name="converter")
    if block == "load_shedding":
        return minimum(service(f, **a), minimum(at.up, maximum(-at.output, 0.0)))
    if block == "rocof_relay":
        return service(f, **a) * maximum(at.output, 0.0)
    if block == "wind_inertia":
        # Its energy is the rotors', so the wind is no limit. But in a light wind only as many
        # turbines turn as would give the farm's output at P0.
        loading = maximum(at.output, a["P0"])
        turning = a["rating"] * maximum(at.output, 0.0) / maximum(loading, 1e-9)
        boosted = service(f, **{**a, "P0": loading, "rating": turning})
        return clip(boosted, -maximum(at.output, 0.0), maximum(1 - at.output, 0.0))
    return clip(service(f, **a), -at.down, at.up)
