"""Each block in a loop with one swing equation, and the same loop written out for SciPy.

The written-out loops use absolute values, Python's own `min` and `max`, and `solve_ivp`'s events.
Each takes the inertia `H` and the `loss`, and gives the nadir and the deviation at the horizon.
"""

import numpy as np
from scipy.integrate import solve_ivp

HORIZON = 25


def solve(plant, start, H, loss, relays=()):
    """`plant(t, f, y, fired)` gives its power and y′. A relay fires on rising through zero."""
    fired, time, state, nadir = [None] * len(relays), 0.0, np.array([0.0, *start]), 0.0

    def rhs(t, y):
        power, rates = plant(t, y[0], y[1:], fired)
        return [50 * (power - loss - y[0] / 50) / (2 * H), *rates]

    def event(relay):
        def function(t, y):
            return relay(t, y[0], y[1:], fired)

        function.terminal, function.direction = True, 1
        return function

    while time < HORIZON:
        waiting = [index for index, at in enumerate(fired) if at is None]
        events = [event(relays[index]) for index in waiting]
        options = {"rtol": 1e-10, "atol": 1e-12, "max_step": 0.25, "dense_output": True}
        result = solve_ivp(rhs, (time, HORIZON), state, "DOP853", events=events, **options)
        times = np.linspace(time, result.t[-1], 2001)
        near = times[abs(result.sol(times)[0]).argmax()] + np.linspace(-0.02, 0.02, 4001)
        nadir = max(nadir, abs(result.sol(near.clip(time, result.t[-1]))[0]).max())
        time, state = result.t[-1], result.y[:, -1]
        for index, found in zip(waiting, result.t_events, strict=True):
            fired[index] = time if len(found) else None
    return np.array([nadir, abs(state[0])]), fired


def held(value, rate, low, high):
    return 0.0 if (value >= high and rate > 0) or (value <= low and rate < 0) else rate


class Governor:
    """A `plant` with its first state. Called, it is a loop like the others."""

    def __init__(self, start, plant):
        self.start, self.plant = start, plant

    def __call__(self, H, loss):
        return solve(self.plant, self.start, H, loss)


def starts_at(*start):
    return lambda plant: Governor(start, plant)


@starts_at(0.7, 0.7)
def tgov1(t, f, y, fired):
    valve, slow = y
    opening = held(valve, (0.7 - f / 50 / 0.04 - valve) / 0.4, 0.3, 0.82)
    power = 2.5 / 8 * valve + (1 - 2.5 / 8) * slow - 0.5 * f / 50
    return 0.9 * (power - 0.7), [opening, (valve - slow) / 8]


@starts_at(0, *[0.8] * 5)
def ieeeg1(t, f, y, fired):
    z, valve, *stages = y
    signal = 25 * (z + 0.1 / 0.25 * (f / 50 - z))
    speed = min(max((0.8 - signal - valve) / 0.15, -0.02), 0.06)
    feeds = zip([valve, *stages], stages, [0.3, 6, 0.5, 0.2], strict=False)
    rates = [(f / 50 - z) / 0.25, held(valve, speed, 0.2, 0.93)]
    power = np.dot([0.25, 0.3, 0.25, 0.2], stages)
    return power - 0.8, rates + [(before - after) / T for before, after, T in feeds]


@starts_at(0, 0, 0.7, 0.42, 0.189)
def ieesgo(t, f, y, fired):
    a, b, chest, reheat, cross = y
    order = min(max(0.7 - b - 0.3 / 0.15 * (a - b), 0.1), 0.83)
    rates = [(22 * f / 50 - a) / 0.25, (a - b) / 0.15, (order - chest) / 0.3]
    rates += [(0.6 * chest - reheat) / 6, (0.45 * reheat - cross) / 0.4]
    return 0.4 * chest + 0.55 * reheat + cross - 0.7, rates


_VALVE = 0.8 / 1.6 + 0.18


@starts_at(0.8, 0, 0, _VALVE, _VALVE, 0.8, _VALVE, _VALVE, _VALVE)
def ggov1(t, f, y, fired):
    """Its acceleration limiter is off here, and is tested on a grid."""
    sensed, reset, slow, integral, valve, turbine, shield, heat, limiter = y
    w = f / 50
    error = min(max(0.045 * (0.8 - sensed) + reset - w, -0.05), 0.005)
    governed = 8 * error + integral + 0.5 * (error - slow) / 0.6
    limited = 2 * (0.87 / 1.6 + 0.18 - heat) + limiter
    order = max(min(governed, limited, 0.742), 0.15)
    fuel = valve * (1 + w)
    steam = 1.6 * (fuel - 0.18)
    power = turbine + 0.1 / 0.3 * (steam - turbine) - 0.4 * w
    rates = [(power - sensed) / 0.8, 0.002 * (0.8 - sensed), (error - slow) / 0.6]
    rates += [1.5 / 8 * (order - integral), min(max((order - valve) / 0.4, -0.1), 0.03)]
    rates += [(steam - turbine) / 0.3, (fuel - shield) / 5]
    rates += [(shield + 0.8 * (fuel - shield) - heat) / 3, 0.67 / 2 * (order - limiter)]
    return power - 0.8, rates


