"""Schedule a PyPSA network so that every snapshot is stable, and read points from schedules."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Mask
from freqbound.config import ConfigSource
from freqbound.constraint.network import LearnedConstraint
from freqbound.errors import DataError, FreqboundError
from freqbound.extras import require
from freqbound.optimize.adapters.linopy_inputs import flatten
from freqbound.optimize.attempts import Progress
from freqbound.optimize.embedding import add_constraint
from freqbound.optimize.loop import check_limits, solve_stable
from freqbound.optimize.results import StableSolution
from freqbound.simulation.resolve import resolve

Inputs = Callable[[Any], Mapping[str, Any]]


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
    extra_functionality: Callable[[Any, pd.Index], None] | None = None,
    assign_all_duals: bool = False,
    **model_options: Any,
) -> StableSolution:
    """Optimise the network with every snapshot stable, and leave the solution in it.

    `inputs(n)` is called once `n.model` exists. It maps each sampled parameter to a linopy
    expression over snapshots, a Series or a number. For several losses that each have inputs of
    their own, it maps their names to such mappings. With no learned `constraint`, the search works
    from simulations and their gradients alone.

    `model_options`, such as `snapshots`, go to `n.optimize.create_model`. The next two arguments
    are those of `n.optimize`, and the rest those of `solve_stable`. Raises NoStableSolution.
    """
    _check(n, inputs)
    check_limits(rounds, mip_gap, time_limit)
    rule = resolve(config).config if constraint is None else constraint
    model = _create_model(n, **model_options)
    snapshots = _snapshots(model)
    if extra_functionality:
        extra_functionality(n, snapshots)
    for name, given in _named(inputs(n)).items():
        add_constraint(model, rule, given, index=_hours(n, snapshots), name=name)
    found = solve_stable(
        model,
        config,
        rounds=rounds,
        relax=relax,
        options=options,
        threads=threads,
        progress=progress,
        mip_gap=mip_gap,
        time_limit=time_limit,
    )
    n.optimize.assign_solution()
    n.optimize.assign_duals(assign_all_duals)
    n.optimize.post_processing()
    return found


def schedule_points(
    networks: Any, inputs: Inputs, count: int | None = None, *, random_seed: int = 0
) -> pd.DataFrame:
    """The operating point of each solved snapshot of one or more networks, as seeds for `sample`.

    With `count`, that many points are drawn instead, each between two random snapshots. They keep
    every linear relation that all snapshots obey, such as headroom below rating. A column that
    holds only whole numbers stays whole.
    """
    if count is not None and (not isinstance(count, int | np.integer) or count < 1):
        raise FreqboundError(f"count = {count!r}: give a whole number, 1 or more, or None.")
    several = isinstance(networks, Iterable) and not hasattr(networks, "optimize")
    tables = [_points(n, inputs) for n in (networks if several else [networks])]
    if not tables:
        raise DataError("schedule_points needs at least one solved network.")
    table = pd.concat(tables, keys=range(len(tables)), names=["network"]) if several else tables[0]
    if count is None:
        return table
    rng, values = np.random.default_rng(random_seed), table.to_numpy()
    first, second = values[rng.integers(len(values), size=(2, count))]
    mixed = first + rng.random((count, 1)) * (second - first)
    whole = (values % 1 == 0).all(axis=0)
    return pd.DataFrame(np.where(whole, mixed.round(), mixed), columns=table.columns)


def _check(n: Any, inputs: Any) -> None:
    if not isinstance(n, require("pypsa", "pypsa").Network):
        raise FreqboundError(f"Give a pypsa.Network, not a {type(n).__name__}.")
    if not callable(inputs):
        raise FreqboundError("`inputs` is a function of the network, which returns the mapping.")


def _create_model(n: Any, **options: Any) -> Any:
    if require("pypsa", "pypsa").options.params.optimize.include_objective_constant is None:
        options.setdefault(
            "include_objective_constant", True
        )  # PyPSA's default, which it warns of.
    return n.optimize.create_model(**options)


def _snapshots(model: Any) -> pd.Index:
    return model.parameters["snapshots"].to_index()


def _hours(n: Any, snapshots: pd.Index) -> pd.Index:
    if n.has_scenarios:
        raise FreqboundError(
            "The network has scenarios. Call `add_constraint` and `solve_stable` on "
            "`n.optimize.create_model()`, which take inputs over scenarios too."
        )
    return snapshots


def _named(given: Any) -> Mapping[str, Any]:
    nested = isinstance(given, Mapping) and any(isinstance(v, Mapping) for v in given.values())
    return given if nested else {"frequency": given}


def _points(n: Any, inputs: Inputs) -> pd.DataFrame:
    _check(n, inputs)
    if not n.is_solved:
        raise DataError("The network holds no schedule. Optimise it first.")
    # A network from a file has no model, and one solved window by window has the last window's.
    model = getattr(n, "_model", None)  # `n.model` would log a warning if there is none.
    if model is None or model.status != "ok" or len(_snapshots(model)) < len(n.snapshots):
        n = copy.deepcopy(n, {id(model): None})  # A solver cannot be copied.
        # PyPSA gives zeros for the snapshots that it has not solved.
        solved = n.generators_t.p.reindex(n.snapshots).fillna(0).any(axis=1).to_numpy()
        if not solved.any():
            raise DataError("No generator in the network has a schedule. Optimise it first.")
        periods = n.has_investment_periods
        model = _create_model(n, snapshots=n.snapshots[solved], multi_investment_periods=periods)
        values = _by_label(model, partial(_stored, n, solved))
    else:
        values = _by_label(model, lambda name, variable: variable.solution.values)
    tables = {}
    for name, given in _named(inputs(n)).items():
        labels, terms = flatten(model, given, _hours(n, _snapshots(model)), name)
        # The solver's rounding would otherwise put a headroom of zero just outside its range.
        columns = {key: part.evaluate(values).round(9) + 0.0 for key, part in terms.items()}
        tables[name] = table = pd.DataFrame(columns, labels)
        for key in table.columns[table.isna().any()]:
            raise DataError(f"The network holds no result for a variable in input {key!r}.")
    return pd.concat(tables, names=["constraint"]) if len(tables) > 1 else table


def _by_label(model: Any, read: Callable[[str, Any], Any]) -> Floats:
    values = np.full(max(variable.range[1] for _, variable in model.variables.items()), np.nan)
    for name, variable in model.variables.items():
        values[slice(*variable.range)] = np.ravel(read(name, variable))
    return values


def _stored(n: Any, solved: Mask, name: str, variable: Any) -> Any:
    """A variable's values, from the tables that PyPSA writes its results to. NaN if absent."""
    component, _, attribute = name.partition("-")
    if component not in n.all_components or "name" not in variable.dims:
        return np.nan
    tables, members = n.components[component], variable.indexes["name"]
    if "snapshot" not in variable.dims:
        return tables.static.reindex(index=members, columns=[f"{attribute}_opt"])
    attribute = {"s": "p0"}.get(attribute, attribute)
    if attribute not in tables.dynamic:
        return np.nan
    # A file leaves out the columns that hold their default throughout.
    default = tables.defaults["default"].get(attribute, np.nan)
    table = (
        tables.dynamic[attribute].reindex(n.snapshots).reindex(columns=members, fill_value=default)
    )
    table = table[solved]
    return table.to_numpy(float).transpose([("snapshot", "name").index(d) for d in variable.dims])
