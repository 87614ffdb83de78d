"""A small system with little inertia: steam and a battery, a RoCoF relay, and load shedding.

The relay trips embedded generation on top of the loss, so the nadir has a cliff where it fires.
"""

from typing import Any

from freqbound import blocks
from freqbound.models.definition import Model, Parameter


def _rhs(t: Any, x: Any, p: Any) -> list[Any]:
    f = x.deviation
    steam = blocks.TGOV1(f, name="steam", rating=p.steam, P0=1 - p.headroom, VMAX=1, VMIN=0, Dt=0)
    battery = blocks.battery(f, rating=p.battery, energy=p.stored, delay=0, inertia=0)
    tripped = blocks.rocof_relay(f, name="rocof", setting=p.rocof_setting, generation=p.embedded)
    shed = blocks.load_shedding(f, name="ufls", load=p.shed_share * p.demand)
    surplus = steam + battery + tripped + shed - p.loss - p.damping * p.demand * f
    return [surplus * p.nominal_hz / (2 * p.energy)]


model = Model(
    states=["deviation"],
    parameters={
        "energy": Parameter(20_000.0, "MW·s", "Stored kinetic energy"),
        "loss": Parameter(400.0, "MW", "Generation lost"),
        "demand": Parameter(4000.0, "MW", "Demand"),
        "damping": Parameter(0.02, "1/Hz", "Load damping"),
        "steam": Parameter(3000.0, "MW", "Rating of the steam plant that responds"),
        "headroom": Parameter(0.15, "p.u.", "Share of that rating that is spare"),
        "battery": Parameter(200.0, "MW", "Battery rating"),
        "stored": Parameter(180_000.0, "MW·s", "Energy that the battery can deliver"),
        "embedded": Parameter(150.0, "MW", "Generation behind the RoCoF relay"),
        "rocof_setting": Parameter(0.5, "Hz/s", "Measured RoCoF at which that relay fires"),
        "shed_share": Parameter(0.05, "p.u.", "Share of the demand in each of three stages"),
    },
    rhs=_rhs,
    frequency=lambda x, p: x.deviation,
    feasible=lambda p: [p.energy > 0, p.steam >= 0, p.embedded >= 0, p.shed_share >= 0],
)