_GATE = 0.6 / 1.1 + 0.07


@starts_at(0, _GATE, _GATE, _GATE)
def hygov(t, f, y, fired):
    e, c, gate, flow = y
    de = (0.04 * _GATE - f / 50 - 0.04 * c - e) / 0.1
    dc = min(max((de + e / 6) / 0.3, -0.015), 0.015)
    head = (flow / gate) ** 2
    power = 1.1 * head * (flow - 0.07) - 0.5 * gate * f / 50
    return power - 0.6, [de, held(c, dc, 0.1, 0.68), (c - gate) / 0.4, (1 - head) / 1.2]


@starts_at(0, 0, 0.6)
def ieeeg2(t, f, y, fired):
    servo, slow, water = y
    gate = min(max(0.6 - slow - 6 / 30 * (servo - slow), 0.1), 0.7)
    rates = [(20 * f / 50 - servo) / 0.4, (servo - slow) / 30, (gate - water) / 0.4]
    return 3 * water - 2 * gate - 0.6, rates


@starts_at(0, 0.5, 0.5, 0)
def ieeeg3(t, f, y, fired):
    """Its state is the head, where the block has a lead and a lag."""
    pilot, gate, dashpot, head = y
    error = 0.04 * (0.5 - gate) - 0.3 * (gate - dashpot) - f / 50
    opening = held(gate, pilot, 0.1, 0.58)
    rates = [held(pilot, (error / 0.25 - pilot) / 0.05, -0.1, 0.02), opening]
    rates += [(gate - dashpot) / 6, -(head / 0.9 + 1.1 * opening) / 0.55]
    return 1.4 * head + 1.2 * gate - 0.6, rates


_OPENING = 0.5 + 0.3 * 0.3 / 0.35


@starts_at(0, _OPENING, _OPENING, 0, _OPENING, _OPENING, 0.8)
def pidgov(t, f, y, fired):
    droop, integral, a, b, order, gate, water = y
    error = droop - f / 50
    steady = np.interp(gate, [0.1, 0.5, 0.8, 1], [0, 0.5, 0.85, 1])
    rates = [(0.04 * (_OPENING - gate) - droop) / 0.5, 0.6 * error]
    rates += [(3 * error + integral - a) / 0.05, (error - b) / 0.05]
    rates += [(a + 0.5 * (error - b) / 0.05 - order) / 0.05]
    rates += [held(gate, min(max((order - gate) / 0.3, -0.1), 0.02), 0, 0.84)]
    return 3 * water - 2 * steady - 0.3 * f / 50 - 0.8, [*rates, (steady - water) / 0.45]


@starts_at(0, 0, 0, 0, 0.8)
def degov1(t, f, y, fired):
    box, slope, a, b, throttle = y
    error = 0.04 * (0.8 - throttle) - f / 50
    order = box + 0.5 * slope
    rates = [slope, (error - box - 0.2 * slope) / (0.2 * 0.1), (order - a) / 0.1]
    rates += [(a + (order - a) / 0.1 - b) / 0.2, held(throttle, 8 * b, 0, 0.885)]
    return throttle * (1 + f / 50) - 0.8, rates


@starts_at(*[0.8] * 3)
def gast(t, f, y, fired):
    valve, fuel, heat = y
    order = min(0.8 - f / 50 / 0.045, 0.88 + 2.5 * (0.88 - heat))
    opening = held(valve, (order - valve) / 0.4, 0.1, 0.9)
    return fuel - 0.3 * f / 50 - 0.8, [opening, (valve - fuel) / 0.2, (fuel - heat) / 3]


def _governor(f, y):
    """A slow governor that every service works beside."""
    return (-10 * f / 50 - y[0]) / 4


def _later(index, seconds):
    return lambda t, f, y, fired: -1 if fired[index] is None else t - fired[index] - seconds


def load_shedding(H, loss):
    """The frequency passes a threshold only while falling, so no timer resets here."""

    def plant(t, f, y, fired):
        shed = sum(load for load, at in zip([0.02, 0.03, 0.05], fired[3:], strict=True) if at)
        return y[0] + shed, [_governor(f, y)]

    falls = [lambda t, f, y, fired, fall=fall: -f - fall for fall in (0.3, 0.5, 1.5)]
    return solve(plant, [0], H, loss, [*falls, *(_later(k, 0.15 + 0.1) for k in range(3))])


def rocof_relay(H, loss):
    def plant(t, f, y, fired):
        return y[0] - (0.03 if fired[1] else 0), [_governor(f, y), (f - y[1]) / 0.2]

    relays = [lambda t, f, y, fired: abs(f - y[1]) / 0.2 - 0.3, _later(0, 0.1 + 0.05)]
    return solve(plant, [0, 0], H, loss, relays)


def fast_frequency_response(H, loss):
    def plant(t, f, y, fired):
        since = t - fired[0] if fired[0] else 0
        return y[0] + np.interp(since, [0.3, 1.1, 7.1, 11.1], [0, 0.05, 0.05, 0]), [_governor(f, y)]

    return solve(plant, [0], H, loss, [lambda t, f, y, fired: -f - 0.25])


