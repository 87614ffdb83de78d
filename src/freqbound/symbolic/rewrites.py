"""Rewrite formulas that are right on paper into ones that are right in floating point."""

from collections.abc import Iterable

from freqbound.symbolic.graph import (
    ONE,
    ZERO,
    Expr,
    apply,
    detach,
    larger,
    rebuilt,
    smaller,
    substitute,
    walk,
    where,
)

#: Operations that give the same for any huge operand, and all that can make a huge one small.
_FLAT = ("exp", "tanh", "arctan", "gt", "ge")
_TAMERS = ("div", "log", *_FLAT)
_LINKS = ("add", "sub", "neg", "mul", "div", "sqrt")
#: An exponential beyond e to this power is split into two factors.
_LARGE = 40.0
#: So little, added to a divisor, only keeps a sign from being 0 / 0.
_PADDING = 1e-9


def _unpadded(node: Expr, most: float) -> Expr:
    for padding, rest in (node.args, node.args[::-1]) if node.op == "add" else ():
        if padding.op == "const" and 0 < padding.data <= most * (1 + 1e-9):
            return rest
    return node


def _inside_abs(node: Expr) -> Expr | None:
    """x, if `node` is abs(x) as a model's `abs` traces it, or sqrt(x · x)."""
    node = _unpadded(node, _PADDING)
    if node.op == "where" and node.args[0] is (node.args[1] > 0) and node.args[2] is -node.args[1]:
        return node.args[1]
    if node.op == "sqrt":
        square = _unpadded(node.args[0], _PADDING**2)
        if square.op == "mul" and square.args[0] is square.args[1]:
            return square.args[0]
    return None


def _factors(node: Expr) -> tuple[list[Expr], list[Expr]]:
    """What `node` multiplies by, and what it divides by."""
    sides: tuple[list[Expr], list[Expr]] = ([], [])
    waiting = [(node, 0)]
    while waiting and len(sides[0]) < 32:
        part, side = waiting.pop()
        if part.op in ("mul", "div"):
            waiting += [(part.args[0], side), (part.args[1], side ^ (part.op == "div"))]
        elif part.op == "neg":
            waiting += [(part.args[0], side), (-ONE, 0)]
        else:
            sides[side].append(part)
    return ([node], []) if waiting else sides


def _product(factors: Iterable[Expr]) -> Expr:
    result = ONE
    for factor in factors:
        result = result * factor
    return result


def with_signs(roots: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """Write x / abs(x) and abs(x) / x as jumps. Also returns the comparisons that make them."""
    jumps = []

    def build(op: str, *args: Expr) -> Expr:
        node = apply(op, *args)
        if node.op not in ("mul", "div"):
            return node
        above, below = _factors(node)
        for sizes, values in ((above, below), (below, above)):
            for size in sizes:
                inner = _inside_abs(size)
                if inner is not None and inner.op == "neg":
                    inner = inner.args[0]
                if inner is not None and inner in values:
                    sizes.remove(size)
                    values.remove(inner)
                    jumps.append(inner > 0)
                    return where(inner > 0, 1.0, -1.0) * _product(above) / _product(below)
        return node

    return substitute(roots, {}, build), jumps


def with_exact_zeros(roots: list[Expr]) -> list[Expr]:
    """Make x − clip(x, …) zero within the bounds, where a fused product leaves its rounding."""

    def less(value: Expr, choice: Expr, depth: int = 3) -> Expr | None:
        """`value` − `choice`, if that can choose `value` itself."""
        if choice is value:
            return ZERO
        if choice.op != "where" or not depth:
            return None
        test, *branches = choice.args
        found = [less(value, branch, depth - 1) for branch in branches]
        pairs = zip(found, branches, strict=True)
        sides = [value - branch if side is None else side for side, branch in pairs]
        return None if found == [None, None] else where(test, *sides)

    def build(op: str, *args: Expr) -> Expr:
        if op == "sub" and args[0] is not args[1]:
            if (found := less(args[0], args[1])) is not None:
                return found
            if (found := less(args[1], args[0])) is not None:
                return -found
        return apply(op, *args)

    return substitute(roots, {}, build)


def _exp(value: Expr) -> Expr:
    return apply("exp", value)


def without_overflow(roots: list[Expr]) -> list[Expr]:
    """Keep 1 / (1 + exp(z)), log(1 + exp(z)), tanh(exp(z)) and their kin finite for any z.

    An exponential that a later operation can tame is carried as m · exp(s). Any s gives the same
    product, so s needs no derivative. It is zero unless the exponential is large.
    """
    nodes = walk(roots)
    tamed: set[Expr] = set()
    for node in reversed(nodes):
        if node.op in _TAMERS or (node in tamed and node.op in _LINKS):
            tamed.update(node.args)
    pairs: dict[Expr, tuple[Expr, Expr]] = {}

    def plain(node: Expr, saturate: bool = False) -> Expr:
        mantissa, scale = pairs[node]
        if scale is ZERO:
            return mantissa
        return mantissa * _exp(smaller(scale, 200.0) if saturate else scale)

    for node in nodes:
        parts = [pairs[arg] for arg in node.args]
        if node.op == "exp" and node in tamed:
            power = plain(node.args[0], True)
            scale = detach(larger(power - _LARGE, 0.0))
            pairs[node] = _exp(power - scale), scale
        elif node.op in (*_LINKS, "log") and any(scale is not ZERO for _, scale in parts):
            pairs[node] = _scaled(node.op, *parts[0], *parts[-1])
        else:
            pairs[node] = rebuilt(node, [plain(arg, node.op in _FLAT) for arg in node.args]), ZERO
    return [plain(root) for root in roots]


def _scaled(op: str, a: Expr, scale_a: Expr, b: Expr, scale_b: Expr) -> tuple[Expr, Expr]:
    match op:
        case "add" | "sub":
            scale = larger(scale_a, scale_b)
            return apply(op, a * _exp(scale_a - scale), b * _exp(scale_b - scale)), scale
        case "mul":
            return a * b, scale_a + scale_b
        case "div":
            return a / b, scale_a - scale_b
        case "neg":
            return -a, scale_a
        case "sqrt":
            return apply(op, a), scale_a * 0.5
    return apply("log", a) + scale_a, ZERO


def with_reciprocals(roots: list[Expr]) -> list[Expr]:
    """Division is slow. One reciprocal serves a value and all its tangents."""

    def build(op: str, *args: Expr) -> Expr:
        return args[0] * (1 / args[1]) if op == "div" else apply(op, *args)

    return substitute(roots, {}, build)
