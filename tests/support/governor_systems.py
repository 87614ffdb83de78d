"""Governors with a memory of their last step, written out as their diagrams are, in small steps.

They use absolute values and none of freqbound's code. Each takes a record's values, the output at
the start, and the speed and electrical power at every step, and gives the mechanical power.
"""

import numpy as np

STEP = 0.001


def _within(value, low, high):
    return min(max(value, low), high)


def _lag(state, value, T):
    return state + (value - state) * STEP / T if T else value


def ggov1(values, first, speeds, powers):
    select, flag, R, Tpelec, maxerr, minerr, Kp, Ki, Kd, Td, Vmax, Vmin, Tact, Kturb = values[:14]
    Wfnl, Tb, Tc, Teng, Tfload, Kpload, Kiload, Ldref, Dm, Ropen, Rclose, Kimw = values[14:26]
    Aset, Ka, Ta, Trate, db, Tsa, Tsb = values[26:33]
    base = (Trate or 100) / 100
    sensed = turbine = first / base
    fsr = valve = integral = limiter = shield = heat = first / base / Kturb + Wfnl
    reference = R * {1: sensed, 0: 0, -1: valve, -2: fsr}[select]
    reset = slow = slow_speed = 0.0
    fuels, result = [valve] * round(Teng / STEP), []
    for w, power in zip(speeds, powers, strict=True):
        error = reference + reset - w - R * {1: sensed, 0: 0, -1: valve, -2: fsr}[select]
        error = _within(error - _within(error, -db, db), minerr, maxerr)
        fsrn = Kp * error + integral + Kd * (error - slow) / Td
        fsrt = min(1, Kpload * (Ldref / Kturb + Wfnl - heat) + limiter)
        fsra = fsr + Ka * STEP * (Aset - (w - slow_speed) / Ta)
        fsr = _within(min(fsrn, fsrt, fsra), Vmin, Vmax)
        fuels.append(valve * (1 + w * flag))
        steam = Kturb * (fuels[len(result)] - Wfnl)
        result.append(base * (turbine + Tc / Tb * (steam - turbine) - max(Dm, 0) * w))
        hot = fuels[-1] * (1 + w) ** min(Dm, 0)
        heat = _lag(heat, shield + Tsa / Tsb * (hot - shield), Tfload)
        shield, turbine = _lag(shield, hot, Tsb), _lag(turbine, steam, Tb)
        reset = _within(reset + STEP * Kimw * (first / base - sensed), -1.1 * R, 1.1 * R)
        sensed, slow = _lag(sensed, power / base, Tpelec), _lag(slow, error, Td)
        integral, limiter = _lag(integral, fsr, Kp / Ki), _lag(limiter, fsr, Kpload / Kiload)
        valve += STEP * _within((fsr - valve) / Tact, Rclose, Ropen)
        slow_speed = _lag(slow_speed, w, Ta)
    return np.array(result)


def wsieg1(values, first, speeds):
    """Both shafts' powers. With no more than IEEEG1's values, it is IEEEG1."""
    K, T1, T2, T3, UO, UC, PMAX, PMIN = values[2:10]
    lags, shares = values[10:22:3], np.array([values[11:22:3], values[12:22:3]])
    db1, err, db2, *points, block = values[22:] or [0, 0, 0, 9, 9, 0]
    gates, flows = ([0, *filter(None, points[k::2])] for k in (0, 1))
    stages = [first / shares[0].sum()] * 4
    reference = servo = gate = np.interp(stages[0], flows, gates)
    PMAX = gate if block >= 2 and not PMAX else PMAX
    side, slow, result = 0, 0.0, []
    for w in speeds:
        side = np.sign(w) if abs(w) > db1 else side if side * w > err else 0
        seen = abs(side) * w - side * err
        signal = K * (slow + T2 / T1 * (seen - slow))
        slow = _lag(slow, seen, T1)
        result.append(stages.copy())
        servo = _within(
            servo + STEP * _within((reference - signal - gate) / T3, UC, UO), PMIN, PMAX
        )
        gate = _within(gate, servo - db2, servo + db2)
        feed = np.interp(gate, gates, flows)
        for k, T in enumerate(lags):
            feed = stages[k] = _lag(stages[k], feed, T)
    return shares @ np.transpose(result)


def tgov2(values, first, speeds):
    R, T1, VMAX, VMIN, K, T3, Dt, Tt = values[:8]
    valve, reheater, rest, result = first, (1 - K) * first, (1 - K) * first, []
    for w in speeds:
        result.append(K * valve + rest - Dt * w)
        rest, reheater = _lag(rest, reheater, Tt), _lag(reheater, (1 - K) * valve, T3)
        valve = _within(_lag(valve, first - w / R, T1), VMIN, VMAX)
    return np.array(result)


def gast2a(values, first, speeds):
    """For Z = 1, c = 1 and Kf = 0."""
    W, X, Y, _, ETD, TCD, Trate, T, MAX, MIN, ECR, K3, a, b, _, Tf, _, K5, K4, T3, T4 = values[:21]
    Tt, T5, af1, bf1, af2, bf2, cf2, TR, K6, TC = values[21:]
    valve = fuel = compressed = (first * 100 / Trate - af2) / bf2
    reference = slow = (fuel / a - K6) / K3
    shield = sensed = TR - af1 * (1 - fuel)
    orders, fuels, integral, result = [slow] * 1000, [fuel] * 1000, MAX, []
    for w in speeds:
        result.append(Trate / 100 * (af2 + bf2 * compressed - cf2 * w) * (1 + w))
        governed = _within(slow + X / Y * (reference - W * w - slow), MIN, MAX)
        orders.append(min(governed, integral + T5 / Tt * (TC - sensed)) * (1 + w))
        fuels.append(fuel)
        exhaust = TR - af1 * (1 - fuels[-1 - round((ECR + ETD) / STEP)]) - bf1 * w
        slow = _within(_lag(slow, reference - W * w, Y), MIN, MAX)
        integral = min(integral + STEP * (TC - sensed) / Tt, MAX)
        sensed, shield = _lag(sensed, K4 * exhaust + K5 * shield, T4), _lag(shield, exhaust, T3)
        compressed, fuel = (
            _lag(compressed, fuels[-1 - round(ECR / STEP)], TCD),
            _lag(fuel, valve, Tf),
        )
        valve = _lag(valve, a * (K3 * orders[-1 - round(T / STEP)] + K6), b)
    return np.array(result)
