"""The library's calls that take and give DataFrames."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from freqbound.api.assembly import gather, to_frame
from freqbound.api.inputs import as_frame, to_points
from freqbound.api.recent import problem_of
from freqbound.config import ConfigSource
from freqbound.datasets.columns import Column, carried_names, plain_columns
from freqbound.errors import HorizonWarning, RowWarning
from freqbound.sampling.search import search, solve_points
from freqbound.sampling.seeds import draw, require_sampled, require_whole
from freqbound.simulation.door import record, solver_for
from freqbound.simulation.parallel import in_chunks
from freqbound.simulation.problem import Problem
from freqbound.simulation.row_warnings import HORIZON_WARNINGS, describe_warning


def draw_points(count: int, config: ConfigSource = None, *, stream: int = 0) -> pd.DataFrame:
    """Draw feasible points from the config's distributions.

    Args:
        count: How many points.
        config: Its `model.parameters` and `random_seed` decide them. A grid with `dispatch`, or
            a fleet, gives balanced dispatches.
        stream: 0 gives the workflow's own seeds. Each other stream is independent of it.

    Returns:
        A row for each point, and a column for each sampled parameter.
    """
    problem = problem_of(config)
    require_sampled(problem)
    return pd.DataFrame(draw(problem, 0, count, stream).T, columns=list(problem.sampled))


def evaluate(
    points: Any, config: ConfigSource = None, gradients: bool = True, *, threads: int | None = None
) -> pd.DataFrame:
    """Simulate each row of `points`, and return its criteria, label and sensitivities.

    Args:
        points: A table with a column for each sampled parameter. A missing value makes its row
            `infeasible`.
        config: The model and its limits, as a path, a mapping or a `Config`.
        gradients: Whether to give the `d_<criterion>_d_<parameter>` columns. It is faster without.
        threads: How many to use. By default `OMP_NUM_THREADS`, or else all cores.

    Returns:
        A row for each point, with the index of `points` and any other columns that it has.
    """
    problem, frame = problem_of(config), as_frame(points)
    array, solver = to_points(problem, frame), solver_for(problem)

    def work(first: int, last: int) -> dict[str, Column]:
        rows = solve_points(solver, array[:, first:last], gradients)
        return plain_columns(problem, rows, gradients)

    count = array.shape[1]
    floats, others = gather(in_chunks(problem, work, 0, count, threads, "evaluate"), count)
    _warn(problem, others["warning"])
    return _carry(problem, to_frame(floats, others, frame.index), frame, slice(None))


def sample(points: Any, config: ConfigSource = None, *, threads: int | None = None) -> pd.DataFrame:
    """Return each row of `points` as a seed, followed by its rows on the stability boundary.

    Args:
        points: A table with a column for each sampled parameter.
        config: The model and its limits. Its `sampling` section says which boundary rows to find.
        threads: How many to use. By default `OMP_NUM_THREADS`, or else all cores.

    Returns:
        The columns of a dataset, and any others of `points`. `seed_id` is the position of each
        row's seed in `points`.
    """
    problem, frame = problem_of(config), as_frame(points)
    require_sampled(problem)
    array, solver = to_points(problem, frame), solver_for(problem)
    require_whole(problem, array, lambda row: f"points, row {frame.index[row]}")

    def work(first: int, last: int) -> dict[str, Column]:
        rows = search(solver, array[:, first:last])
        return plain_columns(problem, rows, problem.config.sampling.gradients, first)

    chunks = list(in_chunks(problem, work, 0, len(frame), threads, "sample"))
    count = sum(len(chunk["margin"]) for chunk in chunks)
    floats, others = gather(chunks, count)
    _warn(problem, others["warning"])
    result = to_frame(floats, others, pd.RangeIndex(count))
    return _carry(problem, result, frame, result["seed_id"].to_numpy())


def trajectories(points: Any, config: ConfigSource = None) -> pd.DataFrame:
    """Return the signed frequency deviation and RoCoF over time, for each row of `points`.

    There is a row for each point (by its index), contingency, output and time. A point that
    diverges has rows until then, and an infeasible one has a single row of missing values.

    Args:
        points: A table with a column for each sampled parameter.
        config: The model, and the `solver.dt` that spaces the rows.

    Returns:
        The columns `point`, `output`, `time_s`, `deviation_hz` and `rocof_hz_s`, and `contingency`
        if the config has any.
    """
    problem, frame = problem_of(config), as_frame(points)
    array, parts = to_points(problem, frame), []
    for case in problem.cases:
        outputs, samples = record(problem, array, case)
        signals = samples.T
        kept = ~np.isnan(signals[:, 0])
        kept[:, 0] = True
        for index, output in enumerate(outputs):
            columns = {
                "point": frame.index.repeat(kept.sum(axis=1)),
                **({"contingency": case} if problem.config.contingencies else {}),
                "output": output,
                "time_s": signals[:, 0][kept],
                "deviation_hz": signals[:, 1 + index][kept],
                "rocof_hz_s": signals[:, 1 + len(outputs) + index][kept],
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _warn(problem: Problem, column: Any) -> None:
    codes, words = column
    if np.count_nonzero(codes >= 0):
        horizon = problem.config.solver.horizon_s
        for code, count in zip(*np.unique(codes[codes >= 0], return_counts=True), strict=True):
            message = describe_warning(words[code], count, len(codes), horizon)
            kind = HorizonWarning if words[code] in HORIZON_WARNINGS else RowWarning
            warnings.warn(message, kind, stacklevel=3)


def _carry(
    problem: Problem, result: pd.DataFrame, frame: pd.DataFrame, rows: np.ndarray | slice
) -> pd.DataFrame:
    if len(frame.columns) == len(problem.sampled):
        return result
    names = [name for name in frame.columns if name not in problem.sampled]
    carried = frame[names].iloc[rows].set_axis(carried_names(problem, names), axis=1)
    joined = pd.concat([result.reset_index(drop=True), carried.reset_index(drop=True)], axis=1)
    return joined.set_axis(result.index)
