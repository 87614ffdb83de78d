"""The fleet of examples/fleet.py as a model that is small enough to learn a constraint for.

The nuclear unit trips, and a battery and three technologies of governor answer. Headroom is pooled
by technology, so a full unit borrows another's room. Use `model.fleet` for a schedule to rely on.
"""

from typing import Any

from freqbound import Model, Parameter, deadband, minimum

#: Droop, the valve's lag in s, the share of its power that comes at once, and the rest's lag in s.
GOVERNORS = {"steam": (0.05, 0.3, 0.3, 8), "cc": (0.05, 0.5, 0.6, 10), "ct": (0.04, 0.4, 0, 1)}
DEADBAND_HZ, BATTERY_MW, BATTERY_FULL_HZ, BATTERY_S, HYDRO_MWS = 0.036, 200, 0.5, 0.2, 3500


def rhs(t: Any, x: Any, p: Any) -> list[Any]:
    fall = -deadband(x.deviation, DEADBAND_HZ)
    power, governors = x.battery, []
    for kind, (droop, valve_s, prompt, slow_s) in GOVERNORS.items():
        valve, slow = getattr(x, f"valve_{kind}"), getattr(x, f"slow_{kind}")
        asked = getattr(p, f"online_{kind}") * fall / (p.nominal_hz * droop)
        order = minimum(asked, getattr(p, f"room_{kind}"))
        governors += [(order - valve) / valve_s, (valve - slow) / slow_s]
        power = power + prompt * valve + (1 - prompt) * slow
    imbalance = power - p.loss - p.load * x.deviation / p.nominal_hz
    battery = BATTERY_MW * minimum(fall / BATTERY_FULL_HZ, 1)
    swing = imbalance * p.nominal_hz / (2 * p.energy)
    return [swing, (battery - x.battery) / BATTERY_S, *governors]


model = Model(
    states=["deviation", "battery", *(f"{s}_{k}" for k in GOVERNORS for s in ("valve", "slow"))],
    parameters={
        "energy": Parameter(15_000, "MW·s", "Kinetic energy that is left after the trip"),
        "loss": Parameter(400, "MW", "Output of the unit that trips"),
        "load": Parameter(4000, "MW", "Demand"),
        **{f"online_{k}": Parameter(1000, "MW", f"Rating of running {k} units") for k in GOVERNORS},
        **{f"room_{k}": Parameter(300, "MW", f"Headroom of running {k} units") for k in GOVERNORS},
    },
    rhs=rhs,
    frequency=lambda x, p: x.deviation,
    feasible=lambda p: [p.energy > 0],
    direction="fall",
)


def inputs(n: Any) -> dict[str, Any]:
    """The frequency model's parameters in each hour, in terms of the schedule's variables."""
    on, power, units = n.model["Generator-status"], n.model["Generator-p"], n.generators
    units = units.assign(energy_mws=units["H"] * units["p_nom"])
    nuclear = units[units["carrier"] == "nuclear"]
    lost = nuclear["p_nom"].idxmax()
    always = HYDRO_MWS + nuclear["energy_mws"].drop(lost).sum()
    point = {
        "energy": (on * units["energy_mws"][units["committable"]]).sum("name") + always,
        "loss": power.sel(name=lost),
        "load": n.loads_t.p_set.sum(axis=1),
    }
    for kind in GOVERNORS:
        rating, online, room = units["p_nom"][units["carrier"] == kind], 0, 0
        if len(rating):
            online = (on.sel(name=rating.index) * rating).sum("name")
            room = online - power.sel(name=rating.index).sum("name")
        point |= {f"online_{kind}": online, f"room_{kind}": room}
    return point
