"""Inverter plants behind a line, written out for SciPy with none of freqbound's code.

Each takes a unit of `star_grid`, and functions of time for the hub's voltage and the frequency that
the plant measures. It gives the complex power at `times`. The voltage never dips here.
"""

import cmath
import math

import numpy as np
from scipy.integrate import solve_ivp

from support.star_grid import HZ, LINE


def _within(value, low, high):
    return min(max(value, low), high)


def _outside(value, low, high):
    return value - _within(value, low, high)


def _pi(error, integral, Kp, Ki, low, high):
    """The output, and the rate of the integral, which stops within 1e-4 of passing a limit."""
    output = Kp * error + integral
    room = high - output if error > 0 else output - low
    return _within(output, low, high), Ki * error * _within(1 + room / 1e-4, 0, 1)


def _held(value, rate, low, high):
    return _within(rate, (low - value) * 1e3, (high - value) * 1e3)


def _solve(equations, start, times):
    """`equations(t, x, d)` reads the states `x`, sets their rates in `d`, and gives the power."""

    def both(t, y):
        rates = dict.fromkeys(start, 0.0)
        return equations(t, dict(zip(start, y, strict=True)), rates), list(rates.values())

    options = {"t_eval": times, "rtol": 1e-6, "atol": 1e-8}
    found = solve_ivp(
        lambda t, y: both(t, y)[1], times[[0, -1]], [*start.values()], "LSODA", **options
    )
    assert found.success
    return np.array([both(t, y)[0] for t, y in zip(times, found.y.T, strict=True)])


class _Plant:
    """REPCA1. A remote bus is the hub, and a branch is the unit's line as seen from its own end."""

    def __init__(self, unit, hub, frequency, p_order, q_order):
        self._values, self._hub, self._frequency = unit.values("REPCA1"), hub, frequency
        self._p = unit.injection.real
        self._wanted = self._regulated(1.0, unit.voltage, unit.injection)
        self.start = {"sensed": self._wanted, "q_sum": q_order, "q_out": q_order}
        self.start |= {"p_sensed": self._p, "p_sum": p_order, "p_out": p_order}

    def _regulated(self, hub, v, s):
        remote, _, _, _, drop, on_voltage, _, _, _, _, _, _, _, Rc, Xc, Kc = self._values[:16]
        v = hub if remote else v
        if not on_voltage:
            return s.imag
        return abs(v - complex(Rc, Xc) * s.conjugate() / v) if drop else v + Kc * s.imag

    def orders(self, t, x, d):
        Fflag, _, Kp, Ki, Tft, Tfv = self._values[6:12]
        emax, emin, dbd1, dbd2, Qmax, Qmin, Kpg, Kig, _, low, high = self._values[16:27]
        femax, femin, Pmax, Pmin, Tg, Ddn, Dup = self._values[27:]
        error = _within(_outside(self._wanted - x["sensed"], dbd1, dbd2), emin, emax)
        q, d["q_sum"] = _pi(error, x["q_sum"], Kp, Ki, Qmin, Qmax)
        d["q_out"] = (q - x["q_out"]) / Tfv
        if Fflag:
            fall = _outside(-self._frequency(t) / HZ, low, high)
            error = self._p - x["p_sensed"] + max(Dup * fall, 0) + min(Ddn * fall, 0)
            p, d["p_sum"] = _pi(_within(error, femin, femax), x["p_sum"], Kpg, Kig, Pmin, Pmax)
            d["p_out"] = (p - x["p_out"]) / Tg
        return x["p_out"], x["q_out"] + Tft * d["q_out"]

    def measure(self, t, x, d, v, s):
        d["sensed"] = (self._regulated(abs(self._hub(t)), v, s) - x["sensed"]) / self._values[7]
        d["p_sensed"] = (s.real - x["p_sensed"]) / self._values[24]


