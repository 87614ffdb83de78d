"""Steam, gas and diesel governors, most of which are those of `freqbound.blocks`."""

from freqbound import blocks
from freqbound.grids.devices import (
    Signals,
    Values,
    caution,
    device,
    lag,
    limited_lag,
    positive,
    start,
)
from freqbound.grids.devices.governors.shaft import (
    drive,
    lead,
    output,
    travel,
    with_deadband,
)
from freqbound.grids.devices.servos import servo_lag
from freqbound.models.ops import maximum, minimum

_OVERLOADED = "the turbine starts beyond its load limit, which is moved to it"


@device("governor", "R T1 VMAX VMIN T2 T3 Dt")
def TGOV1(u: Signals, p: Values) -> None:
    """A steam turbine with a reheater."""
    low, high = travel(u, p, output(u, p), p.VMIN, p.VMAX, "the valve")
    T2 = lead(p.T2, p.T3, "T2")
    drive(u, p, blocks.TGOV1, R=p.R * u.droop_scale, VMIN=low, VMAX=high, T2=T2)


@device("governor", "R T1 VMAX VMIN K T3 Dt Tt TA TB TC")
def TGOV2(u: Signals, p: Values) -> None:
    """A steam turbine with fast valving. No event here calls on that, so TA, TB and TC are idle."""
    positive(R=p.R)
    first = start(u.mechanical)
    limits = travel(u, p, first, p.VMIN, p.VMAX, "the valve")
    valve = limited_lag(first - u.speed / (p.R * u.droop_scale), p.T1, *limits, "valve")
    reheated = lag(lag(valve, p.T3, "reheater"), p.Tt, "intercept")
    u.mechanical = p.K * valve + (1 - p.K) * reheated - p.Dt * u.speed


@device("governor", "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN")
def IEESGO(u: Signals, p: Values) -> None:
    """IEEE's general governor of 1973."""
    low, high = travel(u, p, output(u, p), p.PMIN, p.PMAX, "the power order")
    T2 = lead(p.T2, p.T1 + p.T3, "T2")
    drive(u, p, blocks.IEESGO, K1=p.K1 / u.droop_scale, PMIN=low, PMAX=high, T2=T2)


@device("governor", "R T1 T2 T3 AT KT VMAX VMIN Dturb")
def GAST(u: Signals, p: Values) -> None:
    """A gas turbine, whose fuel is limited by its exhaust temperature."""
    power = output(u, p)
    caution(power > p.AT, _OVERLOADED)
    low, high = travel(u, p, power, p.VMIN, p.VMAX, "the valve")
    changed = {"R": p.R * u.droop_scale, "AT": maximum(p.AT, power), "VMIN": low, "VMAX": high}
    drive(u, p, blocks.GAST, **changed)


@device(
    "governor",
    "Rselect:switch Flag:switch R Tpelec maxerr minerr Kpgov Kigov Kdgov Tdgov Vmax Vmin Tact "
    "Kturb Wfnl Tb Tc Teng Tfload Kpload Kiload Ldref Dm Ropen Rclose Kimw Aset Ka Ta Trate db "
    "Tsa Tsb Rup Rdown",
)
def GGOV1(u: Signals, p: Values) -> None:
    """The general governor. Its values are per unit on Trate, in MW, unless that is zero."""
    power = output(u, p)
    caution(power > p.Ldref, _OVERLOADED)
    caution(minimum(p.Rup, -p.Rdown) < p.Ropen, "Rup and Rdown are left out")
    # The load limiter never asks for more than 1, whatever Vmax is.
    valve, widest = power / p.Kturb + p.Wfnl, minimum(p.Vmax, 1.0)
    low, high = travel(u, p, valve, p.Vmin, widest, "the valve", p.Kturb)
    changed = {"R": p.R * u.droop_scale, "Ldref": maximum(p.Ldref, power)}
    changed |= {"Tc": lead(p.Tc, p.Tb, "Tc"), "Tsa": lead(p.Tsa, p.Tsb, "Tsa")}
    drive(u, p, blocks.GGOV1, Vmin=low, Vmax=high, Tact=servo_lag(p.Tact, "Tact"), **changed)


@device("governor", "feedback:switch T1 T2 T3 K T4 T5 T6 TD TMAX TMIN DROOP TE")
def DEGOV1(u: Signals, p: Values) -> None:
    """A diesel engine with an electronic governor."""
    low, high = travel(u, p, output(u, p), p.TMIN, p.TMAX, "the throttle")
    leads = {"T3": lead(p.T3, p.T1, "T3"), "T4": lead(p.T4, p.T5 + p.T6, "T4")}
    drive(u, p, blocks.DEGOV1, DROOP=p.DROOP * u.droop_scale, TMIN=low, TMAX=high, **leads)


TGOV1D, IEESGOD, GASTD, GGOV1D, DEGOV1D = map(with_deadband, (TGOV1, IEESGO, GAST, GGOV1, DEGOV1))
