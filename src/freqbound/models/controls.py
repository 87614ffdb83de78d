"""Relays, limiters, holds and delays, for use inside a model's `rhs`.

They have a memory, and become these operations of the graph:

    fired(condition, after, name, t)    fired_at(condition, after, name, t)
    delayed(value, delay, t)            nonwindup(state, rate, low, high, t)
    held(value, fired, t)               sampled(value, period, t)

A trigger that resets has that condition as a fifth operand.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.errors import ModelError
from freqbound.models.symbol import Symbol, condition, number
from freqbound.models.tables import lookup as lookup
from freqbound.models.tracing import TIME, is_constant, is_tracing, note_control, require
from freqbound.symbolic.graph import FALSE, Expr, apply, label, walk, where

#: A trigger's `time` until it fires: beyond any horizon, but finite, so that arithmetic works.
NEVER = 1e9


@dataclass(frozen=True, eq=False)
class Trigger:
    """`on` holds from its firing until it resets, and `time` is when it last fired."""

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


def trigger(test: Any, after: Any = 0.0, name: str | None = None, reset: Any = None) -> Trigger:
    """A relay that fires once `test` has held for `after` seconds without a break.

    Args:
        test: A comparison, such as `x.f < -1`.
        after: The pickup time in seconds: a number, or an expression of parameters.
        name: What the column `fired` calls the relay.
        reset: A comparison. The relay drops out as soon as it holds, and can fire again once it
            no longer does. Without one, the relay stays on for good.

    Returns:
        An object with `on`, a condition that holds from the firing until the reset, and `time`,
        which is when the relay last fired, or 1e9 until it has.
    """
    operands = [condition(test), _duration(after, "`after`"), label(str(name or "")), TIME]
    if reset is not None and condition(reset) is not FALSE:
        operands.append(condition(reset))
    on, time = (note_control(apply(op, *operands), "trigger") for op in ("fired", "fired_at"))
    return Trigger(Symbol(on), Symbol(time))


def held(value: Any, when: Trigger) -> Any:
    """`value` at the moment that the trigger `when` last fired; zero until it has.

    Args:
        value: An expression or a comparison. It is read just before the trigger takes effect.
        when: What `trigger` returned.
    """
    on = when.on if isinstance(when, Trigger) else when
    if not (isinstance(on, Symbol) and on.expr.op == "fired"):
        raise ModelError("held's `when` must be a trigger, as in held(x.f, trigger(x.f < -0.5)).")
    if isinstance(value, Symbol) and value.expr.is_condition:
        return held(Symbol(where(value.expr, 1.0, 0.0)), when) > 0.5
    return Symbol(note_control(apply("held", number(value), on.expr, TIME), "held"))


def sampled(value: Any, period: Any) -> Any:
    """`value` as it was at the latest of the times 0, `period`, 2 × `period` and so on.

    Args:
        value: An expression or a comparison.
        period: In seconds: a number, or an expression of parameters.
    """
    if isinstance(value, Symbol) and value.expr.is_condition:
        return sampled(Symbol(where(value.expr, 1.0, 0.0)), period) > 0.5
    seconds = _duration(period, "the period")
    require(seconds > 0, "the period is zero. Give a positive one, or use the value itself.")
    return Symbol(note_control(apply("sampled", number(value), seconds, TIME), "sampled"))


def delayed(value: Any, delay: Any) -> Any:
    """`value` as it was `delay` seconds ago; its initial value until then.

    Args:
        value: An expression or a comparison.
        delay: In seconds: a number, or an expression of parameters.
    """
    if isinstance(value, Symbol) and value.expr.is_condition:
        return delayed(Symbol(where(value.expr, 1.0, 0.0)), delay) > 0.5
    past = apply("delayed", number(value), _duration(delay, "the delay"), TIME)
    return Symbol(note_control(past, "delayed"))


def nonwindup(state: Any, rate: Any, low: Any, high: Any) -> Any:
    """The derivative of `state`: `rate`, except while that would take it beyond a bound.

    Args:
        state: The state that is limited, such as `x.valve`.
        rate: Its derivative between the bounds.
        low: Its lower bound.
        high: Its upper bound.
    """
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


def refuse_newer_controls(roots: Iterable[Expr], places: Mapping[Expr, str], user: str) -> None:
    """For a simulator that has no `held`, `sampled` or `reset`. `user` says what it simulates."""
    for node in walk(roots):
        resets = node.op in ("fired", "fired_at") and len(node.args) > 4
        if resets or node.op in ("held", "sampled"):
            what = "a trigger's `reset`" if resets else f"`{node.op}`"
            raise ModelError(
                f"{places.get(node, user)}: {user} cannot use {what}. Write it with a lag and "
                "triggers that fire once, or use it in a model of your own."
            )
