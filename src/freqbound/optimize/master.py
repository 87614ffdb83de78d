"""The master problem: the user's model, with the columns and cuts that the search adds to it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from freqbound.arrays import Floats, Indices, Mask
from freqbound.errors import FreqboundError
from freqbound.optimize.matrix_form import Extension, MatrixForm

#: How far from whole an integer variable may come back: ten times the loosest default of the
#: usual solvers.
_INTEGRALITY = 1e-4


@dataclass(frozen=True)
class SolveResult:
    """Costs are those of the minimisation."""

    #: Pyomo's name for the way that the solve ended.
    termination: str
    #: None if there is no solution.
    values: Floats | None = None
    #: No solution costs less.
    bound: float = -np.inf
    #: Only a solve with no integer variable has them.
    duals: Floats | None = None


@dataclass(frozen=True)
class Limits:
    """When one solve stops. All but `seconds` are for integer solves."""

    seconds: float = np.inf
    gap: float | None = None
    #: The most nodes of branch and bound.
    nodes: int | None = None
    #: A solution that costs this little is good enough.
    target: float = -np.inf
    #: Whether only a solution is wanted, and no bound; or only the bound, for a known solution.
    heuristic: bool = False
    bounding: bool = False
    #: Whether the duals are needed, and must be right.
    pricing: bool = False


class Master(ABC):
    """Keeps the arrays. A subclass hands them to a solver."""

    def __init__(
        self, form: MatrixForm, options: Mapping[str, Any], report: Callable[[float, float], None]
    ) -> None:
        """`report` is told the best cost and the bound, every few seconds of a long solve."""
        self.form, self.options, self.report = form, options, report
        self.low, self.high, self.whole = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self.row_low, self.row_high = np.zeros(0), np.zeros(0)
        self._blocks: list[csr_array] = []
        self.add_columns(form.low, form.high, form.whole)
        self.add_rows(form.matrix, form.row_low, form.row_high)
        self.set_cost(None)

    def add_columns(self, low: Floats, high: Floats, whole: Mask | bool = False) -> Indices:
        self.low, self.high = np.append(self.low, low), np.append(self.high, high)
        self.whole = np.append(self.whole, np.broadcast_to(whole, low.shape))
        return np.arange(len(self.low) - len(low), len(self.low))

    def add_rows(self, matrix: csr_array, low: Floats, high: Floats) -> Indices:
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._blocks.append(matrix)
        self.row_low, self.row_high = np.append(self.row_low, low), np.append(self.row_high, high)
        return np.arange(len(self.row_low) - len(low), len(self.row_low))

    def set_cost(self, cost: Floats | None) -> None:
        """Minimise `cost` in place of the model's objective; with None, that objective again."""
        form = self.form
        self.cost, self.offset = form.sign * form.cost, form.sign * form.offset
        self.hessian = None if form.hessian is None else form.sign * form.hessian
        if cost is not None:
            self.cost, self.offset, self.hessian = cost, 0.0, None

    def set_row_high(self, rows: Indices, high: Floats | float) -> None:
        """For rows that have no lower bound."""
        self.row_high[rows] = high

    def set_bounds(self, columns: Indices, low: Floats | float, high: Floats | float) -> None:
        self.low[columns], self.high[columns] = low, high

    def matrix(self, first_block: int = 0) -> csr_array:
        blocks = self._blocks[first_block:]
        shapes = [(block.shape[0], len(self.low)) for block in blocks]
        wide = [
            csr_array((b.data, b.indices, b.indptr), s) for b, s in zip(blocks, shapes, strict=True)
        ]
        return csr_array(vstack(wide, format="csr"))

    def extension(self) -> Extension:
        columns, rows = slice(len(self.form.low), None), slice(len(self.form.row_low), None)
        bounds = self.low[columns], self.high[columns], self.whole[columns]
        return Extension(*bounds, self.matrix(1), self.row_low[rows], self.row_high[rows])

    def solve(
        self,
        limits: Limits,
        *,
        relaxed: bool = False,
        held: Indices | None = None,
        start: Floats | None = None,
    ) -> SolveResult:
        """Solve with the `held` columns at their values in `start`, and improve on the rest."""
        whole = self.whole & (not relaxed)
        held = np.zeros(0, np.intp) if held is None else held
        bounds = self.low[held], self.high[held]
        if start is not None:
            self.set_bounds(held, start[held].round(), start[held].round())
        whole[held] = False
        try:
            result = self._solve(whole, start, replace(limits, seconds=max(limits.seconds, 0.0)))
        finally:
            self.set_bounds(held, *bounds)
        if result.values is not None and not relaxed:
            integers = result.values[self.whole]
            if (abs(integers - integers.round()) > _INTEGRALITY).any():
                raise FreqboundError(
                    "The solver returned fractions for integer variables. Remove the option that "
                    f"makes it solve the relaxation, from {dict(self.options)}."
                )
            result.values[self.whole] = integers.round() + 0.0
        return result

    @abstractmethod
    def _solve(self, whole: Mask, start: Floats | None, limits: Limits) -> SolveResult:
        """Solve with only the `whole` columns integer."""
