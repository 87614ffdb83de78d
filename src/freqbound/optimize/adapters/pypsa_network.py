"""Schedule a PyPSA network so that every snapshot is stable."""

import json
import os
import warnings
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from freqbound.config import ConfigSource
from freqbound.constraint.network import LearnedConstraint
from freqbound.optimize.adapters.pypsa_options import (
    check_network,
    create_model,
    snapshots_of,
    split_keywords,
)
from freqbound.optimize.adapters.pypsa_points import Inputs, named_inputs
from freqbound.optimize.adapters.pypsa_points import schedule_points as schedule_points
from freqbound.optimize.by_inputs import InputSubproblem
from freqbound.optimize.embedding import add_constraint
from freqbound.optimize.inputs import problem_of
from freqbound.optimize.iterations import Progress
from freqbound.optimize.loop import Settings, read_model, solve_form
from freqbound.optimize.master import Master
from freqbound.optimize.matrix_form import Requirement
from freqbound.optimize.results import ScheduleWarning, StableSolution
from freqbound.optimize.subproblem import Subproblem
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

#: A status further than this from a whole number is a fraction of a unit.
_FRACTION = 1e-5
#: How many cuts a network keeps from one window of snapshots for the next.
_CUTS_KEPT = 400
#: Those cuts, by the network's `id` and then by what was simulated.
_carried: dict[int, dict[str, list[Any]]] = {}


def optimize_stable(
    n: Any,
    config: ConfigSource,
    inputs: Inputs,
    constraint: LearnedConstraint | str | os.PathLike[str] | None = None,
    mip_gap: float = 0.005,
    *,
    time_limit: float | None = None,
    rounds: int = 20,
    relax: bool = True,
    options: Mapping[str, Any] | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    pricing: str = "held",
    extra_functionality: Callable[[Any, pd.Index], None] | None = None,
    assign_all_duals: bool = False,
    **keywords: Any,
) -> StableSolution:
    """Optimise the network with every snapshot stable, and leave the solution in it.

    `inputs(n)` is called once `n.model` exists. It maps each sampled parameter to a linopy
    expression over snapshots, a Series or a number. For several losses that each have inputs of
    their own, it maps their names to such mappings. With no learned `constraint`, the search works
    from simulations and their gradients alone.

    `extra_functionality`, `assign_all_duals` and the `keywords` are those of `n.optimize`, such as
    `snapshots`, `solver_name`, `solver_options`, `log_to_console` and `model_kwargs`. The rest are
    those of `solve_stable`. A call with `snapshots` starts from the cuts of the network's earlier
    such calls. Raises NoStableSolution.
    """
    check_network(n)
    settings = Settings(rounds, relax, options or {}, threads, progress, mip_gap, time_limit)
    building, settings = split_keywords(n, replace(settings, pricing=pricing), keywords)
    rule = resolve(config).config if constraint is None else constraint
    model = create_model(n, **building)
    snapshots = snapshots_of(model)
    if extra_functionality:
        extra_functionality(n, snapshots)
    for name, given in named_inputs(n, inputs).items():
        add_constraint(model, rule, given, index=snapshots, name=name)

    def subproblem(requirement: Requirement, master: Master) -> Subproblem:
        problem, window = problem_of(requirement, config), building.get("snapshots") is not None
        known = _cuts_of(n, requirement.name, problem) if window and constraint is None else []
        return InputSubproblem(requirement, problem, master, known)

    found = solve_form(read_model(model), settings, subproblem)
    n.optimize.assign_solution()
    n.optimize.assign_duals(assign_all_duals)
    n.optimize.post_processing()
    caveats = _fractional_units(model)
    for caveat in caveats:
        warnings.warn(caveat, ScheduleWarning, stacklevel=2)
    prices = found.prices.div(_weights(n, snapshots, len(found.prices)), axis=0)
    return replace(found, prices=prices, caveats=(*found.caveats, *caveats))


def _cuts_of(n: Any, name: str, problem: Problem) -> list[Any]:
    """The list in which the network keeps the cuts for this simulation."""
    if id(n) not in _carried:
        weakref.finalize(n, _carried.pop, id(n), None)
    simulated = problem.config.plain("model", "limits", "contingencies", "solver")
    key = json.dumps([name, problem.model_digest, list(problem.sampled), simulated])
    cuts = _carried.setdefault(id(n), {}).setdefault(key, [])
    del cuts[:-_CUTS_KEPT]
    return cuts


def _weights(n: Any, snapshots: pd.Index, count: int) -> np.ndarray:
    """The weight in the objective of each of `count` rows. PyPSA divides its prices by it too."""
    weights = n.snapshot_weightings["objective"]
    if n._multi_invest:
        weights = weights.mul(n.investment_period_weightings["objective"], level=0)
    return np.resize(weights.loc[list(snapshots)].to_numpy(), count)


def _fractional_units(model: Any) -> list[str]:
    """A caveat if the commitment was linearized and came out fractional."""
    statuses = [v.solution for name, v in model.variables.items() if name.endswith("-status")]
    count = sum(int((abs(status - status.round()) > _FRACTION).sum()) for status in statuses)
    if not count:
        return []
    return [
        f"{count:,} statuses are fractions of a unit, and the simulation took them as such. The "
        "schedule is secure only if a unit can be partly online, as a cluster of many can. Solve "
        "without linearized_unit_commitment for one that can be run."
    ]
