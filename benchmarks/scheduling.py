"""Time `optimize_stable` on a fleet's day, a year of investment and a grid's day.

Every schedule is checked by a simulation other than the optimiser's. Needs the `pypsa` extra.
"""

import argparse
import logging
import runpy
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import yaml

import freqbound
from freqbound.simulation.resolve import resolve

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "systems"))
import green_year  # noqa: E402
import unit_swing  # noqa: E402

fleet = SimpleNamespace(**runpy.run_path(str(ROOT / "examples/fleet.py")))
#: SciPy checks at most this many snapshots: those that are nearest to a limit.
_MOST_CHECKED = 50
#: A function that makes the network, its config, and one that gives a schedule's margins.
Case = tuple[Callable[[], Any], dict[str, Any], Callable[[Any], Any]]


def scipy_margins(
    config: dict[str, Any], bus: str, most: int | None, end: float
) -> Callable[[Any], Any]:
    limits = pd.Series(freqbound.load_config(config).limits.model_dump()).dropna()

    def margins(n: Any) -> Any:
        nearest = freqbound.audit(n, config)["margin"].nlargest(_MOST_CHECKED).index
        found = unit_swing.criteria(n, config, [bus], most, end, nearest)
        return (found / limits).astype(float).max(axis=1) - 1

    return margins


def day(given: Any) -> Case:
    units, hours = fleet.read_folder(given.data, given.day)
    config = yaml.safe_load(fleet.CONFIG.read_text("utf-8"))
    return lambda: fleet.build(units, hours), config, scipy_margins(config, "bus", given.trips, 30)


def year(given: Any) -> Case:
    config = green_year.CONFIG
    return (
        lambda: green_year.network(given.snapshots),
        config,
        scipy_margins(config, "grid", None, 300),
    )


def grid(given: Any) -> Case:
    """Made-up costs, by which a larger unit is cheaper. The load is 68 to 102% of the case's."""
    config = {
        "model": {"grid": {"raw": given.raw, "dyr": given.dyr}},
        "contingencies": {"worst": {"trip": {"largest": 3}}},
        "limits": {"nadir_hz": 0.5, "rocof_hz_s": 0.5, "rocof_window_s": 0.5},
    }
    units = [unit.generator for unit in resolve(config).tables.grid.units]
    sizes = pd.Series({unit.label: unit.mw_max for unit in units})
    fuel = 45 - 30 * sizes / sizes.max() + np.random.default_rng(0).uniform(0, 8, len(sizes))
    costs = {"marginal_cost": fuel, "stand_by_cost": 5 * sizes, "start_up_cost": 30 * sizes}
    costs = pd.DataFrame(costs).assign(min_up_time=3)
    scales = 0.85 - 0.17 * np.cos(2 * np.pi * (np.arange(24) - 3) / 24)

    def margins(n: Any) -> Any:
        """From `evaluate` at a quarter of the step, with points made from the network's tables."""
        on = n.generators_t.status[sizes.index]
        mw = (n.generators_t.p / on).where(on > 0, 0)
        points = pd.concat([on.add_prefix("on_"), mw.add_prefix("mw_")], axis=1)
        finer = {"model": {"grid": {"dispatch": "all"}}, "solver": {"tolerance": 1e-8}}
        finer = freqbound.load_config(config, finer)
        return freqbound.evaluate(points.assign(load_scale=scales), finer, False)["margin"]

    return lambda: freqbound.network_from_case(config, costs, scales), config, margins


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["day", "year", "grid"])
    parser.add_argument("--data", default=fleet.HERE / "fleet", help="a folder with units.csv")
    parser.add_argument("--day", default="day.csv", help="a file in that folder")
    parser.add_argument("--trips", type=int, help="check only each hour's so many largest losses")
    parser.add_argument("--snapshots", type=int, default=2920, help="of the year")
    parser.add_argument("--raw", default=str(ROOT / "examples/island.raw"))
    parser.add_argument("--dyr", default=str(ROOT / "examples/island.dyr"))
    parser.add_argument("--verbose", action="store_true")
    given = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    warnings.simplefilter("ignore", FutureWarning)
    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    make, config, margins = {"day": day, "year": year, "grid": grid}[given.case](given)
    n, began = make(), time.process_time()
    found = freqbound.optimize_stable(n, config, progress=print if given.verbose else len)
    took = time.process_time() - began
    print(f"Secure: cost {found.objective:,.0f}, gap {found.gap:.2%}, {took:.0f} s", flush=True)
    free, began = make(), time.process_time()
    free.optimize(mip_rel_gap=0.005, threads=1, log_to_console=False, progress=False)
    took, insecure = time.process_time() - began, (~freqbound.audit(free, config)["secure"]).sum()
    print(f"No rule: cost {free.objective:,.0f}, {insecure} insecure, {took:.0f} s", flush=True)
    checked = margins(n)
    print(f"Checked: {(~(checked <= 0)).sum()} insecure, worst margin {checked.max():.3%}")


if __name__ == "__main__":
    main()
