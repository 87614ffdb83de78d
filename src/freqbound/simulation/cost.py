"""Count the arithmetic in a solve."""

from freqbound.models.graph import dependants, usual_operands, walk
from freqbound.simulation.integrator import build_program
from freqbound.simulation.problem import Problem

_ARITHMETIC = {"add", "sub", "mul", "div", "pow", "sqrt", "exp", "log", "tanh", "sin", "cos"}


def operations_per_step(problem: Problem, gradients: bool) -> int:
    """Floating-point operations that every step spends on one point, leaving out rare branches."""
    program = build_program(problem, problem.config.solver.method)
    differentiated = len(problem.criteria) * len(problem.equations.outputs)
    program = program.with_tangents(differentiated) if gradients else program.pruned()
    moving = dependants(program.step.values(), program.step)
    nodes = walk(program.step.values(), operands=usual_operands(program.rare))
    return sum(node.op in _ARITHMETIC and node in moving for node in nodes)
