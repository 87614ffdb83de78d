"""The boxes of a block diagram. Each adds one state, which starts at rest for the input `initial`.

A time constant of zero passes the input straight through. If it is the plain number 0, the box
adds no state.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from freqbound.blocks.block import State, demand, is_zero
from freqbound.models.controls import delayed
from freqbound.models.ops import clip, exp, log, maximum, where
from freqbound.models.symbol import Symbol

#: Where a diagram remembers its last time step, a state follows the signal with this lag. It is
#: the shortest that PSS/E's data commonly have, and over two steps of half a cycle.
MEMORY_S = 0.02
#: A vertical step in a curve is spread over this, which is the last digit of most tables.
_STEP_WIDTH = 1e-3


def per_second(T: Any, name: str) -> Any:
    """1 / T, or zero where T is, so that a state that is passed by stays still."""
    demand(T >= 0, f"the time constant of {name} must be zero or more")
    return where(T > 0, 1 / where(T > 0, T, 1.0), 0.0)


def lagged(T: Any, state: Any, value: Any) -> Any:
    """`state`, or `value` itself where the time constant is zero."""
    # exp(log(0)) is 0 with no slope. So the gradient for a sampled T of exactly zero, which
    # passing the state by would make 0, is null instead.
    return where(T > 0, state, value + exp(log(T)) if isinstance(T, Symbol) else value)


def lag(value: Any, T: Any, *, name: str = "lag", initial: Any = 0.0) -> Any:
    """1 / (1 + sT)

    Args:
        value: The input.
        T: The time constant in seconds. Zero passes the input through.
        name: Of the state that it adds.
        initial: The input at which it starts at rest.
    """
    if is_zero(T):
        return value
    state = State(name, initial)
    return lagged(T, state.moves((value - state.value) * per_second(T, name)), value)


def limited_lag(
    value: Any, T: Any, low: Any, high: Any, *, name: str = "lag", initial: Any = 0.0
) -> Any:
    """1 / (1 + sT), with non-windup limits.

    Args:
        value: The input.
        T: The time constant in seconds. Zero leaves only the limits.
        low: The lowest output.
        high: The highest output.
        name: Of the state that it adds.
        initial: The input at which it starts at rest.
    """
    if is_zero(T):
        return clip(value, low, high)
    state = State(name, initial)
    state.moves((value - state.value) * per_second(T, name), within=(low, high))
    return lagged(T, state.value, clip(value, low, high))


def lead_lag(value: Any, T_lead: Any, T_lag: Any, *, name: str = "lead_lag") -> Any:
    """(1 + s T_lead) / (1 + s T_lag)

    Args:
        value: The input. The box starts at rest for an input of zero.
        T_lead: The numerator's time constant in seconds.
        T_lag: The denominator's. It may be zero only if `T_lead` is.
        name: Of the state that it adds.
    """
    no_derivative = (T_lag > 0) | ((T_lead >= 0) & (T_lead <= 0))
    demand(no_derivative, f"{name} has a lead and no lag. Make the lag above zero, or the lead 0")
    slow = lag(value, T_lag, name=name)
    return slow + (value - slow) * (T_lead * per_second(T_lag, name))


def washout(value: Any, T: Any, *, name: str = "washout", initial: Any = 0.0) -> Any:
    """s / (1 + sT): the rate of change, as a meter with this time constant reads it.

    Args:
        value: The input.
        T: The time constant in seconds, above zero.
        name: Of the state that it adds.
        initial: The input at which it starts at rest.
    """
    demand(T > 0, f"the time constant of {name} must be above zero")
    state = State(name, initial)
    rate = (value - state.value) / T
    state.moves(rate)
    return rate


def late(value: Any, delay: Any) -> Any:
    """`value` as it was `delay` ago. With no delay it does not go through a memory."""
    return value if is_zero(delay) else where(delay > 0, delayed(value, delay), value)


def curve(value: Any, points: Sequence[tuple[Any, Any]], name: str) -> Any:
    """Straight lines through `points`, level beyond the ends. Unused points at the end are 0, 0."""
    result = points[0][1]
    for (left, first), (right, last) in pairwise(points):
        demand((right >= left) | (abs(right) <= 0), f"the points of {name} must not decrease")
        used = (right > left) | (right > 0)
        along = clip((value - left) / maximum(right - left, _STEP_WIDTH), 0.0, 1.0)
        result = result + where(used, last - first, 0.0) * along
    return result


def backlash(value: Any, play: Any, *, name: str = "backlash") -> Any:
    """A linkage that stays where it is until `value`, which starts at zero, is `play` away."""
    last = State(name)
    position = clip(last.value, value - play, value + play)
    last.moves((position - last.value) / MEMORY_S)
    return position
