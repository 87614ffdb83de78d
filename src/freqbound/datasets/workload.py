"""Guess a problem's work from its equations alone, and size batches by it.

Nothing here is measured, since every node of a cluster must come to the same batches.
"""

import functools

from freqbound.simulation.problem import Problem
from freqbound.symbolic.graph import walk

#: Operands that one core gets through in a second.
_SPEED = {"compiled": 3e10, "torch": 3e8}
_ADAPTIVE_EVALUATIONS = 200
#: Plain simulations in a grid's solve with gradients, on average over a search and its checks.
_GRADIENTS_IN_TABLES = 6
#: For a seed's search, and for writing a row.
_SOLVES, _SECONDS_A_ROW = {"newton": 5, "paper": 15}, 2e-6
#: Long enough to make a job's start-up a small share, and short enough to keep many cores busy.
_BATCH_SECONDS = 8
_SIZES = [size * 10**power for power in range(1, 5) for size in (10, 25, 50)]
#: A grid's batch is longer, since the last rounds of its searches leave lanes empty. The dearest
#: still have a few vectors of seeds.
_TABLES_BATCH_SECONDS, _DEAR_SIZES = 40, [32, 64]


@functools.lru_cache(maxsize=16)
def seconds_a_solve(problem: Problem) -> float:
    """With gradients, under every contingency. Stiffness and events can make it far longer."""
    solver = problem.config.solver
    if problem.tables:
        return _GRADIENTS_IN_TABLES * problem.tables.seconds_a_solve(solver.horizon_s)
    stages = {"rk4": 4, "euler": 1}.get(solver.method)
    evaluations = stages * solver.steps if stages else _ADAPTIVE_EVALUATIONS
    systems = (problem.equations_of(case) for case in problem.cases)
    operands = sum(len(node.args) for system in systems for node in walk(system.rhs))
    return operands * (1 + len(problem.sampled)) * evaluations / _SPEED[solver.engine]


def batch_size(problem: Problem) -> int:
    """`sampling.batch_size`, or a round number of seeds. It never depends on how many there are."""
    sampling = problem.config.sampling
    if sampling.batch_size is not None:
        return sampling.batch_size
    seed = _SOLVES[sampling.method] * seconds_a_solve(problem) + 3 * _SECONDS_A_ROW
    sizes, seconds = (_SIZES, _BATCH_SECONDS)
    if problem.tables:
        sizes, seconds = [*_DEAR_SIZES, *_SIZES], _TABLES_BATCH_SECONDS
    return max((size for size in sizes if size * seed <= seconds), default=sizes[0])
