"""A config joined with its model: everything that a simulation needs but the points."""

import functools
import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.config import Config, Distribution
from freqbound.models.analysis import digest_of, domain_of
from freqbound.models.loading import Loaded
from freqbound.models.readings import Criterion
from freqbound.models.tracing import Equations
from freqbound.simulation.criteria import criteria_of
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import Expr, walk


@dataclass(frozen=True, eq=False)
class Problem:
    """Points are arrays of shape (sampled parameter, point), in the order of `sampled`."""

    config: Config
    loaded: Loaded
    equations: Equations
    sampled: dict[str, Distribution]
    #: The value of every parameter that is not sampled, before contingencies.
    fixed: dict[str, float]
    #: Each contingency's overrides, sorted by name; one unnamed case if there are none.
    cases: dict[str, dict[str, float]]
    #: Contingencies that have equations of their own. Their states may differ from those of
    #: `equations`, but not their parameters or their number of outputs.
    variants: dict[str, Equations] = field(default_factory=dict)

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
        every = [self.equations, *self.variants.values()]
        return list(dict.fromkeys(test for eq in every for test in domain_of(eq, self.sampled)))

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

    @functools.cached_property
    def _involves_sampled(self) -> Mask:
        return self._involves(self.sampled)

    def culprits(self, points: Floats) -> Mask:
        """(sampled parameter, point): whether a domain condition that involves it fails."""
        return self._involves_sampled @ ~self._holds(points)

    def parameters_at_fault(self, points: Floats) -> list[str]:
        """The parameters in the domain condition that most of `points` fail."""
        names, worst = list(self.equations.parameters), self._holds(points).sum(axis=1).argmin()
        return [n for n, row in zip(names, self._involves(names), strict=True) if row[worst]]

    @functools.cached_property
    def model_digest(self) -> str:
        """Changes with the model's files, and with anything else that changes the equations."""
        graphs = [digest_of(eq) for eq in (self.equations, *self.variants.values())]
        text = json.dumps([graphs, self.fixed])
        return hashlib.sha256(b"".join([text.encode(), *self.loaded.sources.values()])).hexdigest()

    def unit(self, name: str) -> str:
        return self.equations.model.parameters[name].unit
