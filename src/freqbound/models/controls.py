"""Relays, limiters, tables and delays, for use inside a model's `rhs`.

Those with a memory become operations of the graph, with the time as their last operand:

    fired(condition, after, name, t)    fired_at(condition, after, name, t)
    delayed(value, delay, t)            nonwindup(state, rate, low, high, t)
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from freqbound.errors import ModelError
from freqbound.models.symbol import Symbol, condition, number
from freqbound.models.tracing import (
    TIME,
    is_constant,
    is_tracing,
    note_choice,
    note_control,
    require,
)
from freqbound.symbolic.graph import TRUE, Expr, apply, label, where

#: A trigger's `time` until it fires: beyond any horizon, but finite, so that arithmetic works.
NEVER = 1e9


@dataclass(frozen=True, eq=False)
class Trigger:
    """`on` is a condition that holds once it has fired, and `time` is when that was."""

    on: Any
    time: Any

    def __bool__(self) -> bool:
        raise ModelError("a trigger has no value yet. Use where(its_name.on, a, b).")


def _duration(value: Any, what: str) -> Expr:
    seconds = number(value)
    if not is_constant(seconds):
        raise ModelError(f"{what} changes over time. Give a number, or one made from parameters.")
    require(seconds >= 0, f"{what} is negative. Give zero or more seconds.")
    return seconds


def trigger(test: Any, after: Any = 0.0, name: str | None = None) -> Trigger:
    """A relay that fires, for good, once `test` has held for `after` seconds without a break.

    `name` is what the column `fired` calls it.
    """
    operands = condition(test), _duration(after, "`after`"), label(str(name or "")), TIME
    on, time = (note_control(apply(op, *operands), "trigger") for op in ("fired", "fired_at"))
    return Trigger(Symbol(on), Symbol(time))


def delayed(value: Any, delay: Any) -> Any:
    """`value` as it was `delay` seconds ago; its initial value until then."""
    if isinstance(value, Symbol) and value.expr.is_condition:
        return delayed(Symbol(where(value.expr, 1.0, 0.0)), delay) > 0.5
    past = apply("delayed", number(value), _duration(delay, "the delay"), TIME)
    return Symbol(note_control(past, "delayed"))


def nonwindup(state: Any, rate: Any, low: Any, high: Any) -> Any:
    """The derivative of `state`: `rate`, except while that would take it beyond a bound."""
    if not is_tracing():
        held = ((state >= high) & (rate > 0)) | ((state <= low) & (rate < 0))
        return np.where(held, 0.0, rate)[()]
    x, bottom, top = number(state), number(low), number(high)
    if not (x.op == "var" and x.data.startswith("x.")):
        raise ModelError(
            "nonwindup's first argument must be the state that it limits, such as x.valve. "
            "To limit any other value, use clip."
        )
    require(bottom <= top, "nonwindup's low bound is above its high bound. Swap them.")
    return Symbol(note_control(apply("nonwindup", x, number(rate), bottom, top, TIME), "nonwindup"))


def lookup(value: Any, points: Sequence[Any], values: Sequence[Any]) -> Any:
    """Straight lines through (`points`, `values`), level beyond the ends.

    `points` must not decrease. Two equal ones make a step.
    """
    if not hasattr(points, "__len__") or not hasattr(values, "__len__"):
        raise ModelError("lookup needs two lists, as in lookup(x.f, [0, 0.5], [0, 1]).")
    if len(points) != len(values) or not len(points):
        raise ModelError(
            f"lookup has {len(points)} point(s) and {len(values)} value(s). "
            "Give at least one point, and a value for each."
        )
    if not any(isinstance(item, Symbol) for item in (value, *points, *values)):
        return np.interp(value, points, values)
    at, xs, ys = number(value), [number(x) for x in points], [number(y) for y in values]
    pieces = [ys[0]]
    for (left, right), (first, last) in zip(pairwise(xs), pairwise(ys), strict=True):
        require(left <= right, "lookup's points decrease. List them from lowest to highest.")
        if (right > left) is not TRUE:  # It may be a step.
            note_choice(at < left)
        slope = (last - first) / where(right > left, right - left, 1.0)
        pieces.append(first if first is last else first + slope * (at - left))
    pieces.append(ys[-1])

    def between(first: int, last: int) -> Expr:
        if first == last:
            return pieces[first]
        middle = (first + last) // 2
        return where(at < xs[middle], between(first, middle), between(middle + 1, last))

    return Symbol(between(0, len(xs)))
