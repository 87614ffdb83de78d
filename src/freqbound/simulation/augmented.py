"""The paper's augmented ODE, for any solver."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from freqbound.config import ConfigSource
from freqbound.errors import ConfigError, DataError, suggest
from freqbound.models.calculus import jvp
from freqbound.models.function import Function
from freqbound.models.graph import ONE, var
from freqbound.models.tracing import TIME
from freqbound.simulation.problem import Floats
from freqbound.simulation.resolve import resolve


@dataclass(frozen=True)
class AugmentedSystem:
    """dz/dt = rhs(t, z) from z = `initial`.

    z holds the states, then their sensitivities to each of `parameters` in turn.
    """

    states: list[str]
    parameters: list[str]
    initial: Floats
    _rates: Function
    _values: list[float]

    def rhs(self, t: float, z: Floats) -> Floats:
        return np.array(self._rates(t, *z, *self._values), float)

    def unpack(self, z: Floats) -> tuple[Floats, Floats]:
        """(z, ...) → states (state, ...) and sensitivities (state, parameter, ...)."""
        blocks = np.reshape(z, (-1, len(self.states), *np.shape(z)[1:]))
        return blocks[0], blocks[1:].swapaxes(0, 1)


def augmented_system(
    point: Mapping[str, float], config: ConfigSource = None, contingency: str | None = None
) -> AugmentedSystem:
    """The augmented ODE at `point`, which gives a value for each sampled parameter."""
    problem = resolve(config)
    if contingency is not None and contingency not in problem.config.contingencies:
        raise ConfigError(
            f"There is no contingency {contingency!r}. {suggest(contingency, problem.cases)}"
        )
    missing = [name for name in problem.sampled if name not in point]
    if missing:
        raise DataError(f"The point has no value for {', '.join(missing)}. Give one for each.")
    given = {name: float(point[name]) for name in problem.sampled}
    if not problem.feasible(np.array([*given.values()]).reshape(-1, 1))[0]:
        raise DataError(f"The point {given} is infeasible. Choose one in the model's domain.")
    overrides = problem.cases[contingency] if contingency else {}
    eq = problem.equations
    states, rates, initial = list(eq.states), list(eq.rhs), list(eq.initial)
    for name in problem.sampled:
        seed = {} if name in overrides else {eq.parameters[name]: ONE}
        tangents = {x: var(f"d {x.data} / d {name}") for x in eq.states}
        states += tangents.values()
        rates += jvp(eq.rhs, tangents | seed)
        initial += jvp(eq.initial, seed)
    values = [(problem.fixed | given | overrides)[name] for name in eq.parameters]
    return AugmentedSystem(
        list(eq.model.states),
        list(problem.sampled),
        np.array(Function(eq.parameters.values(), initial)(*values), float),
        Function([TIME, *states, *eq.parameters.values()], rates),
        values,
    )
