"""The grid simulator's speed against ANDES, and its accuracy against other simulators' results.

With no folder it races on the 48-machine case that comes with ANDES, which needs the `grids` extra.
A folder may hold any of:

    psse/cases.json              PSS/E's traces: each one's files, loads, event and columns
    cases/NAME/case.raw, .dyr    public cases; wecc240, illinois200 and activsg2000 are timed
    NAME.csv                     criteria of that case after the trip of `bus` and `unit`
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import freqbound

CRITERIA = ["nadir_hz", "rocof_hz_s", "steady_state_hz"]
NPCC = {"raw": "andes:npcc/npcc.raw", "dyr": "andes:npcc/npcc_full.dyr"}
#: A trip that ANDES can follow to the end under both kinds of load.
NPCC_BUS, POINTS = 21, 128
INERTIA = {"inertia_scale": {"low": 0.5, "high": 1.5}}
#: Each case's largest unit, but for wecc240, where that is a plant whose trip most dispatches fail.
TRIPS = {
    "illinois200": {"bus": 189},
    "wecc240": {"bus": 1431, "unit": "N"},
    "activsg2000": {"bus": 7099},
}
FIRST_ANSWER = """
import json, re, sys, time, warnings
import freqbound
warnings.simplefilter("ignore", freqbound.RowWarning)
freqbound.evaluate
began = time.perf_counter()
row = freqbound.evaluate([{"inertia_scale": 1.0}], json.loads(sys.argv[1]), threads=1).iloc[0]
assert row.status == "ok", row
took = time.perf_counter() - began
# getrusage would give the parent's peak, which a new process inherits.
print(took, int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1024)
"""


def config_of(grid: dict, trip: Any, parameters: dict = INERTIA, **solver: Any) -> dict[str, Any]:
    return {
        "model": {"grid": grid, "parameters": parameters},
        "contingencies": {"event": {"trip": trip}},
        "limits": {"rocof_window_s": 0.5},
        "solver": solver,
    }


def files_of(folder: Path, name: str) -> dict[str, str]:
    return {kind: str(folder / "cases" / name / f"case.{kind}") for kind in ("raw", "dyr")}


def least_time(work: Callable[[], object], runs: int = 3) -> float:
    times = []
    for _ in range(runs):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def seconds_a_point(config: dict[str, Any], gradients: bool, count: int = POINTS) -> float:
    """Of points that are simulated to the end, since any other has no gradient to pay for."""
    points = freqbound.draw_points(count, config)
    points = points[freqbound.evaluate(points, config, False)["nadir_hz"] > 0]
    points = points.iloc[np.arange(count) % len(points)]
    freqbound.evaluate(points[:8], config, gradients, threads=1)
    return least_time(lambda: freqbound.evaluate(points, config, gradients, threads=1)) / count


def andes_seconds(loads: str) -> float:
    """Its power flow and 20 s at its default step. Reading the case is left out on both sides."""
    import andes

    andes.config_logger(50)
    raw, dyr = (andes.get_case(name.removeprefix("andes:")) for name in NPCC.values())
    times = []
    for _ in range(3):
        system = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
        machine = system.GENROU.idx.v[system.GENROU.bus.v.index(NPCC_BUS)]
        system.add("Toggle", {"model": "SynGen", "dev": machine, "t": 0.01})
        system.setup()
        shares, settings = system.PQ.config, system.TDS.config
        shares.p2p = shares.q2q = float(loads == "power")
        shares.p2z = shares.q2z = float(loads == "impedance")
        settings.tf, settings.no_tqdm, settings.criteria = 20.01, 1, 0
        times.append(least_time(lambda s=system: s.PFlow.run() and s.TDS.run(), 1))
        assert system.dae.t > 20, "ANDES stopped early, so its time would flatter it"
    return min(times)


def race(_: Path | None) -> Iterator[dict[str, Any]]:
    """Processor time on one thread."""
    ranges = {"droop_scale": (0.7, 1.5), "headroom_scale": (0.5, 1), "load_scale": (0.97, 1)}
    ranges["battery_rating"] = 0, 300
    five = INERTIA | {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}
    for loads in ("impedance", "power"):
        grid, trip, theirs = NPCC | {"loads": loads}, {"bus": NPCC_BUS}, andes_seconds(loads)
        battery = grid | {"resources": {"battery": {"bus": 7, "full_hz": 0.3}}}
        for what, seconds in {
            "criteria": seconds_a_point(config_of(grid, trip, verify=False), False),
            "five gradients, checked": seconds_a_point(config_of(battery, trip, five), True),
        }.items():
            row = {"Loads": loads, "What": what, "A point (ms)": 1000 * seconds}
            yield row | {"ANDES (s)": theirs, "Ratio": round(theirs / seconds)}


def scale(folder: Path | None) -> Iterator[dict[str, Any]]:
    """One trip, with constant-current loads. Gradients are of `dispatch: all`."""
    for name, trip in TRIPS.items() if folder else ():
        grid = files_of(folder, name) | {"loads": "current"}
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", FIRST_ANSWER, json.dumps(config_of(grid, trip))]
            settings = {"env": os.environ | {"FREQBOUND_CACHE": cache}, "text": True}
            runs = [subprocess.check_output(command, **settings).split() for _ in range(2)]
        (cold, _), (warm, megabytes) = np.array(runs, float)
        count = 8 if name == "activsg2000" else 48
        every = config_of(grid | {"dispatch": "all"}, trip, {}, verify=False)
        yield {
            "Case": name,
            "First answer, cold (s)": cold,
            "Compiled (s)": warm,
            "MB": round(megabytes),
            "A point (ms)": 1000
            * seconds_a_point(config_of(grid, trip, verify=False), False, count),
            "Parameters": freqbound.draw_points(1, every).shape[1],
            "All gradients, in simulations": seconds_a_point(every, True, count)
            / seconds_a_point(every, False, count),
        }


def traces(folder: Path | None) -> Iterator[dict[str, Any]]:
    """Each trace's worst signal, as a share of its swing. Its event is at 1 s."""
    index = folder and folder / "psse/cases.json"
    for case in json.loads(index.read_text("utf-8")) if index and index.is_file() else ():
        here, skipped = index.parent / case["folder"], case["header_rows"]
        table = pd.read_csv(here / case["trace"], header=None, skiprows=skipped).to_numpy(float)
        table = table[table[:, 0] > 1.001]
        grid = {
            "raw": str(here / case["raw"]),
            "dyr": str(here / case["dyr"]),
            "loads": case["loads"],
        }
        config = {
            "model": {"grid": grid},
            "contingencies": {"event": case["event"]},
            "solver": {"horizon_s": round(table[-1, 0] - 1, 2)},
        }
        curves, errors = freqbound.signals([{}], config), {}
        heading = Path(grid["raw"]).read_text("latin-1").partition("/")[0]
        curves["speed_pu"] = curves["deviation_hz"] / float(heading.split(",")[5])
        for column, (device, signal) in case["columns"].items():
            own, theirs = curves[curves["device"] == device], table[:, int(column) - 1]
            gap = np.interp(table[:, 0] - 1, own["time_s"], own[signal]) - theirs
            errors[f"{device} {signal}"] = 100 * abs(gap).max() / np.ptp(theirs)
        worst = max(errors, key=errors.__getitem__)
        yield {
            "Trace": f"{case['folder']}/{case['trace']}",
            "Signal": worst,
            "Off (%)": errors[worst],
        }


