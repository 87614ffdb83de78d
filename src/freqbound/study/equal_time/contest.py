"""Give each method a budget of processor time, and score what it has learned by the end of it.

A method pays, as measured, for drawing points, choosing among them, simulating and training.
"""

import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from freqbound.config.classifier import SetName
from freqbound.sampling.seeds import draw, draws_dispatches
from freqbound.simulation.problem import Problem
from freqbound.study.active_learning import TOGETHER, choose_in_rounds, least_sure
from freqbound.study.equal_time.examination import Examination
from freqbound.study.equal_time.schedule import Method, schedule_of
from freqbound.study.guidance import guide_for
from freqbound.study.labelled import usable
from freqbound.study.learners import Learner
from freqbound.study.results import COLUMNS, NO_ROWS, ONE_LABEL, WITH_GRADIENTS
from freqbound.study.scoring import Record
from freqbound.study.simulated_points import Sources
from freqbound.study.training_sets import Case

T = TypeVar("T")
#: The final fit gets so many seconds for each row, without gradients and with them, but keeps
#: within these shares of the budget. On a fleet, where rows are cheap, more steps gained most, and
#: on a grid more rows. That held with gradients and without.
_FIT_S_A_ROW, _TRAINING_SHARES = (0.0015, 0.005), (0.2, 0.6)
#: The share for the fits that choose rows. A final fit gets the second even after an overrun.
_CHOOSING_SHARE, _LEAST_SHARE = 0.12, 0.15
#: Each round has half as many rows again, so the rounds' fits together see twice the final rows.
#: A third more is allowed for looking through the candidates.
_ROWS_IN_ALL_ROUNDS = 3
#: Candidates may cost half as much as the rows chosen among them, within these counts for each.
_CANDIDATES_A_ROW = 3, 10
#: Time ends a fit here, and not the number of steps.
_MORE_STEPS = 10
#: Points on which the prices are measured. The draws are whole blocks of a random stream.
_PRICED_ROWS, _PRICED_DRAWS, _PRICED_DISPATCHES = 64, 4096, 128


def run_contest(
    problem: Problem, threads: int, progress: Callable[[str], None]
) -> Iterator[Record]:
    """The rows of the study's table."""
    schedule = schedule_of(problem)
    if schedule.skipped:
        empty = dict.fromkeys(COLUMNS, math.nan) | {"test_points": 0, "test_unstable": 0}
        for method in schedule.methods:
            key = _key(method, schedule.budgets[0], 0)
            yield empty | key | {"test_set": "all", "note": schedule.skipped}
        return
    with threadpool_limits(1):
        progress(f"Simulating {schedule.test_points:,} test points")
        contest = Contest(Sources(problem.config, threads), schedule.test_points)
        # Where every point has one label there is nothing to learn, and one small run says so.
        repeats, budgets = schedule.repeats, schedule.budgets
        if not contest.test.has_both_labels:
            repeats, budgets = 1, budgets[:1]
        for repeat in range(repeats):
            for budget in budgets:
                for method in schedule.methods:
                    key = _key(method, budget, repeat)
                    yield from (key | found for found in contest.run(method, budget, repeat))
            progress(f"{repeat + 1} of {repeats} repeats done")


def _key(method: Method, budget: int, repeat: int) -> Record:
    names = {"training_set": method[0], "classifier": method[1]}
    return {"comparison": "time", "size": budget, "repeat": repeat} | names


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.process_time()
    return work(), time.process_time() - began


