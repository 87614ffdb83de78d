"""Each way to get the criteria and their gradients."""

from collections.abc import Callable
from functools import partial

import numpy as np

from freqbound.arrays import Floats
from freqbound.simulation.problem import Problem
from freqbound.simulation.solver import Solver

FINITE_DIFFERENCE, UNROLLED = "finite_difference", "unrolled"
TORCH_FMAD, COMPILED_FMAD = "torch_fmad", "compiled_fmad"
#: Those that only a grid or a fleet has.
REVERSE, NO_GRADIENTS = "reverse", "no_gradients"


def method_for(
    problem: Problem, name: str, epsilon: float, with_torch: bool = True
) -> Callable[[Floats, int], tuple[Floats, Floats]]:
    """(points, steps) → values (criterion, point) and gradients (criterion, parameter, point).

    The paper's comparison is `with_torch` and Euler's method. The other is compiled and adaptive,
    since a large model often has modes that Euler's method cannot follow.
    """
    from freqbound.compiler.torch_engine import run_forward, run_unrolled  # Only in workers.

    run = run_unrolled if name == UNROLLED else run_forward
    engine = partial(run, device="cpu") if with_torch and name != COMPILED_FMAD else None
    solver, stepper = Solver(problem, engine), "euler" if with_torch else "auto"

    def exact(points: Floats, steps: int) -> tuple[Floats, Floats]:
        solution = solver.solve_with(points, True, stepper, steps)
        return solution.values.max(axis=1), solution.worst_gradients()

    def differences(points: Floats, steps: int) -> tuple[Floats, Floats]:
        shifts = np.hstack([np.zeros((len(points), 1)), epsilon * np.eye(len(points))])
        batch = (points[:, None] + shifts[:, :, None]).reshape(len(points), -1)
        values = solver.solve_with(batch, False, stepper, steps).values.max(axis=1)
        values = values.reshape(len(values), -1, points.shape[1])
        return values[:, 0], (values[:, 1:] - values[:, :1]) / epsilon

    return differences if name == FINITE_DIFFERENCE else exact
