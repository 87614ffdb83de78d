"""The functions a model may call. They take plain numbers too, so a model also runs as Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from freqbound.models import graph
from freqbound.models.symbol import Symbol, condition, number
from freqbound.models.tracing import note_choice


def _unary(op: str, value: Any) -> Any:
    if isinstance(value, Symbol):
        return Symbol(graph.apply(op, number(value)))
    return graph.NUMPY[op](value)


def sqrt(value: Any) -> Any:
    return _unary("sqrt", value)


def exp(value: Any) -> Any:
    return _unary("exp", value)


def log(value: Any) -> Any:
    return _unary("log", value)


def tanh(value: Any) -> Any:
    return _unary("tanh", value)


def sin(value: Any) -> Any:
    return _unary("sin", value)


def cos(value: Any) -> Any:
    return _unary("cos", value)


def where(test: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `test` holds, else `otherwise`.

    The two must meet where the choice changes, unless it changes at a fixed time.
    """
    if not any(isinstance(value, Symbol) for value in (test, then, otherwise)):
        return np.where(test, then, otherwise)[()]
    note_choice(condition(test))
    return Symbol(graph.where(condition(test), number(then), number(otherwise)))


def maximum(a: Any, b: Any) -> Any:
    if isinstance(a, Symbol) or isinstance(b, Symbol):
        return Symbol(graph.where(number(b) > number(a), number(b), number(a)))
    return np.maximum(a, b)


def minimum(a: Any, b: Any) -> Any:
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
    """A constant matrix times `values`, as a list."""
    rows = np.asarray(matrix, float)
    if not any(isinstance(value, Symbol) for value in values):
        return list(rows @ np.asarray(values, float))
    entries = [number(value) for value in values]
    return [
        Symbol(graph.total(entry * by for entry, by in zip(entries, row, strict=True)))
        for row in rows.tolist()
    ]
