"""The subproblem for inputs that the user gives: cuts, or a corrected learned constraint."""

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint import truth
from freqbound.constraint.network import LearnedConstraint
from freqbound.optimize.backoffs import Backoffs
from freqbound.optimize.cuts import Cuts
from freqbound.optimize.hours import Hours
from freqbound.optimize.inputs import far_outside
from freqbound.optimize.master import Master
from freqbound.optimize.matrix_form import Requirement
from freqbound.optimize.subproblem import Subproblem
from freqbound.optimize.tangents import Plane
from freqbound.simulation.problem import Problem

#: How many planes become rows in each hour before a linear solve, and before an integer one. An
#: integer solve costs far more than its rows do, and its solution can lie further from the last.
_FEW, _MANY = 3, 10
#: The least room, as a share of a limit, for which a learned constraint is loosened so that an
#: integer may change.
_LEAST_SPARE = 1e-3


class InputSubproblem(Subproblem):
    def __init__(
        self, requirement: Requirement, problem: Problem, master: Master, known: list[Plane]
    ) -> None:
        """`known` has the shared planes of earlier searches, and gets those of this one."""
        super().__init__(requirement, problem, master)
        self.hours = Hours(requirement, self.problem, master, self.slack)
        self.cuts, rule, form = Cuts(self.hours, known), requirement.rule, master.form
        self._discrete = (form.whole & ~form.hidden).any() or self.hours.whole.any()
        self.correction = None
        if isinstance(rule, LearnedConstraint):
            self.learned, self.correction = True, Backoffs(self.hours, rule, requirement.rows)
        else:
            numbers = np.where(self.hours.low == self.hours.high, self.hours.low, np.nan)
            far_outside(self.problem, numbers, requirement.places, refuse=True)
            self.cuts.start()

    def simulate(self, values: Floats, threads: int, confirm: bool) -> pd.DataFrame:
        table = truth.simulate(self.hours.points(values), self.problem, threads, gradients=True)
        return table.set_axis(self.labels)

    def relaxed_margins(self, values: Floats) -> Floats:
        margins = self.cuts.boundary.evaluate(self.hours.points(values, relaxed=True)).margin
        return np.where(self.broken(values), -np.inf, np.nan_to_num(margins, nan=np.inf))

    def cut_relaxation(self, values: Floats, hours: Mask) -> bool:
        return self.cuts.tighten(self.hours.points(values, relaxed=True), hours, _FEW)

    def anticipate(self, values: Floats) -> None:
        count = _MANY if self.master.whole.any() else _FEW
        self.cuts.enforce(self.hours.points(values, relaxed=True), count)

    def tighten(self, values: Floats, table: pd.DataFrame) -> bool:
        points, unsafe = self.hours.points(values), ~truth.is_safe(table) & ~self.broken(values)
        if not self.correction:
            count = _MANY if self.master.whole.any() else _FEW
            return bool(unsafe.any()) and self.cuts.tighten(points, unsafe, count)
        # A back-off acts on the network's margins. It cannot lead away from a point that has no
        # margin, or that is uncertain although its margin is good, so those get cuts.
        no_margin = unsafe & ~(table["margin"].to_numpy(float, na_value=np.nan) > 0)
        moved = self.correction.tighten(points, self._margins(table), unsafe & ~no_margin)
        return self.cuts.tighten(points, no_margin, _FEW) if no_margin.any() else moved

    def loosen(self, values: Floats, table: pd.DataFrame, gap: float) -> bool:
        points, stable = self.hours.points(values), truth.is_safe(table)
        moved = self.cuts.loosen(points, stable, -values[self.slack], gap)
        if self.correction:
            # A constraint can keep an integer from changing without being active.
            spare = max(gap, _LEAST_SPARE) if self._discrete else np.inf
            moved |= self.correction.loosen(points, self._margins(table), stable, spare)
        return moved

    def admit(self, values: Floats, table: pd.DataFrame) -> bool:
        points, refused = self.hours.points(values), truth.is_safe(table) & self.broken(values)
        moved = self.cuts.admit(points, refused)
        if self.correction:
            moved |= self.correction.admit(points, refused)
        return moved

    def _margins(self, table: pd.DataFrame) -> Floats:
        return truth.margins(table, self.problem.config)

    def feeding(self, hours: Mask) -> Indices:
        return self.hours.feeding(hours)

    def prices(self, duals: Floats) -> pd.DataFrame:
        prices = self.hours.prices(duals)
        if self.correction:
            prices += self.correction.prices(duals, self.requirement.links)
        return pd.DataFrame(prices + 0.0, self.labels, list(self.problem.sampled))

    def cut_table(self) -> pd.DataFrame:
        return self.cuts.table()

    def excluded(self, values: Floats) -> pd.DataFrame:
        return self.cuts.excluded(self.hours.points(values))

    def exclusion_cost(self, duals: Floats) -> float:
        return self.cuts.exclusion_cost(duals)

    def finish(self, values: Floats) -> None:
        super().finish(values)
        if self._discrete and not self.learned:
            self.cuts.surround(self.hours.points(values))

    def caveats(self, values: Floats) -> list[str]:
        return far_outside(self.problem, self.hours.points(values), self.requirement.places)

    def backoffs(self) -> Floats:
        return self.correction.amounts if self.correction else super().backoffs()

    def in_force(self, values: Floats) -> list[tuple[int, dict[str, float], float]]:
        return self.cuts.in_force(values[self.slack])
