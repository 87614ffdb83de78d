"""Configs with known stable sets, for the tests of the constraint and of the loop."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import freqbound

DATA = Path(__file__).parents[1] / "data"
DEMANDS = pd.Series({"night": 20_000.0, "noon": 45_000.0}).rename_axis("hour")
RESERVE = {
    "model": {
        "name": "ramped_reserve",
        "parameters": {
            "E": {"low": 50_000, "high": 300_000},
            "R": {"low": 1800, "high": 6000},
            "demand": {"low": 20_000, "high": 45_000, "steer": False},
        },
    },
    "limits": {"rocof_hz_s": None, "steady_state_hz": None},
}


def least_product(demand, loss=1800, ramp=10, damping=0.005, limit=0.8):
    """The least stable E·R in `ramped_reserve`, from Badesa, Teng and Strbac's exact nadir."""
    damping *= demand

    def excess(k):
        fall = 2 * k / ramp * np.log(2 * k / (ramp * damping * loss + 2 * k))
        return fall - damping**2 * limit + damping * loss

    return 50 * brentq(excess, 1, 1e9)


def shape_config(shape, *overrides):
    """One of the models in data/shapes.py."""
    ranges = {name: {"low": 0.5, "high": 10} for name in "ab"}
    base = {
        "model": {"name": f"{DATA / 'shapes.py'}:{shape}", "parameters": ranges},
        "limits": {"rocof_hz_s": None, "steady_state_hz": None},
        "solver": {"horizon_s": 6},
    }
    return freqbound.load_config(base, *overrides)
