"""The reduced model of an ANDES file against ANDES's full simulation. Needs the `grids` extra."""

import os
import tempfile
import time
import warnings
from typing import Any

import pandas as pd

import freqbound
from freqbound.simulation.resolve import resolve

#: Each case's file, event and kind of load, and the most MW of a battery at bus 7.
CASES = {
    "Kundur, step of 200 MW": ("kundur/kundur_full.xlsx", 7, 200, "impedance", 0),
    "Kundur, step of 100 MW": ("kundur/kundur_full.xlsx", 8, 100, "power", 0),
    "IEEE 14-bus, trip": ("ieee14/ieee14.json", 2, None, "power", 0),
    "WECC, trip": ("wecc/wecc_full.xlsx", 102, None, "power", 0),
    "NPCC, trip": ("npcc/npcc.xlsx", 86, None, "impedance", 0),
    "Kundur, with a battery": ("kundur/kundur_full.xlsx", 7, 200, "impedance", 150),
}
#: Half way between the inertias that a fit runs, where it is least sure.
BETWEEN = {"inertia_scale": [0.65, 1.15]}


def config_of(file: str, bus: int, mw: float | None, loads: str, battery: float) -> dict[str, Any]:
    grid: dict[str, Any] = {"case": f"andes:{file}", "loads": loads}
    ranges = {"inertia_scale": (0.5, 1.5)}
    if battery:
        grid["resources"] = {"battery": {"bus": 7, "full_hz": 0.3}}
        ranges |= {"droop_scale": (0.7, 1.5), "headroom_pu": (0.02, 0.2)}
        ranges |= dict.fromkeys(("battery_rating", "battery_inertia"), (0, battery))
    event = {"trip": {"bus": bus}} if mw is None else {"load_step": {"bus": bus, "mw": mw}}
    parameters = {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}
    return {
        "model": {"grid": grid, "parameters": parameters},
        "contingencies": {"event": event},
        "limits": {"rocof_window_s": 0.5},
    }


def measure(config: dict[str, Any]) -> dict[str, Any]:
    began = time.process_time()
    resolve(config)
    fit_s, many = time.process_time() - began, freqbound.draw_points(400, config)
    points = many[:4] if many.shape[1] > 1 else BETWEEN
    ok = (freqbound.evaluate(points, config, threads=1)["status"] == "ok").to_numpy()
    began = time.process_time()
    statuses = freqbound.evaluate(many, config, threads=1)["status"]
    point_s, began = (time.process_time() - began) / len(many), time.process_time()
    both = freqbound.compare_with_andes(points, config)
    andes_s = (time.process_time() - began) / len(both)
    errors = {
        f"{name} (%)": 100 * abs(both[name] / both[f"andes_{name}"] - 1)[ok].max()
        for name in ("nadir_hz", "rocof_hz_s")
    }
    return {
        "ok (%)": 100 * (statuses == "ok").mean(),
        "Compared": ok.sum(),
        **errors,
        "Fit (s)": fit_s,
        "A point (ms)": 1000 * point_s,
        "ANDES (s)": andes_s,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", freqbound.RowWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FREQBOUND_CACHE"] = folder  # So that every fit is made, and timed.
        rows = {name: measure(config_of(*case)) for name, case in CASES.items()}
    print(pd.DataFrame(rows).T.to_markdown(floatfmt=".3g"))
