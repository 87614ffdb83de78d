"""Solve seeds and run the configured search from them."""

import numpy as np

from freqbound.sampling.newton import Newton
from freqbound.sampling.paper import Paper
from freqbound.sampling.rows import Rows
from freqbound.simulation.problem import Floats
from freqbound.simulation.solver import Solver
from freqbound.simulation.verification import verify


def solve_points(solver: Solver, points: Floats, gradients: bool = True) -> Rows:
    """One row for each point, with its label checked if the config asks for that."""
    solution = solver.solve(points, gradients)
    solves = ~solution.infeasible + verify(solver, points, solution)
    return Rows.of(np.arange(points.shape[1]), points, solution, solves)


def search(solver: Solver, points: Floats) -> Rows:
    """Each seed's row, followed by its boundary rows. An infeasible seed has none."""
    seeds = solve_points(solver, points)
    feasible = np.flatnonzero(~seeds.solution.infeasible)
    if not feasible.size:
        return seeds
    method = Newton if solver.problem.config.sampling.method == "newton" else Paper
    rows = Rows.join([seeds, *method(solver)(seeds.take(feasible))])
    return rows.take(np.argsort(rows.seed, kind="stable"))
