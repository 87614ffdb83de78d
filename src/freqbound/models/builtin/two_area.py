"""Two areas joined by a tie line, each with a governor and a turbine. The worse area counts."""

from typing import Any

from freqbound.models.definition import Model, Parameter


def _rhs(t: Any, x: Any, p: Any) -> list[Any]:
    return [
        (x.power1 + p.dP1 - x.tie - p.D1 * x.omega1) / (2 * p.H1),
        (-x.omega1 / p.R1 - x.valve1) / p.Tg1,
        (x.valve1 - x.power1) / p.Tt1,
        (x.power2 + p.dP2 + x.tie - p.D2 * x.omega2) / (2 * p.H2),
        (-x.omega2 / p.R2 - x.valve2) / p.Tg2,
        (x.valve2 - x.power2) / p.Tt2,
        p.Ps * (x.omega1 - x.omega2),
    ]


model = Model(
    states=["omega1", "valve1", "power1", "omega2", "valve2", "power2", "tie"],
    parameters={
        "H1": Parameter(5.0, "s", "Inertia constant of area 1"),
        "H2": Parameter(4.0, "s", "Inertia constant of area 2"),
        "D1": Parameter(0.6, "p.u.", "Load damping of area 1"),
        "D2": Parameter(0.9, "p.u.", "Load damping of area 2"),
        "R1": Parameter(0.05, "p.u.", "Droop of area 1"),
        "R2": Parameter(0.0625, "p.u.", "Droop of area 2"),
        "Tg1": Parameter(0.2, "s", "Governor time constant of area 1"),
        "Tg2": Parameter(0.3, "s", "Governor time constant of area 2"),
        "Tt1": Parameter(0.5, "s", "Turbine time constant of area 1"),
        "Tt2": Parameter(0.6, "s", "Turbine time constant of area 2"),
        "Ps": Parameter(2.0, "p.u./s", "Synchronising coefficient of the tie line"),
        "dP1": Parameter(-0.1875, "p.u.", "Power step in area 1"),
        "dP2": Parameter(0.0, "p.u.", "Power step in area 2"),
    },
    rhs=_rhs,
    frequency=lambda x, p: {"area1": p.nominal_hz * x.omega1, "area2": p.nominal_hz * x.omega2},
    feasible=lambda p: [p[f"{n}{a}"] > 0 for n in ("H", "R", "Tg", "Tt") for a in (1, 2)],
)
