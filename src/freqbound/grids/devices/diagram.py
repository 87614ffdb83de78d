"""The boxes of a device's block diagram. Each starts at rest on whatever its input starts at.

A time constant of zero passes the input straight through. A limit that the steady state lies
beyond is moved to it, and the report on the case says so.
"""

from typing import Any

from freqbound.blocks import filters
from freqbound.blocks.block import State, demand
from freqbound.grids.devices.definition import being_traced, caution, start
from freqbound.models.ops import clip, maximum, minimum
from freqbound.models.symbol import Symbol, condition, number
from freqbound.models.tracing import is_constant
from freqbound.symbolic import graph

#: Stands in for a lag of zero inside a loop, which needs a state: `maximum(p.TA, INSTANT_S)`. It
#: is a hundredth of the usual step, and the stepper is stable for a lag of any length.
INSTANT_S = 1e-4
#: A start this little beyond a limit is the rounding of the numbers in a file.
_ROUNDING = 1e-4


def reaching(value: Any, low: Any, high: Any, name: str) -> tuple[Any, Any]:
    """The limits `low` and `high`, moved as far as `value` starts beyond them."""
    first = start(value)
    below, above = maximum(start(low) - first, 0.0), maximum(first - start(high), 0.0)
    caution(below + above > _ROUNDING, f"{name} starts beyond a limit, which is moved to it")
    # A limit that moves, as with the voltage, is shifted. A fixed one must meet the start exactly.
    return (
        minimum(low, first) if is_constant(number(low)) else low - below,
        maximum(high, first) if is_constant(number(high)) else high + above,
    )


def limiter(value: Any, low: Any, high: Any, name: str = "a limiter") -> Any:
    """A windup limit."""
    return clip(value, *reaching(value, low, high, name))


def lag(value: Any, T: Any, name: str = "lag") -> Any:
    """1 / (1 + sT)"""
    return filters.lag(value, T, name=name, initial=start(value))


def limited_lag(value: Any, T: Any, low: Any, high: Any, name: str = "lag") -> Any:
    """1 / (1 + sT), with non-windup limits."""
    limits = reaching(value, low, high, name)
    return filters.limited_lag(value, T, *limits, name=name, initial=start(value))


def lead_lag(value: Any, T_lead: Any, T_lag: Any, name: str = "lead_lag") -> Any:
    """(1 + s T_lead) / (1 + s T_lag). With no lag it passes its input by."""
    caution((T_lag <= 0) & (abs(T_lead) > 0), f"{name} has a lead and no lag, and is passed by")
    state = State(name, start(value))
    gap = value - state.value
    state.moves(gap * filters.per_second(T_lag, name))
    return state.value + gap * instant_gain(T_lead, T_lag, name)


def instant_gain(T_lead: Any, T_lag: Any, name: str = "lead_lag") -> Any:
    """The share of a step that `lead_lag` passes on at once."""
    return filters.lagged(T_lag, T_lead * filters.per_second(T_lag, name), 1.0)


def washout(value: Any, T: Any, name: str = "washout") -> Any:
    """s / (1 + sT), or zero where T is."""
    demand(T >= 0, f"the time constant of {name} must be zero or more")
    state = State(name, start(value))
    rate = (value - state.value) * filters.per_second(T, name)
    state.moves(rate)
    return rate


def integrator(
    rate: Any, initial: Any, limits: tuple[Any, Any] | None = None, name: str = "integrator"
) -> Any:
    """1 / s, with non-windup `limits` if they are given."""
    state = State(name, start(initial))
    return state.moves(rate, limits and reaching(state.value, *limits, name))


def joined(test: Any, then: Any, otherwise: Any) -> Any:
    """`where` for two pieces that meet. It spares the simulator from locating a jump."""
    return Symbol(graph.where(condition(test), number(then), number(otherwise)))


def decays(state: State, per_second: Any) -> None:
    """Tell the stepper how fast `state` settles by itself, as made from the record's values.

    It finds that alone where the rate is linear in the state. The figure changes no equation: it
    only keeps a fast state from needing short steps.
    """
    being_traced().decays[number(state.value)] = number(per_second)
