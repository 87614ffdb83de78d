"""Loads that answer the frequency at their bus.

The last two letters of a name say which loads a record is for: those of a bus (BL), an owner (OW),
a zone (ZN), an area (AR), or all (AL).
"""

from freqbound import blocks
from freqbound.grids.devices import Signals, Values, demand, device
from freqbound.models.ops import exp, log

#: Three shares of 0.3334 are meant as the whole load.
_ROUNDING = 1e-3


@device(
    "load",
    "f1 t1 frac1 f2 t2 frac2 f3 t3 frac3 Tb",
    aliases=("LDSHOW", "LDSHZN", "LDSHAR", "LDSHAL"),
)
def LDSHBL(u: Signals, p: Values) -> None:
    """Each of three stages sheds a share of the first load, Tb after t seconds below f Hz."""
    settings, pickups, shares = ([p[f"{key}{k}"] for k in (1, 2, 3)] for key in ("f", "t", "frac"))
    for setting, share in zip(settings, shares, strict=True):
        demand(setting < u.nominal_hz, "f1, f2 and f3 must be below the nominal frequency, in Hz")
        demand(share >= 0, "frac1, frac2 and frac3 must be zero or more")
    demand(sum(shares) <= 1 + _ROUNDING, "frac1, frac2 and frac3 must add up to 1 at most")
    u.shed = blocks.load_shedding(
        u.frequency * u.nominal_hz,
        name="stage",
        threshold=[u.nominal_hz - setting for setting in settings],
        spacing=0.0,
        load=shares,
        pickup=pickups,
        delay=p.Tb,
    )


@device("load", "m n r s", aliases=("LDFRBL", "LDFROW", "LDFRZN", "LDFRAR"))
def LDFRAL(u: Signals, p: Values) -> None:
    """Constant powers and currents go with powers of the frequency. Admittances do not change."""
    growth = log(1 + u.frequency)
    u.power_factor_p, u.power_factor_q = exp(p.m * growth), exp(p.n * growth)
    u.current_factor_p, u.current_factor_q = exp(p.r * growth), exp(p.s * growth)
