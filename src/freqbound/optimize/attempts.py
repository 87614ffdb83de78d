"""Solve and simulate one time, and keep the record: the log, the clock and the best solution."""

import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.config import ConfigSource
from freqbound.constraint import truth
from freqbound.optimize.adapters.highs import Highs, Outcome
from freqbound.optimize.guard import Guard
from freqbound.optimize.program import Program

Progress = Callable[[str], None]
_QUIET_S = 10.0


@dataclass(frozen=True)
class Attempt:
    """A solution and its simulation. Lists follow the guards."""

    values: Floats
    #: Of the minimisation.
    cost: float
    duals: Floats | None
    tables: list[pd.DataFrame]
    shifts: list[Floats]

    @property
    def unstable(self) -> int:
        return sum(int((~truth.is_safe(table)).sum()) for table in self.tables)


class Attempts:
    def __init__(
        self,
        program: Program,
        config: ConfigSource,
        options: Mapping[str, Any],
        threads: int,
        time_limit: float,
        progress: Progress | None,
    ) -> None:
        self.began, self.time_limit = time.perf_counter(), time_limit
        self.program, self.threads, self.progress = program, threads, progress or self._if_long
        self.highs = Highs(program, {"threads": threads, **options}, self._report)
        self.guards = [Guard(r, config, program, self.highs) for r in program.requirements]
        self.log: list[tuple[float, int | None, float, str, str]] = []
        self.first: Attempt | None = None
        self.last: Attempt | None = None
        self.best: Attempt | None = None
        #: How the latest solve ended.
        self.outcome = Outcome("unknown")

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.elapsed

    def _if_long(self, message: str) -> None:
        if self.elapsed > _QUIET_S:
            print(message, file=sys.stderr, flush=True)

    def _report(self, cost: float, bound: float) -> None:
        parts = [
            f"{name} {self.program.sign * value:.7g}"
            for name, value in (("objective", cost), ("bound", bound))
            if abs(value) < 1e30
        ]
        if self.best:
            parts.append(f"best stable {self.program.sign * self.best.cost:.7g}")
        self.progress(", ".join([f"Still solving after {self.elapsed:.0f} s", *parts]))

    def cost_of(self, values: Floats) -> float:
        program = self.program
        return program.sign * float(program.cost @ values[: len(program.cost)] + program.offset)

    def solve(self, stage: str, most_s: float = np.inf, **how: Any) -> Floats | None:
        """Solve and log it. If there is a solution, `note` completes the entry."""
        began = time.perf_counter()
        self.outcome = self.highs.solve(min(self.seconds_left, most_s), **how)
        ending, values = self.outcome.termination, self.outcome.values
        objective = np.nan if values is None else self.program.sign * self.cost_of(values)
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

    def attempt(self, stage: str, most_s: float = np.inf, **how: Any) -> Attempt | None:
        values = self.solve(stage, most_s, **how)
        if values is None:
            return None
        tables = [guard.hours.simulate(values, self.threads) for guard in self.guards]
        shifts = [guard.shift for guard in self.guards]
        duals = self.outcome.duals if stage == "full" else None
        found = self.last = Attempt(values, self.cost_of(values), duals, tables, shifts)
        self.first = self.first or found
        self.note(found.unstable)
        if not found.unstable and (self.best is None or found.cost < self.best.cost):
            self.best = found
        return found

    def apply(self, method: Callable[[Guard, Floats, pd.DataFrame], bool], to: Attempt) -> bool:
        """Call a method of every guard. Returns whether any of them changed the program."""
        pairs = zip(self.guards, to.tables, strict=True)
        return sum(method(guard, to.values, table) for guard, table in pairs) > 0

    def joined(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """One table for all guards. Labels that do not say whose they are get its name first."""
        requirements = self.program.requirements
        if len(tables) == 1 or all(list(r.labels) == r.places for r in requirements):
            return pd.concat(tables)
        flat = [table.set_axis(table.index.to_flat_index()) for table in tables]
        return pd.concat(flat, keys=[r.name for r in requirements], names=["constraint"])

    def rounds(self) -> pd.DataFrame:
        columns = ["objective", "unstable", "seconds", "termination", "stage"]
        index = pd.RangeIndex(1, len(self.log) + 1, name="round")
        return pd.DataFrame(self.log, index, columns).astype({"unstable": "Int64"})
