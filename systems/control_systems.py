"""Systems with relays, limiters and delays, and models that are easy to answer wrongly.

`table(name)` holds true criteria and gradients, and `config(name)` is the config they are for.
The values are from DOP853 or Radau with every event located. The gradients are extrapolated
central differences of those, good to about 1e-5. In every model `f` is the deviation in Hz.
"""

# ruff: noqa: ANN001, ANN003, ANN201, ANN202

import json
from pathlib import Path

from freqbound import (
    Model,
    Parameter,
    clip,
    deadband,
    delayed,
    exp,
    lookup,
    nonwindup,
    tanh,
    trigger,
    where,
)

SYSTEMS = (
    *("ufls", "ffr", "rocof_trip", "tgov1", "ieeeg1"),
    *("step_deadband", "battery", "stiff", "grid_code"),
)
#: An overflowing exp, a steep clamp, a hidden jump, a 3 ms pulse, and a step that is too long.
SILENT = ("logistic", "clamp", "sign_jump", "pulse", "coarse_step")
_TRUTH = json.loads((Path(__file__).with_suffix(".json")).read_text("utf-8"))


def config(name, **sections):
    """A mapping for `evaluate` or `load_config`. Each of `sections` updates the one of its name."""
    entry = _TRUTH[name]
    ranges = {key: {"low": low, "high": high} for key, (low, high) in entry["ranges"].items()}
    model = {"name": f"{__file__}:{name}", "nominal_hz": entry["hz"], "parameters": ranges}
    given = {"model": model, **entry["config"]}
    return {key: given.get(key, {}) | sections.get(key, {}) for key in given | sections}


def parameters(name):
    return list(_TRUTH[name]["ranges"])


def criteria(name):
    return list(_TRUTH[name]["rows"][0]["values"])


def table(name):
    """The points with their true criteria and gradients, under the columns of `evaluate`."""
    import pandas as pd

    names, rows = parameters(name), []
    for row in _TRUTH[name]["rows"]:
        rows.append(dict(zip(names, row["point"], strict=True)) | row["values"])
        for criterion, gradient in row["gradients"].items():
            rows[-1] |= {f"d_{criterion}_d_{n}": g for n, g in zip(names, gradient, strict=True)}
    return pd.DataFrame(rows, dtype=float)


def points(name):
    return table(name)[parameters(name)]


def _system(states, initial=None, **defaults):
    def build(rhs):
        return Model(
            states=states.split(),
            parameters={name: Parameter(value) for name, value in defaults.items()},
            rhs=rhs,
            frequency=lambda x, p: x.f,
            initial=initial,
        )

    return build


def _swing(surplus, x, p, hz=50):
    """f′ for a surplus in p.u., with a load damping of 1."""
    return hz * (surplus - x.f / hz) / (2 * p.H)


@_system("f v y", H=5, loss=0.15, threshold=0.7, pickup=0.7, block=0.05)
def ufls(t, x, p):
    stages = [trigger(-x.f > p.threshold + 0.3 * k, after=p.pickup) for k in range(3)]
    shed = sum(where(stage.on, p.block, 0) for stage in stages)
    loss = where(t >= 10, 1.6 * p.loss, p.loss)
    return [
        _swing(0.3 * x.v + 0.7 * x.y + shed - loss, x, p, 60),
        (-x.f / 60 / 0.06 - x.v) / 0.3,
        (x.v - x.y) / 8,
    ]


@_system("f y", energy=140e3, loss=1000, threshold=0.4, volume=300, ramp=1)
def ffr(t, x, p):
    call = trigger(-x.f > p.threshold)
    shape = lookup(t - call.time, [0, p.ramp, p.ramp + 5, p.ramp + 10], [0, 1, 1, 0])
    share = where(call.on, shape, 0)
    return [
        50 * (x.y + p.volume * share - p.loss - 300 * x.f) / (2 * p.energy),
        (-3000 * x.f - x.y) / 12,
    ]


@_system("f y z", energy=190e3, loss=1000, setting=0.09, embedded=350, filter=0.3)
def rocof_trip(t, x, p):
    rocof = (x.f - x.z) / p.filter
    tripped = where(trigger(abs(rocof) > p.setting).on, p.embedded, 0)
    return [
        50 * (x.y - p.loss - tripped - 600 * x.f) / (2 * p.energy),
        (-2500 * x.f - x.y) / 8,
        rocof,
    ]


@_system("f v y", H=5, loss=0.07, headroom=0.11, R=0.05)
def tgov1(t, x, p):
    return [
        _swing(0.3 * x.v + 0.7 * x.y - p.loss, x, p),
        nonwindup(x.v, (-x.f / 50 / p.R - x.v) / 0.5, -0.5, p.headroom),
        (x.v - x.y) / 7,
    ]


