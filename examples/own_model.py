"""An island grid: a diesel set, and a battery that answers beyond a deadband."""

from freqbound import Model, Parameter, clip, deadband, where


def rhs(t, x, p):
    order = clip(-p.gain * deadband(x.deviation, p.deadband), -p.battery, p.battery)
    load = p.loss + where(t > 2, 0.2, 0)  # A pump restarts after two seconds.
    imbalance = x.diesel + x.battery - load - p.damping * x.deviation
    return [
        imbalance * p.nominal_hz / (2 * p.energy),
        (-p.governor * x.deviation - x.diesel) / 4,
        (order - x.battery) / 0.3,
    ]


model = Model(
    states=["deviation", "diesel", "battery"],
    parameters={
        "energy": Parameter(120, "MW·s", "Stored kinetic energy"),
        "loss": Parameter(3, "MW", "Generation lost"),
        "battery": Parameter(2, "MW", "Battery rating"),
        "gain": Parameter(8, "MW/Hz", "Battery droop gain"),
        "deadband": Parameter(0.05, "Hz", "The battery ignores deviations within this"),
        "governor": Parameter(6, "MW/Hz", "Diesel droop gain"),
        "damping": Parameter(0.6, "MW/Hz", "Load damping"),
    },
    rhs=rhs,
    frequency=lambda x, p: x.deviation,
    feasible=lambda p: [p.energy > 0, p.battery >= 0, p.deadband >= 0],
)
