"""Solve seeds and run the configured search from them."""

from collections.abc import Callable

import numpy as np

from freqbound.arrays import Floats
from freqbound.sampling.dispatch import dispatch_of
from freqbound.sampling.newton import Newton
from freqbound.sampling.paper import Paper
from freqbound.sampling.redispatch import RedispatchSearch
from freqbound.sampling.rows import Rows
from freqbound.simulation.door import verify
from freqbound.simulation.solver import Solver


def solve_points(solver: Solver, points: Floats, gradients: bool = True) -> Rows:
    """One row for each point, with its label checked if the config asks for that."""
    solution = solver.solve(points, gradients)
    solves = ~solution.infeasible + verify(solver, points, solution)
    return Rows.of(np.arange(points.shape[1]), points, solution, solves)


def _method(solver: Solver) -> Callable[[Rows], list[Rows]]:
    if solver.problem.config.sampling.method == "paper":
        return Paper(solver)
    dispatch = dispatch_of(solver.problem)
    return (
        RedispatchSearch(solver, dispatch) if dispatch and dispatch.is_steered else Newton(solver)
    )


def search(solver: Solver, points: Floats) -> Rows:
    """Each seed's row, then its boundary rows, that of the other label first.

    An infeasible seed has no boundary rows. On a grid, every row's `mw_` are what its units give.
    """
    dispatch = dispatch_of(solver.problem)
    seeds = solve_points(solver, dispatch.as_given(points) if dispatch else points)
    feasible = np.flatnonzero(~seeds.solution.infeasible)
    if not feasible.size:
        return seeds
    starts = seeds if feasible.size == seeds.seed.size else seeds.take(feasible)
    method = _method(solver)
    parts = [seeds, *(rows for rows in method(starts) if rows.seed.size)]
    if dispatch and not isinstance(method, RedispatchSearch):
        for rows in parts[1:]:  # Other searches leave the balance to the power flow.
            rows.points = dispatch.as_given(rows.points)
    stable = [rows.solution.margin(solver.problem.limits) <= 0 for rows in parts]
    keys = [2 * seeds.seed]
    for rows, mine in zip(parts[1:], stable[1:], strict=True):
        keys.append(2 * rows.seed + (mine == stable[0][rows.seed]))
    return Rows.join(parts, np.argsort(np.concatenate(keys), kind="stable"))
