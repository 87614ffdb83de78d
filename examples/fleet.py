"""Schedule a fleet for a day in PyPSA, so that every hour survives the loss of the nuclear unit.

The fleet and the day are made up, unless --data names a folder with units.csv and day.csv. The
governors and the battery are always made up. It needs freqbound's `pypsa` extra.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import freqbound
from freqbound import Model, Parameter, deadband, minimum
from freqbound.extras import require

#: Droop, the valve's lag in s, the share of its power that comes at once, and the rest's lag in s.
GOVERNORS = {"steam": (0.05, 0.3, 0.3, 8), "cc": (0.05, 0.5, 0.6, 10), "ct": (0.04, 0.4, 0, 1)}
DEADBAND_HZ, BATTERY_MW, BATTERY_FULL_HZ, BATTERY_S, HYDRO_MWS = 0.036, 200, 0.5, 0.2, 3500
FREE = ["wind", "solar", "hydro"]
DAY_COLUMNS = ["load_mw", *(f"{source}_mw" for source in FREE)]
# fmt: off
UNIT_COLUMNS = ["technology", "p_max_mw", "p_min_mw", "min_up_h", "min_down_h", "energy_mws",
                "marginal_cost", "no_load_cost", "start_cost"]
#: How many of each kind the made-up fleet has, then a typical one's columns.
KINDS = [
    (3, "steam", 320, 130, 12, 10, 1100, 21, 400, 32000),
    (8, "steam", 140, 55, 8, 6, 450, 23, 200, 18000),
    (9, "steam", 60, 25, 6, 4, 190, 25, 150, 8000),
    (11, "cc", 330, 155, 6, 4, 1700, 28, 450, 25000),
    (25, "ct", 50, 20, 2, 2, 150, 34, 420, 4000),
    (16, "ct", 22, 8, 1, 1, 60, 90, 300, 80),
]
# fmt: on


def rhs(t, x, p):
    fall = -deadband(x.deviation, DEADBAND_HZ)
    power, governors = x.battery, []
    for kind, (droop, valve_s, prompt, slow_s) in GOVERNORS.items():
        valve, slow = getattr(x, f"valve_{kind}"), getattr(x, f"slow_{kind}")
        asked = getattr(p, f"online_{kind}") * fall / (p.nominal_hz * droop)
        order = minimum(asked, getattr(p, f"room_{kind}"))
        governors += [(order - valve) / valve_s, (valve - slow) / slow_s]
        power = power + prompt * valve + (1 - prompt) * slow
    imbalance = power - p.loss - p.load * x.deviation / p.nominal_hz
    battery = BATTERY_MW * minimum(fall / BATTERY_FULL_HZ, 1)
    swing = imbalance * p.nominal_hz / (2 * p.energy)
    return [swing, (battery - x.battery) / BATTERY_S, *governors]


model = Model(
    states=["deviation", "battery", *(f"{s}_{k}" for k in GOVERNORS for s in ("valve", "slow"))],
    parameters={
        "energy": Parameter(15_000, "MW·s", "Kinetic energy that is left after the trip"),
        "loss": Parameter(400, "MW", "Output of the unit that trips"),
        "load": Parameter(4000, "MW", "Demand"),
        **{f"online_{k}": Parameter(1000, "MW", f"Rating of running {k} units") for k in GOVERNORS},
        **{f"room_{k}": Parameter(300, "MW", f"Headroom of running {k} units") for k in GOVERNORS},
    },
    rhs=rhs,
    frequency=lambda x, p: x.deviation,
    feasible=lambda p: [p.energy > 0],
    direction="fall",
)


def made_up(hours=24, seed=0):
    """73 units, and the first `hours` of a day."""
    rng = np.random.default_rng(seed)
    rows = [kind[1:] for kind in KINDS for _ in range(kind[0])]
    units = pd.DataFrame(rows, columns=UNIT_COLUMNS)
    for column in ("marginal_cost", "no_load_cost"):
        units[column] = (units[column] * rng.uniform(0.85, 1.15, len(units))).round(2)
    units.loc[len(units)] = "nuclear", 400, 390, 24, 24, 2200, 0, 0, 0
    units.index = [f"{kind}_{number}" for number, kind in enumerate(units["technology"], 1)]
    hour = np.arange(24)

    def bump(at, width):
        return np.exp(-(((hour - at) / width) ** 2))

    day = {
        "load_mw": 3000 + 950 * bump(11, 4) + 1400 * bump(18.5, 3.5),
        "wind_mw": 1150 + 550 * np.cos(2 * np.pi * (hour - rng.uniform(0, 6)) / 24),
        "solar_mw": 2000 * np.sin(np.pi * (hour - 6) / 12).clip(0),
        "hydro_mw": 350 + 400 * bump(15, 6),
    }
    return units, pd.DataFrame(day).round(1).head(hours)


def read(path, columns):
    """A CSV file whose first column names its rows."""
    try:
        table = pd.read_csv(path, index_col=0)
    except (OSError, ValueError) as error:
        raise freqbound.DataError(f"Cannot read {path}: {error}") from None
    if table.empty or table.index.has_duplicates:
        raise freqbound.DataError(f"{path} needs rows, each with its own name in the first column.")
    for column in columns:
        if column not in table:
            raise freqbound.DataError(f"{path} has no column {column!r}. It needs {columns}.")
        if column == "technology":
            good, wanted = table[column].isin([*GOVERNORS, "nuclear"]), "steam, cc, ct or nuclear"
        else:
            table[column] = pd.to_numeric(table[column], errors="coerce")
            good, wanted = np.isfinite(table[column]), "a number"
        if not good.all():
            raise freqbound.DataError(f"{path}, row {good.idxmin()}, {column}: give {wanted}.")
    return table


def read_folder(folder, day="day.csv"):
    units = read(Path(folder, "units.csv"), UNIT_COLUMNS).rename(index=str)
    if "nuclear" not in set(units["technology"]):
        raise freqbound.DataError(f"{folder}: units.csv needs a nuclear unit, the one that trips.")
    return units, read(Path(folder, day), DAY_COLUMNS)


def build(units, day):
    """One bus. Nuclear always runs; every other unit starts the day on, and free to stop."""
    pypsa = require("pypsa", "pypsa")
    pypsa.options.api.legacy_string_dtype = False
    n = pypsa.Network(snapshots=day.index)
    n.add("Carrier", ["AC", *FREE, *GOVERNORS, "nuclear"])
    n.add("Bus", "bus")
    n.add("Load", "demand", bus="bus", p_set=day["load_mw"])
    for source in FREE:
        most = day[f"{source}_mw"]
        size = most.max() or 1
        n.add("Generator", source, bus="bus", carrier=source, p_nom=size, p_max_pu=most / size)
    n.add(
        "Generator",
        units.index,
        bus="bus",
        carrier=units["technology"],
        p_nom=units["p_max_mw"],
        p_min_pu=units["p_min_mw"] / units["p_max_mw"],
        marginal_cost=units["marginal_cost"],
        committable=units["technology"] != "nuclear",
        stand_by_cost=units["no_load_cost"],
        start_up_cost=units["start_cost"],
        min_up_time=np.ceil(units["min_up_h"]).clip(upper=24).astype(int),
        min_down_time=np.ceil(units["min_down_h"]).clip(upper=24).astype(int),
        up_time_before=24,
        energy_mws=units["energy_mws"],
    )
    return n


def inputs(n):
    """The frequency model's parameters in each hour, in terms of the schedule's variables."""
    on, power, units = n.model["Generator-status"], n.model["Generator-p"], n.generators
    nuclear = units[units["carrier"] == "nuclear"]
    lost = nuclear["p_nom"].idxmax()
    always = HYDRO_MWS + nuclear["energy_mws"].drop(lost).sum()
    point = {
        "energy": (on * units["energy_mws"][units["committable"]]).sum("name") + always,
        "loss": power.sel(name=lost),
        "load": n.loads_t.p_set.sum(axis=1),
    }
    for kind in GOVERNORS:
        rating, online, room = units["p_nom"][units["carrier"] == kind], 0, 0
        if len(rating):
            online = (on.sel(name=rating.index) * rating).sum("name")
            room = online - power.sel(name=rating.index).sum("name")
        point |= {f"online_{kind}": online, f"room_{kind}": room}
    return point


def solve_plain(n, gap, seconds=None, rule=None):
    """PyPSA's own solve, with `rule(n, snapshots)` if given. Returns each hour's point."""
    options = {"mip_rel_gap": gap, "threads": 1, "time_limit": float(seconds or np.inf)}
    _, ending = n.optimize(
        extra_functionality=rule,
        solver_options=options,
        io_api="direct",
        log_to_console=False,
        include_objective_constant=False,
    )
    if not n.is_solved or not np.isfinite(n.objective):
        raise freqbound.FreqboundError(f"Even with no frequency rule, no schedule: {ending}.")
    return freqbound.schedule_points(n, inputs)


def settings():
    # `freqbound init fleet` calls the config config.yaml.
    file = Path(__file__).with_suffix(".yaml")
    return freqbound.load_config(file if file.exists() else file.with_name("config.yaml"))


def main():
    from freqbound.figures.commitment import plot_hours

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="a folder with units.csv and the day's file")
    parser.add_argument("--day", default="day.csv", help="that file (default: day.csv)")
    parser.add_argument("--hours", type=int, default=24, help="schedule only the first so many")
    parser.add_argument("--constraint", help="a learned constraint's ONNX file (default: cuts)")
    parser.add_argument("--gap", type=float, default=0.005, help="relative (default: 0.005)")
    parser.add_argument("--time-limit", type=float, help="in seconds, for each of the two ways")
    given = parser.parse_args()
    if given.hours < 1:
        parser.error(f"--hours {given.hours}: give 1 or more")
    logging.basicConfig(level=logging.ERROR)
    config = settings()
    units, day = read_folder(given.data, given.day) if given.data else made_up()
    day = day.head(given.hours)

    print(f"Scheduling {len(units)} units for {len(day)} hours.")
    n, free = build(units, day), build(units, day)
    found = freqbound.optimize_stable(
        n, config, inputs, given.constraint, given.gap, time_limit=given.time_limit, progress=print
    )
    unruled = freqbound.evaluate(solve_plain(free, given.gap, given.time_limit), config)
    ways = {"No rule": unruled, "Secure": found.points}
    for (way, hours), cost in zip(ways.items(), (free.objective, found.objective), strict=True):
        print(f"{way}: cost {cost:,.0f}, {(hours['label'] != 0).sum()} insecure hours")
    print(f"The secure schedule is within {found.gap:.2%} of its bound.")
    if found.excluded_stable:
        print("A cut was seen to exclude a stable point, so a cheaper schedule may exist.")
    folder = Path("results", config.name)
    plot_hours(ways, config.limits, folder / "nadir.png")
    pd.concat(ways, names=["way", "hour"]).to_csv(folder / "hours.csv")
    n.generators_t.p.to_csv(folder / "dispatch.csv")
    print(f"Tables and figure: {folder}")


if __name__ == "__main__":
    try:
        main()
    except freqbound.FreqboundError as error:
        sys.exit(str(error))
