"""What joins devices to the network: their currents, the loads, and the meters.

Each bus's admittance to ground goes into the network's matrix, and what a device draws beyond it
is a current. For a load that keeps its impedance there is no such current, so a grid with only
machines and such loads needs one solve in each step.
"""

import math
from typing import Any

from freqbound.grids.devices import Phasor, Signals, State, Values, decays, device, start
from freqbound.grids.devices.definition import Port, being_traced
from freqbound.grids.devices.signals import Rank, Signal, declare
from freqbound.models.ops import arctan, maximum, minimum, where
from freqbound.models.symbol import number
from freqbound.symbolic.graph import walk

#: Below these voltages a constant power and a constant current turn into an impedance. They are
#: PSS/E's default PQBRAK, and its fixed threshold for currents.
POWER_BREAK, CURRENT_BREAK = 0.7, 0.5
#: Each of a frequency meter's two lags. Together they are PSS/E's default filter of 0.04 s.
METER_S = 0.02

declare(
    online=Signal(Rank.CONSTANT, "Share of the unit that runs before the event", default=1.0),
    tripped=Signal(Rank.CONSTANT, "1 if the event trips the unit", default=0.0),
    running=Signal(Rank.CONSTANT, "Share of the unit that runs after it"),
    ground_re=Signal(Rank.CONSTANT, "Admittance to ground", "bus", 0.0, summed=True),
    ground_im=Signal(Rank.CONSTANT, "Admittance to ground", "bus", 0.0, summed=True),
    source_re=Signal(Rank.SOURCE, "Current that states alone set", "bus", 0.0, summed=True),
    source_im=Signal(Rank.SOURCE, "Current that states alone set", "bus", 0.0, summed=True),
    iterated_re=Signal(Rank.NETWORK, "Current that follows the voltage", "bus", 0.0, summed=True),
    iterated_im=Signal(Rank.NETWORK, "Current that follows the voltage", "bus", 0.0, summed=True),
    kinetic=Signal(Rank.CONSTANT, "Kinetic energy after the event", "island", 0.0, summed=True),
    mean_speed=Signal(Rank.STATE, "Speed of the centre of inertia", "island", 0.0, summed=True),
    mean_rate=Signal(Rank.FINAL, "Its rate of change", "island", 0.0, summed=True),
    slip=Signal(Rank.STATE, "How far rotors are beyond half a turn", "point", 0.0, summed=True),
    frequency_rate=Signal(Rank.FINAL, "The rate of change of `frequency`", "bus"),
    demand_p=Signal(Rank.CONSTANT, "Active power at the starting voltage", "load"),
    demand_q=Signal(Rank.CONSTANT, "Reactive power at the starting voltage", "load", 0.0),
    switched=Signal(Rank.CONSTANT, "1 if the event switches the load", "load", 0.0),
    own_inertia_scale=Signal(Rank.CONSTANT, "One unit's own", default=1.0),
    own_droop_scale=Signal(Rank.CONSTANT, "One unit's own", default=1.0),
    own_headroom_scale=Signal(Rank.CONSTANT, "One unit's own", default=1.0),
    all_inertia_scale=Signal(Rank.CONSTANT, "Every unit's", "point", 1.0),
    all_droop_scale=Signal(Rank.CONSTANT, "Every unit's", "point", 1.0),
    all_headroom_scale=Signal(Rank.CONSTANT, "Every unit's", "point", 1.0),
)
SCALES = ("inertia_scale", "droop_scale", "headroom_scale")


def _add_current(u: Signals, current: Phasor) -> None:
    follows = number(u.terminal_re) in walk([number(current.re), number(current.im)])
    for part in ("re", "im"):
        setattr(u, f"{'iterated' if follows else 'source'}_{part}", getattr(current, part))


def connect(u: Signals) -> None:
    """Put a machine or a converter on its bus, in proportion to its share that is running.

    A unit that is off is still simulated, as if it were too small to matter. That gives the slope
    by its share.
    """
    given, outputs = being_traced().source, being_traced().outputs
    u.running = u.online * (1 - u.tripped)
    size = u.running * (u.mva / u.system_mva)
    _add_current(u, u.current * size)
    if "admittance" in given:
        u.ground_re, u.ground_im = u.admittance.re * size, u.admittance.im * size
    if "inertia" in given and Port("speed") in outputs:
        whole, own = u.kinetic, u.inertia * size
        weight = where(whole > 0, own / where(whole > 0, whole, 1.0), 0.0)
        u.kinetic, u.mean_speed, u.mean_rate = own, weight * u.speed, weight * u.acceleration
        beyond = maximum(abs(u.angle - start(u.angle)) - math.pi, 0.0)
        u.slip = beyond * where(u.running > 0, 1.0, 0.0)


