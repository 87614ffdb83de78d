"""Find the terms in which something can hide between the stages of a step.

A pulse, a steep sigmoid or a ripple may leave no trace at the points that a step looks at, and so
none in its error estimate. Each comes from a function whose argument moves fast, and that can be
seen from the step's two ends.
"""

from dataclasses import dataclass

from freqbound.models.graph import ONE, TRUE, Expr, dependants, rebuilt, walk, where


@dataclass(frozen=True, eq=False)
class Feature:
    """In one step, `argument` may move by `fixed` plus `share` of its own size."""

    argument: Expr
    needed: Expr
    fixed: float
    share: float


#: A share below one lets no step reach the place where the argument is zero, or nearest to it.
_REACH = {
    "sin": (2.0, 0.0),
    "cos": (2.0, 0.0),
    "exp": (2.0, 0.7),
    "tanh": (2.0, 0.7),
    "div": (0.0, 0.7),
}


def find_features(
    needed: dict[Expr, Expr], moving: list[Expr]
) -> tuple[list[Feature], list[Expr], dict[Expr, Expr]]:
    """From the relevance of each node: the features, and what keeps roots real.

    A held branch runs a little past its event, where sqrt(max(x, 0)) would have no value. So such
    a root is replaced by one that stops at zero, and a condition checks it away from events.
    """
    nodes = walk(needed)
    live = dependants(nodes, moving)
    # Parts of an exponential that was split to keep it finite.
    split = dependants(nodes, (node for node in nodes if node.op == "detach"))
    switched = dependants(nodes, (node for node in nodes if node.op == "flag"))
    features: dict[tuple[Expr, float, float], Expr] = {}
    safe: dict[Expr, Expr] = {}
    defined = []
    for node in nodes:
        argument, when = node.args[-1] if node.args else ONE, needed.get(node, TRUE)
        if node.op == "exp" and argument.op == "sub" and argument.args[1].op == "detach":
            argument = argument.args[0]
        if node.op in _REACH and argument in live and argument not in split:
            key = argument, *_REACH[node.op]
            features[key] = features.get(key, when) | when
        args = [safe.get(arg, arg) for arg in node.args]
        if (
            node.op in ("sqrt", "pow")
            and node.args[0] in live
            and (node in switched or when is not TRUE)
        ):
            base = args[0]
            safe[node] = rebuilt(node, args)
            # A whole power of a negative number has a value, and keeps it.
            real = (base >= 0) | (abs(safe[node]) < 1e300) if node.op == "pow" else base >= 0
            defined.append(~when | real | (base > -1e-9))
            safe[node] = rebuilt(node, [where(~real & (base < 0), 0.0, base), *args[1:]])
        elif any(arg in safe for arg in node.args):
            safe[node] = rebuilt(node, args)
    found = [Feature(safe.get(arg, arg), when, *reach) for (arg, *reach), when in features.items()]
    return found, defined, safe
