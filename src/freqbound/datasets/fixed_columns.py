"""Users' columns that are named after a parameter which the config holds fixed."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from freqbound.histories.names import key
from freqbound.histories.numbers import readings
from freqbound.histories.place import Place
from freqbound.simulation.problem import Problem


def check_fixed(
    problem: Problem,
    names: Iterable[str],
    read: Callable[[str], pd.Series],
    source: str,
    way_out: str = "rename the column",
) -> None:
    """Refuse a column that gives a fixed parameter other values: they would be ignored.

    One whose name is only spelled like the parameter's may be something else, and gets a warning.
    """
    others = [name for name in names if name not in problem.sampled]
    alike = {key(parameter): parameter for parameter in problem.fixed} if others else {}
    for name in others:
        exact = str(name).strip() in problem.fixed
        parameter = str(name).strip() if exact else alike.get(key(str(name)))
        if parameter is None:
            continue
        fixed = problem.fixed[parameter]
        if (value := _differing(read(name), fixed)) is None:
            continue
        place = Place(source, None, name)
        message = (
            f"it holds {value}, but the config holds {parameter} fixed at {fixed:g}"
            f"{'' if exact else ', and that value is used'}. Give model.parameters.{parameter} a "
            f"distribution (with `steer: false` if the search must not move it), or {way_out}."
        )
        if exact:
            raise place.error(message)
        place.warn(message)


def _differing(column: pd.Series, fixed: float) -> str | None:
    """The first number that is not `fixed`, whichever its decimal mark."""
    cells = column.dropna()
    if cells.dtype.kind in "fiu":
        others = cells[~np.isclose(cells.to_numpy(float), fixed, rtol=1e-6, atol=0)]
        return f"{others.iloc[0]:g}" if len(others) else None
    texts = pa.array(cells.astype(str).unique().tolist(), pa.string())
    values = readings(texts)
    same = np.isclose(values, fixed, rtol=1e-6, atol=0).any(axis=0)
    differs = ~same & ~np.isnan(values).all(axis=0)
    return str(texts[int(differs.argmax())]) if differs.any() else None
