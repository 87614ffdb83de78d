"""How far a grid's reduced model is from ANDES's full simulation."""

from typing import Any

import numpy as np
import pandas as pd

from freqbound.api.inputs import as_frame, to_points
from freqbound.config import ConfigSource
from freqbound.datasets.grid_check import CRITERIA, compare
from freqbound.errors import ConfigError
from freqbound.grids.andes.loading import LoadedGrid
from freqbound.simulation.resolve import resolve


def compare_with_andes(points: Any, config: ConfigSource) -> pd.DataFrame:
    """Simulate each row of `points` under each contingency, by the reduced model and by ANDES.

    It takes seconds for each. `error` is the largest error in the criteria, as a multiple of what
    is allowed, and `failure` says why ANDES has no answer. The result's `attrs["notes"]` lists
    what the reduced model changed or simplified.
    """
    problem, frame = resolve(config), as_frame(points)
    if not isinstance(problem.loaded, LoadedGrid):
        raise ConfigError("model.grid is not set, so there is no case for ANDES to simulate.")
    array, rows = to_points(problem, frame), []
    for index, point, feasible in zip(frame.index, array.T, problem.feasible(array), strict=True):
        for case in problem.cases:
            found: dict[str, Any] = {"failure": "the point is infeasible"}
            if feasible:
                found = compare(problem, point, case)
            row = {"point": index, "contingency": case}
            for name in CRITERIA:
                row[name] = (found.get("reduced") or {}).get(name, np.nan)
                row[f"andes_{name}"] = (found.get("andes") or {}).get(name, np.nan)
            rows.append(
                row | {key: found.get(key) for key in ("error", "lowest_voltage_pu", "failure")}
            )
    result = pd.DataFrame(rows)
    result.attrs["notes"] = problem.loaded.notes
    return result
