"""HYGOV as ANDES simulates it, which differs from the standard's block."""

from types import SimpleNamespace
from typing import Any

from freqbound.blocks import State, block
from freqbound.blocks.governors import hydro_turbine, seen_speeds, valve_travel
from freqbound.models.ops import clip


def hygov(f: Any, *, name: str, **arguments: Any) -> Any:
    """Takes the arguments of the standard's block."""
    return _hygov(f, name=name, given=SimpleNamespace(**arguments))


@block
def _hygov(f: Any, *, given: SimpleNamespace) -> Any:
    """The limits hold only the order's integral, so a gate on one still answers a change."""
    speed, seen = seen_speeds(f, given.deadband_hz)
    start = given.P0 / given.At + given.qNL
    error, integral = State("error"), State("integral")
    prompt = error.value / given.r
    order = integral.value + prompt
    error.moves((-given.R * order - seen - error.value) / given.Tf)
    rate = clip(prompt / given.Tr, -given.VELM - prompt, given.VELM - prompt)
    integral.moves(rate, within=valve_travel(start, given.GMIN, given.GMAX, "GMIN to GMAX"))
    turbine = given.Tg, given.Tw, given.At, given.Dturb, given.qNL
    return given.rating * hydro_turbine(start, order, speed, *turbine)
