"""A config joined with its model: everything that a simulation needs but the points."""

import functools
import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.config import Config, Distribution
from freqbound.errors import ConfigError
from freqbound.grids.tabled import TableModel
from freqbound.models.analysis import digest_of, domain_of
from freqbound.models.definition import Parameter
from freqbound.models.loading import Sources
from freqbound.models.readings import Criterion
from freqbound.models.tracing import Equations
from freqbound.simulation.criteria import criteria_of
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import Expr, var, walk


@dataclass(frozen=True, eq=False)
class Problem:
    """Points are arrays of shape (sampled parameter, point), in the order of `sampled`."""

    config: Config
    loaded: Sources
    model: Equations | TableModel
    sampled: dict[str, Distribution]
    #: The value of every parameter that is not sampled, before contingencies.
    fixed: dict[str, float]
    #: Each contingency's overrides, sorted by name; one unnamed case if there are none.
    cases: dict[str, dict[str, float]]
    #: Contingencies that have equations of their own. Their states may differ from those of
    #: `equations`, but not their parameters or their number of outputs.
    variants: dict[str, Equations] = field(default_factory=dict)

    @property
    def tables(self) -> TableModel | None:
        """The model, if it is a grid or a fleet that is simulated from tables of devices."""
        return self.model if isinstance(self.model, TableModel) else None

    @property
    def equations(self) -> Equations:
        if isinstance(self.model, TableModel):
            raise ConfigError(
                f"model.{self.config.model.name}: this needs a model that is one system of "
                "ordinary differential equations. Use evaluate, trajectories or signals instead."
            )
        return self.model

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """All that a config can set or sample."""
        model = self.model
        return model.parameters if isinstance(model, TableModel) else model.model.parameters

    @property
    def outputs(self) -> list[str]:
        """The frequencies that a solution has a channel for. Tables give only their worst."""
        return ["frequency"] if self.tables else list(self.equations.outputs)

    @property
    def direction(self) -> str:
        return "both" if self.tables else self.equations.model.direction

    @functools.cached_property
    def _variables(self) -> dict[str, Expr]:
        return {name: var(f"p.{name}") for name in (*self.parameters, "nominal_hz")}

    def equations_of(self, case: str) -> Equations:
        return self.variants.get(case, self.equations)

    @functools.cached_property
    def criteria(self) -> tuple[Criterion, ...]:
        return criteria_of(self.config.limits)

    @functools.cached_property
    def criterion_names(self) -> tuple[str, ...]:
        return tuple(criterion.name for criterion in self.criteria)

    @functools.cached_property
    def limits(self) -> Floats:
        """The limit of each criterion; infinite where it is off."""
        return np.array([getattr(self.config.limits, c.name) or np.inf for c in self.criteria])

    @functools.cached_property
    def domain(self) -> list[Expr]:
        """Conditions on the parameters for a simulation to start."""
        if self.tables:
            finite = (abs(self._variables[name]) < math.inf for name in self.sampled)
            return [*self.tables.domain, *finite]
        every = [self.equations, *self.variants.values()]
        return list(dict.fromkeys(test for eq in every for test in domain_of(eq, self.sampled)))

    @functools.cached_property
    def _domain_function(self) -> Function:
        return Function(self._variables.values(), self.domain)

    def _holds(self, points: Floats) -> Mask:
        """(domain condition, point): whether it holds under every contingency."""
        result = np.ones((len(self.domain), points.shape[1]), bool)
        for overrides in {tuple(each.items()): each for each in self.cases.values()}.values():
            values = self.fixed | dict(zip(self.sampled, points, strict=True)) | overrides
            tests = self._domain_function(*(values[name] for name in self._variables))
            for row, test in zip(result, tests, strict=True):
                row &= test
        return result

    def feasible(self, points: Floats) -> Mask:
        """Which points lie in the model's domain."""
        return np.logical_and.reduce(self._holds(points))

    def _involves(self, names: Iterable[str]) -> Mask:
        """(parameter, domain condition)"""
        parts = [set(walk([test])) for test in self.domain]
        return np.array([[self._variables[n] in part for part in parts] for n in names])

    @functools.cached_property
    def _involves_sampled(self) -> Mask:
        return self._involves(self.sampled)

    def culprits(self, points: Floats) -> Mask:
        """(sampled parameter, point): whether a domain condition that involves it fails."""
        return self._involves_sampled @ ~self._holds(points)

    def parameters_at_fault(self, points: Floats) -> list[str]:
        """The parameters in the domain condition that most of `points` fail."""
        names, worst = list(self._variables), self._holds(points).sum(axis=1).argmin()
        return [n for n, row in zip(names, self._involves(names), strict=True) if row[worst]]

    @functools.cached_property
    def model_digest(self) -> str:
        """Changes with the model's files, and with anything else that changes the equations."""
        models = self.model, *self.variants.values()
        graphs = [m.digest if isinstance(m, TableModel) else digest_of(m) for m in models]
        text = json.dumps([graphs, self.fixed])
        return hashlib.sha256(b"".join([text.encode(), *self.loaded.sources.values()])).hexdigest()

    def unit(self, name: str) -> str:
        return self.parameters[name].unit
