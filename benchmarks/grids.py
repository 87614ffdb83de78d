"""Reduced grid models against ANDES, on the cases that come with it. Needs the `grids` extra."""

import argparse
import os
import tempfile
import time
import warnings
from typing import Any

import pandas as pd

import freqbound
from freqbound.grids.andes.full import Run, simulate
from freqbound.simulation.resolve import resolve

FILES = {
    "kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr"),
    "ieee14": ("ieee14/ieee14.raw", "ieee14/ieee14.dyr"),
    "wecc": ("wecc/wecc.raw", "wecc/wecc_full.dyr"),
    "npcc": ("npcc/npcc.raw", "npcc/npcc_full.dyr"),
}
POWER, IMPEDANCE, BOTH = ["power"], ["impedance"], ["power", "impedance"]
#: The case, the bus, the step in MW or None for a trip, and the kinds of load.
EVENTS = [
    *(("kundur", bus, mw, BOTH) for bus, mw in ((7, 50), (8, 100), (7, 200))),
    *(("ieee14", bus, mw, BOTH) for bus, mw in ((1, None), (2, None), (6, None), (9, 25))),
    *(("wecc", bus, None, BOTH) for bus in (42, 102)),
    ("wecc", 14, None, IMPEDANCE),
    ("npcc", 86, None, IMPEDANCE),
    ("npcc", 133, None, IMPEDANCE),
    ("npcc", 21, None, POWER),
    ("npcc", 20, 500, IMPEDANCE),
]
INERTIA = {"inertia_scale": {"low": 0.5, "high": 1.5}}
#: Halfway between the inertias that a fit runs, where it is least sure.
BETWEEN = {"inertia_scale": [0.65, 1.15]}


def config_of(case: str, bus: int, mw: float | None, loads: str, **model: Any) -> dict[str, Any]:
    raw, dyr = (f"andes:{name}" for name in FILES[case])
    grid = {"raw": raw, "dyr": dyr, "loads": loads} | model.get("grid", {})
    event = {"trip": {"bus": bus}} if mw is None else {"load_step": {"bus": bus, "mw": mw}}
    return {
        "model": {"grid": grid, "parameters": INERTIA | model.get("parameters", {})},
        "contingencies": {"e": event},
        "limits": {"rocof_window_s": 0.5},
    }


def with_battery(case: str, bus: int, mw: float | None, loads: str, size: float) -> dict[str, Any]:
    """Five sampled parameters, and a step's size too. The battery is at bus 7."""
    ranges = {
        "droop_scale": (0.7, 1.5),
        "headroom_pu": (0.02, 0.2),
        "battery_rating": (0, size),
        "battery_inertia": (0, size),
    } | ({} if mw is None else {"e_mw": (mw / 4, mw)})
    parameters = {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}
    grid = {"resources": {"battery": {"bus": 7, "full_hz": 0.3}}}
    return config_of(case, bus, mw, loads, grid=grid, parameters=parameters)


def errors(points: Any, config: dict[str, Any]) -> pd.DataFrame:
    found = freqbound.compare_with_andes(points, config)
    found["ok"] = (freqbound.evaluate(points, config, gradients=False)["status"] == "ok").to_numpy()
    for name in ("nadir_hz", "rocof_hz_s"):
        found[name] = 100 * abs(found[name] / found[f"andes_{name}"] - 1)
    return found


def accuracy() -> None:
    tables: dict[str, list[pd.DataFrame]] = {}
    for case, bus, mw, kinds in EVENTS:
        for loads in kinds:
            tables.setdefault(case, []).append(errors(BETWEEN, config_of(case, bus, mw, loads)))
    for event in (
        ("kundur", 7, 200, "impedance", 150),
        ("ieee14", 1, None, "impedance", 40),
        ("wecc", 102, None, "impedance", 500),
    ):
        config = with_battery(*event)
        tables[f"{event[0]}, battery"] = [errors(freqbound.draw_points(4, config), config)]
    rows = {}
    for name, parts in tables.items():
        table = pd.concat(parts)
        ok = table[table["ok"]]
        rows[name] = {"Points": len(table), "ok": len(ok)}
        for label, column in (("Nadir", "nadir_hz"), ("RoCoF", "rocof_hz_s")):
            rows[name][f"{label}, median and worst (%)"] = (
                f"{ok[column].median():.2f}, {ok[column].max():.2f}"
            )
        rows[name]["Worst, of what is allowed"] = f"{ok['error'].max():.2f}"
    print(pd.DataFrame(rows).T.to_markdown())


def speed() -> None:
    """Processor time on one thread, from an empty cache. ANDES's leaves out reading the case."""
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["FREQBOUND_CACHE"] = folder
        for name, config in {
            "inertia": config_of("wecc", 102, None, "power"),
            "five parameters": with_battery("wecc", 102, None, "power", 500),
        }.items():
            started = time.process_time()
            problem = resolve(config)
            fitted, points = time.process_time(), freqbound.draw_points(400, config)
            freqbound.evaluate(points[:4], config, threads=1)
            compiled = time.process_time()
            freqbound.evaluate(points, config, threads=1)
            each = (time.process_time() - compiled) / len(points)
            point = problem.fixed | points.iloc[0].to_dict()
            run = simulate(problem.loaded.scenarios["e"], point)
            assert isinstance(run, Run)
            rows[name] = {
                "Fit (s)": fitted - started,
                "Compile (s)": compiled - fitted,
                "Point with gradients (ms)": 1000 * each,
                "ANDES (s)": run.seconds,
                "Ratio": run.seconds / each,
            }
    print(pd.DataFrame(rows).T.to_markdown(floatfmt=".1f"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["accuracy", "speed"])
    part = parser.parse_args().part
    warnings.simplefilter("ignore", freqbound.RowWarning)
    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    for measure in (accuracy, speed):
        if part in (None, measure.__name__):
            measure()
