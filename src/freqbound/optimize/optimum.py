"""The stable point nearest to the model's defaults."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.config import ConfigSource
from freqbound.constraint.bounds import input_bounds, whole_inputs
from freqbound.constraint.network import LearnedConstraint
from freqbound.errors import ConfigError, suggest
from freqbound.extras import require
from freqbound.optimize.embedding import add_constraint
from freqbound.optimize.loop import solve_stable
from freqbound.optimize.results import StableSolution
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve


@dataclass(frozen=True)
class Objective:
    """Σ weight·|parameter − default| over the free parameters. Arrays follow `sampled`."""

    weights: Floats
    free: Mask
    #: The best point, were it stable: the context, and the defaults moved inside the bounds
    #: and, for an integer parameter, to a whole number.
    ideal: Floats

    def __call__(self, points: Floats) -> Floats:
        return abs(points - self.ideal) @ self.weights


def objective(problem: Problem) -> Objective:
    """Read and check `constraint.context` and `constraint.weights`."""
    settings, sampled = problem.config.constraint, problem.sampled
    bounds = dict(zip(sampled, input_bounds(problem), strict=True))
    for name, value in settings.context.items():
        if name not in sampled:
            raise ConfigError(
                f"constraint.context.{name}: it is not a sampled parameter. "
                + suggest(name, sampled)
            )
        if not bounds[name][0] <= value <= bounds[name][1]:
            raise ConfigError(
                f"constraint.context.{name} = {value:g}: give a value from {bounds[name][0]:g} to "
                f"{bounds[name][1]:g}, or widen model.parameters.{name}."
            )
        if sampled[name].integer and value % 1:
            raise ConfigError(
                f"constraint.context.{name} = {value:g}: give a whole number, as "
                f"model.parameters.{name} asks."
            )
    held = {name: entry.centre for name, entry in sampled.items() if not entry.steer}
    held |= settings.context
    scales = {name: entry.spread for name, entry in sampled.items() if name not in held}
    if not scales:
        raise ConfigError("constraint.context: it holds every parameter. Leave one free to move.")
    for name in settings.weights:
        if name not in scales:
            raise ConfigError(
                f"constraint.weights.{name}: the optimum moves no such parameter. "
                + suggest(name, scales)
            )
    weights = {name: max(scales.values()) / scale for name, scale in scales.items()}
    weights |= settings.weights
    declared = problem.parameters
    defaults = {name: float(np.clip(declared[name].default, *bounds[name])) for name in sampled}
    ideal = np.array([held.get(name, defaults[name]) for name in sampled])
    return Objective(
        np.array([weights.get(name, 0.0) for name in sampled]),
        np.array([name not in held for name in sampled]),
        np.where(whole_inputs(problem), ideal.round(), ideal),
    )


def nearest_stable(
    constraint: LearnedConstraint,
    config: ConfigSource = None,
    *,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> StableSolution:
    """Find the stable point with the least Σ weight·|parameter − its model default|.

    Args:
        constraint: The learned constraint that guides the search.
        config: Its `constraint` section gives the weights and context. By default it is the
            constraint's own.
        threads: For HiGHS and for the simulation.
        progress: Called with a line when the search starts.

    Raises:
        NoStableSolution: If the simulation confirms no point.
    """
    pyo = require("pyomo.environ")
    problem = resolve(constraint.config if config is None else config)
    if tuple(problem.sampled) != constraint.inputs:
        raise ConfigError(
            f"model.parameters samples {', '.join(problem.sampled)}, but the constraint was "
            f"trained for {', '.join(constraint.inputs)}. Train it again with this config."
        )
    goal, (low, high) = objective(problem), np.array(constraint.bounds).T
    # Moves are in shares of each range, and costs in shares of the largest, so that the solver's
    # tolerances mean the same in any units.
    start, width, free = goal.ideal.clip(low, high), high - low, np.flatnonzero(goal.free).tolist()
    unit = float((goal.weights * width).max()) / 100 or 1.0
    model = pyo.ConcreteModel()
    model.up = pyo.Var(free, bounds=lambda _, i: (0, float((high - start)[i] / width[i])))
    model.down = pyo.Var(free, bounds=lambda _, i: (0, float((start - low)[i] / width[i])))
    costs = (goal.weights * width / unit).tolist()
    model.distance = pyo.Objective(expr=sum(costs[i] * (model.up[i] + model.down[i]) for i in free))
    values = start.tolist()
    for i in free:
        values[i] += float(width[i]) * (model.up[i] - model.down[i])
    add_constraint(model, constraint, dict(zip(constraint.inputs, values, strict=True)))
    rounds = problem.config.constraint.rounds
    progress(f"Solving and simulating, for up to {rounds} rounds")
    found = solve_stable(
        model, problem.config, rounds=rounds, threads=threads, progress=lambda _: None
    )
    base = float(goal(start))
    log = found.rounds.assign(objective=base + unit * found.rounds["objective"])
    value, bound = base + unit * found.objective, base + unit * found.bound
    return replace(found, objective=value, bound=bound, rounds=log, prices=unit * found.prices)