class Contest:
    """The test points, which all repeats share, and the measured price of a point."""

    def __init__(self, sources: Sources, test_points: int) -> None:
        self.sources, settings = sources, sources.config.classifier
        steps = _MORE_STEPS * settings.mlp_iterations
        self.settings = settings.model_copy(update={"mlp_iterations": steps})
        draws = _PRICED_DISPATCHES if draws_dispatches(sources.problem) else _PRICED_DRAWS
        points, seconds = _timed(lambda: sources.test_points(1, draws))
        self.draw_s, points = seconds / draws, points[:_PRICED_ROWS]
        #: Whether with gradients → the seconds that a solve takes.
        self.solve_s = {
            gradients: _timed(functools.partial(sources.evaluate, points, gradients))[1]
            / len(points)
            for gradients in (False, True)
        }
        self.test = Examination.of(
            sources, test_points, self.solve_s[False] / max(self.draw_s, 1e-9)
        )
        self._drawn = functools.lru_cache(maxsize=4)(self._simulate_drawn)
        self._pools: dict[int, pd.DataFrame] = {}

    def run(self, method: Method, budget: int, repeat: int) -> list[Record]:
        """A record for each test set."""
        (name, family), seconds = method, budget * (self.solve_s[False] + self.draw_s)
        learner = Learner(
            family, self.settings, self.sources.random_state(repeat), self.sources.units
        )
        gradients = family in WITH_GRADIENTS
        for_rows = (1 - self._training_share(gradients)) * seconds
        if name in ("random", "sobol"):
            case = self._drawn(name, gradients, for_rows, repeat)
        elif name in ("active", "guided"):
            case = self._chosen(name, learner, for_rows, _CHOOSING_SHARE * seconds, repeat)
        else:
            case = self._searched(name, for_rows, repeat)
        decide, training_s = None, math.nan
        note: str | None = NO_ROWS
        if data := case.data:
            # The fit has whatever is left, so that a wrong guess at a price favours no method.
            left = max(seconds - case.simulation_s - case.selection_s, _LEAST_SHARE * seconds)
            decide, training_s = _timed(lambda: learner.fit(data, seconds=left))
            note = None if data.has_both_labels else ONE_LABEL
        shared = {
            "rows": len(data or ()),
            "boundary_rows": case.boundary_rows,
            "unstable_share": data.unstable.mean() if data else math.nan,
            "cost": case.simulation_s / self.solve_s[False],
            "note": note,
            "simulation_s": case.simulation_s,
            "selection_s": case.selection_s,
            "training_s": training_s,
        }
        return [shared | found for found in self.test.scores(decide)]

    def _training_share(self, gradients: bool) -> float:
        fit_s = _FIT_S_A_ROW[gradients]
        return float(np.clip(fit_s / (fit_s + self.solve_s[gradients]), *_TRAINING_SHARES))

    def _points(self, repeat: int, count: int) -> pd.DataFrame:
        """Every method of a repeat starts from the same draws, and pays for those that it takes."""
        problem, pool = self.sources.problem, self._pools.get(repeat, pd.DataFrame())
        if len(pool) < count:
            more = draw(problem, len(pool), count, self.sources.training_stream(repeat)).T
            pool = pd.DataFrame(
                np.vstack([pool, more]) if len(pool) else more, columns=self.sources.names
            )
            self._pools = {repeat: pool}
        return pool[:count]

    def _simulate_drawn(self, name: SetName, gradients: bool, seconds: float, repeat: int) -> Case:
        sources, price = self.sources, self.solve_s[gradients] + self.draw_s
        count = max(int(seconds / price), 1)
        points = (sources.sobol_points if name == "sobol" else self._points)(repeat, count)
        data, spent = _timed(lambda: sources.scaling.labelled(sources.evaluate(points, gradients)))
        # On a busy machine the price can double. Rows that came too late are not counted.
        kept = min(seconds / (spent + count * self.draw_s), 1)
        data = data[: math.ceil(kept * len(data))]
        return Case(data, simulation_s=kept * spent, selection_s=kept * count * self.draw_s)

    def _chosen(
        self, name: SetName, learner: Learner, seconds: float, fits_s: float, repeat: int
    ) -> Case:
        """Of its `seconds`, `fits_s` are for the rounds' fits."""
        sources, gradients = self.sources, learner.family in WITH_GRADIENTS
        each = int(np.clip(self.solve_s[gradients] / (2 * self.draw_s + 1e-9), *_CANDIDATES_A_ROW))
        price = self.solve_s[gradients] + each * self.draw_s
        count = max(int((seconds - fits_s) / price), 1)
        a_row = fits_s / (_ROWS_IN_ALL_ROUNDS * count)
        # The last round takes a third of the rows, and looks at the whole pool.
        among = 3 * each
        choose = least_sure(lambda data: learner.fit(data, True, a_row * len(data)), among)
        if name == "guided":
            choose = guide_for(learner, among, a_row)
        pool = self._points(repeat, each * count)
        simulate = functools.partial(sources.evaluate, gradients=gradients)
        drawing = len(pool) * self.draw_s
        # The count was a guess from the prices, and the clock ends the rounds.
        tries, left = len(pool) // 2, seconds - drawing
        found = choose_in_rounds(
            pool, sources.scaling, simulate, choose, 0, tries, together=TOGETHER, seconds=left
        )
        return Case(
            sources.scaling.labelled(found.table),
            simulation_s=found.simulation_s.sum(),
            selection_s=found.selection_s.sum() + drawing,
        )

    def _searched(self, name: SetName, seconds: float, repeat: int) -> Case:
        """Whole vectors of seeds, as many as come nearest to the budget."""
        method, _, kind = name.partition("_")
        steps = 1 if kind == "step" else None
        tables, spent, drawing = list[pd.DataFrame](), 0.0, 0.0
        while not tables or (spent + drawing) * (1 + 0.5 / len(tables)) < seconds:
            seeds = self._points(repeat, TOGETHER * (len(tables) + 1))[-TOGETHER:]
            table, took = _timed(functools.partial(self.sources.search, method, seeds, steps))
            tables.append(table)
            spent += took
            drawing = TOGETHER * len(tables) * self.draw_s
        table = pd.concat(tables)
        arrived = int((usable(table, True) & (table["status"] == "ok")).sum())
        if steps:  # One step is not meant to arrive, and its row is as true as any.
            table["status"] = table["status"].replace("not_converged", "ok")
        data = self.sources.scaling.labelled(table[usable(table, kind == "boundary")])
        return Case(data, arrived, simulation_s=spent, selection_s=drawing)
