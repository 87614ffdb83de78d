"""Parts that add power to one swing equation, for putting together at random.

Each takes the time, the deviation, and two factors near 1 that move its settings.
"""

from freqbound import blocks, clip, deadband, delayed, exp, lookup, sin, trigger, where
from support.inline_models import model_of, problem_of

RANGES = {"H": (2.5, 7), "loss": (0.03, 0.12), "a": (0.6, 1.4), "b": (0.6, 1.4)}


def _tgov1(t, f, a, b):
    return blocks.TGOV1(f, R=0.05 * a, T1=0.5, VMAX=0.8 + 0.1 * b, deadband_hz=0.02)


def _ieeeg1(t, f, a, b):
    return blocks.IEEEG1(f, UO=0.05 * a, UC=-0.03, PMAX=0.8 + 0.12 * b, T1=0, T7=0)


def _hygov(t, f, a, b):
    return blocks.HYGOV(f, Tw=a, VELM=0.02 * b, Tf=0.1, GMIN=0.1)


def _gast(t, f, a, b):
    return blocks.GAST(f, AT=0.8 + 0.06 * a, T1=0.4 * b)


def _shedding(t, f, a, b):
    return blocks.load_shedding(f, threshold=0.4 * a, pickup=0.5 * b, load=0.02, stages=2)


def _rocof_relay(t, f, a, b):
    return blocks.rocof_relay(f, setting=0.3 * a, T=0.2 * b, pickup=0.1, delay=0)


def _reserve(t, f, a, b):
    return blocks.fast_frequency_response(f, threshold=0.3 * a, ramp=b, delay=0.2, hold=3)


def _battery(t, f, a, b):
    return blocks.battery(f, rating=0.03, energy=0.15 * a, inertia=0.03 * b, delay=0)


def _late_battery(t, f, a, b):
    return blocks.battery(f, rating=0.03 * a, delay=0.4 * b, inertia=0, T=0.3)


def _wind(t, f, a, b):
    return blocks.wind_inertia(f, boost=0.1 * a, duration=6 * b, min_speed=0.92, inertia=0)


def _step_deadband(t, f, a, b):
    return where(abs(f) > 0.2 * a, -0.15 * b * f, 0)


def _armed_relay(t, f, a, b):
    armed = trigger(f < -0.2 * a, after=0.3)
    restored = trigger(armed.on & (f > -0.18 * b), after=1)
    return where(armed.on & ~restored.on, 0.03, 0)


def _second_loss(t, f, a, b):
    return where(t > 5 * a, -0.03 * b, 0)


def _late_order(t, f, a, b):
    call = trigger(f < -0.25 * a)
    return where(delayed(call.on, 0.8 * b), 0.02 * (1 - exp(call.time - t)), 0)


def _moving_limit(t, f, a, b):
    power = blocks.State("power")
    return power.moves((-0.3 * f - power.value) / 0.4, within=(-0.05, 0.01 * a + 0.004 * b * t))


def _table(t, f, a, b):
    return blocks.lag(lookup(f, [-0.6 * a, -0.2, -0.1 * b, 0], [0.05, 0.01, 0, 0]), 0.3)


def _secondary(t, f, a, b):
    return clip(blocks.State("total").moves(-0.02 * a * deadband(f, 0.05)), -0.02, 0.04 * b)


def _swinging_load(t, f, a, b):
    return 0.01 * a * sin(3 * b * t)


GOVERNORS = {part.__name__[1:]: part for part in (_tgov1, _ieeeg1, _hygov, _gast)}
OTHERS = {
    part.__name__[1:]: part
    for part in (
        *(_shedding, _rocof_relay, _reserve, _battery, _late_battery, _wind, _step_deadband),
        *(_armed_relay, _second_loss, _late_order, _moving_limit, _table, _secondary),
        _swinging_load,
    )
}


def composed(names, **options):
    def rhs(t, x, p):
        power = sum((GOVERNORS | OTHERS)[name](t, x.f, p.a, p.b) for name in names)
        return 50 * (power - p.loss - x.f / 50) / (2 * p.H)

    model = model_of(rhs, defaults=dict.fromkeys(RANGES, 1))
    return problem_of(model, sampled=RANGES, **{"horizon": 15} | options)
