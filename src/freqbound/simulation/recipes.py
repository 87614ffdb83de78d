"""Say which program solves a contingency of a problem, and refuse a model that has none."""

from freqbound.errors import ModelError
from freqbound.integrator.loop import Recipe
from freqbound.integrator.system import check_outputs
from freqbound.simulation.problem import Problem
from freqbound.symbolic.graph import walk

MAX_OPERATIONS = 100_000


def recipe_of(problem: Problem, case: str, method: str, records: bool = False) -> Recipe:
    windowed = problem.config.limits.rocof_window_s > 0
    equations, sampled = problem.equations_of(case), tuple(problem.sampled)
    return Recipe(equations, sampled, problem.criteria, windowed, method, records)


def check_model(problem: Problem) -> None:
    """Refuse a model that no program can be built for."""
    for case in problem.cases:
        recipe = recipe_of(problem, case, "euler")
        check_outputs(recipe.equations)
        size = sum(bool(node.args) for node in walk(recipe.equations.rhs))
        if size > MAX_OPERATIONS:
            raise ModelError(
                f"The model has {size:,} operations, above the limit of {MAX_OPERATIONS:,}. "
                "Aggregate states, or write its dense linear parts with matvec."
            )
        if any(node.op == "nonwindup" for node in recipe.equations.places):
            _ = recipe.system
