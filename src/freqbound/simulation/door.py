"""One way in to both integrators: that of models written by hand, and that of device tables.

The second is imported on first use, so that jobs of other models never wait for it.
"""

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.simulation import trajectories, verification
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution
from freqbound.simulation.solver import Solver


def solver_for(problem: Problem) -> Solver:
    if problem.tables:
        from freqbound.simulation.table_solver import TableSolver

        return TableSolver(problem)
    return Solver(problem)


def verify(
    solver: Solver, points: Floats, solution: Solution, tolerance: float = np.inf
) -> Indices:
    """Keep the promise of `ok`, correcting `solution` in place. Returns the further solves."""
    if solver.problem.tables:
        from freqbound.simulation import table_verification

        return table_verification.verify(solver, points, solution, tolerance)
    return verification.verify(solver, points, solution, tolerance)


def record(problem: Problem, points: Floats, case: str) -> tuple[list[str], Floats]:
    """The frequencies' names, and (sample, signal, point): time, each deviation, each RoCoF."""
    if problem.tables:
        from freqbound.simulation import table_curves

        return table_curves.record(problem, points, case)
    return problem.outputs, trajectories.record(problem, points, case)
