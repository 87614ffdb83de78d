"""Ways to make the search's rows cheaper or more telling, at the cost of Newton's mix of 100 rows.

With --adam it compares two optimisers on that mix instead.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from study import SYSTEMS
from threadpoolctl import threadpool_limits

import freqbound
from freqbound.sampling.search import search
from freqbound.simulation.solver import Solver
from freqbound.study.binding import boundary_rows
from freqbound.study.comparisons import Duel
from freqbound.study.findings import percent, ratio
from freqbound.study.guidance import Guide
from freqbound.study.labelled import Labelled
from freqbound.study.learners import Learner
from freqbound.study.network_learner import NetworkLearner
from freqbound.study.simulated_points import Sources
from freqbound.study.training_sets import TrainingSets

SIZE, POOL, SEEDS_A_ROUND = 100, 20_000, 4
#: (the dataset so far, fresh random points) → the next seeds.
Start = Callable[[pd.DataFrame, pd.DataFrame], pd.DataFrame]


class Recorder(Solver):
    """Keeps every point that the search tries."""

    tried: list[np.ndarray]

    def solve_each(self, points: np.ndarray, levels: np.ndarray) -> Any:
        self.tried.append(points.copy())
        return super().solve_each(points, levels)


def with_intermediate_solves(sets: TrainingSets) -> Labelled:
    sources, mix = sets.sources, sets.supply("newton_mix", "margin")
    seeds = sources.random_points(sets.repeat, int(np.searchsorted(mix.costs, sets.budgets[SIZE])))
    solver = Recorder(sources.problem)
    solver.tried = [seeds.to_numpy(float).T]
    search(solver, solver.tried[0].copy())
    tried = pd.DataFrame(np.hstack(solver.tried).T, columns=sources.names).drop_duplicates()
    return sources.scaling.labelled(sources.evaluate(tried, gradients=True))


def searched_in_rounds(sets: TrainingSets, start: Start) -> Labelled:
    """Search from a few seeds at a time, until the budget is spent."""
    sources = sets.sources
    pool = sources.random_points(sets.repeat, POOL)
    table = sources.search("newton", pool[: 2 * SEEDS_A_ROUND])
    while table["solves"].sum() * sources.solve_cost < sets.budgets[SIZE]:
        found = sources.search(
            "newton", start(table, pool.sample(POOL // 4, random_state=len(table)))
        )
        found["seed_id"] += table["seed_id"].max() + 1
        table = pd.concat([table, found], ignore_index=True)
    spent = table.groupby("seed_id")["solves"].sum().cumsum() * sources.solve_cost
    return sources.scaling.labelled(table[table["seed_id"].map(spent) <= sets.budgets[SIZE]])


def from_neighbours(sets: TrainingSets) -> Start:
    """Move each seed onto the tangent plane at the nearest pair."""
    scaling, entries = sets.sources.scaling, sets.sources.problem.sampled.values()

    def start(table: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
        pairs, x = scaling.labelled(boundary_rows(table)), scaling.features(fresh[:SEEDS_A_ROUND])
        if len(pairs):
            near = pairs[np.linalg.norm(x[:, None] - pairs.features, axis=2).argmin(axis=1)]
            slopes = np.nan_to_num(near.slopes)
            way = slopes * [entry.steer for entry in entries]
            heights = ((x - near.features) * slopes).sum(axis=1) / ((way**2).sum(axis=1) + 1e-12)
            x = x - heights[:, None] * way
        points = (x * scaling.spread + scaling.centre).clip(
            *np.array([e.bounds for e in entries]).T
        )
        return pd.DataFrame(points, columns=scaling.names)

    return start


def where_unsure(sets: TrainingSets, spread: bool) -> Start:
    scaling = sets.sources.scaling
    guide = Guide(NetworkLearner("sobolev", sets.settings, sets.random_state))

    def start(table: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
        data, candidates = scaling.labelled(table), scaling.features(fresh)
        if spread:
            return fresh.iloc[guide(data, data.features, candidates, SEEDS_A_ROUND)]
        doubt = abs(guide.learner.fit(data, quickly=True).decide(candidates))
        return fresh.iloc[np.argsort(doubt)[:SEEDS_A_ROUND]]

    return start


def variants(sets: TrainingSets) -> Iterator[tuple[str, Labelled | None]]:
    yield "Newton's mix", sets.supply("newton_mix", "margin").at_rows(SIZE).data
    yield "with its intermediate solves", with_intermediate_solves(sets)
    yield "started from a neighbour's pair", searched_in_rounds(sets, from_neighbours(sets))
    yield "seeded where a model is unsure", searched_in_rounds(sets, where_unsure(sets, False))
    yield "and wrong, spread out", searched_in_rounds(sets, where_unsure(sets, True))
    yield "Guided rows: no search", sets.supply("guided", "margin").at_cost(sets.budgets[SIZE]).data


def compare(name: str, repeats: int) -> dict[str, str]:
    """Each variant's errors with its best network, over those of the plain mix."""
    source, changes = SYSTEMS[name]
    sources = Sources(freqbound.load_config(source, {"classifier": changes | {"sizes": [SIZE]}}))
    test, records = sources.scaling.labelled(sources.evaluate(sources.test_points(0))), []
    for repeat in range(repeats):
        sets = TrainingSets(sources, repeat)
        for variant, data in variants(sets):
            for family in ("mlp", "margin", "sobolev"):
                decide = Learner(family, sets.settings, sets.random_state).fit(data)
                records.append(
                    (variant, family, ((decide(test.features) > 0) != test.unstable).sum())
                )
    table = pd.DataFrame(records, columns=["variant", "family", "wrong"])
    best = {
        variant: min((fits["wrong"].to_numpy() for _, fits in rows.groupby("family")), key=np.mean)
        for variant, rows in table.groupby("variant", sort=False)
    }
    mix = best.pop("Newton's mix")
    return {"Newton's mix": percent(mix.mean() / len(test))} | {
        variant: ratio(Duel(wrong, mix)) for variant, wrong in best.items()
    }


