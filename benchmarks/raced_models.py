"""Models of the race that are neither built in nor examples."""

import math
from typing import Any

from freqbound import Model, Parameter, sin

MACHINES = range(10)
INERTIA = [3.0 + 0.5 * (3 * i % 10) for i in MACHINES]
#: Synchronising power between each pair, in p.u. It falls with their distance around a ring.
COUPLING = {(i, j): 0.6 / min(j - i, 10 - j + i) for i in MACHINES for j in MACHINES if i < j}
ANGLE = [0.25 * math.sin(0.2 * math.pi * i) for i in MACHINES]


def swing(x: list[Any], p: Any, sine: Any) -> list[Any]:
    """Angles, speeds and governors of ten machines at 50 Hz. The first loses some of its power."""
    angle, speed, power = x[:10], x[10:20], x[20:]
    surplus = [power[i] - 2 * speed[i] for i in MACHINES]
    surplus[0] = surplus[0] - p.loss
    for (i, j), strength in COUPLING.items():
        flow = strength * (sine(angle[i] - angle[j]) - math.sin(ANGLE[i] - ANGLE[j]))
        surplus[i], surplus[j] = surplus[i] - flow, surplus[j] + flow
    return [
        *(100 * math.pi * speed[i] for i in MACHINES),
        *(surplus[i] / (2 * getattr(p, f"H{i}")) for i in MACHINES),
        *((-20 * speed[i] - power[i]) / (2 + 0.3 * i) for i in MACHINES),
    ]


STATES = [f"{kind}{i}" for kind in ("angle", "speed", "power") for i in MACHINES]
ten_machines = Model(
    states=STATES,
    parameters={
        **{f"H{i}": Parameter(INERTIA[i], "s", "Inertia constant") for i in MACHINES},
        "loss": Parameter(0.5, "p.u.", "Power lost at the first machine"),
    },
    rhs=lambda t, x, p: swing([getattr(x, name) for name in STATES], p, sin),
    initial=lambda p: [*ANGLE, *[0.0] * 20],
    frequency=lambda x, p: {f"machine{i}": 50 * getattr(x, f"speed{i}") for i in MACHINES},
)
