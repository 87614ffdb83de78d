"""Turn a history into a problem's seeds: draw what it lacks, and check it against the config."""

import math
from pathlib import Path

import numpy as np
import pyarrow as pa

from freqbound.arrays import Floats
from freqbound.config import Distribution
from freqbound.datasets.dispatch_seeds import dispatch_table, snapshot_table, within_limits
from freqbound.datasets.fixed_columns import check_fixed
from freqbound.datasets.seed_files import is_network
from freqbound.errors import ConfigError, suggest
from freqbound.histories import read_history
from freqbound.histories.place import Place
from freqbound.sampling.dispatch import dispatch_of
from freqbound.sampling.seeds import draw, require_whole
from freqbound.simulation.problem import Problem

_REDRAWS = 30
#: Far from the streams of the study and of the constraint.
_FIRST_STREAM = 2**31
#: A normal distribution has no bounds, so this many standard deviations stand in for them.
_REACH = 6
#: A `load_scale` above this is in another unit.
_HEAVIEST_LOAD = 3.0
_SCALES = (1e3, 1e-3, 1e6, 1e-6, 1e-2, 1e2, 10, 0.1)


def history_seeds(problem: Problem, source: Path) -> tuple[pa.Table, list[str]]:
    """The sampled parameters and then the other columns, and the parameters that were drawn."""
    check_columns(problem)
    whole = [name for name, entry in problem.sampled.items() if entry.integer]
    options = problem.config.plain("seeds")["seeds"]
    dispatch = dispatch_of(problem)
    if source.is_dir() or is_network(source):
        table = snapshot_table(problem, source)
        require_whole(problem, _given(problem, table), lambda row: f"{source}, snapshot {row + 1}")
    elif dispatch and (dispatch.mw_rows >= 0).any():
        table = dispatch_table(dispatch, source, whole=whole, **options)
    else:
        table = read_history(source, list(problem.sampled), whole=whole, **options)
    if dispatch:
        points, places = _given(problem, table), {x: n for n, x in enumerate(table.column_names)}
        points = dispatch.written(points, within_limits(dispatch, *dispatch.orders(points)))
        for name, values in zip(problem.sampled, points, strict=True):
            if name in places:
                table = table.set_column(places[name], name, pa.array(values))
    way_out = "leave the column out with seeds.carry"
    check_fixed(problem, table.column_names, lambda n: table[n].to_pandas(), str(source), way_out)
    present = set(table.column_names)
    given = {name: table[name].to_numpy() for name in problem.sampled if name in present}
    for name, values in given.items():
        # The load's usual range is for draws. Real loads leave it, and a search never moves them.
        usual = dispatch and name == "load_scale" and name not in problem.config.model.parameters
        if usual and values.max() < _HEAVIEST_LOAD:
            continue
        _check_range(name, values, problem.sampled[name], problem.unit(name), Place(str(source)))
    drawn = [name for name in problem.sampled if name not in given]
    if drawn:
        points = _completed(problem, given, len(table))
        for position, name in enumerate(problem.sampled):
            if name in drawn:
                table = table.add_column(position, name, pa.array(points[position]))
    return table, drawn


def _given(problem: Problem, table: pa.Table) -> Floats:
    """The table's points, with NaN for a parameter that it lacks."""
    names, lacking = set(table.column_names), np.full(len(table), np.nan)
    return np.array([table[n].to_numpy() if n in names else lacking for n in problem.sampled])


def check_columns(problem: Problem) -> None:
    """Refuse an entry of `seeds.columns` that is not for a sampled parameter."""
    for name in problem.config.seeds.columns:
        if name in problem.fixed:
            raise ConfigError(
                f"seeds.columns.{name}: the config holds {name} fixed, so its column would be "
                f"ignored. Give model.parameters.{name} a distribution, with `steer: false` if "
                "the search must not move it."
            )
        if name not in problem.sampled:
            raise ConfigError(
                f"seeds.columns.{name}: the model has no parameter of this name; write "
                f"`parameter: column`. {suggest(name, problem.sampled)}"
            )


def _completed(problem: Problem, given: dict[str, Floats], count: int) -> Floats:
    """Points with the given values, and draws for the rest that are feasible beside them."""
    absent = np.flatnonzero([name not in given for name in problem.sampled])
    points = draw(problem, 0, count)
    for row, name in zip(points, problem.sampled, strict=True):
        row[:] = given.get(name, row)
    rows = np.arange(count)
    for attempt in range(_REDRAWS):
        rows = rows[problem.culprits(points[:, rows])[absent].any(axis=0)]
        if not len(rows):
            break
        points[np.ix_(absent, rows)] = draw(problem, 0, len(rows), _FIRST_STREAM + attempt)[absent]
    return points


def _check_range(name: str, values: Floats, entry: Distribution, unit: str, place: Place) -> None:
    low, high = entry.bounds
    if entry.std is not None:
        low = low if math.isfinite(low) else entry.centre - _REACH * entry.std
        high = high if math.isfinite(high) else entry.centre + _REACH * entry.std
    slack = 1e-9 * (high - low)
    outside = int(((values < low - slack) | (values > high + slack)).sum())
    if not outside:
        return
    if 2 * outside > len(values):
        fits = [k for k in _SCALES if low <= values.min() * k and values.max() * k <= high]
        fix = f"Is the file in another unit? seeds.columns.{name} takes a scale and an offset"
        fix += f", and {fits[0]:g} times these values would fit." if fits else "."
    else:
        fix = "They are kept. Widen the range, unless they are faults or stand for gaps."
    unit = "" if unit in ("", "-") else f" {unit}"
    place.warn(
        f"{name} lies outside the range of model.parameters.{name} ({low:g} to {high:g}{unit}) in "
        f"{outside:,} of {len(values):,} seeds; it runs from {values.min():g} to "
        f"{values.max():g}. {fix}"
    )
