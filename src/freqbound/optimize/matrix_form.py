"""A user's optimisation model as arrays, whichever library it was written in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices, Mask
from freqbound.config import Config
from freqbound.constraint.network import LearnedConstraint
from freqbound.optimize.units.system import UnitSystem

#: What holds points stable: a learned constraint, or cuts from the simulation of a config.
#: None stands for cuts from the config that `solve_stable` is given.
Rule = LearnedConstraint | Config | None
NOT_LINEAR = (
    "Every constraint must be linear, the objective linear (in linopy, or quadratic), and every "
    "variable continuous or integer. Reformulate {}."
)


@dataclass(frozen=True)
class Requirement:
    """The points that one call of `add_constraint` holds stable. Each is called an hour."""

    name: str
    #: For a fleet or a grid, the inputs are its system's quantities.
    rule: Rule | UnitSystem
    labels: pd.Index
    #: How a message names each hour.
    places: list[str]
    #: Each input is matrix (hour, column) · solution + constant (hour,).
    inputs: dict[str, tuple[csr_array, Floats]]
    #: (hour, output): the row that keeps a learned output at or below 0, or −1 if it is off.
    rows: Indices
    #: (hour, input): the row that ties an input to a learned constraint, or −1 if it has none.
    links: Indices


@dataclass(frozen=True)
class Extension:
    """The columns and rows that the search added. Its matrix spans the model's columns too."""

    low: Floats
    high: Floats
    whole: Mask
    matrix: csr_array
    row_low: Floats
    row_high: Floats


@dataclass(frozen=True)
class FinalSolution:
    """What the search leaves in the user's model. Lists follow the requirements."""

    #: Of the model's columns, then of the extension's; and likewise for the rows' duals.
    values: Floats
    duals: Floats
    objective: float
    #: `optimal`, `time_limit` or `suboptimal`
    termination: str
    extension: Extension
    #: (hour, output): what was added to each learned output.
    backoffs: list[Floats]
    #: Each cut's hour, weights and bound: weights · point ≤ bound.
    cuts: list[list[tuple[int, dict[str, float], float]]]


@dataclass(frozen=True)
class MatrixForm:
    """Minimise sign·(cost·x + offset), with row_low ≤ matrix·x ≤ row_high and low ≤ x ≤ high."""

    sign: int
    cost: Floats
    offset: float
    matrix: csr_array
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats
    whole: Mask
    #: The columns that belong to a learned constraint, and not to the user.
    hidden: Mask
    requirements: list[Requirement]
    store: Callable[[FinalSolution], None]
    #: If there is one, the cost also has x·hessian·x / 2.
    hessian: csr_array | None = None

    def objective(self, values: Floats) -> float:
        """In the user's own sense. `values` may have further columns."""
        x = values[: len(self.cost)]
        quadratic = 0.0 if self.hessian is None else x @ (self.hessian @ x) / 2
        return float(self.cost @ x + self.offset + quadratic)

    def reach(self, matrix: csr_array, constant: Floats) -> tuple[Floats, Floats]:
        """Bounds on matrix·x + constant, from the columns' bounds and the rows of one term."""
        low, high = self.low.copy(), self.high.copy()
        rows = np.flatnonzero(np.diff(self.matrix.indptr) == 1)
        rows = rows[self.matrix.data[self.matrix.indptr[rows]] != 0]
        first = self.matrix.indptr[rows]
        ends = np.array([self.row_low[rows], self.row_high[rows]]) / self.matrix.data[first]
        np.maximum.at(low, self.matrix.indices[first], ends.min(axis=0))
        np.minimum.at(high, self.matrix.indices[first], ends.max(axis=0))
        up, down = matrix.maximum(0).copy(), matrix.minimum(0).copy()
        # Before 1.16, SciPy shares their indices with `matrix`, and leaves zeros in them, which an
        # infinite bound would make NaN.
        up.eliminate_zeros()
        down.eliminate_zeros()
        return constant + up @ low + down @ high, constant + up @ high + down @ low
