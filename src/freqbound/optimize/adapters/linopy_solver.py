"""The master problem through linopy's own solve: for other solvers, and for quadratic costs.

Each solve builds the model afresh and starts cold, so this is slower than HiGHS directly.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import triu

from freqbound.arrays import Floats, Indices, Mask
from freqbound.errors import FreqboundError, suggest
from freqbound.extras import require
from freqbound.optimize.adapters.linopy_arrays import write_columns, write_rows
from freqbound.optimize.master import Limits, Master, SolveResult
from freqbound.optimize.matrix_form import MatrixForm

#: Each solver's names for the relative gap, the time limit in seconds and the limit on nodes.
OPTION_NAMES: dict[str, tuple[str, str | None, str | None]] = {
    "highs": ("mip_rel_gap", "time_limit", "mip_max_nodes"),
    "scip": ("limits/gap", "limits/time", "limits/nodes"),
    "gurobi": ("MIPGap", "TimeLimit", "NodeLimit"),
    "cplex": ("mip.tolerances.mipgap", "timelimit", "mip.limits.nodes"),
    "cbc": ("ratioGap", "seconds", "maxNodes"),
    "glpk": ("mipgap", None, None),
}
#: linopy's names for the ways that a solve ends, where Pyomo's differ.
_ENDINGS = {
    "time_limit": "maxTimeLimit",
    "iteration_limit": "maxIterations",
    "terminated_by_limit": "maxIterations",
    "suboptimal": "maxIterations",
    "infeasible_or_unbounded": "infeasible",
}
#: The share of a row's terms by which a solution may miss its bounds: ten times the usual default.
_FEASIBILITY = 1e-5
#: Likewise for the duals, as a share of the largest cost or dual.
_DUAL_ERROR = 1e-6
#: What turns a solver's log on, and off. Others log as they do by default.
LOUD: dict[str, dict[str, Any]] = {"scip": {"display/verblevel": 4}, "gurobi": {"LogToConsole": 1}}
_SILENT: dict[str, dict[str, Any]] = {
    "highs": {"log_to_console": False},
    "scip": {"display/verblevel": 0},
    "gurobi": {"LogToConsole": 0},
}


class LinopySolver(Master):
    """`options` are the keywords of `linopy.Model.solve`."""

    def __init__(
        self,
        form: MatrixForm,
        options: Mapping[str, Any],
        report: Callable[[float, float], None],
        solver_name: str,
    ) -> None:
        installed = list(require("linopy", "pypsa").available_solvers)
        if solver_name not in installed:
            raise FreqboundError(
                f"solver_name = {solver_name!r}: linopy finds no such solver. Install it, or "
                f"choose another. {suggest(solver_name, installed)}"
            )
        if solver_name == "highs" and form.hessian is not None and form.whole.any():
            raise FreqboundError(
                "HiGHS cannot solve a model with both a quadratic objective and integer variables. "
                "Give a `solver_name` that can, such as 'scip' or 'gurobi', or use linear costs."
            )
        self.solver_name = solver_name
        super().__init__(form, options, report)

    def _solve(self, whole: Mask, start: Floats | None, limits: Limits) -> SolveResult:
        if limits.seconds <= 0:
            return SolveResult("maxTimeLimit")
        result = self._solve_with(
            self.solver_name, self._settings(limits, bool(whole.any())), whole, limits
        )
        if limits.pricing and result.values is not None and not self._are_duals(result):
            # Some solvers give linopy no duals, and SCIP gives those of its presolved model.
            return self._solve_with("highs", {"progress": False, **_SILENT["highs"]}, whole, limits)
        return result

    def _are_duals(self, result: SolveResult) -> bool:
        """Whether they have the right signs, and no reduced cost between a column's bounds."""
        values, duals, matrix = result.values, result.duals, self.matrix()
        assert values is not None
        if duals is None or not np.isfinite(duals).all():
            return False
        gradient = np.pad(self.cost, (0, len(values) - len(self.cost)))
        if self.hessian is not None:
            gradient[: len(self.cost)] += self.hessian @ values[: len(self.cost)]
        allowed = _DUAL_ERROR * max(abs(gradient).max(), abs(duals).max())
        apart = _FEASIBILITY * (1 + abs(values))
        inside = (values > self.low + apart) & (values < self.high - apart)
        signs = np.append(duals[np.isinf(self.row_low)], -duals[np.isinf(self.row_high)])
        return bool(
            (signs <= allowed).all() and (abs(gradient - duals @ matrix) <= allowed)[inside].all()
        )

    def _solve_with(
        self, solver: str, settings: dict[str, Any], whole: Mask, limits: Limits
    ) -> SolveResult:
        model, integer = require("linopy", "pypsa").Model(), bool(whole.any())
        columns = write_columns(model, "x", self.low, self.high, whole)
        rows = write_rows(model, "rows", self.matrix(), columns, self.row_low, self.row_high)
        model.add_objective(self._objective(model, columns))
        with _quiet("linopy"):
            status, ending = model.solve(solver, **settings)
        ending = _ENDINGS.get(ending, ending)
        if status != "ok" or model.objective.value is None:
            return SolveResult(ending)
        values = _gathered(model.variables, "solution")[columns]
        if not (np.isfinite(values).all() and self._is_feasible(values)):
            return SolveResult("unknown" if ending == "optimal" else ending)
        cost = model.objective.value + self.offset
        if integer:
            # Few solvers tell linopy their bound, but one that ends as optimal is within its gap.
            told = getattr(getattr(model.solver, "report", None), "dual_bound", None)
            within = cost - (limits.gap or 0) * abs(cost) if ending == "optimal" else -np.inf
            return SolveResult(ending, values, within if told is None else told + self.offset)
        duals = np.append(_gathered(model.constraints, "dual"), 0.0)[rows].sum(axis=0)
        return SolveResult(ending, values, cost if ending == "optimal" else -np.inf, duals)

    def _is_feasible(self, values: Floats) -> bool:
        """A solver that stops at a limit may hand linopy a point that is no solution."""
        matrix = self.matrix()
        activity, allowed = matrix @ values, _FEASIBILITY * (1 + abs(matrix) @ abs(values))
        inside = (self.row_low - allowed <= activity) & (activity <= self.row_high + allowed)
        return bool(inside.all())

    def _objective(self, model: Any, columns: Indices) -> Any:
        linopy, xarray = require("linopy", "pypsa"), require("xarray", "pypsa")
        used = np.union1d(np.flatnonzero(self.cost), [0])
        if self.hessian is None:
            terms = {"coeffs": ("_term", self.cost[used]), "vars": ("_term", columns[used])}
            return linopy.LinearExpression(xarray.Dataset(terms), model)
        upper = triu(self.hessian, format="coo")
        weights = np.where(upper.row == upper.col, upper.data / 2, upper.data)
        first, second = columns[np.append(upper.row, used)], columns[upper.col]
        factors = np.array([first, np.append(second, np.full(len(used), -1))])
        terms = {
            "coeffs": ("_term", np.append(weights, self.cost[used])),
            "vars": (("_factor", "_term"), factors),  # type: ignore[dict-item]
        }
        return linopy.QuadraticExpression(xarray.Dataset(terms), model)

    def _settings(self, limits: Limits, integer: bool) -> dict[str, Any]:
        """The user's own options come last, and so prevail."""
        seconds = limits.seconds if np.isfinite(limits.seconds) else None
        wanted = (limits.gap, seconds, limits.nodes) if integer else (None, seconds, None)
        pairs = zip(OPTION_NAMES.get(self.solver_name, ()), wanted, strict=False)
        settings = {key: value for key, value in pairs if key and value is not None}
        return {"progress": False, **_SILENT.get(self.solver_name, {}), **settings, **self.options}


def _gathered(container: Any, attribute: str) -> Floats:
    """The solutions of all variables, or the duals of all constraints, by label."""
    parts = [part for _, part in container.items()]
    absent = [np.full(part.labels.size, np.nan) for part in parts]
    return np.concatenate(
        [np.ravel(getattr(part, attribute, none)) for part, none in zip(parts, absent, strict=True)]
    )


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """linopy logs each solve, and warns of the infeasible ones that the search expects."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
