"""What a row's reader should know: that the horizon was too short, or why it is uncertain."""

import numpy as np

from freqbound.arrays import Indices
from freqbound.integrator.outcomes import Outcome
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution

#: Each warning's name in tables, and what it means.
HORIZON_WARNINGS = {
    "nadir_after_horizon": "the frequency is still moving away at the horizon, so the true "
    "nadir is larger than nadir_hz",
    "not_settled": "the frequency has not settled at the horizon, and is near or beyond "
    "limits.steady_state_hz",
}
WARNINGS = HORIZON_WARNINGS | {
    "outside_trusted_range": "the path breaks one of the model's `trusted` conditions, so the "
    "model may not describe the system there",
    "chatter": "events follow each other without end. Give the switching part a lag or a band",
    "unresolved": "no step is short enough. Write a steep term or a division by zero as a jump, "
    "with where(). On a grid, the point is too near a limit or a relay's threshold to tell, or "
    "its RoCoF peaks on a jump and needs limits.rocof_window_s",
}
#: Why a point of a grid has no answer, in the order of `Cause`.
CAUSES = {
    "no_power_flow": "the power flow has no solution",
    "beyond_unit_limits": "the load or an `mw_` asks of the units what they cannot give",
    "device_cannot_start": "a device has no steady state at this output",
    "lost_synchronism": "a machine loses synchronism",
    "voltage_collapse": "the voltage at a load collapses",
    "no_machine_left": "an island is left with no machine running",
    "unbounded": "the solution grows without bound",
}
WARNINGS |= CAUSES


def warning_codes(problem: Problem, solution: Solution) -> Indices:
    """For each point, the position of its warning in WARNINGS, or −1."""
    nadir, _, final = solution.values[:3]
    nadir_limit, _, final_limit = problem.limits[:3]
    # How far the deviation would go, at its present rate, in another quarter of the horizon.
    more = solution.drift * (problem.config.solver.horizon_s / 4)
    falling = (final >= nadir * (1 - 1e-9)) & (more > 1e-3 * nadir_limit)
    falling &= final + more > nadir.max(axis=0)
    moving = (abs(more) > 1e-2 * final_limit) & (final + abs(more) > final_limit)
    codes = np.where(falling.any(axis=0), 0, 2 * moving.any(axis=0) - 1)
    if solution.outcome.any():
        troubled = (solution.outcome > Outcome.FINISHED) & (solution.outcome < Outcome.DIVERGED)
        codes[troubled] = solution.outcome[troubled] + (len(HORIZON_WARNINGS) - Outcome.UNTRUSTED)
    if solution.cause.any():
        codes = np.where(
            solution.cause > 0, solution.cause + (len(WARNINGS) - len(CAUSES) - 1), codes
        )
    return codes


def describe_warning(name: str, count: int, rows: int, horizon: float) -> str:
    fix = (
        f"Raise solver.horizon_s from {horizon:g}"
        if name in HORIZON_WARNINGS
        else "They have no criteria"
        if name in CAUSES
        else "They are uncertain"
    )
    found = f"In {count:,} of {rows:,} rows {WARNINGS[name]}"
    return f"{found}. {fix}; the column 'warning' marks the rows."
