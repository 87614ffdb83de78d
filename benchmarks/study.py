"""Run the full study on the paper's system and two hard ones, and print the manual's tables.

A system's table is kept in the folder given, and is not computed again while it is there.
study_grids.py does the same for grids and a fleet.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import pandas as pd

import freqbound
from freqbound.figures.learning_curves import plot_learning_curves
from freqbound.study.comparisons import Entry, View
from freqbound.study.findings import overview, percent, ratio
from freqbound.study.results import SECONDS
from freqbound.study.run import run_study

EXAMPLES = Path(__file__).parents[1] / "examples"
#: Each system's config, and where its study departs from full_study.yaml to save time.
SYSTEMS = {
    "paper": (None, {"sizes": [100], "test_points": 100_000}),
    "low_inertia": (EXAMPLES / "low_inertia.yaml", {"sizes": [100], "test_points": 50_000}),
    "stations": (EXAMPLES / "stations.yaml", {"sizes": [100], "test_points": 10_000}),
}


def column(table: pd.DataFrame) -> dict[str, str]:
    view = View.headline(table)
    ours, timed = view.best("guided"), replace(view, comparison="time")

    def best(name: str, families: tuple[str, ...]) -> Entry:
        return min((view.entry(name, family) for family in families), key=Entry.mean)

    rivals = {
        "random rows, labels": best("random", ("mlp", "svm")),
        "random rows, margins": best("random", ("trees", "margin", "sobolev")),
        "active learning, labels": best("active", ("mlp", "svm")),
        "active learning, margins": best("active", ("trees", "margin", "sobolev")),
        "Sobol points": view.best("sobol"),
        "Newton's mix": view.best("newton_mix"),
    }
    mix, rows = view.entry("newton_mix", "mlp"), replace(view, comparison="rows")
    plain, sloped = (view.entry("random", family) for family in ("margin", "sobolev"))
    each = [entry.mean("simulation_s") / entry.mean("rows") for entry in (plain, sloped)]
    return {
        "Budget": f"{mix.mean('cost'):,.0f}",
        "Guided": f"{percent(ours.mean())} ({ours.family})",
        **{f"Over {name}": ratio(ours.against(rival)) for name, rival in rivals.items()},
        "Over random rows at equal time": ratio(timed.best("guided").against(timed.best("random"))),
        "Random rows in that time": f"{timed.best('random').mean('rows'):,.0f}",
        "Guided: " + ", ".join(SECONDS): ", ".join(f"{ours.mean(name):.2f}" for name in SECONDS),
        "Microseconds a plain simulation": f"{1e6 * each[0]:.0f}",
        "Gradients' price in operations": f"{sloped.mean('cost') / sloped.mean('rows'):.1f}",
        "Gradients' price in time": f"{each[1] / each[0]:.1f}",
        "Gradients over more random rows": ratio(sloped.against(plain)),
        "MLP: mix over random, equal cost": ratio(mix.against(view.entry("random", "mlp"))),
        "MLP: mix over random, equal rows": ratio(
            rows.entry("newton_mix", "mlp").against(rows.entry("random", "mlp"))
        ),
        "Winner": view.winner().name,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=SYSTEMS, help=", ".join(SYSTEMS))
    parser.add_argument("--folder", type=Path, default=Path("results/study"))
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    columns = {}
    for name in given.systems:
        path, (source, changes) = given.folder / f"{name}.parquet", SYSTEMS[name]
        if not path.exists():
            # The learners and the choice of rows were tuned on another random_seed, 1000.
            layers = (EXAMPLES / "full_study.yaml", {"classifier": changes})
            run_study(freqbound.load_config(source, *layers), given.threads).to_parquet(path)
        table = pd.read_parquet(path)
        plot_learning_curves(table, path.with_suffix(".png"))
        print(f"{name}\n\n{overview(table).to_markdown(index=False)}\n", flush=True)
        columns[name] = column(table)
    print(pd.DataFrame(columns).to_markdown(disable_numparse=True))


if __name__ == "__main__":
    main()
