"""A made-up system in the manner of PyPSA's model-energy example, with three-hour snapshots.

Wind, solar, a battery, a hydrogen store with its turbine, and condensers are all extendable.
"""

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy.signal import lfilter

#: The turbine is many machines, so it does not trip as one. The cable does.
CONFIG: dict[str, Any] = {
    "model": {
        "nominal_hz": 50,
        "fleet": {
            "load_damping": 1,
            "carriers": {
                **{
                    name: {"trips": False} for name in ("wind", "solar", "shedding", "electrolysis")
                },
                "cable": {},
                "turbine": {"trips": False},
                "condenser": {"H": 4, "trips": False},
                "battery": {"block": "battery", "deadband_hz": 0.015, "T": 0.3, "trips": False},
            },
        },
    },
    "contingencies": {"n_1": {"trip": "all"}},
    "solver": {"horizon_s": 30},
}


def network(count: int = 2920) -> Any:
    """Capital costs are cut to the share of a year that `count` snapshots make."""
    rng, hours = np.random.default_rng(0), 3 * np.arange(count)
    winter, night = np.cos(2 * np.pi * hours / 8760), np.cos(2 * np.pi * hours / 24)

    def weather(memory: float) -> Any:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count))

    def built(kind: str, name: str, cost: float, **more: Any) -> None:
        cost *= count / 2920
        n.add(kind, name, carrier=name, p_nom_extendable=True, capital_cost=cost, **more)

    n = pypsa.Network(snapshots=pd.date_range("2019", periods=count, freq="3h"))
    n.snapshot_weightings.loc[:, :] = 3.0
    n.add("Carrier", ["AC", "hydrogen", *CONFIG["model"]["fleet"]["carriers"]])
    n.add("Bus", ["grid", "hydrogen"], carrier=["AC", "hydrogen"])
    n.add(
        "Load", "demand", bus="grid", p_set=7500 + 700 * winter - 1300 * night + 200 * weather(0.8)
    )
    wind = 1 / (1 + np.exp(1.2 - 0.5 * winter - 1.3 * weather(0.92)))
    sun = 0.45 * (0.1 - night - 0.4 * winter).clip(0) / (1 + np.exp(-1 - weather(0.8)))
    built("Generator", "wind", 101e3, bus="grid", p_max_pu=wind)
    built("Generator", "solar", 51e3, bus="grid", p_max_pu=sun)
    built("Generator", "condenser", 12e3, bus="grid", p_max_pu=0)
    n.add("Generator", "cable", bus="grid", carrier="cable", p_nom=1400, marginal_cost=40)
    n.add("Generator", "shedding", bus="grid", carrier="shedding", p_nom=11e3, marginal_cost=2000)
    losses = {"efficiency_store": 0.96, "efficiency_dispatch": 0.96, "cyclic_state_of_charge": True}
    built("StorageUnit", "battery", 63e3, bus="grid", max_hours=3, **losses)
    built("Link", "electrolysis", 188e3, bus0="grid", bus1="hydrogen", efficiency=0.62)
    built("Link", "turbine", 19e3, bus0="hydrogen", bus1="grid", efficiency=0.41)
    store = {"e_nom_extendable": True, "e_cyclic": True, "capital_cost": 150 * count / 2920}
    n.add("Store", "cavern", bus="hydrogen", carrier="hydrogen", **store)
    return n
