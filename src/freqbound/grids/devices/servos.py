"""Lags that cannot be passed by: those with a rate limit, or in a loop through the network."""

from typing import Any

from freqbound.grids.devices import caution, demand
from freqbound.models.ops import maximum

#: Such a lag is at least this long, which is about one time step.
SHORTEST_LAG_S = 0.01


def servo_lag(T: Any, name: str) -> Any:
    """The time constant `T`, raised to the shortest that is allowed."""
    demand(T >= 0, f"{name} must be zero or more")
    caution(T < SHORTEST_LAG_S, f"{name} is below {SHORTEST_LAG_S} s, and is raised to that")
    return maximum(T, SHORTEST_LAG_S)
