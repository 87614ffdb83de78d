"""Find the smooth terms in which something can hide between the stages of a step.

A pulse, a steep sigmoid or a ripple may leave no trace at the points that a step looks at, and so
none in its error estimate. Each comes from a function whose argument moves fast, and that can be
seen from the step's two ends. What can hide in a comparison is left to events/bounds.py.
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

#: Radians that a phase may move in a step: a third of a period, so that stages see each crest.
_PHASE = 2.0
#: The share of its own size by which an argument may move. Below one, no step can pass over the
#: place where it is zero or nearest to zero, which is where these functions change fastest.
_APPROACH = 0.7
#: The `fixed`, `share` and `at_minimum` of a `Feature`, for each function of one argument.
_REACH = {
    "sin": (_PHASE, 0.0, False),
    "cos": (_PHASE, 0.0, False),
    "exp": (_PHASE, _APPROACH, False),
    "tanh": (_PHASE, _APPROACH, False),
    "arctan": (_PHASE / 2, _APPROACH, False),
    "div": (0.0, _APPROACH, False),
    "sqrt": (0.0, _APPROACH, True),
    "log": (0.0, _APPROACH, True),
}
#: The base of a root may be this far below zero at the end of a step, by rounding.
_BELOW_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class Feature:
    """In one step, `argument` may move by `fixed` plus `share` of its own size."""

    argument: Expr
    needed: Expr
    fixed: float
    share: float
    #: Whether that holds only where the argument passes a minimum. It may start or end at zero.
    at_minimum: bool


def _arguments(node: Expr) -> list[tuple[str, Expr, Expr]]:
    """The functions that `node` is or resembles, each with its argument and when it applies."""
    if node.op == "pow":
        base, power = node.args
        # The offset lets a base pass through zero, where a positive power hides nothing.
        exponent = 0.5 * power * apply("log", base * base + 0.01)
        return [("exp", exponent, TRUE), ("div", base, power < 0), ("sqrt", base, power > 0)]
    if node.op not in _REACH:
        return []
    argument = node.args[-1]
    if node.op == "exp" and argument.op == "sub" and argument.args[1].op == "detach":
        argument = argument.args[0]
    return [(node.op, argument, TRUE)]


def find_features(
    roots: list[Expr], needed: dict[Expr, Expr], moving: list[Expr], safe: dict[Expr, Expr]
) -> list[Feature]:
    """The features of `roots`, with the changes `safe` made. `needed` says when a node matters."""
    nodes = walk(roots)
    live = dependants(nodes, moving)
    # Parts of an exponential that was split to keep it finite.
    split = dependants(nodes, (node for node in nodes if node.op == "detach"))
    features: dict[tuple[Expr, float, float, bool], Expr] = {}
    for node in nodes:
        for op, argument, applies in _arguments(node):
            moves = argument in live or not live.isdisjoint(walk([argument]))
            if moves and applies is not FALSE and argument not in split:
                key = argument, *_REACH[op]
                features[key] = features.get(key, FALSE) | (needed.get(node, TRUE) & applies)
    arguments = substitute((key[0] for key in features), safe)
    return [
        Feature(x, when, *key[1:])
        for x, (key, when) in zip(arguments, features.items(), strict=True)
    ]


def with_real_roots(
    needed: dict[Expr, Expr], moving: list[Expr]
) -> tuple[list[Expr], dict[Expr, Expr]]:
    """Conditions for the roots to be real, and replacements for them that always are.

    A step keeps its branch a little past an event, where sqrt(max(x, 0)) would have no value. So
    such a root is replaced by one that stops at zero, and is checked where no event cuts the step.
    """
    nodes = walk(needed)
    live = dependants(nodes, moving)
    switched = dependants(nodes, (node for node in nodes if node.op == "flag"))
    safe: dict[Expr, Expr] = {}
    defined = []
    for node in nodes:
        when, args = needed.get(node, TRUE), [safe.get(arg, arg) for arg in node.args]
        if (
            node.op in ("sqrt", "pow")
            and node.args[0] in live
            and (node in switched or when is not TRUE)
        ):
            base = args[0]
            safe[node] = rebuilt(node, args)
            # A whole power of a negative number has a value, and keeps it.
            real = (base >= 0) | (abs(safe[node]) < 1e300) if node.op == "pow" else base >= 0
            defined.append(~when | real | (base > -_BELOW_ZERO))
            safe[node] = rebuilt(node, [where(~real & (base < 0), 0.0, base), *args[1:]])
        elif any(arg in safe for arg in node.args):
            safe[node] = rebuilt(node, args)
    return defined, safe
