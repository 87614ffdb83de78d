"""Solve, simulate the solution, correct the constraint, and solve again."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.config import ConfigSource
from freqbound.errors import FreqboundError
from freqbound.optimize.attempts import Attempt, Attempts, Progress
from freqbound.optimize.diagnosis import failure, least_unstable
from freqbound.optimize.embedding import library_of
from freqbound.optimize.guard import Guard
from freqbound.optimize.program import Answer
from freqbound.optimize.results import StableSolution
from freqbound.optimize.shortcuts import repair, round_relaxation, tighten_relaxation
from freqbound.simulation.parallel import thread_count

#: HiGHS's default `mip_rel_gap`.
_GAP = 1e-4
#: A full solve gets this share of the gap and of the time left. The rest is for its repair.
_SHARE = 0.8


def solve_stable(
    model: Any,
    config: ConfigSource = None,
    *,
    rounds: int = 20,
    relax: bool = True,
    options: Mapping[str, Any] | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    mip_gap: float | None = None,
    time_limit: float | None = None,
) -> StableSolution:
    """Solve a Pyomo or linopy model until the simulation agrees, and leave that solution in it.

    An hour that proves unstable gets a cut or, with a learned constraint, a tighter one. Once all
    are stable, `relax` gives back what the simulation shows to be spare. The search ends when the
    best stable solution is within `mip_gap` of the bound, after `rounds` full solves, or after
    `time_limit` seconds.

    `config` is what is simulated; it replaces the one stored with a constraint. `options` go to
    HiGHS. Without `progress`, a long search reports to standard error. Raises NoStableSolution.
    """
    options = dict(options or {})
    check_limits(rounds, mip_gap, time_limit)
    program = library_of(model).read(model)
    if program is None:
        raise FreqboundError(
            "solve_stable needs a model with one active objective and a block from "
            "`add_constraint`."
        )
    seconds = np.inf if time_limit is None else time_limit
    run = Attempts(program, config, options, thread_count(threads), seconds, progress)
    gap = float(options.get("mip_rel_gap", _GAP if mip_gap is None else mip_gap))
    search = _Search(run, gap, relax)
    ending = search(rounds)
    # Nothing has been written yet, so no unstable solution can be read as the answer.
    best, guards = run.best, run.guards
    if best is None or run.first is None:
        raise failure(run, ending, search.closest)
    timed_out, count = ending == "maxTimeLimit", len(program.row_low)
    program.store(
        Answer(
            best.values[: len(program.cost)],
            program.sign * best.cost,
            np.zeros(count) if best.duals is None else program.sign * best.duals[:count],
            timed_out,
            best.shifts,
            [guard.cuts.in_force() for guard in guards],
        )
    )
    excluded = [guard.cuts.excluded(guard.hours.points(best.values)) for guard in guards]
    return StableSolution(
        program.sign * best.cost,
        run.joined(best.tables),
        run.rounds(),
        run.joined(run.first.tables),
        program.sign * min(search.bound, best.cost),
        timed_out,
        _stacked([guard.cuts.table() for guard in guards]),
        _stacked(excluded),
    )


def check_limits(rounds: Any, mip_gap: Any, time_limit: Any) -> None:
    if not isinstance(rounds, int | np.integer) or rounds < 1:
        raise FreqboundError(f"rounds = {rounds!r}: give a whole number, 1 or more.")
    if mip_gap is not None and not (isinstance(mip_gap, Real) and 0 <= float(mip_gap) < 1):
        raise FreqboundError(f"mip_gap = {mip_gap!r}: give a share below 1, such as 0.005.")
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise FreqboundError(f"time_limit = {time_limit!r}: give seconds, above 0, or None.")


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


class _Search:
    """Call it to search. It returns how the search ended, and leaves the rest in `run`."""

    def __init__(self, run: Attempts, gap: float, relax: bool) -> None:
        self.run, self.gap, self.relax = run, gap, relax
        #: On the cost. It holds until the constraint is loosened, and is `stale` from then on.
        self.bound, self.stale = -np.inf, False
        #: The shifts with which there last was a solution.
        self.solvable: list[Floats] | None = None
        self.closest: Attempt | None = None
        #: Whether the search's own time limit, not that of HiGHS's options, held the last solve.
        self._out_of_time = False

    def __call__(self, rounds: int) -> str:
        run = self.run
        values = tighten_relaxation(run)
        if values is not None:
            self.bound = run.outcome.bound
            if run.highs.whole.any():
                round_relaxation(run, values, self.gap)
        loosened = False
        for number in range(1, rounds + 1):
            before = np.inf if run.best is None else run.best.cost
            if self._closed():
                ending = "optimal"
            else:
                found = self._full_solve()
                ending = run.outcome.termination
                if found is None:
                    if run.best or ending != "infeasible" or not self._back_off(number, rounds):
                        return ending
                    continue
                if found.unstable and not self._closed():
                    if not run.apply(Guard.tighten, found):
                        return "stuck"
                    repair(run, found, self.gap, self._enough())
                elif found.unstable:
                    return ending
                if ending == "maxTimeLimit" and run.best and self._out_of_time:
                    return ending
                if found.unstable and not self._closed():
                    loosened = False
                    continue
            assert run.best is not None
            # A stable solution that follows a tightening may only have been tightened too far.
            gain = before - run.best.cost
            if not self.relax or (loosened and gain <= max(self.gap, _GAP) * abs(run.best.cost)):
                return ending
            if not run.apply(partial(Guard.loosen, gap=max(self.gap, _GAP)), run.best):
                return ending
            loosened = self.stale = True
        return "rounds"

    def _enough(self, share: float = 1.0) -> float:
        """A cost that is within the gap of the bound."""
        if self.stale or not np.isfinite(self.bound):
            return -np.inf
        gap = share * max(self.gap, _GAP)
        return self.bound / (1 - gap if self.bound > 0 else 1 + gap)

    def _closed(self) -> bool:
        return self.run.best is not None and self.run.best.cost <= self._enough()

    def _full_solve(self) -> Attempt | None:
        run = self.run
        seconds = _SHARE * run.seconds_left
        self._out_of_time = seconds <= run.highs.options.get("time_limit", np.inf)
        settings = {"mip_rel_gap": _SHARE * self.gap, "objective_target": self._enough(_SHARE)}
        found = run.attempt("full", seconds, start=run.best and run.best.values, **settings)
        if found is not None:
            self.solvable = found.shifts
        if np.isfinite(run.outcome.bound):
            self.bound = max(run.outcome.bound, -np.inf if self.stale else self.bound)
            self.stale = False
        return found

    def _back_off(self, number: int, rounds: int) -> bool:
        """Loosen a constraint that leaves no solution. Returns False if nothing is left to try."""
        run, moved, self.stale = self.run, False, True
        for position, guard in enumerate(run.guards):
            shifts = guard.shifts
            if shifts and self.solvable is not None:
                moved |= shifts.move((shifts.shift + self.solvable[position]) / 2)
            elif shifts and number == 1:
                # The offset alone may have closed a thin stable region.
                moved |= shifts.move(shifts.shift - shifts.learned.offset)
        if moved and number < rounds:
            return True
        self.closest = least_unstable(run)
        if self.closest is None or self.closest.unstable:
            return False
        run.apply(Guard.admit, self.closest)
        self.closest.values[np.concatenate([guard.hours.slack for guard in run.guards])] = 0
        return True
