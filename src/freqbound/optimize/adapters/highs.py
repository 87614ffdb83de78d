"""The master problem in HiGHS, which keeps it from one solve to the next."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices, Mask
from freqbound.errors import FreqboundError
from freqbound.extras import require
from freqbound.optimize.master import Limits, Master, SolveResult
from freqbound.optimize.matrix_form import MatrixForm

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
#: These search around the best solution, as the neighbourhoods have done already.
_IMPROVERS = ("mip_heuristic_run_rins", "mip_heuristic_run_rens")
#: Strong branching and restarts serve the bound. Without them a neighbourhood takes half as long.
_FOR_SOLUTIONS = {"mip_pscost_minreliable": 0, "mip_allow_restart": False}
#: Steepest edge, the default, first works out a weight for every row of a basis that it is given.
#: On a year of snapshots that takes ten times as long as the solve. Devex needs no such start.
_PRICING, _DEVEX = "simplex_dual_edge_weight_strategy", 1
#: HiGHS's `kSolutionStatusFeasible`.
_FEASIBLE = 2


class Highs(Master):
    """The linear relaxation keeps its basis. Each integer solve works on a copy of it."""

    def __init__(
        self, form: MatrixForm, options: Mapping[str, Any], report: Callable[[float, float], None]
    ) -> None:
        self.options = options
        self.lp = self._new({})
        # The idle workers of an earlier solve would compete, and would fix later thread counts.
        self.lp.resetGlobalScheduler(True)
        super().__init__(form, options, report)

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

    def add_columns(self, low: Floats, high: Floats, whole: Mask | bool = False) -> Indices:
        _accepted(self.lp.addVars(len(low), low, high))
        return super().add_columns(low, high, whole)

    def add_rows(self, matrix: csr_array, low: Floats, high: Floats) -> Indices:
        rows, matrix = super().add_rows(matrix, low, high), self._blocks[-1]
        arrays = matrix.indptr, matrix.indices, matrix.data
        _accepted(self.lp.addRows(len(low), low, high, matrix.nnz, *arrays))
        return rows

    def set_cost(self, cost: Floats | None) -> None:
        super().set_cost(cost)
        every = np.pad(self.cost, (0, len(self.low) - len(self.cost)))
        _accepted(self.lp.changeColsCost(len(every), np.arange(len(every)), every))
        self.lp.changeObjectiveOffset(self.offset)

    def set_row_high(self, rows: Indices, high: Floats | float) -> None:
        super().set_row_high(rows, high)
        for row in rows.tolist():
            self.lp.changeRowBounds(row, -np.inf, self.row_high[row])

    def set_bounds(self, columns: Indices, low: Floats | float, high: Floats | float) -> None:
        super().set_bounds(columns, low, high)
        self.lp.changeColsBounds(len(columns), columns, self.low[columns], self.high[columns])

    def _solve(self, whole: Mask, start: Floats | None, limits: Limits) -> SolveResult:
        seconds = min(limits.seconds, float(self.options.get("time_limit", np.inf)))
        if whole.any():
            settings = {"time_limit": seconds, "objective_target": limits.target}
            given = {"mip_rel_gap": limits.gap, "mip_max_nodes": limits.nodes}
            settings |= {key: value for key, value in given.items() if value is not None}
            highs = self._integer_copy(whole, settings)
            # An older HiGHS lacks some of these options, and ignores them.
            for key, value in (_FOR_SOLUTIONS if limits.heuristic else {}).items():
                highs.setOptionValue(key, self.options.get(key, value))
            for key in _IMPROVERS if limits.bounding else ():
                highs.setOptionValue(key, self.options.get(key, False))
            if start is not None:
                if (start[whole[: len(start)]] % 1 == 0).all():
                    highs.setSolution(len(start), np.arange(len(start)), start)
                for key in _NEEDLESS:
                    highs.setOptionValue(key, self.options.get(key, False))
        else:
            highs = self.lp
            if highs.getBasis().valid:
                highs.setOptionValue(_PRICING, self.options.get(_PRICING, _DEVEX))
            # Its clock runs on from one solve to the next.
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        result = self._run(highs, bool(whole.any()))
        if result.termination == "infeasibleOrUnbounded":
            return self._infeasible_or_unbounded(whole, seconds)
        return result

    def _integer_copy(self, whole: Mask, settings: dict[str, Any]) -> Any:
        # Told to use `ipm` or `simplex`, HiGHS 1.10 ignores that any variable is integer.
        highs, columns = self._new({**settings, "solver": "choose"}), np.flatnonzero(whole)
        highs.passModel(self.lp.getLp())
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
        return highs

    def _infeasible_or_unbounded(self, whole: Mask, seconds: float) -> SolveResult:
        """Presolve could not tell which it is. If any solution exists, the model is unbounded."""
        highs, count = self._integer_copy(whole, {"time_limit": seconds}), len(self.low)
        highs.changeColsCost(count, np.arange(count), np.zeros(count))
        found = self._run(highs, bool(whole.any()))
        if found.values is not None:
            return SolveResult("unbounded")
        return SolveResult("infeasible" if "nfeasible" in found.termination else found.termination)

    def _run(self, highs: Any, integer: bool) -> SolveResult:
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
        if info.primal_solution_status != _FEASIBLE or "nbounded" in ending:
            return SolveResult(ending, bound=info.mip_dual_bound if integer else -np.inf)
        solution = highs.getSolution()
        values = np.array(solution.col_value)
        if integer:
            return SolveResult(ending, values, info.mip_dual_bound)
        bound = info.objective_function_value if ending == "optimal" else -np.inf
        return SolveResult(ending, values, bound, np.array(solution.row_dual))


def _accepted(status: Any) -> None:
    if status.name == "kError":
        raise FreqboundError(
            "HiGHS refuses the model's numbers. Look for a coefficient or a bound that is missing, "
            "infinite or above 1e15."
        )
