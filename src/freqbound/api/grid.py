"""A grid's criteria beside those of ANDES's full simulation."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from freqbound.api.inputs import as_frame, to_points
from freqbound.arrays import Floats
from freqbound.config import ConfigSource
from freqbound.datasets.grid_check import CRITERIA, compare
from freqbound.errors import ConfigError
from freqbound.extras import require
from freqbound.grids.andes import accuracy
from freqbound.grids.andes.loading import LoadedGrid
from freqbound.simulation.door import solver_for, verify
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

Comparison = Callable[[Floats, str], dict[str, Any]]


def _second_opinion(problem: Problem) -> tuple[Comparison, list[str]]:
    """For a raw case. Its results have the keys of `compare`, with ours under `reduced`."""
    require("andes", "grids")
    from freqbound.grids.andes.full import Failure
    from freqbound.grids.andes.opinion import SecondOpinion
    from freqbound.grids.model import GridModel

    assert isinstance(problem.tables, GridModel)
    config, andes = problem.config, SecondOpinion(problem.tables, problem.config)

    def both(point: Floats, case: str) -> dict[str, Any]:
        solver = solver_for(replace(problem, cases={case: problem.cases[case]}))
        verify(solver, point[:, None], solution := solver.solve(point[:, None], False))
        ours = solution.values[: len(CRITERIA), 0, 0]
        found: dict[str, Any] = {"reduced": dict(zip(CRITERIA, ours, strict=True))}
        values = problem.fixed | dict(zip(problem.sampled, point.tolist(), strict=True))
        values |= problem.cases[case]
        if isinstance(result := andes.simulate(values, case), Failure):
            return found | {"failure": result.reason}
        scenario, run = result
        frequencies = scenario.frequencies(values, run.speeds_hz)
        theirs = accuracy.criteria(
            frequencies, config.solver.horizon_s, config.limits.rocof_window_s
        )
        return found | {
            "andes": dict(zip(CRITERIA, theirs, strict=True)),
            "error": float(np.max(abs(ours - theirs) / accuracy.allowed(theirs))),
            "lowest_voltage_pu": run.lowest_voltage,
        }

    return both, andes.notes


def compare_with_andes(points: Any, config: ConfigSource) -> pd.DataFrame:
    """Simulate each point under each contingency, by freqbound and by ANDES.

    Ours is the full simulation of a raw case, or the reduced model of one of ANDES's own files.
    ANDES takes seconds for each, and needs the `grids` extra.

    Args:
        points: A row for each point, with a column for each sampled parameter.
        config: A config with `model.grid`.

    Returns:
        A row for each `point` and `contingency`, with each criterion, and ANDES's under `andes_`.
        `error` is the largest gap, as a multiple of 5% of the nadir or 10% of the RoCoF, and
        `failure` says why ANDES has no answer. `attrs["notes"]` lists where the two are known to
        differ on this case, or what the reduced model simplified.
    """
    problem, frame = resolve(config), as_frame(points)
    both: Comparison
    if isinstance(problem.loaded, LoadedGrid):
        both, notes = partial(compare, problem), problem.loaded.notes
    elif problem.config.model.grid:
        both, notes = _second_opinion(problem)
    else:
        raise ConfigError("model.grid is not set, so there is no case for ANDES to simulate.")
    array, rows = to_points(problem, frame), []
    for index, point, feasible in zip(frame.index, array.T, problem.feasible(array), strict=True):
        for case in problem.cases:
            found: dict[str, Any] = {"failure": "the point is infeasible"}
            if feasible:
                found = both(point, case)
            row = {"point": index, "contingency": case}
            for name in CRITERIA:
                row[name] = (found.get("reduced") or {}).get(name, np.nan)
                row[f"andes_{name}"] = (found.get("andes") or {}).get(name, np.nan)
            rows.append(
                row | {key: found.get(key) for key in ("error", "lowest_voltage_pu", "failure")}
            )
    result = pd.DataFrame(rows)
    result.attrs["notes"] = notes
    return result
