"""What puts a governor of `freqbound.blocks` on a machine's shaft.

A record's values are per unit on its Trate, in MW, if it has one that is not zero.
"""

from dataclasses import replace
from typing import Any

from freqbound import blocks
from freqbound.grids.devices import Device, Signals, Values, caution, reaching, start
from freqbound.models.ops import maximum, where

#: A deadband of 0.3 Hz at 60 Hz. Those in use are a tenth of it.
_WIDEST_DEADBAND_PU = 0.005


def rating(u: Signals, p: Values) -> Any:
    """The turbine's base, per unit on the machine's."""
    return where(p.Trate > 0, p.Trate / u.mva, 1.0) if "Trate" in vars(p) else 1.0


def output(u: Signals, p: Values) -> Any:
    """The turbine's power at the start, on its own base."""
    return start(u.mechanical) / rating(u, p)


def electrical(u: Signals, p: Values) -> Any:
    """The change in the machine's electrical power, on the turbine's base."""
    return (u.power - start(u.power)) / rating(u, p)


def check_deadband(width: Any, name: str) -> None:
    caution(width > _WIDEST_DEADBAND_PU, f"{name} is read per unit, and looks as if it were in Hz")


def deadband_hz(u: Signals, p: Values) -> Any:
    """How far the frequency may fall, and rise, before the governor sees it."""
    if "dbH" not in vars(p):
        return 0.0
    check_deadband(maximum(abs(p.dbL), abs(p.dbH)), "the deadband")
    return abs(p.dbL) * u.nominal_hz, abs(p.dbH) * u.nominal_hz


def drive(u: Signals, p: Values, block: blocks.Block, **changed: Any) -> None:
    """Run `block` on the record's values, but for those that are `changed`."""
    values = {name: p[name] for name in block.defaults if name in vars(p)}
    values |= {"P0": output(u, p), "rating": rating(u, p), "deadband_hz": deadband_hz(u, p)}
    if "electrical" in block.defaults:
        values["electrical"] = electrical(u, p)
    u.mechanical = start(u.mechanical) + block(u.speed * u.nominal_hz, **values | changed)


def travel(
    u: Signals, p: Values, position: Any, low: Any, high: Any, name: str, gain: Any = 1.0
) -> tuple[Any, Any]:
    """A valve's limits, with the headroom that the parameters give it.

    `gain` is the turbine's power for a unit of travel.
    """
    low, high = reaching(position, low, high, name)
    return low, u.headroom(position, high, gain * rating(u, p))


def lead(T_lead: Any, T_lag: Any, name: str) -> Any:
    """`T_lead`, or zero where it has no lag, so that the whole box is passed by."""
    caution((T_lag <= 0) & (abs(T_lead) > 0), f"{name} is a lead with no lag, and is left out")
    return where(T_lag > 0, T_lead, 0.0)


def with_deadband(model: Device, alias: str = "", without: tuple[str, ...] = ()) -> Device:
    """PSS/E's form of `model` whose record goes on with a deadband, dbH and dbL, and Trate."""
    fields = {name: kind for name, kind in model.fields.items() if name not in without}
    fields |= dict.fromkeys(("dbH", "dbL", "Trate"), "number")
    name = f"{model.name}D"
    return replace(model, name=name, fields=fields, aliases=(alias or f"{name}U",))
