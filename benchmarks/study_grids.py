"""Run the study at equal processor time on two public grids and a fleet, and print its tables.

The folder holds `illinois200/` and `wecc240/`, each with `case.raw` and `case.dyr`, and
`rts_gmlc/` with `units.csv` and `day.csv`; docs/study.md says what is in them. The fleet needs the
`pypsa` extra. A system's table is kept under `--results`, and is not computed again while there.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import freqbound
from freqbound.figures.learning_curves import plot_learning_curves
from freqbound.study.comparisons import View
from freqbound.study.findings import percent, ratio
from freqbound.study.results import FAMILY_NAMES, SECONDS, SET_NAMES
from freqbound.study.run import run_study

Layer = dict[str, Any]


def grid(folder: Path, loads: str, trips: Layer, limits: tuple[float, float, float]) -> Layer:
    files = {kind: str(folder / f"case.{kind}") for kind in ("raw", "dyr")}
    names = "nadir_hz", "rocof_hz_s", "steady_state_hz"
    return {
        "model": {"grid": files | {"dispatch": "all", "loads": loads}},
        "contingencies": {name: {"trip": trip} for name, trip in trips.items()},
        "limits": dict(zip(names, limits, strict=True)) | {"rocof_window_s": 0.5},
    }


def illinois200(folder: Path, _: Path) -> Layer:
    """Its largest unit is a third of the load, so only wide limits leave most dispatches secure."""
    return grid(folder, "power", {"worst": {"largest": 3}}, (2.0, 1.6, 0.7))


def wecc240(folder: Path, _: Path) -> Layer:
    """Its largest units are groups of plants of up to 13 GW, whose trip few draws survive."""
    plants = {1431: "N", 3831: "NN", 2533: "S"}
    trips = {f"plant_{bus}": {"bus": bus, "unit": unit} for bus, unit in plants.items()}
    return grid(folder, "impedance", trips, (0.2, 0.15, 0.1))


def rts_gmlc(folder: Path, results: Path) -> Layer:
    """The thermal units on one bus, with made-up governors and 3,500 MW·s of hydro."""
    import pypsa

    units, day = (pd.read_csv(folder / f"{name}.csv", index_col=0) for name in ("units", "day"))
    network = pypsa.Network(snapshots=day.index)
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=day["load_mw"])
    network.add(
        "Generator",
        units.index,
        bus="bus",
        carrier=units["technology"],
        p_nom=units["p_max_mw"],
        p_min_pu=units["p_min_mw"] / units["p_max_mw"],
        committable=units["technology"] != "nuclear",
        marginal_cost=units["marginal_cost"],
        H=units["energy_mws"] / units["p_max_mw"],
    )
    carriers: Layer = {"nuclear": {}}
    for name in ("wind", "solar", "hydro"):
        most, carriers[name] = day[f"{name}_mw"].max(), {"trips": False}
        given = {"p_max_pu": day[f"{name}_mw"] / most, "H": 3500 / most * (name == "hydro")}
        network.add("Generator", name, bus="bus", carrier=name, p_nom=most, **given)
    governors = {"steam": (0.05, 0.3, 2.4, 8), "cc": (0.05, 0.5, 6, 10), "ct": (0.04, 0.4, 0, 1)}
    for name, values in governors.items():
        carriers[name] = dict(zip(("R", "T1", "T2", "T3"), values, strict=True))
        carriers[name] |= {"block": "TGOV1", "deadband_hz": 0.036}
    network.export_to_netcdf(file := results / "rts_gmlc.nc")
    fleet = {"network": str(file), "load_damping": 1, "carriers": carriers}
    return {
        "model": {"nominal_hz": 60, "fleet": fleet},
        "contingencies": {"n_1": {"trip": "all"}},
        "limits": {"nadir_hz": 0.8, "rocof_hz_s": 1.0, "steady_state_hz": None},
        "solver": {"horizon_s": 30},
    }


#: Each system, a tenth of its budget in plain simulations, and the simulations for its test.
SYSTEMS = {
    "illinois200": (illinois200, 100, 8000),
    "wecc240": (wecc240, 60, 2500),
    "rts_gmlc": (rts_gmlc, 300, 15_000),
}
SETS = ["random", "active", "newton_mix", "newton_step", "guided"]


def column(table: pd.DataFrame) -> dict[str, str]:
    view = View.headline(table)
    (ours, rivals), guided = view.sides(), view.entry("guided", "sobolev")
    usual = next(entry for entry in rivals if entry.family != "units")
    plain, sloped = (view.entry("random", family) for family in ("units", "sobolev"))
    each = [entry.mean("simulation_s") / entry.mean("rows") for entry in (plain, sloped)]
    found = {
        "Budget": f"{view.size:,} simulations",
        "Seconds used": "{:.1f} to {:.1f}".format(
            *pd.Series([sum(map(e.mean, SECONDS)) for e in ours + rivals]).agg(["min", "max"])
        ),
        "A solve, and with gradients": f"{1e3 * each[0]:.1f} ms, {1e3 * each[1]:.1f} ms",
        "Unstable": percent(guided.mean("test_unstable") / guided.mean("test_points")),
    }
    for name in view.names:
        for entry in (view.entry(name, family) for family in view.families):
            if len(entry.rows):
                rates = f"{percent(entry.mean())} ({percent(entry.mean('false_safe_rate'))})"
                found[f"{SET_NAMES[name]}: {FAMILY_NAMES[entry.family]}"] = rates
    return found | {
        "Guided, over the best tree or dense network": ratio(guided.against(usual)),
        "Guided, over the best without gradients": ratio(guided.against(rivals[0])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("systems", nargs="*", default=SYSTEMS, help=", ".join(SYSTEMS))
    parser.add_argument("--results", type=Path, default=Path("results/study"))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--scale", type=float, default=1, help="multiplies budgets and tests")
    given = parser.parse_args()
    given.results.mkdir(parents=True, exist_ok=True)
    columns = {}
    for name in given.systems:
        path, (describe, size, tests) = given.results / f"{name}.parquet", SYSTEMS[name]
        if not path.exists():
            study = {
                "sizes": [round(given.scale * size)],
                "test_points": round(given.scale * tests),
            }
            study |= {"repeats": given.repeats, "seconds": 1e7, "training_sets": SETS}
            # The learners were tuned on another random_seed, 1000.
            layer = describe(given.folder / name, given.results)
            table = run_study(freqbound.load_config(layer, {"classifier": study}), 1, print)
            table.to_parquet(path)
        table = pd.read_parquet(path)
        plot_learning_curves(table, path.with_suffix(".png"))
        columns[name] = column(table)
    print(pd.DataFrame(columns).to_markdown(disable_numparse=True))


if __name__ == "__main__":
    main()
