"""The subproblem: simulate a solution of the master problem, and cut it off if it is unstable."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices, Mask
from freqbound.optimize.master import Master
from freqbound.optimize.matrix_form import Requirement
from freqbound.simulation.problem import Problem

#: A slack above this is in use. It is HiGHS's default tolerance on a row.
_IN_USE = 1e-7


class Subproblem(ABC):
    """Keeps one requirement's hours stable.

    `values` is a solution of the master problem, and `table` its simulated hours. The methods that
    return a bool say whether they changed the master problem.
    """

    #: Whether a learned constraint stands in for the simulation.
    learned = False

    def __init__(self, requirement: Requirement, problem: Problem, master: Master) -> None:
        self.requirement, self.problem, self.master = requirement, problem, master
        self.labels = requirement.labels
        #: By what share of its limits each hour may break them. It is 0, but for a diagnosis,
        #: which lets it rise, and a back-off, which makes it negative.
        self.slack = master.add_columns(np.zeros(len(self.labels)), np.zeros(len(self.labels)))

    def broken(self, values: Floats) -> Mask:
        """The hours that break the constraint, as only a diagnosis allows."""
        return values[self.slack] > _IN_USE

    @abstractmethod
    def simulate(self, values: Floats, threads: int, confirm: bool) -> pd.DataFrame:
        """A row for each hour. Only with `confirm` must a safe table cover every contingency."""

    @abstractmethod
    def relaxed_margins(self, values: Floats) -> Floats:
        """The margins at a solution of the relaxation. Infinite where there is none."""

    @abstractmethod
    def cut_relaxation(self, values: Floats, hours: Mask) -> bool:
        """Cut off these hours of a solution of the relaxation."""

    @abstractmethod
    def anticipate(self, values: Floats) -> None:
        """Give each hour rows for the known cuts near it, where the next solution may lie."""

    @abstractmethod
    def tighten(self, values: Floats, table: pd.DataFrame) -> bool:
        """Cut off every unsafe hour."""

    @abstractmethod
    def loosen(self, values: Floats, table: pd.DataFrame, gap: float) -> bool:
        """Give back the room that stable hours have to spare, where it exceeds the `gap`."""

    @abstractmethod
    def admit(self, values: Floats, table: pd.DataFrame) -> bool:
        """Let in the stable hours of a solution that was allowed to break the constraint."""

    @abstractmethod
    def feeding(self, hours: Mask) -> Indices:
        """The columns that the operating points of these hours are made of."""

    @abstractmethod
    def prices(self, duals: Floats) -> pd.DataFrame:
        """By hour, what one more unit of each quantity would save if it came free."""

    @abstractmethod
    def cut_table(self) -> pd.DataFrame:
        """A row for each cut."""

    @abstractmethod
    def excluded(self, values: Floats) -> pd.DataFrame:
        """Stable points that a cut was seen to exclude."""

    @abstractmethod
    def exclusion_cost(self, duals: Floats) -> float:
        """At these duals, what moving each cut past the stable points beyond it would save."""

    def finish(self, values: Floats) -> None:
        """Add the cuts that the user's model should keep around its final solution."""
        self.anticipate(values)

    def caveats(self, values: Floats) -> list[str]:
        """What the user should know before trusting this solution."""
        return []

    def backoffs(self) -> Floats:
        """(hour, output): what is added to each output of a learned constraint."""
        return np.zeros((len(self.labels), 0))

    def in_force(self, values: Floats) -> list[tuple[int, dict[str, float], float]]:
        """The hour, the weights on the inputs and the bound of each cut, for a Pyomo model."""
        return []