def tables(folder: Path | None) -> Iterator[dict[str, Any]]:
    """The worst row of each table."""
    for path in sorted(folder.glob("*.csv")) if folder else ():
        if not (folder / "cases" / path.stem).is_dir():
            continue
        table, errors = pd.read_csv(path, dtype={"unit": str}), []
        names = [name for name in table if re.fullmatch(r"(mw|on)_.*|[a-z]+_scale", name)]
        ranges = {name: {"low": table[name].min(), "high": table[name].max()} for name in names}
        for place, row in table.iterrows():
            grid = files_of(folder, path.stem) | {"loads": row["loads"]}
            grid |= {"balance": "swing", "reactive_limits": False}
            config = config_of(grid, {"bus": row["bus"], "unit": row.get("unit")}, ranges)
            found = freqbound.evaluate(table.loc[[place], names], config).iloc[0]
            slopes = [name for name in table if name.startswith("d_") and abs(row[name]) > 0]
            errors.append({name: abs(found[name] / row[name] - 1) for name in CRITERIA})
            errors[-1]["any slope"] = max(
                (abs(found[n] / row[n] - 1) for n in slopes), default=np.nan
            )
        worst = 100 * pd.DataFrame(errors).max()
        yield {"Table": path.name, "Rows": len(table), **worst.add_suffix(" (%)")}


if __name__ == "__main__":
    parts = {part.__name__: part for part in (race, scale, traces, tables)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", choices=parts)
    given = parser.parse_args()
    warnings.simplefilter("ignore", freqbound.RowWarning)
    for name, part in parts.items():
        if given.only in (None, name) and (rows := list(part(given.folder))):
            print(
                f"{part.__doc__}\n{pd.DataFrame(rows).to_markdown(index=False, floatfmt='.3g')}\n"
            )
