"""Reverse-mode derivatives of expression graphs."""

from collections.abc import Iterable, Sequence

from freqbound.symbolic.calculus import FLAT, partials
from freqbound.symbolic.graph import ZERO, Expr, walk, where

#: Their slopes can be infinite in a branch that is not taken, where the weight is zero.
_SINGULAR = ("div", "log", "pow", "sqrt")


def vjp(weighted: Iterable[tuple[Expr, Expr]], inputs: Sequence[Expr]) -> list[Expr]:
    """The gradient by `inputs` of the sum of each output times its weight."""
    adjoint: dict[Expr, Expr] = {}
    for output, weight in weighted:
        adjoint[output] = adjoint.get(output, ZERO) + weight
    nodes, live = walk(adjoint), set(inputs)
    for node in nodes:
        if not (node.is_condition or node.op in FLAT or live.isdisjoint(node.args)):
            live.add(node)
    chosen = set(walk(arg for node in nodes if node.op == "where" for arg in node.args[1:]))
    for node in reversed(nodes):
        weight = adjoint.get(node, ZERO)
        if not node.args or node not in live or weight is ZERO:
            continue
        if node.op == "where":
            test = node.args[0]
            shares = [ZERO, where(test, weight, 0.0), where(test, 0.0, weight)]
        else:
            shares = [weight * partial for partial in partials(node)]
            if node.op in _SINGULAR and node in chosen:
                shares = [where(abs(weight) <= 0, 0.0, share) for share in shares]
        for arg, share in zip(node.args, shares, strict=True):
            if arg in live:
                adjoint[arg] = adjoint.get(arg, ZERO) + share
    return [adjoint.get(source, ZERO) for source in inputs]
