"""Name a model's triggers, and say which of them fired."""

import functools

import numpy as np

from freqbound.arrays import Indices
from freqbound.models.tracing import Equations
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution
from freqbound.symbolic.graph import Expr, walk

#: A solve reports fired relays as the bits of whole numbers, so many to a float.
BITS = 50


@functools.lru_cache(maxsize=256)
def relays_of(equations: Equations) -> dict[tuple[Expr, ...], str]:
    """The name of each trigger, by its operands, in the order in which the model made them."""
    used = {node.args for node in walk(equations.rhs) if node.op in ("fired", "fired_at")}
    made = [node.args for node in equations.places if node.op == "fired" and node.args in used]
    return {args: args[2].data or f"trigger {n}" for n, args in enumerate(made, 1)}


@functools.lru_cache(maxsize=256)
def words_needed(problem: Problem) -> int:
    return max(-(-len(relays_of(problem.equations_of(case))) // BITS) for case in problem.cases)


def has_relays(problem: Problem) -> bool:
    return words_needed(problem) > 0


def fired_names(problem: Problem, solution: Solution, case: Indices) -> tuple[Indices, list[str]]:
    """What fired in each point's contingency `case`: its place in a list of texts, or −1."""
    bits = solution.fired[case, :, np.arange(len(case))].astype(np.int64)
    kinds, codes = np.unique(np.column_stack([case, bits]), axis=0, return_inverse=True)
    texts, cases = [], list(problem.cases)
    for index, *words in kinds.tolist():
        names = relays_of(problem.equations_of(cases[index])).values()
        fired = (name for n, name in enumerate(names) if words[n // BITS] >> n % BITS & 1)
        texts.append(", ".join(dict.fromkeys(fired)))
    return np.where(bits.any(axis=1), codes.reshape(-1), -1), texts
