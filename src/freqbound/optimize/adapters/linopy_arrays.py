"""Write columns and sparse rows into a linopy model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices, Mask
from freqbound.extras import require

#: linopy pads every row of a constraint to the longest, so rows are grouped by these lengths.
_LENGTHS = (4, 16, 64, 256)


def write_columns(model: Any, name: str, low: Floats, high: Floats, whole: Mask) -> Indices:
    """Add the variables `name` and, if any is whole, `<name>_integer`. Returns their labels."""
    xarray, labels = require("xarray", "pypsa"), np.full(len(low), -1)
    for title, chosen in ((name, ~whole), (f"{name}_integer", whole)):
        if chosen.any():
            axis = [pd.Index(np.flatnonzero(chosen), name=f"{title}_column")]
            bounds = (xarray.DataArray(ends[chosen], axis) for ends in (low, high))
            added = model.add_variables(*bounds, name=title, integer=title != name)
            labels[chosen] = added.labels.values
    return labels


def write_rows(
    model: Any, name: str, matrix: csr_array, columns: Indices, low: Floats, high: Floats
) -> Indices:
    """Add the constraints `<name>_0` and so on. `columns` has the label of each column.

    Returns the labels (side, row) of each row's lower bound and of its upper bound or equation;
    −1 where it has none.
    """
    linopy, xarray = require("linopy", "pypsa"), require("xarray", "pypsa")
    lengths, labels, number = np.diff(matrix.indptr), np.full((2, len(low)), -1), 0
    groups = np.searchsorted(_LENGTHS, lengths)
    kinds = [
        (0, ">=", low, np.isfinite(low) & (low != high)),
        (1, "<=", high, np.isfinite(high) & (low != high)),
        (1, "=", high, low == high),
    ]
    for side, sign, bounds, chosen in kinds:
        for group in np.unique(groups[chosen & (lengths > 0)]):
            rows = np.flatnonzero(chosen & (lengths > 0) & (groups == group))
            part, filled = matrix[rows], np.arange(lengths[rows].max()) < lengths[rows, None]
            weights, variables = np.zeros(filled.shape), np.full(filled.shape, -1)
            weights[filled], variables[filled] = part.data, columns[part.indices]
            axis = pd.Index(rows, name=f"{name}_{number}_row")
            dims = [axis.name, "_term"]
            terms = {"coeffs": (dims, weights), "vars": (dims, variables)}
            left = linopy.LinearExpression(xarray.Dataset(terms, {axis.name: axis}), model)
            right = xarray.DataArray(bounds[rows], [axis])
            added = model.add_constraints(left, sign, right, name=f"{name}_{number}")
            labels[side, rows], number = added.labels.values, number + 1
    return labels
