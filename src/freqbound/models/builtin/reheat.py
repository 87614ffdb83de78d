"""System frequency response with a reheat turbine (Anderson and Mirheydar, 1990)."""

from typing import Any

from freqbound.models.definition import Model, Parameter
from freqbound.models.ops import clip, deadband

UNLIMITED = 1e6


def _rhs(t: Any, x: Any, p: Any) -> list[Any]:
    # The limit acts on the governor's order, so the reheater cannot wind up beyond it.
    order = -p.Km / p.R * deadband(x.omega, p.deadband / p.nominal_hz)
    order = clip(order, -p.headroom, p.headroom)
    power = p.FH * order + (1 - p.FH) * x.reheater
    return [(power + p.dP - p.D * x.omega) / (2 * p.H), (order - x.reheater) / p.TR]


model = Model(
    states=["omega", "reheater"],
    parameters={
        "H": Parameter(4.0, "s", "Inertia constant"),
        "D": Parameter(1.0, "p.u.", "Load damping"),
        "R": Parameter(0.05, "p.u.", "Governor droop"),
        "Km": Parameter(0.95, "p.u.", "Mechanical power gain"),
        "FH": Parameter(0.3, "p.u.", "Share of power from the high-pressure stage"),
        "TR": Parameter(8.0, "s", "Reheat time constant"),
        "dP": Parameter(-0.1, "p.u.", "Power step; negative for a loss of generation"),
        "deadband": Parameter(0.0, "Hz", "The governor ignores deviations within this"),
        "headroom": Parameter(UNLIMITED, "p.u.", "Most power the governor can order, either way"),
    },
    rhs=_rhs,
    frequency=lambda x, p: p.nominal_hz * x.omega,
    feasible=lambda p: [p.H > 0, p.R > 0, p.TR > 0, p.deadband >= 0, p.headroom >= 0],
)