def battery(H, loss):
    def plant(t, f, y, fired):
        rocof, power = (f - y[1]) / 0.1, 0 if fired[0] else y[2]
        order = (
            0.04 * np.interp(f, [-0.4, -0.2, -0.02, 0.02, 0.5], [1, 0.2, 0, 0, -1]) - 0.05 * rocof
        )
        order = min(max(order, -0.04), 0.04)
        return y[0] + power, [_governor(f, y), rocof, (order - y[2]) / 0.2, -power]

    return solve(plant, [0, 0, 0, 0.3], H, loss, [lambda t, f, y, fired: -y[3]])


def wind_inertia(H, loss):
    """Its state is the rotors' energy, where the block's is their speed."""

    def plant(t, f, y, fired):
        speed, rocof = np.sqrt(y[3] / 3), (f - y[1]) / 0.1
        wind = 0.6 * (1 - 2 * (1 - speed) ** 2)
        if fired[0] and not (fired[1] or fired[2]):
            order = 0.6 + 0.08 - 0.1 * rocof
        else:
            order = max(0.6 * speed**3, wind - 0.04)
        rates = [_governor(f, y), rocof, (order - y[2]) / 0.2, wind - y[2]]
        return y[0] + 0.4 * (y[2] - 0.6), rates

    relays = [lambda t, f, y, _: -f - 0.15, _later(0, 9), lambda t, f, y, _: 3 * 0.87**2 - y[3]]
    return solve(plant, [0, 0, 0.6, 3], H, loss, relays)


#: The arguments that make each block the loop of its name.
ARGUMENTS = {
    "TGOV1": dict(R=0.04, T1=0.4, VMAX=0.82, VMIN=0.3, T2=2.5, T3=8, Dt=0.5, P0=0.7, rating=0.9),
    "IEEEG1": dict(K=25, T1=0.25, T2=0.1, T3=0.15, UO=0.06, UC=-0.02, PMAX=0.93, PMIN=0.2)
    | dict(T4=0.3, K1=0.2, K2=0.05, T5=6, K3=0.2, K4=0.1, T6=0.5, K5=0.1, K6=0.15)
    | dict(T7=0.2, K7=0.08, K8=0.12),
    "IEESGO": dict(T1=0.25, T2=0.3, T3=0.15, T5=6, T6=0.4, K1=22, K2=0.6, K3=0.45, PMAX=0.83)
    | dict(PMIN=0.1, P0=0.7),
    "GGOV1": dict(R=0.045, Tpelec=0.8, maxerr=0.005, Kpgov=8, Kigov=1.5, Kdgov=0.5, Tdgov=0.6)
    | dict(Vmax=0.742, Tact=0.4, Kturb=1.6, Wfnl=0.18, Tb=0.3, Tc=0.1, Ldref=0.87, Dm=0.4)
    | dict(Ropen=0.03, Kimw=0.002, Ka=0),
    "HYGOV": dict(R=0.04, r=0.3, Tr=6, Tf=0.1, Tg=0.4, VELM=0.015, GMAX=0.68, GMIN=0.1, Tw=1.2)
    | dict(At=1.1, Dturb=0.5, qNL=0.07, P0=0.6),
    "IEEEG2": dict(T1=30, T2=6, T3=0.4, PMAX=0.7, PMIN=0.1, T4=0.8, P0=0.6),
    "IEEEG3": dict(TG=0.25, TP=0.05, UO=0.02, PMAX=0.58, PMIN=0.1, sigma=0.04, delta=0.3, TR=6)
    | dict(TW=0.9, a11=0.55, a13=1.1, a21=1.4, a23=1.2, P0=0.6),
    "PIDGOV": dict(Rperm=0.04, Kp=3, Ki=0.6, Dturb=0.3, Gmax=0.84, Atw=0.9, Velmax=0.02),
    "DEGOV1": dict(DROOP=0.04, TMAX=0.885),
    "GAST": dict(R=0.045, T2=0.2, AT=0.88, KT=2.5, VMAX=0.9, VMIN=0.1, Dturb=0.3),
    "load_shedding": dict(threshold=[0.3, 0.5, 1.5], load=[0.02, 0.03, 0.05], pickup=0.15),
    "rocof_relay": dict(setting=0.3, generation=0.03, T=0.2, pickup=0.1, delay=0.05),
    "fast_frequency_response": dict(volume=0.05, threshold=0.25, delay=0.3, ramp=0.8, hold=6)
    | dict(release=4),
    "battery": dict(rating=0.04, energy=0.3, inertia=0.05, T=0.2)
    | dict(table=[(-0.4, 1), (-0.2, 0.2), (-0.02, 0), (0.02, 0), (0.5, -1)]),
    "wind_inertia": dict(rating=0.4, H=3, threshold=0.15, boost=0.08, inertia=0.1, duration=9)
    | dict(min_speed=0.87, recovery=0.04),
}
