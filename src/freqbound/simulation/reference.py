"""The criteria of a problem by the independent SciPy solver."""

import numpy as np

from freqbound.arrays import Floats
from freqbound.reference.lowering import UnsolvedError
from freqbound.reference.readings import read
from freqbound.reference.run import Effort, simulate
from freqbound.simulation.problem import Problem

__all__ = ["RTOL", "Effort", "UnsolvedError", "reference_channels", "reference_criteria"]

RTOL = 1e-12


def reference_channels(
    problem: Problem, point: Floats, rtol: float = RTOL, effort: Effort | None = None
) -> Floats:
    """(criterion, channel) for one point; all NaN if it diverges.

    Raises UnsolvedError, with the reason, if it cannot tell.
    """
    given = problem.fixed | dict(zip(problem.sampled, np.asarray(point).tolist(), strict=True))
    horizon, parts = problem.config.solver.horizon_s, []
    with np.errstate(all="ignore"):
        for case, overrides in problem.cases.items():
            equations = problem.equations_of(case)
            outputs = simulate(equations, given | overrides, horizon, rtol, effort or Effort())
            if outputs is None:
                channels = len(problem.cases) * len(equations.outputs)
                return np.full((len(problem.criteria), channels), np.nan)
            parts += [
                read(problem.criteria, problem.config.limits, equations.model.direction, *output)
                for output in outputs
            ]
    return np.transpose(parts)


def reference_criteria(
    problem: Problem, point: Floats, rtol: float = RTOL, effort: Effort | None = None
) -> Floats:
    """The criteria of one point, worst over outputs and contingencies; NaN if it diverges."""
    return reference_channels(problem, point, rtol, effort).max(axis=1)
