"""What a search for a stable solution returns, or raises."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from freqbound.errors import FreqboundError


class ScheduleWarning(UserWarning):
    """A schedule is secure only as far as the message says."""


class NoStableSolution(FreqboundError):
    """No solution was found that the simulation confirms as stable.

    Args:
        message: Why, and what to change.
        points: The columns of `evaluate`, for the hours that stayed unstable. It is kept as
            `points`, and may be empty.
    """

    def __init__(self, message: str, points: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.points = pd.DataFrame(columns=["margin", "binding"]) if points is None else points

    @property
    def hours(self) -> list[Any]:
        """The labels of the hours that stayed unstable."""
        return list(self.points.index)

    @property
    def criteria(self) -> list[str]:
        """The criteria that those hours break most."""
        return [str(name) for name in self.points["binding"].dropna().unique()]


@dataclass(frozen=True)
class StableSolution:
    """A solution that the simulation confirms as stable.

    Attributes:
        objective: Its cost.
        points: The columns of `evaluate`, with a row for each snapshot, Pyomo block or linopy
            coordinate. `simulated_s` says how long each was followed.
        rounds: A row for each solve: `objective`, `unstable` (hours), `seconds`, `termination` and
            `stage`.
        first: Like `points`, for the first solution, relaxations aside. It may be unstable.
        bound: No solution under the last constraint or cuts has a better objective than this.
        timed_out: Whether a time limit ended the search.
        cuts: A row for each plane, which admits a point if Σ weight·input ≤ `bound`.
        excluded: Stable points that a cut was seen to exclude, with their `margin`.
        prices: By hour, what one more unit of each quantity would save if it came free.
        exclusion_cost: An estimate of the most that the `excluded` points could improve the
            objective.
        termination: `optimal` if the gap was closed, `time_limit`, or `suboptimal` if the search
            stalled or met another limit.
        caveats: What limits the meaning of "stable" here. Each was also a ScheduleWarning.
    """

    objective: float
    points: pd.DataFrame
    rounds: pd.DataFrame
    first: pd.DataFrame
    bound: float = np.nan
    timed_out: bool = False
    cuts: pd.DataFrame = field(default_factory=pd.DataFrame)
    excluded: pd.DataFrame = field(default_factory=pd.DataFrame)
    prices: pd.DataFrame = field(default_factory=pd.DataFrame)
    exclusion_cost: float = 0.0
    termination: str = "optimal"
    caveats: tuple[str, ...] = ()

    @property
    def excluded_stable(self) -> bool:
        """If so, the stable set is not convex, and a better solution may lie beyond a cut."""
        return len(self.excluded) > 0

    @property
    def gap(self) -> float:
        """The distance from `objective` to `bound`, as a share of the objective."""
        return abs(self.objective - self.bound) / (abs(self.objective) or 1)
