"""Make each training set of a repeat, and cut it to equal rows or to equal simulation cost."""

import functools
import math
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices
from freqbound.config.classifier import BUDGET_SET, Family, SetName
from freqbound.study.active_learning import Choose, choose_in_rounds, least_sure, pool_size
from freqbound.study.guidance import Guide
from freqbound.study.labelled import Labelled, usable
from freqbound.study.learners import Learner
from freqbound.study.network_learner import NetworkLearner
from freqbound.study.results import NO_ROWS, TOO_FEW_ROWS, TOO_MANY_ROWS
from freqbound.study.simulated_points import Sources, with_spare

_ROWS_OF_A_SEED = 3
#: Where most points give no usable row, a set is skipped rather than take more.
_MOST_SEEDS_A_ROW, _MOST_DRAWS_A_ROW = 2, 3


@dataclass(frozen=True)
class Case:
    """Rows to train on, and what they cost. `note` says why there are none."""

    data: Labelled | None = None
    boundary_rows: int = 0
    #: In plain simulations.
    cost: float = math.nan
    simulation_s: float = math.nan
    selection_s: float = math.nan
    note: str | None = None


class Supply:
    """Simulated rows, in the order of their purchase. All are paid for, whatever is kept."""

    def __init__(
        self,
        sources: Sources,
        table: pd.DataFrame,
        costs: Floats,
        simulation_s: Floats,
        selection_s: Floats,
        boundary_only: bool = False,
    ) -> None:
        """The arrays have an entry for each row. A search's rows are bought a seed at a time."""
        self.searched = "role" in table
        self.max_rows = sources.config.classifier.max_rows
        kept = usable(table, boundary_only)
        self.data = sources.scaling.labelled(table[kept])
        purchase = 1 + (table["seed_id"].to_numpy() if self.searched else np.arange(len(table)))
        arrived = usable(table, True) & (table["status"] == "ok") if self.searched else 0 * kept

        def totals(values: np.ndarray) -> Floats:
            """After 0, 1, 2, … purchases."""
            return np.bincount(purchase, values).cumsum()

        self.rows: Indices = totals(kept).astype(np.intp)
        self.arrived, self.costs = totals(arrived), totals(costs)
        self.simulation_s, self.selection_s = totals(simulation_s), totals(selection_s)

    def at_rows(self, size: int) -> Case:
        rows = self.rows[self.rows <= size][-1]
        short = rows <= size - _ROWS_OF_A_SEED
        return self._case(int(np.searchsorted(self.rows, rows)), short)

    def at_cost(self, budget: float) -> Case:
        if not self.searched and budget > self.max_rows * self.costs[1]:
            return Case(note=TOO_MANY_ROWS)
        count = int(np.searchsorted(self.costs, budget * (1 + 1e-9), side="right")) - 1
        if self.costs[-1] < budget * (1 - 1e-9):
            return Case(note=TOO_MANY_ROWS if len(self.rows) > self.max_rows else TOO_FEW_ROWS)
        if not self.searched and self.costs[count] < budget * (1 - 1e-9):
            count += 1  # Rounding favours the rivals of a search.
        return self._case(count, short=False)

    def _case(self, count: int, short: bool) -> Case:
        rows, cost = int(self.rows[count]), float(self.costs[count])
        if rows > self.max_rows:
            return Case(note=TOO_MANY_ROWS)
        if short or not rows:
            return Case(cost=cost, note=TOO_FEW_ROWS if short else NO_ROWS)
        seconds = float(self.simulation_s[count]), float(self.selection_s[count])
        return Case(self.data[:rows], int(self.arrived[count]), cost, *seconds)