def _at_constant_power(u: Signals) -> Any:
    """By what a constant power's admittance has grown since the start."""
    first = start(u.terminal).square
    return first / maximum(u.terminal.square, minimum(first, POWER_BREAK**2))


def inject(u: Signals, megawatts: Any) -> None:
    """Feed active power into the bus."""
    conductance = megawatts / (u.system_mva * start(u.terminal).square)
    _add_current(u, u.terminal * (conductance * _at_constant_power(u)))


@device("system")
def negative_load(u: Signals, p: Values) -> None:
    """A unit with no dynamics is a negative load that keeps its admittance.

    Such units are mostly wind and solar plants. Holding their power or their current makes a weak
    area with many of them unstable, which their real controls would not be.
    """
    first = start(u.terminal).square
    u.admittance, u.current = Phasor(-u.start_power, u.start_reactive) / first, Phasor(0.0)
    share = u.terminal.square / first
    u.power, u.reactive = u.start_power * share, u.start_reactive * share
    u.voltage = abs(u.terminal)


@device("system", "form:switch power current damping before after")
def consumer(u: Signals, p: Values) -> None:
    """A load, of which `before` is connected, or `after` where the event switches it.

    Its form is 0 for a plain impedance, 1 with constant power and damping, 2 with constant current
    as well, and 3 under relays and frequency models too.
    """
    first = start(u.terminal)
    size = (p.before + (p.after - p.before) * u.switched) / first.square
    admittance = Phasor(u.demand_p * size, -u.demand_q * size)
    u.ground_re, u.ground_im = admittance.re, admittance.im
    if p.form == 0:
        return
    power, current = p.power * _at_constant_power(u), 0.0
    if p.form >= 2:
        lowest = minimum(abs(first), CURRENT_BREAK)
        current = p.current * abs(first) / maximum(abs(u.terminal), lowest)
    impedance = 1 - p.power - p.current
    active = reactive = power + current + impedance
    if p.form == 3:
        kept = 1 - minimum(u.shed, 1.0)
        active = kept * (power * u.power_factor_p + current * u.current_factor_p + impedance)
        reactive = kept * (power * u.power_factor_q + current * u.current_factor_q + impedance)
    active = active * (1 + p.damping * u.centre)
    _add_current(
        u, Phasor(admittance.re * (1 - active), admittance.im * (1 - reactive)) * u.terminal
    )


@device("system")
def meter(u: Signals, p: Values) -> None:
    """A bus's frequency: the rate at which its voltage turns, through two lags."""
    angle, reading = State("angle", start(u.terminal).angle), State("reading")
    seen, turn = u.terminal * Phasor.at(angle.value).conjugate(), 2 * math.pi * u.nominal_hz
    rate = arctan(seen.im / seen.re) * (1 / METER_S)
    angle.moves(rate - turn * u.frame)
    decays(angle, 1 / METER_S)
    u.frequency_rate = (rate * (1 / turn) - reading.value) * (1 / METER_S)
    u.frequency = reading.moves(u.frequency_rate)


@device("system", "own_re own_im across_re across_im closed")
def flow(u: Signals, p: Values) -> None:
    """The power that enters a branch, per unit on the system's base."""
    own, across = Phasor(p.own_re, p.own_im), Phasor(p.across_re, p.across_im)
    power = u.terminal * (own * u.terminal + across * u.bus("far").terminal).conjugate()
    u.needs(flow_power=power.re, flow_reactive=power.im)
    u.flow_power, u.flow_reactive = power.re * p.closed, power.im * p.closed


@device("system")
def scales(u: Signals, p: Values) -> None:
    """For a unit that has a multiplier of its own."""
    for name in SCALES:
        setattr(u, name, getattr(u, f"all_{name}") * getattr(u, f"own_{name}"))
