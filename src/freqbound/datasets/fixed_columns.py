"""Users' columns that are named after a parameter which the config holds fixed."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from freqbound.errors import DataError
from freqbound.simulation.problem import Problem


def check_fixed(
    problem: Problem, names: Iterable[str], read: Callable[[str], pd.Series], source: str
) -> None:
    """Refuse a column that gives a fixed parameter other values: they would be ignored."""
    for name in names:
        parameter = str(name).strip()
        if parameter in problem.fixed:
            fixed = problem.fixed[parameter]
            values = pd.to_numeric(read(name).astype(str).str.replace(",", "."), errors="coerce")
            differing = values[values.notna() & ~np.isclose(values, fixed, rtol=1e-6, atol=0)]
            if len(differing):
                raise DataError(
                    f"{source}, column {name!r}: it holds {differing.iloc[0]:g}, but the config "
                    f"holds {parameter} fixed at {fixed:g}. Give model.parameters.{parameter} a "
                    "distribution (with `steer: false` if the search must not move it), or "
                    "rename the column."
                )
