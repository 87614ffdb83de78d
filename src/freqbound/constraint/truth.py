"""Ask the simulation what the network only predicts."""

import numpy as np
import pandas as pd

from freqbound.api.assembly import gather, to_frame
from freqbound.arrays import Floats, Mask
from freqbound.config import Config
from freqbound.datasets.columns import Column, plain_columns
from freqbound.sampling.rows import Rows
from freqbound.simulation.criteria import criteria_of
from freqbound.simulation.horizon import follow
from freqbound.simulation.parallel import in_chunks
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

#: Random streams, each independent of the others and of the dataset's seeds.
SCALE_STREAM, CALIBRATION_STREAM, TEST_STREAM, COVER_STREAM, TAUGHT_STREAM = range(1000, 1005)
SIMULATED = "simulated_s"


def active_limits(config: Config) -> dict[str, float]:
    limits = {c.name: getattr(config.limits, c.name) for c in criteria_of(config.limits)}
    return {name: limit for name, limit in limits.items() if limit is not None}


def simulate(
    points: Floats,
    config: Config | Problem,
    threads: int | None,
    gradients: bool = False,
    until: float = 1.0,
) -> pd.DataFrame:
    """The table of `evaluate` for an array (point, sampled parameter), with no warnings raised.

    A point that is still falling at the horizon is followed until it turns, or is beyond `until`
    times a limit. The column `simulated_s` says how long that took.
    """
    problem, array = resolve(config), np.ascontiguousarray(points.T, float)

    def work(first: int, last: int) -> dict[str, Column]:
        chunk, numbers = np.ascontiguousarray(array[:, first:last]), np.arange(last - first)
        solution, seconds = follow(problem, chunk, gradients, until)
        rows = Rows.of(numbers, chunk, solution, np.ones_like(numbers))
        return plain_columns(problem, rows, gradients) | {SIMULATED: seconds}

    floats, others = gather(in_chunks(problem, work, 0, len(points), threads), len(points))
    return to_frame(floats, others, pd.RangeIndex(len(points)))


def margins(table: pd.DataFrame, config: Config) -> Floats:
    """(row, active criterion): value/limit − 1, or NaN where the simulation failed."""
    limits = active_limits(config)
    return table[list(limits)].to_numpy(float, na_value=np.nan) / [*limits.values()] - 1


def is_safe(table: pd.DataFrame) -> Mask:
    """Stable beyond doubt: a row that solver error could flip does not count."""
    stable = table["label"].to_numpy(float, na_value=np.nan) == 0
    return stable & (table["status"] != "uncertain").to_numpy()
