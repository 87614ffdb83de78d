"""Rewrite operations as those that a vector unit does well."""

import math
from collections.abc import Callable, Iterable
from functools import partial

from freqbound.symbolic.graph import Expr, apply, lift, substitute, walk, where

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUND = 1.5 * 2**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# π in three parts. The first two are short, so that a whole number times either is exact.
_PI_PARTS = 3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21


def _exponential(x: Expr) -> tuple[Expr, Expr]:
    """Return s and q with exp(x) = s·(1 + q). The C library would take one lane at a time."""
    rounded = apply("fma", x, 1 / math.log(2), _ROUND)
    whole = rounded - _ROUND
    rest = apply("fnma", whole, _LN2_LOW, apply("fnma", whole, _LN2_HIGH, x))
    series = apply("fma", rest, 1 / math.factorial(13), 1 / math.factorial(12))
    for order in range(11, 0, -1):
        series = apply("fma", series, rest, 1 / math.factorial(order))
    return apply("two_to_the", rounded), series * rest


def _exp(x: Expr) -> Expr:
    scale, excess = _exponential(x)
    return where(x > 709, math.inf, where(x < -708, 0.0, apply("fma", scale, excess, scale)))


def _tanh(x: Expr) -> Expr:
    scale, excess = _exponential(2 * where(abs(x) > 20, 20.0, abs(x)))
    less_one = apply("fma", scale, excess, scale - 1)
    size = less_one / (less_one + 2)
    return where(x < 0, -size, size)


def _series(square: Expr, coefficients: list[float]) -> Expr:
    result = lift(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = apply("fma", result, square, coefficient)
    return result


def _wave(x: Expr, offset: float) -> Expr:
    """sin(x + offset·π), from the distance to its nearest zero, so that it is exact there too."""
    whole = apply("fma", x, 1 / math.pi, offset) + _ROUND - _ROUND
    rest = x
    for part in _PI_PARTS:
        rest = apply("fnma", whole - offset, part, rest)
    odd = apply("fnma", apply("fma", whole, 0.5, _ROUND) - _ROUND, 2.0, whole)
    terms = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
    return (rest * apply("fnma", abs(odd), 2.0, 1.0)) * _series(rest * rest, terms)


def _log(x: Expr) -> Expr:
    # Numbers at either end of the range are first moved towards its middle.
    shift = where(x < 1e-150, -512.0, where(x > 1e150, 512.0, 0.0))
    middling = x * apply("two_to_the", _ROUND - shift)
    whole = (apply("rough_log2", middling) + 0.08 + _ROUND) - _ROUND
    near_one = middling * apply("two_to_the", _ROUND - whole)
    ratio = (near_one - 1) / (near_one + 1)
    rest = ratio * _series(ratio * ratio, [2 / (2 * n + 1) for n in range(11)])
    value = apply("fma", whole + shift, _LN2_HIGH, apply("fma", whole + shift, _LN2_LOW, rest))
    return where(x > 0, where(x < math.inf, value, x), where(x >= 0, -math.inf, math.nan))


def _arctan(x: Expr) -> Expr:
    """From the nearest of 0, 45° and 90°, which leaves a tangent of at most tan 22.5°."""
    size = abs(x)
    middle, steep = size > math.sqrt(2) - 1, size > math.sqrt(2) + 1
    rise = where(steep, -1.0, where(middle, size - 1, size))
    rest = rise / where(steep, size, where(middle, size + 1, 1.0))
    terms = [(-1) ** n / (2 * n + 1) for n in range(20)]
    nearest = where(steep, math.pi / 2, where(middle, math.pi / 4, 0.0))
    angle = apply("fma", rest, _series(rest * rest, terms), nearest)
    return where(x < 0, -angle, angle)


_EXPANSIONS: dict[str, Callable[[Expr], Expr]] = {
    "exp": _exp,
    "tanh": _tanh,
    "sin": partial(_wave, offset=0.0),
    "cos": partial(_wave, offset=0.5),
    "log": _log,
    "arctan": _arctan,
}


def _by_angles(roots: list[Expr]) -> list[Expr]:
    """Where many waves take differences of few angles, as between machines, expand them."""
    waves = (node.args[0] for node in walk(roots) if node.op in ("sin", "cos"))
    differences = {argument for argument in waves if argument.op == "sub"}
    if (
        len(differences) < 2 * len({angle for each in differences for angle in each.args})
        or not differences
    ):
        return roots

    def build(op: str, *args: Expr) -> Expr:
        if op not in ("sin", "cos") or args[0] not in differences:
            return apply(op, *args)
        (sin_a, cos_a), (sin_b, cos_b) = ((apply("sin", x), apply("cos", x)) for x in args[0].args)
        return sin_a * cos_b - cos_a * sin_b if op == "sin" else cos_a * cos_b + sin_a * sin_b

    return substitute(roots, {}, build)


def lower(roots: Iterable[Expr]) -> list[Expr]:
    """Fuse multiplications into additions, and expand the functions that C would call.

    LLVM's own fusing depends on how often a product is used, which would make a value differ in
    its last bit with and without gradients. This rule looks only at the operands.
    """
    roots = _by_angles(list(roots))
    # For each value, how many operations' time it takes to be ready.
    ready: dict[Expr, int] = {}

    def lateness(product: Expr) -> int:
        return ready.get(product, -1) if product.op == "mul" else -1

    def build(op: str, *args: Expr) -> Expr:
        if all(arg.op in ("const", "truth") for arg in args):
            return apply(op, *args)
        a, b = args[0], args[-1]
        # Of two products the later one is fused, which shortens the wait after a division.
        if op in ("add", "sub") and lateness(b) >= max(lateness(a), 0):
            node = apply("fma" if op == "add" else "fnma", *b.args, a)
        elif op in ("add", "sub") and lateness(a) >= 0:
            node = apply("fma" if op == "add" else "fms", *a.args, b)
        elif op in _EXPANSIONS:
            node = _EXPANSIONS[op](a)
        else:
            node = a if op == "detach" else apply(op, *args)
        latest = max((ready.get(arg, 0) for arg in node.args), default=0)
        ready.setdefault(node, latest + (4 if op in ("div", "sqrt") else 1))
        return node

    return substitute(roots, {}, build)