@_system("f e v a b c", H=5, loss=0.07, headroom=0.15, opening=0.1)
def ieeeg1(t, x, p):
    return [
        _swing(0.3 * x.a + 0.4 * x.b + 0.3 * x.c - p.loss, x, p, 60),
        (-20 * x.f / 60 - x.e) / 0.1,
        nonwindup(x.v, clip((x.e - x.v) / 0.2, -0.05, p.opening), -0.5, p.headroom),
        (x.v - x.a) / 0.3,
        (x.a - x.b) / 7,
        (x.b - x.c) / 0.5,
    ]


@_system("f v y", H=5, loss=0.05, band=0.15, gain=0.2)
def step_deadband(t, x, p):
    boost = where(abs(x.f) > p.band, -p.gain * x.f, 0)
    return [
        _swing(boost + 0.3 * x.v + 0.7 * x.y - p.loss, x, p),
        (-x.f / 50 / 0.05 - x.v) / 0.5,
        (x.v - x.y) / 7,
    ]


@_system(
    "f y b w",
    initial=lambda p: [0, 0, 0, p.stored],
    energy=180e3,
    loss=1300,
    rating=600,
    delay=0.3,
    stored=6000,
)
def battery(t, x, p):
    seen = delayed(-x.f, p.delay)
    share = lookup(seen, [-0.5, -0.2, -0.015, 0.015, 0.2, 0.5], [-1, -0.05, 0, 0, 0.05, 1])
    power = where(trigger(x.w <= 0).on, 0, x.b)
    return [
        50 * (x.y + power - p.loss - 500 * x.f) / (2 * p.energy),
        (-2000 * x.f - x.y) / 8,
        (p.rating * share - x.b) / 0.2,
        -power,
    ]


@_system("f v y z c", H=4, loss=0.07, gain=0.15, rating=0.025)
def stiff(t, x, p):
    order = clip(-p.gain * deadband(x.f, 0.015), -p.rating, p.rating)
    return [
        _swing(0.3 * x.v + 0.7 * x.y + x.z + x.c - p.loss, x, p),
        (-12 * x.f / 50 - x.v) / 0.5,
        (x.v - x.y) / 10,
        (-8 * x.f / 50 - x.z) / 10,
        (order - x.c) / 0.001,
    ]


@_system("f v y z", H=4, dP=-0.07, headroom=0.16, footroom=0.15, Ki=3)
def grid_code(t, x, p):
    return [
        _swing(0.3 * x.v + 0.7 * x.y + p.dP, x, p),
        nonwindup(x.v, (x.z - x.f / 50 / 0.06 - x.v) / 0.5, -p.footroom, p.headroom),
        (x.v - x.y) / 7,
        -p.Ki * x.f / 50,
    ]


@_system("f y gone", H=3, loss=0.17, threshold=1)
def logistic(t, x, p):
    """The exponent is in the thousands while the frequency is far from the threshold."""
    relief = 0.05 / (1 + exp(5000 * (x.f + p.threshold)))
    return [
        _swing(x.y + relief - x.gone, x, p),
        (-25 * x.f / 50 - x.y) / 0.8,
        (p.loss - x.gone) / 0.1,
    ]


@_system("f v y", H=5, loss=0.07, headroom=0.11)
def clamp(t, x, p):
    """Two nearly vertical steps imitate `nonwindup`."""
    push = (-20 * x.f / 50 - x.v) / 0.5
    at_top, opening = ((1 + tanh(z / 1e-4)) / 2 for z in (x.v - p.headroom, push))
    return [
        _swing(0.3 * x.v + 0.7 * x.y - p.loss, x, p),
        push * (1 - at_top * opening),
        (x.v - x.y) / 7,
    ]


@_system("f y b", H=5, loss=0.09, threshold=0.2)
def sign_jump(t, x, p):
    """A jump with no `where` in sight."""
    excess = -x.f - p.threshold
    sign = excess / abs(excess)
    return [
        _swing(x.y + x.b - p.loss, x, p),
        (-12 * x.f / 50 - x.y) / 4,
        (0.015 * (1 + sign) - x.b) / 0.5,
    ]


@_system("f y", H=5, loss=0.06, depth=0.3)
def pulse(t, x, p):
    """A bell curve in time, far narrower than a step."""
    bell = exp(-(((t - 1.0125) / 0.003) ** 2))
    return [_swing(x.y - p.loss - p.depth * bell, x, p), (-20 * x.f / 50 - x.y) / 4]


@_system("f v y", H=3, loss=0.08, Tg=0.3)
def coarse_step(t, x, p):
    """Smooth and linear. Its config has a step of 0.5 s, and RoCoF binds."""
    return [
        _swing(0.3 * x.v + 0.7 * x.y - p.loss, x, p),
        (-20 * x.f / 50 - x.v) / p.Tg,
        (x.v - x.y) / 7,
    ]
