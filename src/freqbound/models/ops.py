"""The functions a model may call. They take plain numbers too, so a model also runs as Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from freqbound.errors import ModelError
from freqbound.models.symbol import Symbol, condition, number
from freqbound.models.tracing import note_choice
from freqbound.symbolic import graph


def _unary(op: str, value: Any) -> Any:
    if isinstance(value, Symbol):
        return Symbol(graph.apply(op, number(value)))
    return graph.NUMPY[op](value)


def sqrt(value: Any) -> Any:
    """The square root of `value`."""
    return _unary("sqrt", value)


def exp(value: Any) -> Any:
    """e to the power of `value`."""
    return _unary("exp", value)


def log(value: Any) -> Any:
    """The natural logarithm of `value`."""
    return _unary("log", value)


def tanh(value: Any) -> Any:
    """The hyperbolic tangent of `value`."""
    return _unary("tanh", value)


def sin(value: Any) -> Any:
    """The sine of `value`, which is in radians."""
    return _unary("sin", value)


def cos(value: Any) -> Any:
    """The cosine of `value`, which is in radians."""
    return _unary("cos", value)


def arctan(value: Any) -> Any:
    """The angle whose tangent is `value`, in radians."""
    return _unary("arctan", value)


def where(test: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `test` holds, else `otherwise`. The two need not meet."""
    if not any(isinstance(value, Symbol) for value in (test, then, otherwise)):
        return np.where(test, then, otherwise)[()]
    note_choice(condition(test))
    return Symbol(graph.where(condition(test), number(then), number(otherwise)))


def maximum(a: Any, b: Any) -> Any:
    """The larger of `a` and `b`."""
    if isinstance(a, Symbol) or isinstance(b, Symbol):
        return Symbol(graph.where(number(b) > number(a), number(b), number(a)))
    return np.maximum(a, b)


def minimum(a: Any, b: Any) -> Any:
    """The smaller of `a` and `b`."""
    if isinstance(a, Symbol) or isinstance(b, Symbol):
        return Symbol(graph.where(number(a) > number(b), number(b), number(a)))
    return np.minimum(a, b)


def clip(value: Any, low: Any, high: Any) -> Any:
    """`value`, held between `low` and `high`."""
    return minimum(maximum(value, low), high)


def deadband(value: Any, width: Any) -> Any:
    """Zero within ±`width`, and the part of `value` beyond it outside."""
    return value - clip(value, -width, width)


def matvec(matrix: Any, values: Sequence[Any]) -> list[Any]:
    """A constant `matrix` times `values`, as a list. A large one is compiled as a loop."""
    rows = np.asarray(matrix, float)
    if rows.ndim != 2 or rows.shape[1] != len(values):
        raise ModelError(
            f"matvec has a matrix of shape {rows.shape} and {len(values)} value(s). "
            "Give rows with one entry for each value."
        )
    if not any(isinstance(value, Symbol) for value in values):
        return list(rows @ np.asarray(values, float))
    vector = graph.apply("pack", *map(number, values))

    def product(row: list[float]) -> graph.Expr:
        if np.count_nonzero(row) > 4 and rows.size > 64:
            return graph.dot(tuple(row), vector)
        return graph.total(number(value) * by for value, by in zip(values, row, strict=True) if by)

    return [Symbol(product(row)) for row in rows.tolist()]
