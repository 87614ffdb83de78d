"""ANDES's governors as freqbound's blocks, and the same changes of droop and headroom in both.

ANDES holds each parameter on the system's base. The blocks get them on the machine's.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from freqbound.blocks import GAST, IEEEG1, TGOV1
from freqbound.grids.andes.hydro import hygov
from freqbound.grids.andes.inventory import Governor
from freqbound.models.ops import minimum

#: A shorter lag cannot matter to the frequency, and would make the solver's steps as short.
_SHORTEST_S = 0.02
#: Keeps a valve that starts on a limit within it, whatever the rounding.
_SLACK = 1e-12
Read = Callable[[str], float]


def _lags(read: Read, *names: str) -> dict[str, float]:
    return {name: read(name) if read(name) >= _SHORTEST_S else 0.0 for name in names}


def _lead_lag(read: Read, lead: str, lag: str) -> dict[str, float]:
    if read(lead) < _SHORTEST_S:
        return _lags(read, lead, lag)
    return {lead: read(lead), lag: max(read(lag), _SHORTEST_S)}


def _tgov1(read: Read, size: float) -> dict[str, float]:
    powers = {name: read(name) / size for name in ("VMAX", "VMIN", "Dt")}
    return {"R": read("R") * size} | powers | _lags(read, "T1") | _lead_lag(read, "T2", "T3")


def _ieeeg1(read: Read, size: float) -> dict[str, float]:
    powers = {name: read(name) / size for name in ("K", "UO", "UC", "PMAX", "PMIN")}
    shares = {f"K{i}": 0.0 if i % 2 == 0 else read(f"K{i}n") for i in range(1, 9)}
    stages = _lags(read, "T4", "T5", "T6", "T7") | _lead_lag(read, "T2", "T1")
    return powers | shares | stages | {"T3": max(read("T3"), _SHORTEST_S)}


def _gast(read: Read, size: float) -> dict[str, float]:
    powers = {name: read(name) / size for name in ("AT", "VMAX", "VMIN")}
    others = {"R": read("R") * size, "KT": read("KT"), "Dturb": read("Dt") / size}
    return powers | others | _lags(read, "T1", "T2", "T3")


def _hygov(read: Read, size: float) -> dict[str, float]:
    powers = {name: read(name) / size for name in ("VELM", "GMAX", "GMIN", "qNL")}
    droops = {name: read(name) * size for name in ("R", "r")}
    # ANDES integrates the error with a gain of one, and the flow, on the system's base.
    times = {"Tr": 1 / read("r"), "Tw": read("Tw") * size, "Tf": max(read("Tf"), _SHORTEST_S)}
    others = {"At": read("At"), "Dturb": read("Dt")}
    return powers | droops | times | others | _lags(read, "Tg")


@dataclass(frozen=True)
class _Kind:
    """A block, how its arguments are read, and which of them are its droop and its limits."""

    block: Callable[..., Any]
    models: tuple[str, ...]
    arguments: Callable[[Read, float], dict[str, float]]
    low: str
    high: str
    droop: str = "R"

    def with_droop(self, value: Any, scale: Any) -> Any:
        return value * scale if self.droop == "R" else value / scale


_KINDS = {
    "TGOV1": _Kind(TGOV1, ("TGOV1", "TGOV1N", "TGOV1DB", "TGOV1NDB"), _tgov1, "VMIN", "VMAX"),
    "IEEEG1": _Kind(IEEEG1, ("IEEEG1",), _ieeeg1, "PMIN", "PMAX", droop="K"),
    "GAST": _Kind(GAST, ("GAST",), _gast, "VMIN", "VMAX"),
    "HYGOV": _Kind(hygov, ("HYGOV", "HYGOVDB"), _hygov, "GMIN", "GMAX"),
}


def _start(arguments: dict[str, float]) -> float:
    """Where the valve or the gate stands before the event."""
    return arguments["P0"] / arguments.get("At", 1.0) + arguments.get("qNL", 0.0)


def _read(system: Any, model: Any, at: int, block: str) -> Governor | None:
    def read(name: str) -> float:
        return float(getattr(model, name).v[at]) if hasattr(model, name) else 0.0

    two_shafts = block == "IEEEG1" and any(read(f"K{i}") for i in (2, 4, 6, 8))
    if two_shafts or read("wref0") != 1 or read("dbL") != -read("dbU"):
        return None
    kind, size = _KINDS[block], read("Sn") / system.config.mva
    band_hz = read("dbU") * float(system.SynGen.get("fn", model.syn.v[at]))
    arguments = kind.arguments(read, size)
    arguments |= {"P0": read("tm0") / size, "rating": size, "deadband_hz": band_hz}
    # A limit is moved to a valve that starts beyond it, which would otherwise jump with no event.
    arguments[kind.low] = min(arguments[kind.low], _start(arguments) - _SLACK)
    arguments[kind.high] = max(arguments[kind.high], _start(arguments))
    if arguments["P0"] > arguments.get("AT", arguments["P0"]) or arguments[kind.droop] <= 0:
        return None
    return Governor(model.class_name, at, block, arguments)


def read_governors(system: Any) -> dict[Any, Governor]:
    """Those of an initialised system that a block can stand for, by their machine's index."""
    found = {}
    for block, kind in _KINDS.items():
        for model in (system.models[name] for name in kind.models):
            for at in range(model.n):
                if model.ue.v[at] and (governor := _read(system, model, at, block)):
                    found[model.syn.v[at]] = governor
    return found


