"""Say which program solves a contingency of a problem, and refuse a model that has none."""

import functools

from freqbound.errors import ModelError
from freqbound.integrator.assembly import check_outputs
from freqbound.integrator.loop import Recipe
from freqbound.models.tracing import Equations, definition_of
from freqbound.simulation.problem import Problem
from freqbound.symbolic.graph import walk

#: The time to compile grows with the operations, and is minutes at this many.
MAX_OPERATIONS = 100_000


@functools.lru_cache(maxsize=256)
def _check(equations: Equations) -> None:
    check_outputs(equations)
    parts = [*equations.rhs, *equations.outputs.values(), *equations.valid, *equations.trusted]
    size = sum(bool(node.args) for node in walk(parts))
    if size > MAX_OPERATIONS:
        raise ModelError(
            f"{definition_of(equations.model.rhs)}: the model has {size:,} operations, above the "
            f"limit of {MAX_OPERATIONS:,}. Aggregate states, or write its dense linear parts "
            "with matvec."
        )


def recipe_of(problem: Problem, case: str, method: str, records: bool = False) -> Recipe:
    """Every solve starts here, so no way of calling it skips the checks on the model."""
    windowed = problem.config.limits.rocof_window_s > 0
    equations, sampled = problem.equations_of(case), tuple(problem.sampled)
    _check(equations)
    return Recipe(equations, sampled, problem.criteria, windowed, method, records)


def check_model(problem: Problem) -> None:
    """Refuse a model that no program can be built for."""
    for case in () if problem.tables else problem.cases:
        recipe = recipe_of(problem, case, "euler")
        if any(node.op == "nonwindup" for node in recipe.equations.places):
            _ = recipe.system
