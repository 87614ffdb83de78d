"""Everything in a fleet that a config can set or sample, and what it must meet."""

from collections.abc import Iterator
from typing import NamedTuple

from freqbound.config import Distribution
from freqbound.grids.fleet.description import UNLIMITED, Fleet, Unit
from freqbound.grids.fleet.schedule import SLACK_MW
from freqbound.models.definition import Parameter
from freqbound.symbolic.graph import Expr, var

#: A link's store is drawn up to this many times what its full output needs.
_AMPLE = 4.0


class Scheduled(NamedTuple):
    """A parameter that a schedule sets. It is sampled unless its range is empty."""

    name: str
    parameter: Parameter
    low: float
    high: float
    steer: bool = True
    integer: bool = False

    @property
    def distribution(self) -> Distribution:
        """An empty range is widened, which gives its gradient a scale."""
        low, high = (self.low, self.high) if self.high > self.low else (self.low, self.low + 1)
        given = {"low": low, "high": high, "steer": self.steer, "integer": self.integer}
        return Distribution.model_validate(given)


def _of_unit(fleet: Fleet, unit: Unit) -> Iterator[Scheduled]:
    (low, high), label = unit.on_range, unit.label
    whole = (unit.modular or (unit.committable and not unit.extendable)) and high >= 1
    low, high = (float(-(-low // 1)), high // 1) if whole and low < high else (low, high)
    low = low if fleet.conditions[f"on_{label}"].all() else 0.0
    on = Parameter(unit.on, "", f"How much of {unit} is online, in {unit.size_mw:g} MW")
    yield Scheduled(f"on_{label}", on, low, high, integer=whole and low < high)
    mw = Parameter(unit.mw, "MW", f"Output of {unit} at on = 1")
    yield Scheduled(f"mw_{label}", mw, unit.min_mw, unit.max_mw)
    for name, widest in ((unit.least, unit.min_mw), (unit.most, unit.max_mw)):
        if name:
            limit, values = (
                Parameter(widest, "MW", "A limit on that output"),
                fleet.conditions[name],
            )
            yield Scheduled(name, limit, float(values.min()), float(values.max()), steer=False)
    if unit.stored:
        is_known = unit.capacity_mwh < UNLIMITED
        full = unit.capacity_mwh if is_known else _AMPLE * unit.size_mw / (unit.per_stored or 1.0)
        stored = Parameter(full / 2, "MWh", f"Energy in store for {unit} at on = 1")
        yield Scheduled(unit.stored, stored, 0.0, full, steer=False)


def scheduled(fleet: Fleet) -> Iterator[Scheduled]:
    for unit in fleet.units:
        yield from _of_unit(fleet, unit)
    for area in fleet.areas:
        load = fleet.conditions[area.load]
        mean = Parameter(float(load.mean()), "MW", f"Load in {area.name}, for its damping")
        yield Scheduled(area.load, mean, float(load.min()), float(load.max()), steer=False)
        extra = Parameter(0.0, "MW·s", f"Kinetic energy in {area.name} that is no unit's")
        yield Scheduled(area.extra, extra, 0.0, 0.0)


def domain_of(fleet: Fleet) -> list[Expr]:
    """A unit that is off may have any `mw_`."""
    tests = [var(f"p.{area.extra}") >= 0 for area in fleet.areas]
    for unit in fleet.units:
        on, mw = var(f"p.on_{unit.label}"), var(f"p.mw_{unit.label}")
        least = var(f"p.{unit.least}") if unit.least else unit.min_mw
        most = var(f"p.{unit.most}") if unit.most else unit.max_mw
        tests += [on >= 0, (on * (mw - most) <= SLACK_MW) & (on * (least - mw) <= SLACK_MW)]
        tests += [on * var(f"p.{unit.stored}") >= -SLACK_MW] if unit.stored else []
    return tests