@dataclass(frozen=True)
class Tuning:
    """Changes to a governor, as numbers or symbols."""

    droop_scale: Any
    headroom_scale: Any
    headroom_pu: Any

    def highest(self, governor: Governor) -> Any:
        start, high = _start(governor.arguments), governor.arguments[_KINDS[governor.block].high]
        return start + _SLACK + minimum((high - start) * self.headroom_scale, self.headroom_pu)


def behaviour(governor: Governor, least: Tuning, most: Tuning, speed_pu: float) -> Hashable:
    """Equal for two governors that do the same, per unit, while their speed is within `speed_pu`.

    `least` and `most` are the ends of a range of tunings. A limit out of reach makes no difference.
    """
    kind, given = _KINDS[governor.block], dict(governor.arguments)
    del given["rating"]
    if governor.block not in ("TGOV1", "IEEEG1"):  # The others' dynamics depend on their output.
        return governor.block, *_rounded(given)
    gain = kind.with_droop(given[kind.droop], least.droop_scale)
    lead = max(1, 2 * given["T2"] / given["T1"] - 1) if "K" in given and given["T1"] else 1
    reach, start = speed_pu * lead * (gain if "K" in given else 1 / gain), given.pop("P0")
    up, down = given.pop(kind.high) - start, start - given.pop(kind.low)
    if up * least.headroom_scale >= min(reach, most.headroom_pu):
        up = math.inf
    return governor.block, round(up, 9), round(min(down, reach), 9), *_rounded(given)


def _rounded(values: dict[str, float]) -> list[float]:
    return [float(f"{value:.12g}") for value in values.values()]


def power(governor: Governor, tuning: Tuning, speed_hz: Any, name: str) -> Any:
    """The change in mechanical power on the system's base, inside a model's `rhs`."""
    kind = _KINDS[governor.block]
    droop = kind.with_droop(governor.arguments[kind.droop], tuning.droop_scale)
    arguments = governor.arguments | {kind.droop: droop, kind.high: tuning.highest(governor)}
    return kind.block(speed_hz, name=name, **arguments)


def tune(system: Any, governor: Governor, tuning: Tuning) -> None:
    """Make the same changes in an ANDES system that is not yet initialised."""
    kind, model, at = _KINDS[governor.block], system.models[governor.model], governor.position
    droop = getattr(model, kind.droop).v
    droop[at] = kind.with_droop(droop[at], tuning.droop_scale)
    limits = {kind.low: governor.arguments[kind.low], kind.high: tuning.highest(governor)}
    for name, limit in limits.items():
        getattr(model, name).v[at] = limit * governor.arguments["rating"]


def starts_too_low(system: Any, governor: Governor) -> bool:
    """Whether its lower limit had to be moved. ANDES itself moves only the upper one."""
    name, given = _KINDS[governor.block].low, governor.arguments
    in_file = getattr(system.models[governor.model], name).v[governor.position]
    return bool(in_file > given[name] * given["rating"] + 1e-9)
