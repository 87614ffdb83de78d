"""The raced models as a user of another solver would write them, in plain arithmetic.

`rhs(x, p, m)` takes the states, the parameters by name, and the solver's `sin`, `relu` and `after`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from raced_models import ANGLE, swing


@dataclass(frozen=True)
class Equations:
    rhs: Callable[[Sequence[Any], Any, Any], Sequence[Any]]
    initial: Callable[[Any], Sequence[Any]]
    #: The states that are frequencies, and what turns them into Hz.
    outputs: Sequence[int]
    hz: float = 50.0
    #: What the contingencies may override.
    defaults: dict[str, float] = field(default_factory=dict)


def _adaptive_inertia(x: Sequence[Any], p: Any, m: Any) -> list[Any]:
    omega, rate = x
    inertia, damping = 6 - p.K11 * omega - p.K12 * rate, 5 - p.K21 * omega - p.K22 * rate
    force = -0.012 - omega * (1 / 0.6) - damping * (0.1 * omega + rate)
    return [rate, force / inertia - 0.1 * rate]


def _droop(value: Any, gain: Any, band: float, limit: Any, m: Any) -> Any:
    order = gain * (m.relu(-value - band) - m.relu(value - band))
    return order - m.relu(order - limit) + m.relu(-order - limit)


def _reheat(x: Sequence[Any], p: Any, m: Any) -> list[Any]:
    omega, reheater = x
    order = _droop(omega, 0.95 / p.R, 0.015 / 50, p.headroom, m)
    power = reheater + p.FH * (order - reheater)
    return [(power + p.dP - p.D * omega) / (2 * p.H), (order - reheater) / p.TR]


def _two_area(x: Sequence[Any], p: Any, m: Any) -> list[Any]:
    omega1, valve1, power1, omega2, valve2, power2, tie = x
    return [
        (power1 + p.dP1 - tie - 0.6 * omega1) / (2 * p.H1),
        (-omega1 / p.R1 - valve1) * 5,
        (valve1 - power1) * 2,
        (power2 + p.dP2 + tie - 0.9 * omega2) / (2 * p.H2),
        (-omega2 / p.R2 - valve2) * (1 / 0.3),
        (valve2 - power2) * (1 / 0.6),
        2 * (omega1 - omega2),
    ]


def _island(x: Sequence[Any], p: Any, m: Any) -> list[Any]:
    deviation, diesel, battery = x
    imbalance = diesel + battery - p.loss - 0.2 * m.after(2.0) - 0.6 * deviation
    return [
        25 * imbalance / p.energy,
        (-6 * deviation - diesel) * 0.25,
        (_droop(deviation, 8, 0.05, p.battery, m) - battery) * (1 / 0.3),
    ]


EQUATIONS = {
    "paper": Equations(
        _adaptive_inertia, lambda p: [0.0, -0.24 / (6 + (36 + 0.48 * p.K12) ** 0.5)], [0]
    ),
    "reheat": Equations(_reheat, lambda p: [0.0] * 2, [0], defaults={"dP": -0.1, "TR": 8.0}),
    "two_area": Equations(_two_area, lambda p: [0.0] * 7, [0, 3], defaults={"dP1": 0, "dP2": 0}),
    "own_model": Equations(_island, lambda p: [0.0] * 3, [0], hz=1.0),
    "ten_machines": Equations(
        lambda x, p, m: swing(list(x), p, m.sin), lambda p: [*ANGLE, *[0.0] * 20], range(10, 20)
    ),
}