class TrainingSets:
    """Those of one repeat. They all start from the same random points."""

    def __init__(self, sources: Sources, repeat: int, at_cost: bool = True) -> None:
        self.sources, self.repeat, self.settings = sources, repeat, sources.config.classifier
        self.random_state = sources.random_state(repeat)
        self._search = functools.cache(self._search_enough)
        self._supply = functools.cache(self._make)
        mix = self.supply(BUDGET_SET, "mlp")
        #: Size → what Newton's mix costs at that size, in plain simulations.
        self.budgets = {size: mix.at_rows(size).cost for size in self.settings.sizes if at_cost}

    def supply(self, name: SetName, family: Family) -> Supply:
        """A set as this learner gets it: with gradients, and paying for them, if it reads them."""
        if name != "active":
            family = "sobolev" if family == "sobolev" and "_" not in name else "margin"
        return self._supply(name, family)

    def _make(self, name: SetName, family: Family) -> Supply:
        method, _, kind = name.partition("_")
        if kind:
            table, seconds = self._search(method)
            solves = table["solves"].to_numpy(float)
            costs, spent = solves * self.sources.solve_cost, solves * seconds / max(solves.sum(), 1)
            return Supply(self.sources, table, costs, spent, 0 * spent, kind == "boundary")
        gradients, rows = family == "sobolev", self.settings.sizes[-1]
        wanted = [math.ceil(cost / self._price(gradients)) for cost in self.budgets.values()]
        tries = max((count for count in wanted if count <= self.settings.max_rows), default=0)
        if name in ("random", "sobol"):
            return self.drawn(name, gradients, rows, tries)
        if name == "guided":
            guide = Guide(NetworkLearner(family, self.settings, self.random_state))
            return self.chosen(guide, gradients, rows, tries)
        learner = Learner(family, self.settings, self.random_state)
        choose = least_sure(functools.partial(learner.fit, quickly=True))
        return self.chosen(choose, gradients, rows, tries)

    def _price(self, gradients: bool) -> float:
        return self.sources.solve_cost if gradients else 1.0

    def drawn(self, name: str, gradients: bool, rows: int, tries: int) -> Supply:
        """At least `tries` random or Sobol points, and enough for `rows` usable ones."""
        draw = self.sources.sobol_points if name == "sobol" else self.sources.random_points
        for count in (max(with_spare(rows), tries), max(_MOST_DRAWS_A_ROW * rows, tries)):
            points, began = draw(self.repeat, count), time.process_time()
            table = self.sources.evaluate(points, gradients)
            each = np.full(count, (time.process_time() - began) / count)
            if usable(table).sum() >= rows:
                break
        return Supply(self.sources, table, np.full(count, self._price(gradients)), each, 0 * each)

    def chosen(self, choose: Choose, gradients: bool, rows: int, tries: int) -> Supply:
        """The same, chosen round by round from a pool of random points."""
        sources = self.sources
        pool = sources.random_points(self.repeat, pool_size(max(rows, tries), len(sources.names)))
        simulate = functools.partial(sources.evaluate, gradients=gradients)
        found = choose_in_rounds(pool, sources.scaling, simulate, choose, rows, tries)
        costs = np.full(len(found.table), self._price(gradients))
        return Supply(sources, found.table, costs, found.simulation_s, found.selection_s)

    def _search_enough(self, method: str) -> tuple[pd.DataFrame, float]:
        """A dataset that fills every size and budget, or as near as is reasonable; its time."""
        sources, rows = self.sources, self.settings.sizes[-1]
        budget = 0.0 if method == "newton" else max(self.budgets.values(), default=0.0)
        seeds = with_spare(rows / 2 if method == "newton" else rows)
        while True:
            points, began = sources.random_points(self.repeat, seeds), time.process_time()
            table = sources.search(method, points)
            found, spent = usable(table, boundary_only=True).sum(), table["solves"].sum()
            needed = max(
                min(seeds * rows / max(found, 1), _MOST_SEEDS_A_ROW * rows),
                min(seeds * budget / (spent * sources.solve_cost), self.settings.max_rows),
            )
            if needed <= seeds:
                return table, time.process_time() - began
            seeds = with_spare(needed)
