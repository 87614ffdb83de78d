"""A first-order lag with a relay and whole numbers, whose nadir has a closed form."""

from freqbound import Model, Parameter, where


def level(p):
    """The true nadir: where the frequency settles, with no overshoot."""
    return (p.loss + p.jump * (p.loss > p.setting + 0.1 * p.n)) / (p.n + 0.37 * p.m + p.on)


def _rhs(t, x, p):
    loss = p.loss + where(p.loss > p.setting + 0.1 * p.n, p.jump, 0)
    return [-2 * (x.f + loss / (p.n + 0.37 * p.m + where(p.on > 0.5, 1, 0)))]


DEFAULTS = {"loss": 3.6, "setting": 99, "jump": 2, "n": 4, "m": 0, "on": 0}
lag = Model(
    states=["f"],
    parameters={name: Parameter(value) for name, value in DEFAULTS.items()},
    rhs=_rhs,
    frequency=lambda x, p: x.f,
)
