"""A PyPSA network of five units and two hours, for `ramped_reserve`."""

import pandas as pd
import pypsa

from support.scheduling import DEMANDS

#: Rating, kinetic energy, reserve, and cost for each hour online.
UNITS = pd.DataFrame(
    {
        "p_nom": [16_000, 15_000, 14_000, 9000, 8000],
        "energy": [60_000, 45_000, 70_000, 52_000, 20_000],
        "reserve": [700, 1100, 900, 600, 1300],
        "stand_by_cost": [310, 290, 400, 230, 170],
    },
    index=pd.Index(list("abcde"), name="name"),
)


def island():
    pypsa.options.api.legacy_string_dtype = False
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=2, freq="h"))
    n.add("Carrier", "AC")
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=pd.Series(DEMANDS.to_numpy(), n.snapshots))
    n.add("Generator", UNITS.index, bus="bus", committable=True, marginal_cost=1, **UNITS)
    return n


def inputs(n):
    on = n.model["Generator-status"]
    energy, reserve = ((on * UNITS[column]).sum("name") for column in ("energy", "reserve"))
    return {"E": energy, "R": reserve, "demand": n.loads_t.p_set.sum(axis=1)}
