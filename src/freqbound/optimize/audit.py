"""Simulate the schedule that a PyPSA network holds, whoever solved it."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from freqbound.api.inputs import to_points
from freqbound.config import ConfigSource, combine
from freqbound.constraint import truth
from freqbound.datasets.fixed_columns import check_fixed
from freqbound.optimize.adapters.pypsa_options import check_network
from freqbound.optimize.adapters.pypsa_points import (
    Inputs,
    fractional_units,
    schedule_points,
    solved_snapshots,
)
from freqbound.optimize.adapters.pypsa_schedule import Schedule
from freqbound.optimize.inputs import check_overrides, far_outside
from freqbound.optimize.results import ScheduleWarning
from freqbound.optimize.units.choice import system_of
from freqbound.optimize.units.fleet import problem_for
from freqbound.optimize.units.system import simulate_trips
from freqbound.simulation.parallel import thread_count
from freqbound.simulation.resolve import resolve

#: What a reader wants first. The simulated parameters follow.
_FIRST = ("secure", "trip", "contingency", "binding", "margin")


def audit(
    n: Any, config: ConfigSource, inputs: Inputs | None = None, *, threads: int | None = None
) -> pd.DataFrame:
    """Simulate each snapshot of a solved network under all of the config's contingencies.

    As in `optimize_stable`, a frequency that is still falling at the horizon is followed.

    Args:
        n: A PyPSA network that holds a schedule, from any solver.
        config: What is simulated, and the limits.
        inputs: Only for a model of your own, as for `optimize_stable`.
        threads: For the simulation. By default it uses all that are available.

    Returns:
        A row for each snapshot: whether it is `secure`, the `trip` and `contingency` that bind, and
        the other columns of `evaluate` but for gradients. A snapshot that has not been solved has
        the status `not_solved`.
    """
    check_network(n)
    config, caveats = combine(config), list[str]()
    if inputs is None and config.model.fleet is not None:
        problem, model = problem_for(n, config)
        given = model.points(n)[list(problem.sampled)]
        table = simulate_trips(given.to_numpy(), problem, thread_count(threads)).set_axis(
            given.index
        )
    elif inputs is None:
        snapshots = n.snapshots[solved_snapshots(n)]
        system, terms = system_of(Schedule(n, snapshots), config)
        states = system.tidied(np.column_stack([each.constant for each in terms]))
        table = system.table(states, None, thread_count(threads)).set_axis(snapshots)
        problem, caveats = system.problem, system.caveats(states)
    else:
        problem, given = resolve(config), schedule_points(n, inputs)
        check_overrides(problem, list(given.columns))
        check_fixed(problem, given.columns, given.get, "inputs", "leave it out")
        points = to_points(problem, given).T
        table = truth.simulate(points, problem, threads).set_axis(given.index)
        caveats = far_outside(problem, points, [f"snapshot {label}" for label in given.index])
    for caveat in (*caveats, *fractional_units(n)):
        warnings.warn(caveat, ScheduleWarning, stacklevel=2)
    table["secure"] = truth.is_safe(table)
    if table.index.nlevels == n.snapshots.nlevels and len(table) < len(n.snapshots):
        table = table.reindex(n.snapshots).fillna({"status": "not_solved", "secure": False})
        table["secure"] = table["secure"].astype(bool)
    first = [name for name in _FIRST if name in table]
    rest = [name for name in table if name not in (*first, *problem.sampled)]
    return table[[*first, *rest, *problem.sampled]]
