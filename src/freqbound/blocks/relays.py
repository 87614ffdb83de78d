"""Protection that disconnects load or generation, for good."""

# ruff: noqa: B008
from typing import Any

from freqbound.blocks.block import NOW, block, is_zero, not_negative, relay
from freqbound.blocks.filters import washout
from freqbound.errors import ModelError
from freqbound.models.controls import Trigger
from freqbound.models.definition import Parameter
from freqbound.models.ops import where

_STAGES = 3


def _opened(fired: Trigger, delay: Any) -> Any:
    not_negative(delay=delay)
    return fired.on if is_zero(delay) else fired.on & (fired.time + delay <= NOW)


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__")


def _count(stages: Any, *settings: Any) -> int:
    if stages is not None and (isinstance(stages, bool) or not isinstance(stages, int | float)):
        raise ModelError("stages cannot be a parameter. Give a whole number.")
    counts: set[float] = {len(value) for value in settings if _is_list(value)}
    counts |= set() if stages is None else {stages}
    if len(counts) > 1 or any(count < 1 or count % 1 for count in counts):
        raise ModelError(
            f"load_shedding is given {' and '.join(map(str, sorted(counts)))} stages. "
            "Have one stage or more, and an entry for each in every list."
        )
    return int(counts.pop()) if counts else _STAGES


@block
def load_shedding(
    f: Any,
    *,
    threshold: Any = Parameter(1.0, "Hz", "Fall at which the first stage picks up"),
    spacing: Any = Parameter(0.2, "Hz", "Further fall to each next stage"),
    load: Any = Parameter(0.05, "power", "Load that each stage sheds"),
    pickup: Any = Parameter(0.1, "s", "Time that the fall must last without a break"),
    delay: Any = Parameter(0.1, "s", "Time from the relay's firing until the breaker opens"),
    stages: Any = None,
) -> Any:
    """Under-frequency load shedding, in three stages unless `stages` or a list says otherwise.

    `threshold`, `load`, `pickup` and `delay` may each be a list, with an entry for each stage.
    """
    count = _count(stages, threshold, load, pickup, delay)
    falls = threshold if _is_list(threshold) else [threshold + k * spacing for k in range(count)]
    loads, pickups, delays = (v if _is_list(v) else [v] * count for v in (load, pickup, delay))
    shed = 0.0
    for k in range(count):
        stage = relay(-f > falls[k], pickups[k], name=str(k + 1))
        shed += where(_opened(stage, delays[k]), loads[k], 0.0)
    return shed


@block
def rocof_relay(
    f: Any,
    *,
    setting: Any = Parameter(0.5, "Hz/s", "Measured RoCoF, either way, at which it picks up"),
    generation: Any = Parameter(0.02, "power", "Generation that it disconnects"),
    T: Any = Parameter(0.1, "s", "Time constant of the measurement"),
    pickup: Any = Parameter(0.0, "s", "Time that the RoCoF must last without a break"),
    delay: Any = Parameter(0.0, "s", "Time from the relay's firing until the breaker opens"),
) -> Any:
    """Loss-of-mains protection, which trips embedded generation when frequency moves fast."""
    fired = relay(abs(washout(f, T, name="meter")) > setting, pickup)
    return where(_opened(fired, delay), -generation, 0.0)
