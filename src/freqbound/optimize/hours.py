"""The inputs of a requirement's hours, as columns of the master problem."""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint.bounds import whole_inputs
from freqbound.optimize.master import Master
from freqbound.optimize.matrix_form import Requirement
from freqbound.simulation.problem import Problem


class Hours:
    """Points are (hour, parameter)."""

    def __init__(
        self, requirement: Requirement, problem: Problem, master: Master, slack: Indices
    ) -> None:
        self.labels, self.problem, self.master = requirement.labels, problem, master
        self.slack = slack
        matrices, constants = zip(*(requirement.inputs[n] for n in problem.sampled), strict=True)
        self.constant = np.column_stack(constants)
        count, width = self.constant.shape
        by_hour = np.arange(count * width).reshape(width, count).T.ravel()
        self.matrix = csr_array(vstack(matrices, format="csr")[by_hour])
        self.matrix.eliminate_zeros()
        self.whole = whole_inputs(problem)
        #: The standard deviation of each input's distribution in the config.
        self.scale = np.array([entry.spread for entry in problem.sampled.values()])
        #: What each input can reach, as far as the bounds of its variables tell.
        reach = master.form.reach(self.matrix, self.constant.ravel())
        self.low, self.high = (end.reshape(count, width) for end in reach)

        # With a column for each input, a cut has a few terms however many units make up an input.
        self.unit = np.where(self.whole, 1.0, self.scale)
        free, first = np.full(count * width, np.inf), len(master.low)
        self.columns = master.add_columns(-free, free, np.tile(self.whole, count))
        self.columns = self.columns.reshape(count, width)
        # Dividing a row by the root of a large unit keeps both of its coefficients moderate.
        unit = np.tile(self.unit, count)
        self._divisor = size = np.minimum(unit, np.sqrt(unit))
        between = csr_array((len(unit), first - self.matrix.shape[1]))
        link = hstack([diags_array(1 / size) @ self.matrix, between, diags_array(-unit / size)])
        self._links = master.add_rows(csr_array(link), *[-self.constant.ravel() / size] * 2)

    def points(self, values: Floats, relaxed: bool = False) -> Floats:
        """Computed from the user's own variables, as the user would."""
        points = (self.matrix @ values[: self.matrix.shape[1]]).reshape(self.constant.shape)
        points = (points + self.constant).clip(self.low, self.high)
        return points if relaxed else np.where(self.whole, points.round(), points)

    def feeding(self, hours: Mask) -> Indices:
        """The columns that the inputs of these hours are made of."""
        rows = np.flatnonzero(hours.repeat(len(self.unit)))
        return np.union1d(self.matrix[rows].indices, self.columns[hours])

    def prices(self, duals: Floats) -> Floats:
        """What the cuts would cost less, for one more unit of each input."""
        return (duals[self._links] / self._divisor).reshape(self.constant.shape)
