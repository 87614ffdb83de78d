"""Compare cuts, a linear rule and learned constraints, on the model of pooled_model.py.

SciPy checks every schedule. Needs the `pypsa` extra.
"""

import argparse
import logging
import runpy
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import freqbound

fleet = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples/fleet.py")))
pooled = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("pooled_model.py"))))
Row = dict[str, Any]


def scipy_hour(energy: float, loss: float, load: float, online: Any, room: Any) -> list[float]:
    """The nadir and RoCoF from the equations written out again, in terms of the fall."""
    droop, valve_s, prompt, slow_s = np.array(list(pooled.GOVERNORS.values())).T

    def rates(t: float, state: Any) -> Any:
        (fall, battery), valve, slow = state[:2], state[2:5], state[5:]
        beyond = np.sign(fall) * max(abs(fall) - pooled.DEADBAND_HZ, 0)
        answer = load * fall / 60 + battery + (prompt * valve + (1 - prompt) * slow).sum()
        asked = pooled.BATTERY_MW * min(beyond / pooled.BATTERY_FULL_HZ, 1)
        return [
            60 * (loss - answer) / (2 * energy),
            (asked - battery) / pooled.BATTERY_S,
            *((np.minimum(online * beyond / (60 * droop), room) - valve) / valve_s),
            *((valve - slow) / slow_s),
        ]

    def turn(t: float, state: Any) -> float:
        return rates(t, state)[0]

    path = solve_ivp(rates, (0, 30), np.zeros(8), "DOP853", events=turn, rtol=1e-9, atol=1e-10)
    falls = [*path.y[0], *(state[0] for state in path.y_events[0])]
    return [max(falls), max(turn(0, state) for state in path.y.T)]


def scipy_margins(n: Any, config: Any) -> Any:
    """Each hour's margin, from the network's result tables and nothing of freqbound."""
    units, power = n.generators, n.generators_t.p
    on = n.generators_t.status[units.index].round() + ~units["committable"]
    lost = units["p_nom"][units["carrier"] == "nuclear"].idxmax()
    kinds = pd.DataFrame({kind: units["carrier"] == kind for kind in pooled.GOVERNORS}).astype(
        float
    )
    kinetic = units["H"] * units["p_nom"]
    energy = on @ kinetic - kinetic[lost]
    online = (on * units["p_nom"]) @ kinds
    columns = energy, power[lost], n.loads_t.p_set.sum(axis=1), online, online - power @ kinds
    hours = [scipy_hour(*hour) for hour in zip(*(c.to_numpy() for c in columns), strict=True)]
    return (np.array(hours) / [config.limits.nadir_hz, config.limits.rocof_hz_s] - 1).max(axis=1)


def linear_rule(config: Any) -> Callable[[Any, Any], None]:
    """Enough inertia for the RoCoF limit, and as much headroom as the loss."""

    def rule(n: Any, snapshots: Any) -> None:
        point = pooled.inputs(n)
        floor = config.model.nominal_hz / (2 * config.limits.rocof_hz_s) * (1 + 1e-6)
        room = sum(point[f"room_{kind}"] for kind in pooled.GOVERNORS)
        n.model.add_constraints(point["energy"] >= floor * point["loss"], name="inertia")
        n.model.add_constraints(room >= point["loss"], name="reserve")

    return rule


def with_rule(rule: Any, schedules: list[Any]) -> Callable[..., Row]:
    def way(n: Any, config: Any, given: Any) -> Row:
        schedules.append(n)
        options = {"mip_rel_gap": given.gap, "threads": 1, "time_limit": given.time_limit}
        n.optimize(extra_functionality=rule, solver_options=options, log_to_console=False)
        return {"full solves": 1}

    return way


def with_loop(constraint: Any) -> Callable[..., Row]:
    def way(n: Any, config: Any, given: Any) -> Row:
        limits = {"time_limit": given.time_limit, "progress": print if given.verbose else len}
        found = freqbound.optimize_stable(n, config, pooled.inputs, constraint, given.gap, **limits)
        row = {"full solves": (found.rounds["stage"] == "full").sum(), "gap (%)": 100 * found.gap}
        row["timed out"] = found.timed_out
        if constraint is not None:
            row["insecure at first"] = (found.first["label"] != 0).sum()
            row["given up (%)"] = 100 * constraint.metrics["test"]["stable_given_up"]["rate"]
        return row

    return way


def all_ways(config: Any, given: Any) -> Iterator[tuple[str, Callable[..., Row]]]:
    """The random rows take as many solves as the boundary data does."""

    def learned(form: str, rows: pd.DataFrame) -> Callable[..., Row]:
        settings = freqbound.load_config(config, {"constraint": {"form": form, "rows": 500_000}})
        return with_loop(freqbound.learn_constraint(rows, settings, threads=1))

    schedules: list[Any] = []
    yield "no rule", with_rule(None, schedules)
    yield "linear rule", with_rule(linear_rule(config), schedules)
    yield "cuts", with_loop(None)
    seeds = freqbound.draw_points(given.seeds, config)
    boundary = freqbound.sample(seeds, config, threads=1)
    points = freqbound.draw_points(int(boundary["solves"].sum()), config)
    random = freqbound.evaluate(points, config, threads=1)
    print(f"Training on {len(random):,} random rows, or {len(boundary):,} of boundary data.")
    for form in ("relu", "convex"):
        yield f"{form}, random data", learned(form, random)
        yield f"{form}, boundary data", learned(form, boundary)
    # Half of the seeds lie between hours of the first two ways' schedules.
    half = given.seeds // 2
    hours = freqbound.sample(
        freqbound.schedule_points(schedules, pooled.inputs, half), config, threads=1
    )
    rows = pd.concat([hours, boundary[boundary["seed_id"] < half]])
    yield "convex, seeds from schedules", learned("convex", rows)


def measure(way: Callable[..., Row], n: Any, config: Any, given: Any) -> Row:
    wall, processor = time.perf_counter(), time.process_time()
    try:
        row = way(n, config, given)
    except freqbound.NoStableSolution as error:
        print(error)
        row = {}
    times = {
        "processor (s)": time.process_time() - processor,
        "wall (s)": time.perf_counter() - wall,
    }
    if not row:
        return times
    margins = scipy_margins(n, config)
    checked = {"insecure": (margins > 0).sum(), "worst margin (%)": 100 * margins.max()}
    return {"cost": n.objective, **times, **checked, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        default=fleet.HERE / "fleet",
        help="a folder with units.csv (default: the made-up fleet)",
    )
    parser.add_argument("--day", nargs="+", default=["day.csv"], help="files in that folder")
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--gap", type=float, default=0.002)
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for each way")
    parser.add_argument("--seeds", type=int, default=20_000, help="of the boundary data")
    parser.add_argument("--verbose", action="store_true")
    given = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    config = freqbound.load_config(Path(__file__).with_name("pooled_fleet.yaml"))
    freqbound.evaluate(freqbound.draw_points(1, config), config)  # No way pays for compiling.
    for file in given.day:
        units, day = fleet.read_folder(given.data, file)
        rows = {}
        for name, way in all_ways(config, given):
            rows[name] = measure(way, fleet.build(units, day.head(given.hours)), config, given)
            print(f"{name}: done in {rows[name]['wall (s)']:.0f} s", flush=True)
        table = pd.DataFrame.from_dict(rows, orient="index").round(3)
        print(f"\n{file}\n{table.to_markdown(floatfmt=',.9g')}\n", flush=True)


if __name__ == "__main__":
    main()
