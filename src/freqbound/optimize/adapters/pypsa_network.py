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

from freqbound.config import ConfigSource, combine
from freqbound.constraint.network import LearnedConstraint
from freqbound.errors import FreqboundError
from freqbound.optimize.adapters.linopy_model import add_system
from freqbound.optimize.adapters.pypsa_options import (
    check_network,
    create_model,
    snapshots_of,
    split_keywords,
)
from freqbound.optimize.adapters.pypsa_points import Inputs, fractional_units, named_inputs
from freqbound.optimize.adapters.pypsa_schedule import Schedule
from freqbound.optimize.embedding import add_constraint
from freqbound.optimize.iterations import Progress
from freqbound.optimize.loop import Settings, solve_model
from freqbound.optimize.results import ScheduleWarning, StableSolution
from freqbound.optimize.units.choice import system_of
from freqbound.simulation.problem import Problem

#: How many cuts a network keeps from one window of snapshots for the next.
_CUTS_KEPT = 400
#: Those cuts, by the network's `id` and then by what was simulated.
_carried: dict[int, dict[str, list[Any]]] = {}


def optimize_stable(
    n: Any,
    config: ConfigSource,
    inputs: Inputs | None = None,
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
    patience: float = 1.0,
    extra_functionality: Callable[[Any, pd.Index], None] | None = None,
    assign_all_duals: bool = False,
    **keywords: Any,
) -> StableSolution:
    """Optimise the network with every snapshot stable, and leave the solution in it.

    With `model.fleet` or `model.grid` in the config, the network's own units are simulated. A call
    with `snapshots` starts from the cuts of the network's earlier such calls.

    Args:
        n: A PyPSA network.
        config: What is simulated, and the limits.
        inputs: Only for a model of your own. It is called with `n` once `n.model` exists, and maps
            each sampled parameter to a linopy expression over snapshots, a Series or a number. For
            several losses that each have inputs of their own, it maps their names to such mappings.
        constraint: A learned constraint or its ONNX file, in place of cuts. It needs `inputs`.
        mip_gap: Stop once the best stable schedule is within this share of the bound.
        time_limit: Seconds, after which the best stable schedule so far is returned.
        rounds: The most full solves.
        relax: Whether to give back room that the simulation shows to be spare, and solve again.
        options: For the solver, like `solver_options`.
        threads: For HiGHS and for the simulation.
        progress: Called with a line for each solve. By default a long search reports to stderr.
        pricing: Whether prices come with the commitment `held` or `relaxed`.
        patience: Multiplies the work that is done before the search counts as stalled.
        extra_functionality: As in `n.optimize`.
        assign_all_duals: As in `n.optimize`.
        **keywords: The others of `n.optimize`, such as `snapshots`, `solver_name`,
            `solver_options`, `log_to_console` and `model_kwargs`.

    Raises:
        NoStableSolution: If none was found. The network is then left without a schedule.
    """
    check_network(n)
    settings = Settings(rounds, relax, options or {}, threads, progress, mip_gap, time_limit)
    settings = replace(settings, pricing=pricing, patience=patience)
    building, settings = split_keywords(n, settings, keywords)
    if inputs is None and constraint is not None:
        raise FreqboundError("A learned `constraint` needs `inputs`, to say what it is applied to.")
    rule = constraint or combine(config)
    model = create_model(n, **building)
    snapshots = snapshots_of(model)
    if extra_functionality:
        extra_functionality(n, snapshots)
    if inputs is None:
        system, terms = system_of(Schedule(n, snapshots, model), config)
        add_system(model, system, snapshots, terms)
    else:
        for name, given in named_inputs(n, inputs).items():
            add_constraint(model, rule, given, index=snapshots, name=name)

    def known(name: str, problem: Problem) -> list[Any]:
        is_window = building.get("snapshots") is not None and constraint is None
        return _cuts_of(n, name, problem) if is_window else []

    found = solve_model(model, config if inputs else None, settings, known)
    n.optimize.assign_solution()
    n.optimize.assign_duals(assign_all_duals)
    n.optimize.post_processing()
    caveats = fractional_units(n, snapshots)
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
