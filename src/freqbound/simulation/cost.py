"""Count the arithmetic in a solve."""

import functools

import numpy as np

from freqbound.compiler.tangents import tangent_operations
from freqbound.integrator.loop import TABLEAUX, stepper_for
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.results import Row
from freqbound.integrator.steppers.tableaux import TSITOURAS
from freqbound.integrator.steppers.taylor import ORDER, Taylor
from freqbound.simulation.problem import Problem
from freqbound.simulation.recipes import recipe_of
from freqbound.simulation.solver import Solver, case_points, configured


def operations_per_step(problem: Problem, gradients: bool) -> int:
    """Floating-point operations in the stages of a step, for one point and one contingency."""
    return round(np.mean([_per_step(problem, case, gradients) for case in problem.cases]))


@functools.lru_cache(maxsize=256)
def _per_step(problem: Problem, case: str, gradients: bool) -> int:
    recipe = recipe_of(problem, case, configured(problem, case).method)
    system, tableau = recipe.system, TABLEAUX.get(recipe.method, TSITOURAS)
    sampled = [recipe.equations.parameters[name] for name in recipe.sampled if gradients]
    weights = sum(bool(weight) for row in (*tableau.stages, tableau.error) for weight in row)
    stages, weights = (
        (ORDER, ORDER + 1) if stepper_for(recipe) is Taylor else (len(tableau.stages), weights)
    )
    mixing = 2 * weights * len(system.states) * (1 + len(sampled))
    return mixing + stages * tangent_operations(system.rhs, system.states, sampled)


def operations_per_solve(problem: Problem, gradients: bool) -> int:
    """The same for a whole solve under every contingency, with the steps of typical points.

    Without `gradients` it is the solve that gives only the criteria, as with `verify` off.
    """
    entries = problem.sampled.values()
    offsets = np.random.default_rng(0).uniform(-1, 1, (len(entries), 16))
    points = np.array([e.centre + e.spread * row for e, row in zip(entries, offsets, strict=True)])
    outputs, total = len(problem.equations.outputs), 0.0
    rows = len(problem.criteria) * outputs
    for case in problem.cases:
        inputs = case_points(problem, points.reshape(offsets.shape), case)
        raw = Solver(problem).run(configured(problem, case), rows * gradients, inputs)
        steps = raw[rows + outputs + Row.STEPS]
        typical = steps[raw[rows + outputs + Row.OUTCOME] <= Outcome.UNTRUSTED]
        total += _per_step(problem, case, gradients) * (
            typical.mean() if typical.size else problem.config.solver.steps
        )
    return round(total)
