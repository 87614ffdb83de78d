"""Notice when the simulation ends too early for a criterion."""

import numpy as np

from freqbound.simulation.problem import Indices, Problem
from freqbound.simulation.solution import Solution

#: Each warning's name in tables, and what it means.
HORIZON_WARNINGS = {
    "nadir_after_horizon": "the frequency is still moving away at the horizon, so the true "
    "nadir is larger than nadir_hz",
    "not_settled": "the frequency has not settled at the horizon, and is near or beyond "
    "limits.steady_state_hz",
}


def horizon_warnings(problem: Problem, solution: Solution) -> Indices:
    """For each point, the position of its warning in HORIZON_WARNINGS, or −1."""
    nadir, _, final = solution.values[:3]
    nadir_limit, _, final_limit = problem.limits[:3]
    # How far the deviation would go, at its present rate, in another quarter of the horizon.
    more = solution.drift * (problem.config.solver.horizon_s / 4)
    falling = (final >= nadir * (1 - 1e-9)) & (more > 1e-3 * nadir_limit)
    falling &= final + more > nadir.max(axis=0)
    moving = (abs(more) > 1e-2 * final_limit) & (final + abs(more) > final_limit)
    return np.where(falling.any(axis=0), 0, 2 * moving.any(axis=0) - 1)


def describe_horizon(name: str, count: int, rows: int, horizon: float) -> str:
    return (
        f"In {count:,} of {rows:,} rows {HORIZON_WARNINGS[name]}. "
        f"Raise solver.horizon_s from {horizon:g}; the column 'warning' marks the rows."
    )
