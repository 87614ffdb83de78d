"""The governors of `freqbound.blocks`, on a machine's shaft."""

from typing import Any

from freqbound import blocks
from freqbound.blocks.filters import MEMORY_S
from freqbound.grids.devices import Signals, Values, caution, device, reaching, start
from freqbound.models.ops import maximum, minimum, where

#: The head is (flow / gate)², so a gate that is quite shut has none. This is the opening at which
#: the water column of a usual turbine still takes about a time step to settle.
_LEAST_GATE = 0.01


def drive(u: Signals, p: Values, block: blocks.Block, **changed: Any) -> None:
    """Run `block` on the record's values, but for those that are `changed`."""
    power = start(u.mechanical)
    values = {name: p[name] for name in block.defaults if name in vars(p)}
    values |= {"P0": power, "rating": 1.0} | changed
    u.mechanical = power + block(u.speed * u.nominal_hz, **values)


def lead(T_lead: Any, T_lag: Any, name: str) -> Any:
    """`T_lead`, or zero where it has no lag: PSS/E then passes the whole box by."""
    caution((T_lag <= 0) & (abs(T_lead) > 0), f"{name} is a lead with no lag, and is left out")
    return where(T_lag > 0, T_lead, 0.0)


def servo_lag(T: Any, name: str) -> Any:
    """The time constant of a servo with a rate limit, which cannot be passed by."""
    caution(T < MEMORY_S, f"{name} is below {MEMORY_S} s, and is raised to that")
    return maximum(T, MEMORY_S)


def travel(u: Signals, position: Any, low: Any, high: Any, name: str, gain: Any = 1.0) -> Any:
    """A valve's limits, with the headroom that the parameters give it."""
    low, high = reaching(position, low, high, name)
    return low, u.headroom(position, high, gain)


@device("governor", "R T1 VMAX VMIN T2 T3 Dt")
def TGOV1(u: Signals, p: Values) -> None:
    """A steam turbine with a reheater."""
    low, high = travel(u, start(u.mechanical), p.VMIN, p.VMAX, "the valve")
    T2 = lead(p.T2, p.T3, "T2")
    drive(u, p, blocks.TGOV1, R=p.R * u.droop_scale, VMIN=low, VMAX=high, T2=T2)


@device("governor", "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN")
def IEESGO(u: Signals, p: Values) -> None:
    """IEEE's general governor of 1973."""
    low, high = travel(u, start(u.mechanical), p.PMIN, p.PMAX, "the power order")
    T2 = lead(p.T2, p.T1 + p.T3, "T2")
    drive(u, p, blocks.IEESGO, K1=p.K1 / u.droop_scale, PMIN=low, PMAX=high, T2=T2)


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
    least = p.At * (_LEAST_GATE - p.qNL)
    caution(start(u.mechanical) < least, f"the gate would start shut, and starts at {_LEAST_GATE}")
    power = maximum(start(u.mechanical), least)
    lowest = maximum(p.GMIN, _LEAST_GATE)
    low, high = travel(u, power / p.At + p.qNL, lowest, p.GMAX, "the gate", p.At)
    drive(u, p, blocks.HYGOV, P0=power, R=p.R * u.droop_scale, GMIN=low, GMAX=high)


@device(
    "governor",
    "Rselect:switch Flag:switch R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact "
    "Kturb Wfnl Tb Tc Teng Tfload Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db "
    "Tsa Tsb Rup Rdown",
)
def GGOV1(u: Signals, p: Values) -> None:
    """The general governor. Its values are per unit on Trate, in MW, unless that is zero."""
    rating = where(p.Trate > 0, p.Trate / u.mva, 1.0)
    power = start(u.mechanical) / rating
    caution(power > p.Ldref, "the turbine starts beyond its load limit, which is moved to it")
    caution(minimum(p.Rup, -p.Rdown) < p.Ropen, "Rup and Rdown are left out")
    # The load limiter never asks for more than 1, whatever Vmax is.
    valve, widest = power / p.Kturb + p.Wfnl, minimum(p.Vmax, 1.0)
    low, high = travel(u, valve, p.Vmin, widest, "the valve", p.Kturb * rating)
    drive(
        u,
        p,
        blocks.GGOV1,
        P0=power,
        rating=rating,
        electrical=(u.power - start(u.power)) / rating,
        R=p.R * u.droop_scale,
        Vmin=low,
        Vmax=high,
        Ldref=maximum(p.Ldref, power),
        Tact=servo_lag(p.Tact, "Tact"),
        Tc=lead(p.Tc, p.Tb, "Tc"),
        Tsa=lead(p.Tsa, p.Tsb, "Tsa"),
    )
