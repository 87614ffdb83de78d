"""Every unit's and every bus's curves in a grid's simulation."""

from typing import Any

import numpy as np
import pandas as pd

from freqbound.api.inputs import as_frame, to_points
from freqbound.api.recent import problem_of
from freqbound.config import ConfigSource
from freqbound.errors import ConfigError
from freqbound.grids.model import GridModel
from freqbound.grids.probes import COLUMNS, Probes
from freqbound.simulation.table_curves import recordings

#: Rows are at most this far apart, which draws a swing of 2 Hz to 0.2%.
_SPACING_S = 0.01
#: The time of the row just after the event, since that before it has time zero.
_JUST_AFTER_S = 1e-6


def signals(points: Any, config: ConfigSource) -> pd.DataFrame:
    """Simulate a grid at each row of `points`, and return the curves of its units and buses.

    There is a row for each `point` (by its index), `contingency`, `device` and `time_s`. A device
    is a unit, such as `102_1`, or a bus, such as `bus_102`. Time zero is the steady state before
    the event, and the next row lies a microsecond after it. A point that diverges has rows until
    then, and an infeasible one has a single row of missing values.

    Args:
        points: A table with a column for each sampled parameter. With none sampled, give `[{}]`.
        config: A config with `model.grid.raw` and `dyr`, as a path, a mapping or a `Config`.

    Returns:
        The columns `deviation_hz`, `angle_deg` (against the frame that turns at the nominal
        frequency), `voltage_pu`, `mw`, `mvar`, `mechanical_mw` and `field_pu`, null where they do
        not apply.
    """
    problem, frame = problem_of(config), as_frame(points)
    if not isinstance(model := problem.tables, GridModel):
        raise ConfigError(
            "signals needs a grid, given as model.grid.raw and dyr. For the frequency of any other "
            "model, call trajectories."
        )
    array, parts = to_points(problem, frame), []
    for case in problem.cases:
        circuit, spacing = (
            model.circuit(case, metered=True),
            min(problem.config.solver.dt, _SPACING_S),
        )
        probes = Probes(model.grid, circuit)
        found = recordings(problem, array, case, circuit, probes.slots, spacing)
        for row, (times, samples, fixed, _) in enumerate(found):
            part: dict[str, Any] = {
                "device": [None],
                "time_s": np.nan,
                **dict.fromkeys(COLUMNS, np.nan),
            }
            if len(times):
                clock = np.concatenate([[0.0, _JUST_AFTER_S], times[1:]])
                part["device"] = pd.Index(probes.devices).repeat(len(clock))
                part["time_s"] = np.tile(clock, len(probes.devices))
                curves = probes.curves(times, samples, fixed)
                part |= zip(COLUMNS, curves.reshape(len(COLUMNS), -1), strict=True)
            index = frame.index[[row]].repeat(len(part["device"]))
            parts.append(pd.DataFrame({"point": index, "contingency": case, **part}))
    names = ["point", "contingency", "device", "time_s", *COLUMNS]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=names)
