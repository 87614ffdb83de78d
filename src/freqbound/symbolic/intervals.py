"""Interval arithmetic: expressions for the least and the most that another expression can be.

The bounds hold to rounding, but are seldom reached, since each use of an input is bounded apart
from the others. See Moore, Kearfott and Cloud, Introduction to Interval Analysis.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from freqbound.symbolic.graph import (
    Expr,
    apply,
    clamp,
    dot,
    larger,
    lift,
    smaller,
    walk,
    where,
)

#: Stands for infinity, which would give NaN when multiplied by zero. Its square is finite.
_HUGE = 1e150


class Interval(NamedTuple):
    """For a condition, `low` is whether it must hold and `high` is whether it may."""

    low: Expr
    high: Expr

    @classmethod
    def around(cls, *values: Expr) -> "Interval":
        low = values[0]
        for value in values[1:]:
            low = smaller(low, value)
        return cls(low, larger(*values))

    @property
    def is_point(self) -> bool:
        return self.low is self.high

    @property
    def width(self) -> Expr:
        return self.high - self.low

    @property
    def least_size(self) -> Expr:
        return larger(self.low, -self.high, 0.0)


def enclose(roots: Iterable[Expr], inputs: Mapping[Expr, Interval]) -> dict[Expr, Interval]:
    """The interval of every node under `roots`, while the keys of `inputs` stay within theirs."""
    found = dict(inputs)
    for node in walk(roots, inputs.__contains__):
        parts = [found[arg] for arg in node.args]
        steady = all(found[arg].low is arg is found[arg].high for arg in node.args)
        found[node] = Interval(node, node) if steady else _interval(node, parts)
    return found


def _interval(node: Expr, parts: list[Interval]) -> Interval:
    op, a, b = node.op, parts[0], parts[-1]
    match op:
        case "add":
            return Interval(a.low + b.low, a.high + b.high)
        case "sub":
            return Interval(a.low - b.high, a.high - b.low)
        case "neg":
            return Interval(-a.high, -a.low)
        case "mul" if node.args[0] is node.args[1]:
            return _product(_size(a), _size(a))
        case "mul":
            return _product(a, b)
        case "div":
            return _product(a, _reciprocal(b))
        case "abs":
            return _size(a)
        case "sqrt" | "exp" | "log" | "tanh" | "arctan":
            return _rising(op, a)
        case "sin" | "cos":
            return _wave(op, a)
        case "pow":
            return _power(a, b)
        case "gt" | "ge":
            return Interval(apply(op, a.low, b.high), apply(op, a.high, b.low))
        case "and" | "or" | "pack":
            return Interval(*(apply(op, *ends) for ends in zip(*parts, strict=True)))
        case "not":
            return Interval(~a.high, ~a.low)
        case "where":
            return _choice(*parts)
        case "dot":
            ups, downs = (tuple(side(by, 0.0) for by in node.data) for side in (max, min))
            low = dot(ups, a.low) + dot(downs, a.high)
            return Interval(low, dot(ups, a.high) + dot(downs, a.low))
    raise NotImplementedError(op)


def _size(a: Interval) -> Interval:
    return Interval(a.least_size, larger(-a.low, a.high))


def _product(a: Interval, b: Interval) -> Interval:
    low, high = Interval.around(*dict.fromkeys(x * y for x in a for y in b))
    if a.is_point or b.is_point:
        return Interval(low, high)
    return Interval(clamp(low, -_HUGE, _HUGE), clamp(high, -_HUGE, _HUGE))


def _reciprocal(a: Interval) -> Interval:
    if a.is_point:
        return Interval(1 / a.low, 1 / a.low)
    apart = a.least_size > 1 / _HUGE
    return Interval(where(apart, 1 / a.high, -_HUGE), where(apart, 1 / a.low, _HUGE))


def _rising(op: str, a: Interval) -> Interval:
    """A function that rises with its argument, over the part of `a` where it has a value."""
    least = {"sqrt": 0.0, "log": 1 / _HUGE}.get(op, -_HUGE)
    most = math.log(_HUGE) if op == "exp" else _HUGE
    return Interval(*(apply(op, clamp(end, least, most)) for end in a))


def _wave(op: str, a: Interval) -> Interval:
    """Within half a period, it passes a crest only if its slope turns from rising to falling."""
    low, high = Interval.around(*(apply(op, end) for end in a))
    first, last = (apply("cos", end) if op == "sin" else -apply("sin", end) for end in a)
    wide = ~(a.width < math.pi)
    return Interval(
        where(wide | ((first < 0) & (last > 0)), -1.0, low),
        where(wide | ((first > 0) & (last < 0)), 1.0, high),
    )


def _power(base: Interval, power: Interval) -> Interval:
    """Its size is greatest and least at corners. A negative base can give either sign."""
    corners = (apply("pow", size, by) for size in _size(base) for by in power)
    low, high = (smaller(end, _HUGE) for end in Interval.around(*dict.fromkeys(corners)))
    if not power.is_point:
        return Interval(where(base.low < 0, -high, low), high)
    odd, negative = apply("pow", lift(-1.0), power.low) < 0, base.high < 0
    return Interval(where(odd & (base.low < 0), -high, low), where(odd & negative, -low, high))


def _choice(test: Interval, then: Interval, otherwise: Interval) -> Interval:
    def pick(a: Expr, b: Expr, either: Expr) -> Expr:
        return where(test.low, a, b if test.is_point else where(test.high, either, b))

    return Interval(
        pick(then.low, otherwise.low, smaller(then.low, otherwise.low)),
        pick(then.high, otherwise.high, larger(then.high, otherwise.high)),
    )