class _Turbine:
    """WTDTA1, with WTARA1, WTPTA1 and WTTQA1 if the unit has them. It works on 100 MVA."""

    def __init__(self, unit):
        self._unit, self._whole, p = unit, "WTTQA1" in unit.records, unit.injection.real
        self.speed = self._best(p) if self._whole else 1.0
        self._torque = p / self.speed + unit.values("WTDTA1")[1] * (self.speed - 1)
        pitch = unit.values("WTARA1")[1] if self._whole else 0
        self.start = {"wt": self.speed, "wg": self.speed, "twist": self._torque, "pitch": pitch}
        self.start |= {"w_sum": pitch, "c_sum": 0, "pe": p, "wref": self.speed}
        self.start |= {"t_sum": p / self.speed}

    def _best(self, power):
        *_, rating = values = self._unit.values("WTTQA1")
        return np.interp(power * 100 / rating, values[7:15:2], values[8:15:2])

    def step(self, x, d, power, plant_order):
        """Gives the power that the electrical control is to follow."""
        wind, reference = self._torque * self.speed, plant_order
        if self._whole:
            on_power, Kpp, Kip, Tp, Twref, Temax, Temin, *_, rating = self._unit.values("WTTQA1")
            k = rating / 100
            error = (plant_order - x["pe"]) / k / x["wg"] if on_power else x["wg"] - x["wref"]
            torque, d["t_sum"] = _pi(error, x["t_sum"], k * Kpp, k * Kip, k * Temin, k * Temax)
            d["pe"], d["wref"] = (power - x["pe"]) / Tp, (self._best(x["pe"]) - x["wref"]) / Twref
            reference = torque * x["wg"]
            Kiw, Kpw, Kic, Kpc, Kcc, Tp, high, low, up, down = self._unit.values("WTPTA1")
            surplus = x["order"] - plant_order
            error = x["wt"] - x["wref"] + Kcc * surplus
            d["w_sum"] = _held(x["w_sum"], Kiw * error, low, high)
            d["c_sum"] = _held(x["c_sum"], Kic * surplus, low, high)
            rate = (Kpw * error + x["w_sum"] + Kpc * surplus + x["c_sum"] - x["pitch"]) / Tp
            d["pitch"] = _held(x["pitch"], _within(rate, down, up), low, high)
            Ka, first = self._unit.values("WTARA1")
            wind -= Ka * x["pitch"] * (x["pitch"] - first)
        H, damping, share, hz, Dshaft = self._unit.values("WTDTA1")
        braking = power / x["wg"] + damping * (x["wg"] - 1)
        if not share:
            d["wt"] = d["wg"] = (wind / x["wg"] - braking) / (2 * H)
            return reference
        shaft = x["twist"] + Dshaft * (x["wt"] - x["wg"])
        d["wt"] = (wind / x["wt"] - shaft) / (2 * H * share)
        d["wg"] = (shaft - braking) / (2 * H * (1 - share))
        reduced = 1 / (1 / (2 * H * share) + 1 / (2 * H * (1 - share)))
        d["twist"] = reduced * (2 * math.pi * hz) ** 2 * (x["wt"] - x["wg"])
        return reference


