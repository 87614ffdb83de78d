"""Say which of a model's triggers fired."""

import functools

import numpy as np

from freqbound.arrays import Indices
from freqbound.integrator.events.relays import BITS, relays_of
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution


def _names(problem: Problem, case: str) -> list[str]:
    if problem.tables:
        return problem.tables.relays
    return list(relays_of(problem.equations_of(case)).values())


@functools.lru_cache(maxsize=256)
def words_needed(problem: Problem) -> int:
    return max(-(-len(_names(problem, case)) // BITS) for case in problem.cases)


def has_relays(problem: Problem) -> bool:
    return words_needed(problem) > 0


def fired_names(problem: Problem, solution: Solution, case: Indices) -> tuple[Indices, list[str]]:
    """What fired in each point's contingency `case`: its place in a list of texts, or −1."""
    bits = solution.fired[case, :, np.arange(len(case))].astype(np.int64)
    kinds, codes = np.unique(np.column_stack([case, bits]), axis=0, return_inverse=True)
    texts, cases = [], list(problem.cases)
    for index, *words in kinds.tolist():
        names = _names(problem, cases[index])
        fired = (name for n, name in enumerate(names) if words[n // BITS] >> n % BITS & 1)
        texts.append(", ".join(dict.fromkeys(fired)))
    return np.where(bits.any(axis=1), codes.reshape(-1), -1), texts
