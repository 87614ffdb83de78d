"""Read the seeds of a grid or a fleet: a table of dispatches, a solved network, or raw files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from freqbound.arrays import Floats
from freqbound.datasets.seed_files import files_of
from freqbound.errors import ConfigError, some
from freqbound.histories import HistoryWarning, read_history
from freqbound.histories.place import Place
from freqbound.sampling.dispatch import Dispatch, dispatch_of, total
from freqbound.simulation.problem import Problem

#: What a snapshot may differ by from a value that the model holds, as a share of that value.
_SAME = 5e-3
#: A solver's rounding may leave a unit this many MW beyond a limit, and so may a file's decimals.
_ROUNDING_MW = 0.05
#: Each round leaves the change in the losses, a few per cent of the error before it.
_LOAD_ROUNDS = 4


def _held(problem: Problem, dispatch: Dispatch) -> dict[str, float]:
    """What the model makes of the parameters that it does not sample."""
    held = {"load_scale": 1.0}
    for label, mw, on in zip(dispatch.labels, dispatch.case_mw, dispatch.case_on, strict=True):
        held |= {f"mw_{label}": mw, f"on_{label}": on}
    return {n: x for n, x in (held | problem.fixed).items() if n not in problem.sampled}


def _check_held(problem: Problem, dispatch: Dispatch, frame: pd.DataFrame, place: Place) -> None:
    """Refuse snapshots that differ in something that the model cannot follow."""
    free = {f"mw_{label}" for label, own in zip(dispatch.labels, dispatch.free, strict=True) if own}
    for name, value in _held(problem, dispatch).items():
        if name in frame and name not in free:
            running = frame[f"on_{name[3:]}"] > 0 if name.startswith("mw_") else True
            differs = running & ~np.isclose(
                frame[name], value, _SAME, _ROUNDING_MW * ("mw_" in name)
            )
            for label, found in frame.loc[differs, name].items():
                raise place.error(
                    f"{name} is {found:g} in snapshot {label}, but the model holds it at "
                    f"{value:g}. Write model.grid.dispatch: all, or give model.parameters.{name} a "
                    "range."
                )
    if len(free) > len(dispatch.islands):
        place.warn(
            f"{len(free)} units have no mw_ of their own, so they share the balance by their "
            "ratings, whatever the snapshots say. Write model.grid.dispatch: all to follow those."
        )


def snapshot_table(problem: Problem, source: Path) -> pa.Table:
    """The sampled parameters that a network or a folder gives, and a column `snapshot`."""
    settings, dispatch, place = problem.config.seeds, dispatch_of(problem), Place(str(source))
    for key in ("columns", "where", "first_row", "last_row"):
        if getattr(settings, key):
            raise ConfigError(f"seeds.{key}: this is for a table, and {source} is none. Remove it.")
    if source.is_dir() and dispatch:
        from freqbound.grids.snapshots import from_raw_files

        frame, notes = from_raw_files(dispatch.model.grid, files_of(source))
        for note in notes:
            place.warn(note)
    elif problem.tables and not source.is_dir():
        frame = problem.tables.points(source)
    else:
        raise ConfigError(
            f"seeds.file = {str(source)!r}: raw files give seeds only for model.grid, and a "
            "network also for model.fleet. Give a table with a column for each sampled parameter."
        )
    if dispatch:
        _check_held(problem, dispatch, frame, place)
    lacking = [name for name in problem.sampled if name not in frame]
    if lacking and settings.absent == "refuse":
        raise place.error(
            f"it does not give {some(lacking)}. Write seeds.absent: draw, or hold them fixed."
        )
    columns = {name: frame[name].to_numpy(float) for name in problem.sampled if name in frame}
    labels = frame.index
    named = labels.map(str) if labels.nlevels > 1 or labels.dtype == object else labels
    return pa.table(columns | {"snapshot": pa.array(named.to_series())})


def _load_met(dispatch: Dispatch, points: Floats, row: int) -> Floats:
    """The `load_scale` at which the units give what they are asked for."""
    mw, on = dispatch.orders(points)
    points[row] = 0
    without = total(dispatch.demand(points))
    points[row] = 1
    load = total(dispatch.demand(points)) - without
    points[row] = (total(mw * on) - without) / load
    for _ in range(_LOAD_ROUNDS):
        state = dispatch.state(points)
        points[row] -= np.where(state.solved, total((state.mw - mw) * on) / load, 0)
    return points[row]


def dispatch_table(dispatch: Dispatch, source: Path, **options: Any) -> pa.Table:
    """As `read_history`, for a table that may give no more than each unit's MW.

    A column may have a unit's label alone for its name. A unit with no `on_` is off at zero MW,
    and with no `load_scale` the load is what the units meet.
    """
    problem, place = dispatch.problem, Place(str(source))
    names, lenient = list(problem.sampled), options | {"absent": "draw"}
    labels = [label for label in dispatch.labels if f"mw_{label}" in problem.sampled]
    with warnings.catch_warnings(action="ignore", category=HistoryWarning):
        headers = set(read_history(source, [*names, *labels], **lenient).column_names)
    bare = {f"mw_{x}": x for x in labels if x in headers and f"mw_{x}" not in headers}
    columns = bare | options["columns"]
    table = read_history(source, names, **(lenient | {"columns": columns}))
    given = {name: table[name].to_numpy() for name in names if name in table.column_names}
    implied = {
        on: 1.0 * (given[f"mw_{on[3:]}"] != 0)
        for on in names
        if on.startswith("on_") and on not in given and f"mw_{on[3:]}" in given
    }
    if implied:
        place.warn(f"it has no {some(list(implied), 3)}, so a unit at 0 MW is taken to be off.")
    lacking = [name for name in names if name not in given and name not in implied]
    units = [name for name in lacking if name.startswith(("mw_", "on_", "load_scale_"))]
    if "load_scale" in lacking and not units and not dispatch.free.any():
        known = given | implied
        points = np.array(
            [known.get(n, np.full(len(table), problem.sampled[n].centre)) for n in names]
        )
        points = dispatch.written(points, within_limits(dispatch, *dispatch.orders(points)))
        implied["load_scale"] = _load_met(dispatch, points, names.index("load_scale"))
        place.warn("it has no load_scale, so the load is taken to be what its units meet.")
    if (lacking := [n for n in lacking if n not in implied]) and options["absent"] == "refuse":
        mine = {name: column for name, column in columns.items() if name in lacking}
        read_history(source, lacking, **(options | {"columns": mine}))  # It says what is wrong.
    for name, values in implied.items():
        table = table.append_column(name, pa.array(values))
    first = [name for name in names if name in table.column_names]
    return table.select([*first, *(name for name in table.column_names if name not in names)])


def within_limits(dispatch: Dispatch, mw: Floats, on: Floats) -> Floats:
    """Undo rounding beyond a limit. A unit that is off gets an output that it could start at."""
    held = np.clip(mw, *dispatch.model.flow.limits)
    return np.where((on == 0) | (abs(held - mw) <= _ROUNDING_MW), held, mw)
