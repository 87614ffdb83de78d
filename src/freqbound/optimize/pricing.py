"""The duals that prices come from. A model with integer variables has none of its own.

`held` fixes the integers at the solution and prices the linear programme that is left (restricted
pricing). `relaxed` prices the linear relaxation (dispatchable pricing), in which inertia also has
the price of the commitment that it saves.
"""

import numpy as np

from freqbound.arrays import Floats
from freqbound.optimize.iterations import Candidate, Iterations
from freqbound.optimize.master import Limits, SolveResult

PRICINGS = ("held", "relaxed")
#: A solution can be stable and yet lie beyond a later cut. The cuts then give way by the least of
#: these shares of a limit that lets its commitment in.
_ALLOWANCES = (0.0, 1e-3, 1e-2, 1e-1)


def linear_solution(run: Iterations, best: Candidate, pricing: str) -> SolveResult:
    """The linear programme that sets the prices. No time limit applies to it."""
    master, slack = run.master, run.slack
    held = np.flatnonzero(master.whole) if pricing == "held" else None
    for allowance in _ALLOWANCES:
        master.set_bounds(slack, *[best.values[slack] + allowance] * 2)
        result = master.solve(Limits(pricing=True), relaxed=True, held=held, start=best.values)
        if result.duals is not None:
            break
    master.set_bounds(slack, *[best.values[slack]] * 2)
    return result


def duals_of(run: Iterations, result: SolveResult) -> Floats:
    """NaN if the solver gave none."""
    return np.full(len(run.master.row_low), np.nan) if result.duals is None else result.duals
