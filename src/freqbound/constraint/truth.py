"""Ask the simulation what the network only predicts."""

import numpy as np
import pandas as pd

from freqbound.api.frames import evaluate
from freqbound.arrays import Floats, Mask
from freqbound.config import Config
from freqbound.errors import no_horizon_warnings
from freqbound.simulation.resolve import resolve

#: Random streams, each independent of the others and of the dataset's seeds.
SCALE_STREAM, CALIBRATION_STREAM, TEST_STREAM, COVER_STREAM = range(1000, 1004)


def active_limits(config: Config) -> dict[str, float]:
    limits = {name: getattr(config.limits, name) for name in resolve(config).criterion_names}
    return {name: limit for name, limit in limits.items() if limit is not None}


def simulate(
    points: Floats, config: Config, threads: int | None, gradients: bool = False
) -> pd.DataFrame:
    """`evaluate` for an array (point, sampled parameter). Its `warning` column stays."""
    frame = pd.DataFrame(points, columns=list(resolve(config).sampled))
    with no_horizon_warnings():
        return evaluate(frame, config, gradients, threads=threads)


def margins(table: pd.DataFrame, config: Config) -> Floats:
    """(row, active criterion): value/limit − 1, or NaN where the simulation failed."""
    limits = active_limits(config)
    return table[list(limits)].to_numpy(float, na_value=np.nan) / [*limits.values()] - 1


def is_safe(table: pd.DataFrame) -> Mask:
    """Stable beyond doubt: a row that solver error could flip does not count."""
    stable = table["label"].to_numpy(float, na_value=np.nan) == 0
    return stable & (table["status"] != "uncertain").to_numpy()
