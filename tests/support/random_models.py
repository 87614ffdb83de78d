"""Models that no one designed: jumps, relays, limiters and delays, nested at random."""

import random

import freqbound
from freqbound import blocks
from support.compositions import RANGES
from support.inline_models import model_of, problem_of

_FUNCTIONS = "arctan clip deadband delayed held lookup minimum sampled sin tanh trigger where"
_NAMES = {name: getattr(freqbound, name) for name in _FUNCTIONS.split()} | {"blocks": blocks}

#: What each {word} may become. A signal is a few tenths in size, and mostly below zero. The forms
#: that end the nesting come first.
_FORMS = {
    "k": ["{n}", "{n} * p.a", "{n} * p.b"],
    "test": [
        "(x.f < -0.25 * {k})",
        "(t > 3 * {k})",
        "({signal} < -0.2 * {k})",
        "({signal} > -0.2 * {k})",
        "(abs({signal}) >= 0.15 * {k})",
        "({test} & {test})",
        "({test} | {test})",
        "trigger({test}).on",
        "trigger({test}, after=0.5 * {k}).on",
        "(~trigger({test}, after={k}).on)",
        "delayed(trigger({test}).on, 0.4 * {k})",
    ],
    "signal": [
        "x.f",
        "(x.f * {k})",
        "(x.f + 0.05 * sin(2 * {k} * t))",
        "blocks.lag({signal}, 0.5 * {k})",
        "blocks.State('v').moves({signal} + 0.15, within=(-0.3 * {k}, 0.1 * {k}))",
        "clip({signal}, -0.3 * {k}, 0.1)",
        "deadband({signal}, 0.08 * {k})",
        "delayed({signal}, 0.3 * {k})",
        "lookup({signal}, [-0.9, -0.2 * {k}, 0], [-0.5, -0.3 * {k}, 0])",
        "minimum({signal}, {signal})",
        "(0.4 * tanh(3 * {signal}))",
        "({signal} - {signal} ** 2)",
        "where({test}, {signal}, 0)",
        "where({test}, -0.3 * {k}, 0)",
    ],
}


def _expand(form, rng, depth):
    start, brace, rest = form.partition("{")
    if not brace:
        return form
    word, _, rest = rest.partition("}")
    if word == "n":
        text = f"{rng.uniform(0.5, 1.5):.3f}"
    else:
        forms = _FORMS[word] if depth > 0 or word == "k" else _FORMS[word][:2]
        text = _expand(rng.choice(forms), rng, depth - 1)
    return start + text + _expand(rest, rng, depth)


def source(seed):
    """The power that the model's controls add."""
    rng = random.Random(seed)
    text = " ".join(_expand("- 0.08 * {signal}", rng, 3) for _ in range(3))
    first, *others = text.split("State('v')")
    return first + "".join(f"State('v{n}'){part}" for n, part in enumerate(others))


def from_source(text, **options):
    def rhs(t, x, p):
        power = eval(text, _NAMES | {"t": t, "x": x, "p": p})
        return 50 * (power - blocks.lag(0.2 * x.f, 3) - p.loss - x.f / 25) / (2 * p.H)

    model = model_of(rhs, defaults=dict.fromkeys(RANGES, 1))
    return problem_of(model, sampled=RANGES, **{"horizon": 12} | options)
