"""A config joined with its model: everything that a simulation needs but the points."""

import functools
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freqbound.config import Config, ConfigSource, Distribution, combine
from freqbound.errors import ConfigError, suggest
from freqbound.models.continuity import check_continuity
from freqbound.models.function import Function
from freqbound.models.graph import INFINITY, Expr, substitute, walk
from freqbound.models.loading import Loaded, load_model
from freqbound.models.tracing import Equations, trace

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

CRITERIA = ("nadir_hz", "rocof_hz_s", "steady_state_hz")
MAX_SAMPLED = 64


@dataclass(frozen=True, eq=False)
class Problem:
    """Points are arrays of shape (sampled parameter, point), in the order of `sampled`."""

    config: Config
    loaded: Loaded
    equations: Equations
    sampled: dict[str, Distribution]
    #: The value of every parameter that is not sampled, before contingencies.
    fixed: dict[str, float]

    @property
    def cases(self) -> dict[str, dict[str, float]]:
        """Each contingency's overrides; one unnamed case if there are none."""
        return dict(sorted(self.config.contingencies.items())) or {"": {}}

    @functools.cached_property
    def limits(self) -> Floats:
        """The limit of each criterion; infinite where it is off."""
        return np.array([getattr(self.config.limits, name) or np.inf for name in CRITERIA])

    @functools.cached_property
    def domain(self) -> list[Expr]:
        """Conditions on the parameters for a simulation to start."""
        eq = self.equations
        numbers = [*(eq.parameters[name] for name in self.sampled), *eq.initial]
        at_start = substitute(eq.valid, dict(zip(eq.states, eq.initial, strict=True)))
        return [*eq.feasible, *at_start, *(abs(value) < INFINITY for value in numbers)]

    @functools.cached_property
    def _domain_function(self) -> Function:
        return Function(self.equations.parameters.values(), self.domain)

    def _holds(self, points: Floats) -> Mask:
        """(domain condition, point): whether it holds under every contingency."""
        result = np.ones((len(self.domain), points.shape[1]), bool)
        for overrides in self.cases.values():
            values = self.fixed | dict(zip(self.sampled, points, strict=True)) | overrides
            tests = self._domain_function(*(values[name] for name in self.equations.parameters))
            for row, test in zip(result, tests, strict=True):
                row &= test
        return result

    def feasible(self, points: Floats) -> Mask:
        """Which points lie in the model's domain."""
        return np.logical_and.reduce(self._holds(points))

    def _involves(self, names: Iterable[str]) -> Mask:
        """(parameter, domain condition)"""
        parts = [set(walk([test])) for test in self.domain]
        return np.array([[self.equations.parameters[n] in part for part in parts] for n in names])

    def culprits(self, points: Floats) -> Mask:
        """(sampled parameter, point): whether a domain condition that involves it fails."""
        return self._involves(self.sampled) @ ~self._holds(points)

    def parameters_at_fault(self, points: Floats) -> list[str]:
        """The parameters in the domain condition that most of `points` fail."""
        names, worst = list(self.equations.parameters), self._holds(points).sum(axis=1).argmin()
        return [n for n, row in zip(names, self._involves(names), strict=True) if row[worst]]

    @functools.cached_property
    def model_digest(self) -> str:
        """Changes with the model's files, and with anything else that changes the equations."""
        eq = self.equations
        roots = [*eq.rhs, *eq.initial, *eq.outputs.values(), *eq.feasible, *eq.valid]
        index = {node: number for number, node in enumerate(walk(roots))}
        graph = [(node.op, node.data, [index[arg] for arg in node.args]) for node in index]
        text = json.dumps([graph, [index[root] for root in roots], eq.model.direction, self.fixed])
        return hashlib.sha256(b"".join([text.encode(), *self.loaded.sources.values()])).hexdigest()

    def unit(self, name: str) -> str:
        return self.equations.model.parameters[name].unit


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
    problem = Problem(config, loaded, equations, sampled, fixed)
    ranges = {
        name: (max(d.bounds[0], d.centre - 3 * d.spread), min(d.bounds[1], d.centre + 3 * d.spread))
        for name, d in sampled.items()
    }
    cases = [fixed | overrides for overrides in problem.cases.values()]
    check_continuity(equations, cases, ranges, config.solver.horizon_s)
    return problem
