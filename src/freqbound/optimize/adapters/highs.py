"""HiGHS, holding a program that grows from solve to solve."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices, Mask
from freqbound.errors import FreqboundError
from freqbound.extras import require
from freqbound.optimize.program import Program

#: Pyomo's names for the ways that a solve ends.
_ENDINGS = {
    "kOptimal": "optimal",
    "kObjectiveTarget": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "infeasibleOrUnbounded",
    "kTimeLimit": "maxTimeLimit",
    "kIterationLimit": "maxIterations",
    "kSolutionLimit": "maxIterations",
    "kObjectiveBound": "objectiveLimit",
    "kUnknown": "unknown",
}
_REPORT_EVERY_S = 5.0
#: These look for a first solution, which is wasted time once a good one is known or near.
_NEEDLESS = (
    "mip_find_analytic_centre",
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_root_reduced_cost",
)


@dataclass(frozen=True)
class Outcome:
    """Costs are those of the minimisation."""

    termination: str
    #: None if there is no solution.
    values: Floats | None = None
    cost: float = np.nan
    #: No solution costs less.
    bound: float = -np.inf
    duals: Floats | None = None


class Highs:
    """The linear relaxation keeps its basis. Each integer solve works on a copy of it."""

    def __init__(
        self,
        program: Program,
        options: Mapping[str, Any],
        report: Callable[[float, float], None],
    ) -> None:
        """`report` is told the best cost and the bound, every few seconds of a long solve."""
        self.options, self.report = options, report
        self.lp = self._new({})
        # The idle workers of an earlier solve would compete, and would fix later thread counts.
        self.lp.resetGlobalScheduler(True)
        self.low, self.high, self.whole = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self.add_columns(program.low, program.high, program.whole)
        self.add_rows(program.matrix, program.row_low, program.row_high)
        self.set_cost(program.sign * program.cost, program.sign * program.offset)

    def _new(self, defaults: Mapping[str, Any]) -> Any:
        highs = require("highspy").Highs()
        highs.silent()
        for key, value in {**self.options, **defaults}.items():
            try:
                refused = highs.setOptionValue(key, value).name == "kError"
            except TypeError:
                refused = True
            if refused:
                raise FreqboundError(f"options: HiGHS refuses {key} = {value!r}. Check both.")
        return highs

    def add_columns(self, low: Floats, high: Floats, whole: Mask) -> Indices:
        _accepted(self.lp.addVars(len(low), low, high))
        self.low, self.high = np.append(self.low, low), np.append(self.high, high)
        self.whole = np.append(self.whole, whole)
        return np.arange(len(self.low) - len(low), len(self.low))

    def add_rows(self, matrix: csr_array, low: Floats, high: Floats) -> Indices:
        first, matrix = self.lp.getNumRow(), matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        arrays = matrix.indptr, matrix.indices, matrix.data
        _accepted(self.lp.addRows(len(low), low, high, matrix.nnz, *arrays))
        return first + np.arange(len(low))

    def set_cost(self, cost: Floats, offset: float) -> None:
        """Columns beyond the end of `cost` cost nothing."""
        self.cost, self.offset = np.pad(cost, (0, len(self.low) - len(cost))), offset
        _accepted(self.lp.changeColsCost(len(self.cost), np.arange(len(self.cost)), self.cost))
        self.lp.changeObjectiveOffset(offset)

    def set_row_high(self, rows: Indices, high: Floats) -> None:
        for row, value in zip(rows.tolist(), high.tolist(), strict=True):
            self.lp.changeRowBounds(row, -np.inf, value)

    def set_column_high(self, columns: Indices, high: float) -> None:
        self.high[columns] = high
        self._bound(columns, self.low[columns], self.high[columns])

    def _bound(self, columns: Indices, low: Floats, high: Floats) -> None:
        self.lp.changeColsBounds(len(columns), columns, low, high)

    def solve(
        self,
        seconds: float,
        *,
        relaxed: bool = False,
        held: Indices | None = None,
        start: Floats | None = None,
        **settings: Any,
    ) -> Outcome:
        """Solve with the `held` columns at their values in `start`.

        Otherwise `start` is a solution to improve on. `settings` are options of an integer solve.
        """
        seconds = max(min(seconds, float(self.options.get("time_limit", np.inf))), 0.0)
        whole, guided = self.whole & (not relaxed), start is not None
        if held is not None and start is not None:
            self._bound(held, start[held].round(), start[held].round())
            whole[held], start = False, None
        try:
            if whole.any():
                highs = self._integer_copy(whole, start, settings | {"time_limit": seconds})
                for key in _NEEDLESS if guided else ():
                    # An older HiGHS lacks some of them, and ignores this.
                    highs.setOptionValue(key, self.options.get(key, False))
            else:
                highs = self.lp
                # Its clock runs on from one solve to the next.
                highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
            outcome = self._run(highs, bool(whole.any()))
            if outcome.termination == "infeasibleOrUnbounded":
                outcome = self._settle(whole, seconds)
        finally:
            if held is not None:
                self._bound(held, self.low[held], self.high[held])
        if outcome.values is not None and not relaxed:
            outcome.values[self.whole] = outcome.values[self.whole].round() + 0.0
        return outcome

    def _integer_copy(self, whole: Mask, start: Floats | None, settings: dict[str, Any]) -> Any:
        highs, columns = self._new(settings), np.flatnonzero(whole)
        highs.passModel(self.lp.getLp())
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start)), start)
        return highs

    def _settle(self, whole: Mask, seconds: float) -> Outcome:
        """Presolve could not tell which it is. If any solution exists, the model is unbounded."""
        highs, count = self._integer_copy(whole, None, {"time_limit": seconds}), len(self.low)
        highs.changeColsCost(count, np.arange(count), np.zeros(count))
        found = self._run(highs, bool(whole.any()))
        if found.values is not None:
            return Outcome("unbounded")
        return Outcome("infeasible" if "nfeasible" in found.termination else found.termination)

    def _run(self, highs: Any, integer: bool) -> Outcome:
        latest, stop, done = [np.inf, -np.inf], threading.Event(), threading.Event()

        def watch(event: Any) -> None:
            latest[:] = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
            if stop.is_set():
                event.interrupt()

        def work() -> None:
            # HiGHS keeps a pool for each calling thread, and refuses any other thread count there.
            try:
                highs.run()
            finally:
                highs.resetGlobalScheduler(False)
                done.set()

        if integer:
            highs.cbMipInterrupt.subscribe(watch)
        # On a thread of its own, it leaves this one free for reports and for Ctrl-C.
        worker = threading.Thread(target=work)
        worker.start()
        try:
            while not done.wait(_REPORT_EVERY_S):
                self.report(*latest)
        finally:
            stop.set()
            worker.join()
        ending, info = _ENDINGS.get(highs.getModelStatus().name, "error"), highs.getInfo()
        if info.primal_solution_status != 2 or "nbounded" in ending:
            return Outcome(ending, bound=info.mip_dual_bound if integer else -np.inf)
        solution, cost = highs.getSolution(), info.objective_function_value
        values = np.array(solution.col_value)
        if integer:
            return Outcome(ending, values, cost, info.mip_dual_bound)
        bound = cost if ending == "optimal" else -np.inf
        return Outcome(ending, values, cost, bound, np.array(solution.row_dual))


def _accepted(status: Any) -> None:
    if status.name == "kError":
        raise FreqboundError(
            "HiGHS refuses the model's numbers. Look for a coefficient or a bound that is missing, "
            "infinite or above 1e15."
        )
