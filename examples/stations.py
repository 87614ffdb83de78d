"""A made-up system of five power stations and a battery, with 24 parameters worth sampling."""

from freqbound import Model, Parameter, clip, deadband

#: Each station's share of a valve movement that comes at once, and the lag of the rest, in s.
#: A water turbine's power first goes the wrong way.
STATIONS = {
    "coal": (0.3, 8.0),
    "nuclear": (0.25, 10.0),
    "ccgt": (0.65, 12.0),
    "peaker": (0.9, 2.0),
    "hydro": (-1.0, 1.5),
}


def rhs(t, x, p):
    rates, supply = {}, x.battery
    for name, (prompt, lag) in STATIONS.items():
        valve, slow, room = x[f"{name}_valve"], x[f"{name}_slow"], p[f"{name}_headroom"]
        order = clip(-p[f"{name}_gain"] * x.deviation, -room, room)
        rates[f"{name}_valve"] = (order - valve) / p[f"{name}_lag"]
        rates[f"{name}_slow"] = (valve - slow) / lag
        supply += prompt * valve + (1 - prompt) * slow
    order = clip(-p.battery_gain * deadband(x.deviation, 0.1), -p.battery, p.battery)
    energy = sum(p[f"{name}_energy"] for name in STATIONS)
    imbalance = supply - p.loss - p.damping * x.deviation
    return rates | {
        "battery": (order - x.battery) / 0.4,
        "deviation": imbalance * p.nominal_hz / (2 * energy),
    }


parameters = {
    "loss": Parameter(500, "MW", "Generation lost"),
    "damping": Parameter(100, "MW/Hz", "Load damping"),
    "battery": Parameter(120, "MW", "Battery rating"),
    "battery_gain": Parameter(300, "MW/Hz", "Battery droop gain"),
}
for name in STATIONS:
    parameters |= {
        f"{name}_energy": Parameter(3000, "MW·s", f"Kinetic energy, {name}"),
        f"{name}_gain": Parameter(250, "MW/Hz", f"Droop gain, {name}"),
        f"{name}_lag": Parameter(1, "s", f"Governor time constant, {name}"),
        f"{name}_headroom": Parameter(150, "MW", f"Reserve held, {name}"),
    }

model = Model(
    states=["deviation", "battery", *(f"{n}_{s}" for n in STATIONS for s in ("valve", "slow"))],
    parameters=parameters,
    rhs=rhs,
    frequency=lambda x, p: x.deviation,
    feasible=lambda p: [p[name] > 0 for name in parameters if name.endswith(("_energy", "_lag"))],
    direction="fall",
)
