"""Solve and simulate one time, and keep the record: the log, the clock and the best solution."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint import truth
from freqbound.optimize.master import Limits, Master, SolveResult
from freqbound.optimize.subproblem import Subproblem

Progress = Callable[[str], None]
#: A search with no `progress` of the user's is silent for this long.
_QUIET_S = 10.0
#: HiGHS reports this or more while it has no cost or bound.
_NONE_YET = 1e30
#: A cost that is lower by less than this share is the same.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Candidate:
    """A solution and its simulation. Lists follow the subproblems."""

    values: Floats
    #: Of the minimisation.
    cost: float
    tables: list[pd.DataFrame]
    backoffs: list[Floats]

    @property
    def failing(self) -> Mask:
        """The unsafe hours, of one subproblem after another."""
        return ~np.concatenate([truth.is_safe(table) for table in self.tables])

    @property
    def unstable(self) -> int:
        return int(self.failing.sum())


class Iterations:
    """Whoever makes it then sets `master`, with `report` as its callback, and `subproblems`."""

    master: Master
    subproblems: list[Subproblem]

    def __init__(self, threads: int, time_limit: float, progress: Progress | None) -> None:
        self.began, self.time_limit = time.perf_counter(), time_limit
        # PyPSA's users may pass linopy's `progress`, which is True or False.
        self.threads, self.progress = threads, progress if callable(progress) else self._if_long
        self.log: list[tuple[float, int | None, float, str, str]] = []
        self.first: Candidate | None = None
        self.last: Candidate | None = None
        self.best: Candidate | None = None
        #: How the latest solve ended.
        self.result = SolveResult("unknown")

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.elapsed

    def _if_long(self, message: str) -> None:
        if self.elapsed > _QUIET_S:
            print(message, file=sys.stderr, flush=True)

    def report(self, cost: float, bound: float) -> None:
        sign = self.master.form.sign
        parts = [
            f"{name} {sign * value:.7g}"
            for name, value in (("objective", cost), ("bound", bound))
            if abs(value) < _NONE_YET
        ]
        if self.best:
            parts.append(f"best stable {sign * self.best.cost:.7g}")
        self.progress(", ".join([f"Still solving after {self.elapsed:.0f} s", *parts]))

    def cost_of(self, values: Floats) -> float:
        return self.master.form.sign * self.master.form.objective(values)

    def solve(self, stage: str, limits: Limits | None = None, **how: Any) -> Floats | None:
        """Solve and log it. If there is a solution, `note` completes the entry."""
        began, limits = time.perf_counter(), limits or Limits()
        limits = replace(limits, seconds=min(self.seconds_left, limits.seconds))
        self.result = self.master.solve(limits, **how)
        ending, values = self.result.termination, self.result.values
        objective = np.nan if values is None else self.master.form.objective(values)
        self.log.append((objective, None, time.perf_counter() - began, ending, stage))
        if values is None:
            self.progress(f"Round {len(self.log)} ({stage}): no solution ({ending})")
        return values

    def note(self, unstable: int) -> None:
        objective, _, seconds, ending, stage = self.log[-1]
        self.log[-1] = objective, unstable, seconds, ending, stage
        self.progress(
            f"Round {len(self.log)} ({stage}): objective {objective:.7g}, {unstable} unstable"
        )

    def attempt(self, stage: str, limits: Limits | None = None, **how: Any) -> Candidate | None:
        """Solve, simulate the solution, and keep it if it is the best stable one."""
        values = self.solve(stage, limits, **how)
        if values is None:
            return None
        cost = self.cost_of(values)
        better = self.best is None or cost < self.best.cost - _ROUNDING * abs(cost)
        tables = [each.simulate(values, self.threads, better) for each in self.subproblems]
        backoffs = [each.backoffs() for each in self.subproblems]
        found = self.last = Candidate(values, cost, tables, backoffs)
        self.first = self.first or found
        self.note(found.unstable)
        if not found.unstable and better:
            self.best = found
        return found

    def tighten(self, found: Candidate) -> bool:
        """Like the next two, it returns whether any subproblem changed the master problem."""
        return any([each.tighten(found.values, table) for each, table in self._pairs(found)])

    def loosen(self, found: Candidate, gap: float) -> bool:
        return any([each.loosen(found.values, table, gap) for each, table in self._pairs(found)])

    def admit(self, found: Candidate) -> bool:
        return any([each.admit(found.values, table) for each, table in self._pairs(found)])

    def _pairs(self, found: Candidate) -> list[tuple[Subproblem, pd.DataFrame]]:
        return list(zip(self.subproblems, found.tables, strict=True))

    @property
    def slack(self) -> Indices:
        """The slack columns of all hours."""
        return np.concatenate([each.slack for each in self.subproblems])

    def joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """One table for all subproblems, with each one's name first if labels could clash."""
        requirements = self.master.form.requirements
        if len(tables) == 1 or all(list(r.labels) == r.places for r in requirements):
            return pd.concat(tables)
        flat = [table.set_axis(table.index.to_flat_index()) for table in tables]
        return pd.concat(flat, keys=[r.name for r in requirements], names=["constraint"])

    def rounds(self) -> pd.DataFrame:
        columns = ["objective", "unstable", "seconds", "termination", "stage"]
        index = pd.RangeIndex(1, len(self.log) + 1, name="round")
        return pd.DataFrame(self.log, index, columns).astype({"unstable": "Int64"})
