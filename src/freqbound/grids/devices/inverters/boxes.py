"""The boxes that WECC's renewable models share."""

from typing import Any

from freqbound.blocks.filters import MEMORY_S
from freqbound.grids.devices import State, caution, decays, reaching, start
from freqbound.models.ops import clip, maximum, minimum, where

#: Beyond any current, power or rate per unit.
UNLIMITED = 1e4
#: The diagrams' floor under a voltage that divides.
LEAST_VOLTAGE = 0.01


def band(value: Any, below: Any, above: Any) -> Any:
    """What lies outside a deadband. Files give its lower edge with either sign."""
    return value - clip(value, -abs(below), abs(above))


def limit_or_none(limit: Any, name: str) -> Any:
    """The size of a limit. One of zero, which would stop the plant, is read as none."""
    caution(abs(limit) <= 0, f"{name} is zero, which is read as no limit")
    return where(abs(limit) > 0, abs(limit), UNLIMITED)


def follow(
    state: State,
    target: Any,
    T: Any,
    rates: tuple[Any, Any] | None = None,
    limits: tuple[Any, Any] | None = None,
    running: Any = 1.0,
) -> Any:
    """Make `state` a lag of `target`, and return its rate. It stands still while `running` is 0."""
    rate = (target - state.value) / T
    rate = running * (clip(rate, *rates) if rates else rate)
    state.moves(rate, limits)
    decays(state, 1 / T)
    return rate


def pi(
    error: Any,
    Kp: Any,
    Ki: Any,
    initial: Any,
    limits: tuple[Any, Any],
    name: str,
    running: Any = 1.0,
) -> Any:
    """Kp + Ki/s, whose integral stops while the output is at a limit, or `running` is 0."""
    integral = State(name, start(initial - Kp * error))
    output = Kp * error + integral.value
    low, high = reaching(output, *limits, f"the {name.replace('_', ' ')}")
    # To stop it dead would make it start and stop in every step while the error shrinks.
    room = minimum(low - output, 0.0) / MEMORY_S, maximum(high - output, 0.0) / MEMORY_S
    integral.moves(running * clip(Ki * error, *room))
    decays(integral, 0.0)
    return clip(output, low, high)
