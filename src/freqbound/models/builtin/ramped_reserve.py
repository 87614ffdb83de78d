"""Reserve delivered as a ramp after a loss of generation (as used by Badesa, Teng and Strbac).

The reserve never backs off, so frequency overshoots after it recovers. Only the fall counts.
"""

from typing import Any

from freqbound.models.definition import Model, Parameter
from freqbound.models.ops import clip, minimum


def _rhs(t: Any, x: Any, p: Any) -> list[Any]:
    reserve = p.R * clip((t - p.delay) / p.Td, 0, 1) + p.R_fast * minimum(t / p.Td_fast, 1)
    return [(reserve - p.PL - p.D * p.demand * x.deviation) * (p.nominal_hz / (2 * p.E))]


def _feasible(p: Any) -> list[Any]:
    return [p.E > 0, p.Td > 0, p.Td_fast > 0, p.PL >= 0, p.R >= 0, p.R_fast >= 0, p.delay >= 0]


model = Model(
    states=["deviation"],
    parameters={
        "E": Parameter(200_000.0, "MW·s", "Stored kinetic energy"),
        "R": Parameter(2500.0, "MW", "Reserve"),
        "Td": Parameter(10.0, "s", "Time the reserve takes to ramp up"),
        "PL": Parameter(1800.0, "MW", "Generation lost"),
        "D": Parameter(0.005, "1/Hz", "Load damping"),
        "demand": Parameter(30_000.0, "MW", "Demand"),
        "delay": Parameter(0.0, "s", "Time before the reserve starts"),
        "R_fast": Parameter(0.0, "MW", "A second, fast service with no delay"),
        "Td_fast": Parameter(1.0, "s", "Time the fast service takes to ramp up"),
    },
    rhs=_rhs,
    frequency=lambda x, p: x.deviation,
    feasible=_feasible,
    direction="fall",
)
