"""Find the terms in which something can hide between the stages of a step.

A pulse, a steep sigmoid or a ripple may leave no trace at the points that a step looks at, and so
none in its error estimate. Each comes from a function whose argument moves fast, and that can be
seen from the step's two ends.
"""

from dataclasses import dataclass

from freqbound.symbolic.graph import (
    FALSE,
    TRUE,
    Expr,
    apply,
    dependants,
    rebuilt,
    substitute,
    walk,
    where,
)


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


def _arguments(node: Expr) -> list[tuple[str, Expr, Expr]]:
    """The functions that `node` is or resembles, each with its argument and when it applies."""
    if node.op == "pow":
        base, power = node.args
        # The offset lets a base pass through zero, where a positive power hides nothing.
        exponent = 0.5 * power * apply("log", base * base + 0.01)
        return [("exp", exponent, TRUE), ("div", base, power < 0)]
    if node.op not in _REACH:
        return []
    argument = node.args[-1]
    if node.op == "exp" and argument.op == "sub" and argument.args[1].op == "detach":
        argument = argument.args[0]
    return [(node.op, argument, TRUE)]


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
        when = needed.get(node, TRUE)
        for op, argument, applies in _arguments(node):
            moves = argument in live or not live.isdisjoint(walk([argument]))
            if moves and applies is not FALSE and argument not in split:
                key = argument, *_REACH[op]
                features[key] = features.get(key, FALSE) | (when & applies)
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
    arguments = substitute((key[0] for key in features), safe)
    found = [
        Feature(x, when, *key[1:])
        for x, (key, when) in zip(arguments, features.items(), strict=True)
    ]
    return found, defined, safe
