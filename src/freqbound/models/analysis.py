"""What follows from a traced model: its digest, and the conditions for it to start."""

import functools
import hashlib
import json
from collections.abc import Iterable

from freqbound.models.tracing import Equations
from freqbound.symbolic.graph import INFINITY, Expr, substitute, walk


@functools.lru_cache(maxsize=256)
def digest_of(equations: Equations) -> str:
    """Changes with anything in the traced model."""
    eq = equations
    parts = [eq.states, [*eq.parameters.values()], eq.rhs, eq.initial, [*eq.outputs.values()]]
    parts += [eq.feasible, eq.valid, eq.trusted, [*eq.places]]
    index = {node: n for n, node in enumerate(walk(node for part in parts for node in part))}
    graph = [(node.op, node.data, [index[arg] for arg in node.args]) for node in index]
    roots = [[index[node] for node in part] for part in parts]
    return hashlib.sha256(json.dumps([graph, roots, eq.model.direction]).encode()).hexdigest()


def domain_of(equations: Equations, sampled: Iterable[str]) -> list[Expr]:
    """Conditions on the parameters for a simulation to start."""
    numbers = [*(equations.parameters[name] for name in sampled), *equations.initial]
    start = dict(zip(equations.states, equations.initial, strict=True))
    finite = (abs(value) < INFINITY for value in numbers)
    return [*equations.feasible, *substitute(equations.valid, start), *finite]
