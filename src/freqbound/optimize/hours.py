"""The operating points inside a program: where they are, and what the simulation says of them."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array, hstack, vstack

from freqbound.arrays import Floats, Indices, Mask
from freqbound.config import ConfigSource
from freqbound.constraint import truth
from freqbound.constraint.bounds import whole_inputs
from freqbound.constraint.network import LearnedConstraint
from freqbound.errors import ConfigError
from freqbound.optimize.adapters.highs import Highs
from freqbound.optimize.inputs import checked_names
from freqbound.optimize.program import Program, Requirement
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve


class Hours:
    """One requirement, with a solver column for each input. Points are (hour, parameter)."""

    def __init__(
        self, requirement: Requirement, source: ConfigSource, program: Program, highs: Highs
    ) -> None:
        self.name, self.labels, self.highs = requirement.name, requirement.labels, highs
        self.problem = _problem(requirement, source)
        matrices, constants = zip(
            *(requirement.inputs[n] for n in self.problem.sampled), strict=True
        )
        self.constant = np.column_stack(constants)
        count, width = self.constant.shape
        by_hour = np.arange(count * width).reshape(width, count).T.ravel()
        self.matrix = csr_array(vstack(matrices, format="csr")[by_hour])
        self.matrix.eliminate_zeros()
        self.whole = whole_inputs(self.problem)
        self.spread = np.array([entry.spread for entry in self.problem.sampled.values()])
        #: What each input can reach, as far as the bounds of its variables tell.
        self.low, self.high = (
            end.reshape(count, width) for end in program.reach(self.matrix, self.constant.ravel())
        )

        # A cut is then a row of a few terms, however many units make up an input.
        self.unit = np.where(self.whole, 1.0, self.spread)
        free, first = np.full(count * width, np.inf), len(highs.low)
        self.columns = highs.add_columns(-free, free, np.tile(self.whole, count)).reshape(count, -1)
        # Shares a large unit between the row's coefficients, so that none is extreme.
        unit = np.tile(self.unit, count)
        size = np.minimum(unit, np.sqrt(unit))
        gap = csr_array((len(unit), first - self.matrix.shape[1]))
        link = hstack([diags_array(1 / size) @ self.matrix, gap, diags_array(-unit / size)])
        highs.add_rows(csr_array(link), *[-self.constant.ravel() / size] * 2)
        #: By how much each hour may break its limits. It is held at 0 except in a diagnosis.
        self.slack = highs.add_columns(np.zeros(count), np.zeros(count), np.zeros(count, bool))

    def points(self, values: Floats, relaxed: bool = False) -> Floats:
        """Computed from the user's own variables, as the user would."""
        points = (self.matrix @ values[: self.matrix.shape[1]]).reshape(self.constant.shape)
        points = (points + self.constant).clip(self.low, self.high)
        return points if relaxed else np.where(self.whole, points.round(), points)

    def simulate(self, values: Floats, threads: int) -> pd.DataFrame:
        table = truth.simulate(self.points(values), self.problem.config, threads, gradients=True)
        return table.set_axis(self.labels)

    def feeding(self, hours: Mask) -> Indices:
        """The columns that the inputs of these hours are made of."""
        rows = np.flatnonzero(hours.repeat(len(self.unit)))
        return np.union1d(self.matrix[rows].indices, self.columns[hours])


def _problem(requirement: Requirement, source: ConfigSource) -> Problem:
    rule = requirement.rule
    if isinstance(rule, LearnedConstraint):
        problem = resolve(rule.config if source is None else source)
        expected = (*rule.inputs, *rule.outputs)
        found = (*problem.sampled, *truth.active_limits(problem.config))
        if found != expected:
            raise ConfigError(
                f"{requirement.name} was trained for {', '.join(expected)}, but the config's "
                f"sampled model.parameters and limits are {', '.join(found)}. "
                "Train it again with this config."
            )
        return problem
    if rule is None and source is None:
        raise ConfigError(
            f"{requirement.name} has no learned constraint, so it needs a `config` to simulate."
        )
    problem = resolve(rule if source is None else source)
    numbers = {
        name: np.ma.array(constant, mask=np.diff(matrix.indptr) > 0)
        for name, (matrix, constant) in requirement.inputs.items()
    }
    checked_names(problem.config, numbers, requirement.places)
    return problem
