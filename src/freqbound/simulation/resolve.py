"""Load a config's model, and check the two against each other."""

import functools
import json
import os
from dataclasses import dataclass, field
from typing import Any

from freqbound.config import Config, ConfigSource, Distribution, combine
from freqbound.errors import ConfigError, suggest
from freqbound.grids.tabled import TableModel
from freqbound.models.loading import Sources, load_model
from freqbound.models.tracing import Equations, trace
from freqbound.simulation.problem import Problem

#: Forward mode costs a solve for each parameter. Tables of devices have reverse mode too.
MAX_SAMPLED, MAX_SAMPLED_IN_TABLES = 64, 5000
_MODELS_KEPT = 32


@dataclass(frozen=True, eq=False)
class _Traced:
    loaded: Sources
    model: Equations | TableModel
    #: What a grid brings with it: equations and overrides for each contingency, and its frequency.
    variants: dict[str, Equations] = field(default_factory=dict)
    cases: dict[str, dict[str, float]] = field(default_factory=dict)
    nominal_hz: float | None = None


_models: dict[str, _Traced] = {}


def resolve(source: ConfigSource | Problem = None) -> Problem:
    """Load the config's model and check the two against each other."""
    if isinstance(source, Problem):
        return source
    config = combine(source)
    name = config.model.name
    by_name = config.model.grid is None and config.model.fleet is None
    key = name if by_name else json.dumps([config.plain("model"), os.getcwd()])  # noqa: PTH109
    traced = _models.get(key)
    if traced is None or not traced.loaded.is_current(name):
        traced = _models[key] = _trace(config)
        for oldest in list(_models)[:-_MODELS_KEPT]:
            _models.pop(oldest, None)
    return _join(_Keyed(config, config.model_dump_json()), traced)


def fleet_problem(network: Any, source: ConfigSource) -> Problem:
    """The fleet of a PyPSA network, solved or not, with all that a schedule sets sampled."""
    from freqbound.grids.fleet.loading import fleet_of

    config = combine(source)
    model = fleet_of(network, config)
    sampled, fixed = model.ranges, {"nominal_hz": model.nominal_hz}
    for name, parameter in model.parameters.items():
        fixed |= {} if name in sampled else {name: parameter.default}
    return Problem(config, model, model, sampled, fixed, model.cases)


def _trace(config: Config) -> _Traced:
    if config.model.fleet is not None:
        from freqbound.grids.fleet.loading import load_fleet

        fleet = load_fleet(config)
        return _Traced(fleet, fleet, {}, fleet.cases, fleet.nominal_hz)
    if config.model.grid is None:
        loaded = load_model(config.model.name)
        return _Traced(loaded, trace(loaded.model))
    # Jobs of other models need not import these.
    if config.model.grid.raw is not None:
        from freqbound.grids import loading

        model = loading.load_grid(config)
        return _Traced(model, model, {}, model.cases, model.nominal_hz)
    from freqbound.compiler.cache import cached
    from freqbound.grids.andes.loading import load_grid

    grid = load_grid(config, cached)
    variants = {name: trace(model) for name, model in grid.models.items()}
    first = next(iter(variants.values()))
    return _Traced(grid, first, variants, grid.overrides, grid.inventory.nominal_hz)


@dataclass(frozen=True)
class _Keyed:
    """Lets a config, which holds dicts, be a cache key."""

    config: Config
    text: str

    def __hash__(self) -> int:
        return hash(self.text)


@functools.lru_cache(maxsize=64)
def _join(keyed: _Keyed, traced: _Traced) -> Problem:
    config, model = keyed.config, traced.model
    given_ranges: dict[str, Any] = config.model.parameters
    if isinstance(model, TableModel):
        declared, most, given_ranges = (
            model.parameters,
            MAX_SAMPLED_IN_TABLES,
            model.sampled | given_ranges,
        )
    else:
        declared, most = dict(model.model.parameters), MAX_SAMPLED
    by_name = traced.cases or dict(sorted(config.contingencies.items()))
    entries: dict[str, dict[str, Any]] = {"model.parameters": config.model.parameters}
    entries |= {f"contingencies.{name}": given for name, given in by_name.items()}
    for key, given in entries.items():
        for name in given:
            if name not in declared:
                raise ConfigError(
                    f"{key}.{name} = {given[name]!r}: {config.model.name} has no such parameter. "
                    + suggest(name, declared)
                )
    values = {name: given_ranges.get(name, p.default) for name, p in declared.items()}
    sampled = {name: value for name, value in values.items() if isinstance(value, Distribution)}
    if len(sampled) > most:
        raise ConfigError(
            f"model.parameters: {len(sampled)} sampled parameters exceed the limit of "
            f"{most:,}. Hold some of them fixed."
        )
    fixed = {name: float(v) for name, v in values.items() if not isinstance(v, Distribution)}
    fixed["nominal_hz"] = traced.nominal_hz or config.model.nominal_hz
    return Problem(
        config, traced.loaded, model, sampled, fixed, by_name or {"": {}}, traced.variants
    )
