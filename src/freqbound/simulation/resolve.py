"""Load a config's model, and check the two against each other."""

import functools
from dataclasses import dataclass
from typing import Any

from freqbound.config import Config, ConfigSource, Distribution, combine
from freqbound.errors import ConfigError, suggest
from freqbound.models.continuity import check_continuity
from freqbound.models.loading import Loaded, load_model
from freqbound.models.tracing import Equations, trace
from freqbound.simulation.problem import Problem

MAX_SAMPLED = 64
_models: dict[str, tuple[Loaded, Equations]] = {}


def resolve(source: ConfigSource | Problem = None) -> Problem:
    """Load the config's model and check the two against each other."""
    if isinstance(source, Problem):
        return source
    config = combine(source)
    name = config.model.name
    if name not in _models or not _models[name][0].is_current(name):
        loaded = load_model(name)
        _models[name] = loaded, trace(loaded.model)
    return _join(_Keyed(config, config.model_dump_json()), *_models[name])


@dataclass(frozen=True)
class _Keyed:
    """Lets a config, which holds dicts, be a cache key."""

    config: Config
    text: str

    def __hash__(self) -> int:
        return hash(self.text)


@functools.lru_cache(maxsize=64)
def _join(keyed: _Keyed, loaded: Loaded, equations: Equations) -> Problem:
    config, declared = keyed.config, loaded.model.parameters
    entries: dict[str, dict[str, Any]] = {"model.parameters": config.model.parameters}
    entries |= {f"contingencies.{name}": given for name, given in config.contingencies.items()}
    for key, given in entries.items():
        for name in given:
            if name not in declared:
                raise ConfigError(
                    f"{key}.{name} = {given[name]!r}: {config.model.name} has no such parameter. "
                    + suggest(name, declared)
                )
    values = {name: config.model.parameters.get(name, p.default) for name, p in declared.items()}
    sampled = {name: value for name, value in values.items() if isinstance(value, Distribution)}
    if len(sampled) > MAX_SAMPLED:
        raise ConfigError(
            f"model.parameters: {len(sampled)} sampled parameters exceed the limit of "
            f"{MAX_SAMPLED}. Hold some of them fixed."
        )
    fixed = {name: float(v) for name, v in values.items() if not isinstance(v, Distribution)}
    fixed["nominal_hz"] = config.model.nominal_hz
    by_name = dict(sorted(config.contingencies.items())) or {"": {}}
    problem = Problem(config, loaded, equations, sampled, fixed, by_name)
    ranges = {
        name: (max(d.bounds[0], d.centre - 3 * d.spread), min(d.bounds[1], d.centre + 3 * d.spread))
        for name, d in sampled.items()
    }
    cases = [fixed | overrides for overrides in problem.cases.values()]
    check_continuity(equations, cases, ranges, config.solver.horizon_s)
    return problem
