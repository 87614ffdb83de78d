"""The signals that pass between devices, and the order in which a time step works them out.

Powers and currents are per unit on their unit's own base, unless they are a bus's or a branch's.
Speeds and frequencies are deviations per unit, and angles are in radians.
"""

from dataclasses import dataclass
from enum import IntEnum, auto


class Rank(IntEnum):
    """A signal may be computed from states, and from signals of a lower rank."""

    #: It is set before the simulation starts, and never changes.
    CONSTANT = auto()
    STATE = auto()
    CENTRE = auto()
    DEMAND = auto()
    #: Currents that do not depend on the voltage.
    SOURCE = auto()
    #: The voltages, and the currents that are solved together with them.
    NETWORK = auto()
    MEASURED = auto()
    GOVERNOR = auto()
    STABILISER = auto()
    EXCITER = auto()
    PLANT = auto()
    TORQUE = auto()
    ELECTRICAL = auto()
    FINAL = auto()


@dataclass(frozen=True)
class Signal:
    """`default` stands in where no device gives the signal: a number, or another signal.

    With no default it is held at the starting value that its reader `needs`. A `summed` signal is
    the total of what its devices give.
    """

    rank: Rank
    meaning: str
    scope: str = "unit"
    default: float | str | None = None
    summed: bool = False


#: Those that a model's author uses. The simulator adds its own with `declare`.
SIGNALS: dict[str, Signal] = {
    "start_power": Signal(Rank.CONSTANT, "Active power in the power flow"),
    "start_reactive": Signal(Rank.CONSTANT, "Reactive power in the power flow"),
    "speed": Signal(Rank.STATE, "Speed of the rotor, or of a grid-forming source", default=0.0),
    "angle": Signal(Rank.STATE, "Its angle in the network's frame", default=0.0),
    "acceleration": Signal(Rank.FINAL, "The rate of change of `speed`", default=0.0),
    "frequency": Signal(Rank.STATE, "The frequency that is measured at the bus", "bus"),
    "centre": Signal(Rank.CENTRE, "Speed of the island's centre of inertia", "island"),
    "frame": Signal(Rank.CENTRE, "Speed at which the network's phasors rotate", "island"),
    "power": Signal(Rank.MEASURED, "Active power at the terminals"),
    "reactive": Signal(Rank.MEASURED, "Reactive power at the terminals"),
    "voltage": Signal(Rank.MEASURED, "Voltage at the terminals"),
    "field_current": Signal(Rank.MEASURED, "Field current, Xad·Ifd"),
    "flow_power": Signal(Rank.MEASURED, "Active power into a branch", "branch"),
    "flow_reactive": Signal(Rank.MEASURED, "Reactive power into a branch", "branch"),
    "mechanical": Signal(Rank.GOVERNOR, "Mechanical power"),
    "sensed_voltage": Signal(Rank.STABILISER, "What the regulator sees", default="voltage"),
    "stabiliser": Signal(Rank.STABILISER, "The stabiliser's output", default=0.0),
    "field": Signal(Rank.EXCITER, "Field voltage"),
    # Loads.
    "shed": Signal(Rank.DEMAND, "Share of the load that is shed", "load", 0.0, summed=True),
    "power_factor_p": Signal(Rank.DEMAND, "Multiplies the constant active power", "load", 1.0),
    "power_factor_q": Signal(Rank.DEMAND, "Multiplies the constant reactive power", "load", 1.0),
    "current_factor_p": Signal(Rank.DEMAND, "Multiplies the constant active current", "load", 1.0),
    "current_factor_q": Signal(Rank.DEMAND, "The same for the reactive current", "load", 1.0),
    # Inverters.
    "active_order": Signal(Rank.ELECTRICAL, "Active current that the converter is to give"),
    "reactive_order": Signal(Rank.ELECTRICAL, "Reactive current that it is to give"),
    "plant_power": Signal(Rank.PLANT, "The plant controller's order of active power"),
    "plant_reactive": Signal(Rank.PLANT, "Its order of reactive power, or of voltage"),
    "power_reference": Signal(Rank.TORQUE, "The active power to follow", default="plant_power"),
    "power_order": Signal(Rank.ELECTRICAL, "That power, after its lag and limits", default="power"),
    "voltage_dip": Signal(Rank.ELECTRICAL, "1 while the controls are frozen, else 0", default=0.0),
    # Wind turbines. Their speeds are whole, not deviations, and their pitch is in degrees.
    "generator_speed": Signal(Rank.STATE, "Speed of a wind turbine's generator", default=1.0),
    "turbine_speed": Signal(Rank.STATE, "Speed of its blades", default=1.0),
    "speed_reference": Signal(Rank.TORQUE, "The speed that suits its power", default=1.0),
    "start_pitch": Signal(Rank.CONSTANT, "The blades' pitch before the event", default=0.0),
    "pitch": Signal(Rank.STATE, "The blades' pitch"),
    "wind_change": Signal(Rank.GOVERNOR, "Change in the power taken from the wind", default=0.0),
}
#: The simulator's own.
INTERNAL: dict[str, Signal] = {
    "terminal_re": Signal(Rank.NETWORK, "The bus's voltage, real part", "bus"),
    "terminal_im": Signal(Rank.NETWORK, "The bus's voltage, imaginary part", "bus"),
    "inertia_scale": Signal(Rank.CONSTANT, "Multiplies H", default=1.0),
    "droop_scale": Signal(Rank.CONSTANT, "Multiplies the droop", default=1.0),
    "headroom_scale": Signal(Rank.CONSTANT, "Multiplies a valve's travel", default=1.0),
    "headroom_pu": Signal(Rank.CONSTANT, "Caps a valve's travel", default=100.0),
}


def declare(**signals: Signal) -> None:
    INTERNAL.update(signals)


def signal(name: str) -> Signal:
    return SIGNALS.get(name) or INTERNAL[name]
