"""Schedule a fleet for a day in PyPSA, so that every hour survives the trip of any unit.

The units and the day in the folder `fleet` are made up. It needs freqbound's `pypsa` extra.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import freqbound
from freqbound.extras import require
from freqbound.figures.commitment import plot_hours
from freqbound.histories import read_history

HERE, FREE, HYDRO_MWS = Path(__file__).parent, ["wind", "solar", "hydro"], 3500
# `freqbound init fleet` calls the config config.yaml.
CONFIG = HERE / "fleet.yaml" if (HERE / "fleet.yaml").exists() else HERE / "config.yaml"
UNIT_COLUMNS = (
    "p_max_mw p_min_mw min_up_h min_down_h energy_mws marginal_cost no_load_cost start_cost"
)


def read(path, columns):
    """A table with these columns of numbers. The first of its other columns names the rows."""
    table = read_history(path, columns).to_pandas()
    names = table.columns.drop([*columns, "technology"], errors="ignore")[:1]
    table = table.set_index(list(names)) if len(names) else table
    for name in table.index[table.index.duplicated()]:
        raise freqbound.DataError(f"{path} has two rows named {name}. Give each its own name.")
    return table


def read_folder(folder=HERE / "fleet", day="day.csv"):
    units = read(Path(folder, "units.csv"), UNIT_COLUMNS.split()).rename(index=str)
    if "technology" not in units:
        raise freqbound.DataError(f"{folder}: units.csv has no column 'technology'. Add it.")
    return units, read(Path(folder, day), ["load_mw", *(f"{source}_mw" for source in FREE)])


def build(units, day):
    """One bus. Nuclear always runs; every other unit starts the day on, and free to stop."""
    n = require("pypsa", "pypsa").Network(snapshots=day.index.rename("snapshot"))
    n.add("Carrier", ["AC", *FREE, *units["technology"].unique()])
    n.add("Bus", "bus")
    n.add("Load", "demand", bus="bus", p_set=day["load_mw"].to_numpy())
    for source in FREE:
        most = day[f"{source}_mw"].to_numpy()
        size = most.max() or 1
        given = {
            "p_nom": size,
            "p_max_pu": most / size,
            "H": HYDRO_MWS / size * (source == "hydro"),
        }
        n.add("Generator", source, bus="bus", carrier=source, **given)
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
        H=units["energy_mws"] / units["p_max_mw"],
    )
    return n


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default=HERE / "fleet", help="a folder with units.csv and a day")
    parser.add_argument("--day", default="day.csv", help="that day's file (default: day.csv)")
    parser.add_argument("--hours", type=int, default=24, help="schedule only the first so many")
    parser.add_argument("--gap", type=float, default=0.005, help="relative (default: 0.005)")
    parser.add_argument("--time-limit", type=float, help="in seconds, for the secure schedule")
    given = parser.parse_args()
    if given.hours < 1:
        parser.error(f"--hours {given.hours}: give 1 or more")
    logging.basicConfig(level=logging.ERROR)
    require("pypsa", "pypsa").options.api.legacy_string_dtype = False
    config, (units, day) = freqbound.load_config(CONFIG), read_folder(given.data, given.day)
    n, free = (build(units, day.head(given.hours)) for _ in range(2))

    found = freqbound.optimize_stable(
        n, config, mip_gap=given.gap, time_limit=given.time_limit, progress=print
    )
    quiet = {"log_to_console": False, "progress": False, "include_objective_constant": False}
    free.optimize(mip_rel_gap=given.gap, **quiet)
    ways = {"No rule": freqbound.audit(free, config), "Secure": freqbound.audit(n, config)}

    for (way, hours), cost in zip(ways.items(), (free.objective, found.objective), strict=True):
        print(f"{way}: cost {cost:,.0f}, {(~hours['secure']).sum()} insecure hours")
    print(f"The secure schedule is within {found.gap:.2%} of its bound.")
    folder = Path("results", config.name)
    plot_hours(ways, config.limits, folder / "nadir.png")
    pd.concat(ways, names=["way", "hour"]).to_csv(folder / "hours.csv")
    n.generators_t.p.to_csv(folder / "dispatch.csv")
    found.prices.to_csv(folder / "prices.csv")
    print(f"Tables and figure: {folder}")


if __name__ == "__main__":
    try:
        main()
    except freqbound.FreqboundError as error:
        sys.exit(str(error))
