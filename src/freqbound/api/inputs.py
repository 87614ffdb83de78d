"""Read operating points from a user's DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.datasets.fixed_columns import check_fixed
from freqbound.errors import DataError, suggest
from freqbound.simulation.problem import Problem


def as_frame(points: Any) -> pd.DataFrame:
    if isinstance(points, pd.DataFrame):
        return points
    try:
        return pd.DataFrame(points)
    except (ValueError, TypeError) as error:
        raise DataError(f"points must be a DataFrame, with a row for each point: {error}") from None


def to_points(problem: Problem, frame: pd.DataFrame) -> Floats:
    """The sampled parameters' columns. A missing value becomes NaN, and so an infeasible row."""
    if frame.columns.tolist() == list(problem.sampled):  # Taking each column costs far more.
        block = frame.to_numpy()
        if block.dtype == np.float64:
            return block.T.copy()
    if not frame.columns.is_unique:
        name = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"points has two columns named {name!r}. Drop or rename one.")
    points = np.empty((len(problem.sampled), len(frame)))
    for row, name in zip(points, problem.sampled, strict=True):
        if name not in frame.columns:
            others = [str(column) for column in frame.columns if column not in problem.sampled]
            raise DataError(
                f"points has no column {name!r}. Add it, or hold model.parameters.{name} fixed. "
                + (suggest(name, others).replace("Valid names", "It has") if others else "")
            )
        column = frame[name]
        if column.dtype.kind not in "fiu":
            parsed = pd.to_numeric(column.astype(str), errors="coerce")
            bad = (parsed.isna() & column.notna()).to_numpy()
            if bad.any():
                raise DataError(
                    f"points, row {frame.index[bad.argmax()]}, column {name!r}: "
                    f"{column.iloc[bad.argmax()]!r} is not a number. Correct or remove it."
                )
        row[:] = (
            column
            if column.dtype == float
            else column.astype("Float64").to_numpy(float, na_value=np.nan)
        )
    check_fixed(problem, frame.columns, frame.__getitem__, "points")
    return points
