"""The governors of `freqbound.blocks`, on a machine's shaft."""

from typing import Any

from freqbound import blocks
from freqbound.grids.devices import Signals, Values, caution, device, reaching, start
from freqbound.models.ops import maximum


def drive(u: Signals, p: Values, block: blocks.Block, **changed: Any) -> None:
    """Run `block` on the record's values, but for those that are `changed`."""
    power = start(u.mechanical)
    values = {name: p[name] for name in block.defaults if name in vars(p)} | changed
    u.mechanical = power + block(u.speed * u.nominal_hz, P0=power, rating=1.0, **values)


def travel(u: Signals, position: Any, low: Any, high: Any, name: str, gain: Any = 1.0) -> Any:
    """A valve's limits, with the headroom that the parameters give it."""
    low, high = reaching(position, low, high, name)
    return low, u.headroom(position, high, gain)


@device("governor", "R T1 VMAX VMIN T2 T3 Dt")
def TGOV1(u: Signals, p: Values) -> None:
    """A steam turbine with a reheater."""
    low, high = travel(u, start(u.mechanical), p.VMIN, p.VMAX, "the valve")
    drive(u, p, blocks.TGOV1, R=p.R * u.droop_scale, VMIN=low, VMAX=high)


@device("governor", "R T1 T2 T3 AT KT VMAX VMIN Dturb")
def GAST(u: Signals, p: Values) -> None:
    """A gas turbine, whose fuel is limited by its exhaust temperature."""
    power = start(u.mechanical)
    caution(power > p.AT, "the turbine starts beyond its load limit, which is moved to it")
    low, high = travel(u, power, p.VMIN, p.VMAX, "the valve")
    changed = {"R": p.R * u.droop_scale, "AT": maximum(p.AT, power), "VMIN": low, "VMAX": high}
    drive(u, p, blocks.GAST, **changed)


@device("governor", "R r Tr Tf Tg VELM GMAX GMIN Tw At Dturb qNL")
def HYGOV(u: Signals, p: Values) -> None:
    """A hydro turbine with a rigid water column, and a governor with temporary droop."""
    gate = start(u.mechanical) / p.At + p.qNL
    low, high = travel(u, gate, p.GMIN, p.GMAX, "the gate", p.At)
    drive(u, p, blocks.HYGOV, R=p.R * u.droop_scale, GMIN=low, GMAX=high)
