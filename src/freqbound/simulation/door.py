"""One way in to both integrators: that of models written by hand, and that of device tables."""

from freqbound.simulation.problem import Problem
from freqbound.simulation.solver import Solver
from freqbound.simulation.verification import verify

__all__ = ["solver_for", "verify"]


def solver_for(problem: Problem) -> Solver:
    return Solver(problem)