def optimisers(name: str, repeats: int) -> dict[str, str]:
    """scikit-learn's MLP on 300 rows of the mix."""
    source, changes = SYSTEMS[name]
    sources = Sources(freqbound.load_config(source, {"classifier": changes | {"sizes": [300]}}))
    test = sources.scaling.labelled(sources.evaluate(sources.test_points(0)))
    mixes = [
        TrainingSets(sources, r).supply("newton_mix", "mlp").at_rows(300) for r in range(repeats)
    ]
    patient = {"max_iter": 2000, "n_iter_no_change": 2000, "learning_rate_init": 0.01}
    choices = {
        "L-BFGS": {"solver": "lbfgs", "max_iter": 1000},
        "Adam": {},
        "Adam, patient": patient,
    }
    found, wrong = {}, {}
    for title, options in choices.items():
        began = time.process_time()
        networks = [
            MLPClassifier((32, 32), random_state=seed, **options).fit(data.features, data.unstable)
            for seed, data in enumerate(mix.data for mix in mixes)
        ]
        seconds = (time.process_time() - began) / repeats
        wrong[title] = np.array(
            [(n.predict(test.features) != test.unstable).sum() for n in networks]
        )
        over = ratio(Duel(wrong[title], wrong["L-BFGS"]))
        found[title] = f"{percent(wrong[title].mean() / len(test))}, {over}, {seconds:.2f} s"
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", nargs="*", default=[*SYSTEMS][1:], help=", ".join(SYSTEMS))
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--adam", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    measure = optimisers if given.adam else compare
    with threadpool_limits(1):
        table = pd.DataFrame({name: measure(name, given.repeats) for name in given.systems})
    print(table.to_markdown(disable_numparse=True))


if __name__ == "__main__":
    main()
