"""What the rest of freqbound knows of a model that is simulated from tables of devices."""

from abc import ABC, abstractmethod

from freqbound.models.definition import Parameter
from freqbound.symbolic.graph import Expr


class TableModel(ABC):
    """A grid or a fleet. It has no single system of equations, as a model written by hand has."""

    parameters: dict[str, Parameter]
    #: What the parameters, as the variables `p.name`, must meet for a simulation to start.
    domain: list[Expr]
    #: Changes with anything that changes a result, but for the parameters' values.
    digest: str
    #: The names of its relays.
    relays: list[str]
    #: What was left out of its files, or changed.
    notes: list[str]

    @abstractmethod
    def seconds_a_solve(self, horizon_s: float) -> float:
        """A guess at one point under every contingency, without gradients, from sizes alone."""
