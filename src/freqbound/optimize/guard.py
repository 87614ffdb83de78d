"""Keep one requirement's hours stable, with cuts or by correcting a learned constraint."""

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Mask
from freqbound.config import ConfigSource
from freqbound.constraint import truth
from freqbound.constraint.network import LearnedConstraint
from freqbound.optimize.adapters.highs import Highs
from freqbound.optimize.cuts import Cuts
from freqbound.optimize.hours import Hours
from freqbound.optimize.program import Program, Requirement
from freqbound.optimize.shifts import Shifts

#: How many planes become rows in each hour, before a linear and before an integer solve.
FEW, MANY = 3, 10


class Guard:
    """Its methods take a solution and its simulated hours, and say if they changed the program."""

    def __init__(
        self, requirement: Requirement, config: ConfigSource, program: Program, highs: Highs
    ) -> None:
        self.hours, rule = Hours(requirement, config, program, highs), requirement.rule
        self.cuts, self.shifts = Cuts(self.hours), None
        self.discrete = (program.whole & ~program.hidden).any() or self.hours.whole.any()
        if isinstance(rule, LearnedConstraint):
            self.shifts = Shifts(self.hours, rule, requirement.rows)

    @property
    def shift(self) -> Floats:
        return self.shifts.shift if self.shifts else np.zeros((len(self.hours.labels), 0))

    def broken(self, values: Floats) -> Mask:
        """The hours that break the constraint, as only a diagnosis allows."""
        return values[self.hours.slack] > 1e-7

    def relaxed_margins(self, values: Floats) -> Floats:
        """The margins at a solution of the relaxation. Infinite where there is none."""
        margins = self.cuts.boundary.read(self.hours.points(values, relaxed=True)).margin
        return np.where(self.broken(values), -np.inf, np.nan_to_num(margins, nan=np.inf))

    def tighten(self, values: Floats, table: pd.DataFrame) -> bool:
        """Shut out every unsafe point that the constraint admitted."""
        points, unsafe = self.hours.points(values), ~truth.is_safe(table) & ~self.broken(values)
        if not self.shifts:
            return bool(unsafe.any()) and self.cuts.tighten(points, unsafe, MANY)
        # The network knows only margins. No shift need lead out of a place that has none, or out
        # of one that is uncertain although its margin is good.
        blind = unsafe & ~(table["margin"].to_numpy(float, na_value=np.nan) > 0)
        shifted = self.shifts.tighten(points, self._margins(table), unsafe & ~blind)
        return self.cuts.tighten(points, blind, FEW) if blind.any() else shifted

    def loosen(self, values: Floats, table: pd.DataFrame, gap: float) -> bool:
        """Give back the room that stable hours have to spare. A cut's must exceed the `gap`."""
        points, stable = self.hours.points(values), truth.is_safe(table)
        moved = self.cuts.loosen(points, stable, gap)
        if self.shifts:
            # Whole numbers are held back by a constraint that they do not touch.
            spare = max(gap, 1e-3) if self.discrete else np.inf
            moved |= self.shifts.loosen(points, self._margins(table), stable, spare)
        return moved

    def admit(self, values: Floats, table: pd.DataFrame) -> bool:
        """Let in the stable hours of a solution that was allowed to break the constraint."""
        points = self.hours.points(values)
        refused = truth.is_safe(table) & self.broken(values)
        moved = self.cuts.admit(points, refused)
        if self.shifts:
            moved |= self.shifts.admit(points, refused)
        return moved

    def _margins(self, table: pd.DataFrame) -> Floats:
        return truth.margins(table, self.hours.problem.config)
