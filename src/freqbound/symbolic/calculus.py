"""Derivatives of expression graphs."""

from collections.abc import Iterable, Mapping, Sequence

from freqbound.symbolic.graph import ONE, ZERO, Expr, apply, dependants, dot, total, walk, where

#: A node's derivative given outright, as (input, partial derivative) pairs.
JacobianRows = Mapping[Expr, Sequence[tuple[Expr, Expr]]]
#: Operations whose derivative is zero, or is taken to be.
FLAT = ("detach", "rough_log2", "piece", "entry", "growing_mode")


def partials(node: Expr) -> tuple[Expr, ...]:
    """The derivative of `node` with respect to each of its operands."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return ONE, ONE
        case "sub":
            return ONE, -ONE
        case "neg":
            return (-ONE,)
        case "mul":
            return b, a
        case "div":
            return 1 / b, -(node * (1 / b))
        case "abs":
            return (where(a < 0, -1.0, 1.0),)
        case "pow":
            by_base = where(a > 0, b * apply("pow", a, b - 1), where(a < 0, b * node / a, 0.0))
            return by_base, where(a > 0, node * apply("log", a), 0.0)
        case "sqrt":
            # Zero at zero, or sqrt(max(x, 0)) would give 0 × ∞ wherever x is negative.
            return (where(node > 0, 0.5 / node, 0.0),)
        case "exp":
            return (node,)
        case "log":
            return (1 / a,)
        case "tanh":
            return (1 - node * node,)
        case "arctan":
            return (1 / (1 + a * a),)
        case "sin":
            return (apply("cos", a),)
        case "cos":
            return (-apply("sin", a),)
    raise NotImplementedError(node.op)


def _is_quotient(node: Expr) -> bool:
    """Whether `node` is a × (1 / b)."""
    return node.op == "mul" and node.args[1].op == "div" and node.args[1].args[0] is ONE


def jvp(
    outputs: Iterable[Expr], seeds: Mapping[Expr, Expr], jacobian: JacobianRows | None = None
) -> list[Expr]:
    """Forward mode: the change of `outputs` when the keys of `seeds` change by their values."""
    outputs, tangent = list(outputs), dict(seeds)
    for node in walk(outputs, seeds.__contains__):
        changes = [tangent.get(arg, ZERO) for arg in node.args]
        if node.is_condition or node.op in FLAT or all(c is ZERO for c in changes):
            continue
        if jacobian and node in jacobian:
            tangent[node] = total(by * tangent.get(source, ZERO) for source, by in jacobian[node])
        elif node.op == "pack":
            tangent[node] = apply("pack", *changes)
        elif node.op == "dot":
            tangent[node] = dot(node.data, changes[0])
        elif node.op == "where":
            # A choice, not a product: the branch not taken may be NaN.
            tangent[node] = where(node.args[0], changes[1], changes[2])
        elif _is_quotient(node):
            # The quotient rule, which reuses the quotient itself.
            reciprocal = node.args[1]
            tangent[node] = (changes[0] - node * tangent.get(reciprocal.args[1], ZERO)) * reciprocal
        else:
            tangent[node] = total(p * c for p, c in zip(partials(node), changes, strict=True))
    return [tangent.get(node, ZERO) for node in outputs]


def gradient(output: Expr, inputs: Sequence[Expr]) -> list[Expr]:
    """One row of a Jacobian, by reverse mode where no choice is involved."""
    nodes, live = walk([output]), dependants([output], inputs)
    if any(node.op in ("where", "pack", *FLAT) and node in live for node in nodes):
        return [jvp([output], {source: ONE})[0] for source in inputs]
    adjoint = {output: ONE}
    for node in reversed(nodes):
        if node.args and node in live and node in adjoint:
            if _is_quotient(node):
                scaled = adjoint[node] * node.args[1]
                shares = [(node.args[0], scaled), (node.args[1].args[1], -(scaled * node))]
            else:
                pairs = zip(node.args, partials(node), strict=True)
                shares = [(arg, adjoint[node] * partial) for arg, partial in pairs]
            for arg, share in shares:
                adjoint[arg] = adjoint.get(arg, ZERO) + share
    return [adjoint.get(source, ZERO) for source in inputs]