def grid_following(unit, hub, frequency, times):
    model = next(name for name in unit.records if name.startswith("REEC"))
    e, on_speed, bias = unit.values(model), 0, 0
    if model == "REECA1":
        # Its support in a dip, and its tables, are idle here.
        on_speed, bias, e = e[4], e[27], [*e[:4], *e[5:11], 0, *e[12:15], *e[18:27], *e[28:35]]
    _, on_pf, on_q, on_voltage, p_first, _, _, Trv, dbd1, dbd2, Kqv, Iqh, Iql, _, Tp = e[:15]
    Qmax, Qmin, Vmax, Vmin, Kqp, Kqi, Kvp, Kvi, Tiq, up, down, Pmax, Pmin, Imax, Tpord = e[15:30]
    Tg, v0, s0 = unit.values("REGCA1")[1], unit.voltage, unit.injection
    q_order = v0 - bias if on_voltage and not on_q else s0.imag
    start = {"ip": s0.real / v0, "iq": s0.imag / v0, "v": v0, "p": s0.real, "order": s0.real}
    start |= {"outer": v0, "inner": s0.imag / v0}
    plant = "REPCA1" in unit.records and _Plant(unit, hub, frequency, s0.real, q_order)
    turbine = "WTDTA1" in unit.records and _Turbine(unit)
    for part in filter(None, (plant, turbine)):
        start |= part.start

    def equations(t, x, d):
        v = math.sqrt(abs(hub(t)) ** 2 - (LINE * x["ip"]) ** 2) + LINE * x["iq"]
        s = v * complex(x["ip"], x["iq"])
        p, q = plant.orders(t, x, d) if plant else (s0.real, q_order)
        if plant:
            plant.measure(t, x, d, v, s)
        if turbine:
            p = turbine.step(x, d, s.real, p) * (x["wg"] if on_speed else 1)
        d["v"], d["p"] = (v - x["v"]) / Trv, (s.real - x["p"]) / Tp
        d["order"] = _held(x["order"], _within((p - x["order"]) / Tpord, down, up), Pmin, Pmax)
        ip = min(x["order"] / x["v"], Imax)
        most = math.sqrt(Imax**2 - ip**2) if p_first else Imax
        q = x["p"] * s0.imag / s0.real if on_pf else q
        if on_voltage:
            wanted = _within(q + bias, Vmin, Vmax)
            if on_q:
                error = _within(q, Qmin, Qmax) - s.imag
                wanted, d["outer"] = _pi(error, x["outer"], Kqp, Kqi, Vmin, Vmax)
            iq, d["inner"] = _pi(wanted - x["v"], x["inner"], Kvp, Kvi, -most, most)
        else:
            iq, d["inner"] = x["inner"], (q / x["v"] - x["inner"]) / Tiq
        iq = _within(iq + _within(Kqv * _outside(v0 - x["v"], dbd1, dbd2), Iql, Iqh), -most, most)
        d["ip"] = (min(ip, math.sqrt(Imax**2 - iq**2)) - x["ip"]) / Tg
        d["iq"] = (iq - x["iq"]) / Tg
        return s

    return _solve(equations, start, times)


def grid_forming(unit, hub, frequency, times):
    """The hub's voltage is a phasor against the nominal rotating frame."""
    outer, on_voltage, TPf, TQf, TVf, Imax, Emax, Emin, Pmax, Pmin = unit.values("REGFMA1")[:10]
    Qmax, Qmin, mp, mq, kpp, kip, kpq, kiq, kpv, kiv = unit.values("REGFMA1")[10:]
    s0, v0 = unit.injection, unit.voltage
    e0 = unit.terminal + 1j * unit.reactance * (s0 / unit.terminal).conjugate()
    held = v0 if outer else abs(e0)
    start = {"angle": cmath.phase(e0), "p": s0.real, "q": s0.imag, "v": v0, "e": abs(e0)}
    start |= dict.fromkeys(("p_over", "p_under", "q_over", "q_under"), 0)
    q_order = held + mq * s0.imag if on_voltage else s0.imag
    plant = "REPCA1" in unit.records and _Plant(unit, hub, frequency, s0.real, q_order)
    start |= plant.start if plant else {}

    def overload(x, d, key, low, high, Kp, Ki):
        over, under = f"{key}_over", f"{key}_under"
        d[over] = _held(x[over], Ki * (high - x[key]), -9, 0)
        d[under] = _held(x[under], Ki * (low - x[key]), 0, 9)
        return min(Kp * (high - x[key]) + x[over], 0) + max(Kp * (low - x[key]) + x[under], 0)

    def equations(t, x, d):
        p, q = plant.orders(t, x, d) if plant else (s0.real, q_order)
        speed = mp * (p - x["p"]) + overload(x, d, "p", Pmin, Pmax, kpp, kip)
        size = q - mq * x["q"] if on_voltage else held + mq * (q - x["q"])
        size += overload(x, d, "q", Qmin, Qmax, kpq, kiq)
        if outer:
            size, d["e"] = x["e"] + kpv * (size - x["v"]), kiv * (size - x["v"])
        behind = cmath.rect(_within(size, Emin, Emax), x["angle"]) - hub(t)
        # With a lossless line, a limited current keeps its direction.
        current = behind / (1j * (unit.reactance + LINE))
        current *= min(1, Imax / abs(current))
        v = hub(t) + 1j * LINE * current
        s = v * current.conjugate()
        if plant:
            plant.measure(t, x, d, abs(v), s)
        d["angle"], d["v"] = 2 * math.pi * HZ * speed, (abs(v) - x["v"]) / TVf
        d["p"], d["q"] = (s.real - x["p"]) / TPf, (s.imag - x["q"]) / TQf
        return s

    return _solve(equations, start, times)
