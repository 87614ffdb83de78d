"""Rewrite a loop's operations as those that a vector unit does well."""

import math
from collections.abc import Iterable

from freqbound.models.graph import Expr, apply, substitute, where

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUND = 1.5 * 2**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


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


def lower(roots: Iterable[Expr], registers: Iterable[Expr]) -> list[Expr]:
    """Fuse multiplications into additions, and expand exp and tanh, inside the loop.

    LLVM's own fusing depends on how often a product is used, which would make a value differ in
    its last bit with and without gradients. This rule looks only at the operands.
    """
    # For each value that changes in the loop, how many operations' time it takes to be ready.
    ready = dict.fromkeys(registers, 0)

    def lateness(product: Expr) -> int:
        return ready.get(product, -1) if product.op == "mul" else -1

    def build(op: str, *args: Expr) -> Expr:
        if ready.keys().isdisjoint(args):
            return apply(op, *args)
        a, b = args[0], args[-1]
        # Of two products the later one is fused, which shortens the wait after a division.
        if op in ("add", "sub") and lateness(b) >= max(lateness(a), 0):
            node = apply("fma" if op == "add" else "fnma", *b.args, a)
        elif op in ("add", "sub") and lateness(a) >= 0:
            node = apply("fma" if op == "add" else "fms", *a.args, b)
        elif op in ("exp", "tanh"):
            node = _exp(a) if op == "exp" else _tanh(a)
        else:
            node = a if op == "detach" else apply(op, *args)
        latest = max((ready.get(arg, 0) for arg in node.args), default=0)
        ready.setdefault(node, latest + (4 if op in ("div", "sqrt") else 1))
        return node

    return substitute(roots, {}, build)
