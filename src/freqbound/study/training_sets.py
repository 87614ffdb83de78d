"""Cut training sets to equal rows and to equal simulation cost."""

import math

import numpy as np
import pandas as pd

from freqbound.study.classifiers import Labelled
from freqbound.study.recommended_mix import seed_keys, training_set, usable
from freqbound.study.results import TOO_FEW_ROWS, TOO_MANY_ROWS
from freqbound.study.scoring import Case, Series
from freqbound.study.simulated_points import Sources, with_spare

#: Active learning chooses from this many candidates, or twice the rows it takes if that is more.
_POOL_ROWS = 100_000
#: A small study has a smaller pool: this many candidates for each row.
_POOL_FACTOR = 25
_ROWS_OF_A_SEED = 3
#: Where most searches give up, a boundary-only set is skipped rather than take more seeds.
_MOST_SEEDS_A_ROW = 2

#: Size → what the recommended mix costs at that size, in plain simulations.
Budgets = dict[int, float]


def build_series(sources: Sources, repeat: int) -> list[Series]:
    """Every configured training set of one repeat."""
    settings = sources.config.classifier
    searches = {"newton": search_enough(sources, "newton", repeat, settings.sizes[-1])}
    recommended = Searched(sources, searches["newton"], boundary_only=False)
    budgets = {size: recommended.at_rows(size).cost for size in settings.sizes}

    series = []
    for name in settings.training_sets:
        method, _, kind = name.partition("_")
        pool = None
        if kind:
            if method not in searches:
                searches[method] = search_enough(
                    sources, method, repeat, max(budgets), max(budgets.values())
                )
            searched = Searched(sources, searches[method], boundary_only=kind == "boundary")
            cases = [searched.at_rows(size) for size in budgets]
            cases += [searched.at_cost(size, cost) for size, cost in budgets.items()]
        else:
            cases, pool = _plain_cases(sources, name, repeat, budgets)
        series.append(Series(name, repeat, cases, sources.random_state(repeat), pool))
    return series


def search_enough(
    sources: Sources, method: str, repeat: int, rows: int, budget: float = 0.0
) -> pd.DataFrame:
    """A dataset with `rows` boundary rows that costs `budget`, or as near as is reasonable."""
    seeds = with_spare(rows / 2 if method == "newton" else rows)
    while True:
        table = sources.search(method, repeat, seeds)
        found, spent = usable(table, boundary_only=True).sum(), table["solves"].sum()
        needed = max(
            min(seeds * rows / max(found, 1), _MOST_SEEDS_A_ROW * rows),
            min(seeds * budget / (spent * sources.solve_cost), sources.config.classifier.max_rows),
        )
        if needed <= seeds:
            return table
        seeds = with_spare(needed)


class Searched:
    """Training sets from one search's dataset. Every seed is paid for, whatever is kept of it."""

    def __init__(self, sources: Sources, table: pd.DataFrame, boundary_only: bool) -> None:
        self.sources, self.table, self.boundary_only = sources, table, boundary_only
        keys = seed_keys(table["seed_id"].to_numpy(), random_seed=0)
        seeds = np.unique(keys, return_inverse=True)[1] + 1
        # After 0, 1, 2, … seeds, in the order in which `training_set` takes them.
        self.rows = np.bincount(seeds, usable(table, boundary_only)).cumsum().astype(int)
        self.costs = np.bincount(seeds, table["solves"]).cumsum() * sources.solve_cost

    def at_rows(self, size: int) -> Case:
        rows = self.rows[self.rows <= size][-1]
        seeds = int(np.searchsorted(self.rows, rows))
        return self._case("rows", size, seeds, short=rows <= size - _ROWS_OF_A_SEED)

    def at_cost(self, size: int, budget: float) -> Case:
        seeds = int(np.searchsorted(self.costs, budget, side="right")) - 1
        return self._case("cost", size, seeds, short=self.costs[-1] < budget)

    def _case(self, comparison: str, size: int, seeds: int, short: bool) -> Case:
        rows, cost = int(self.rows[seeds]), float(self.costs[seeds])
        if rows > self.sources.config.classifier.max_rows:
            return Case(comparison, size, 0, np.nan, None, note=TOO_MANY_ROWS)
        if short or not rows:
            return Case(comparison, size, 0, cost, None, note=TOO_FEW_ROWS if short else None)
        mix = training_set(self.table, rows, boundary_only=self.boundary_only)
        arrived = (mix["role"] == "boundary") & (mix["status"] == "ok")
        return Case(comparison, size, rows, cost, self.sources.labelled(mix), int(arrived.sum()))


def _plain_cases(
    sources: Sources, name: str, repeat: int, budgets: Budgets
) -> tuple[list[Case], Labelled | None]:
    """The cases of a set that needs no gradients, and its pool if it chooses its own rows."""
    max_rows, chooses = sources.config.classifier.max_rows, name == "active"
    targets = [("rows", size, size) for size in budgets]
    targets += [("cost", size, math.ceil(cost)) for size, cost in budgets.items()]
    rows = max(count for _, _, count in targets if count <= max_rows)
    # A pool is simulated all at once, but only the rows chosen from it are paid for.
    drawn = max(2 * rows, min(_POOL_FACTOR * rows, _POOL_ROWS)) if chooses else with_spare(rows)
    draw = sources.sobol_points if name == "sobol" else sources.random_points
    data = sources.labelled(sources.evaluate(draw(repeat, drawn)))
    cases = [_plain_case(*target, data, chooses, max_rows) for target in targets]
    return cases, data if chooses else None


def _plain_case(
    comparison: str, size: int, wanted: int, data: Labelled, chooses: bool, max_rows: int
) -> Case:
    if wanted > min(max_rows, len(data)):
        note = TOO_MANY_ROWS if wanted > max_rows else TOO_FEW_ROWS
        return Case(comparison, size, 0, np.nan, None, note=note)
    return Case(comparison, size, wanted, float(wanted), None if chooses else data[:wanted])
