"""State feedback on virtual inertia and damping (Xu, Chen, Ge, Chu and Teng).

The second-order equation is derived for constant inertia and damping, which the feedback then
varies. It is implemented as published.
"""

from typing import Any

from freqbound.models.definition import Model, Parameter
from freqbound.models.ops import sqrt


def _inertia(x: Any, p: Any) -> Any:
    return p.M0 - p.K11 * x.omega - p.K12 * x.rate


def _discriminant(p: Any) -> Any:
    return p.M0**2 - 4 * p.K12 * p.dP


def _rhs(t: Any, x: Any, p: Any) -> list[Any]:
    damping = p.D0 - p.K21 * x.omega - p.K22 * x.rate
    force = p.dP / p.tau - x.omega / (p.r * p.tau) - damping * (x.omega / p.tau + x.rate)
    return [x.rate, force / _inertia(x, p) - x.rate / p.tau]


def _initial(p: Any) -> list[Any]:
    # The paper's root of K12·ω̇² − M0·ω̇ + dP, rewritten so that it is smooth through K12 = 0.
    return [0.0, 2 * p.dP / (p.M0 + sqrt(_discriminant(p)))]


model = Model(
    states=["omega", "rate"],
    parameters={
        "dP": Parameter(-0.12, "p.u.", "Power step; negative for a loss of generation"),
        "M0": Parameter(6.0, "s", "Nominal inertia"),
        "D0": Parameter(5.0, "p.u.", "Nominal damping"),
        "r": Parameter(0.06, "p.u.", "Governor droop"),
        "tau": Parameter(10.0, "s", "Governor time constant"),
        "K11": Parameter(0.0, "s", "Gain from frequency to inertia"),
        "K12": Parameter(0.0, "s²", "Gain from RoCoF to inertia"),
        "K21": Parameter(0.0, "p.u.", "Gain from frequency to damping"),
        "K22": Parameter(0.0, "s", "Gain from RoCoF to damping"),
    },
    rhs=_rhs,
    initial=_initial,
    frequency=lambda x, p: p.nominal_hz * x.omega,
    feasible=lambda p: [_discriminant(p) > 0, p.M0 > 0, p.r > 0, p.tau > 0],
    valid=lambda x, p: [_inertia(x, p) > 0],
)
