"""The library's calls that take and give DataFrames."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from freqbound.api.inputs import as_frame, to_points
from freqbound.config import ConfigSource
from freqbound.datasets.columns import carried_names, to_table
from freqbound.errors import HorizonWarning
from freqbound.sampling.search import search, solve_points
from freqbound.sampling.seeds import draw, require_sampled
from freqbound.simulation.horizon import describe_horizon
from freqbound.simulation.parallel import in_chunks, thread_count
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver
from freqbound.simulation.trajectories import record


def draw_points(count: int, config: ConfigSource = None, *, stream: int = 0) -> pd.DataFrame:
    """Draw feasible points from the config's distributions.

    Stream 0 gives the workflow's own seeds; each other stream is independent of it.
    """
    problem = resolve(config)
    require_sampled(problem)
    return pd.DataFrame(draw(problem, 0, count, stream).T, columns=list(problem.sampled))


def evaluate(
    points: Any, config: ConfigSource = None, gradients: bool = True, *, threads: int | None = None
) -> pd.DataFrame:
    """Simulate each row of `points`, and return its criteria, label and sensitivities.

    The result has the same index, and carries any other columns of `points` along.
    """
    problem, frame = resolve(config), as_frame(points)
    array, solver = to_points(problem, frame), Solver(problem)

    def work(first: int, last: int) -> pa.Table:
        return to_table(problem, solve_points(solver, array[:, first:last], gradients), gradients)

    table = pa.concat_tables(in_chunks(problem, work, 0, len(frame), threads))
    result = _to_frame(problem, table, threads)
    result.index = frame.index
    return _carry(problem, result, frame, slice(None))


def sample(points: Any, config: ConfigSource = None, *, threads: int | None = None) -> pd.DataFrame:
    """Return each row of `points` as a seed, followed by its rows on the stability boundary."""
    problem, frame = resolve(config), as_frame(points)
    require_sampled(problem)
    array, solver = to_points(problem, frame), Solver(problem)

    def work(first: int, last: int) -> pa.Table:
        rows = search(solver, array[:, first:last])
        return to_table(problem, rows, problem.config.sampling.gradients, first)

    table = pa.concat_tables(in_chunks(problem, work, 0, len(frame), threads))
    result = _to_frame(problem, table, threads)
    return _carry(problem, result, frame, result["seed_id"].to_numpy())


def trajectories(points: Any, config: ConfigSource = None) -> pd.DataFrame:
    """Return the signed frequency deviation and RoCoF over time, for each row of `points`.

    There is a row for each point (by its index), contingency, output and time. A point that
    diverges has rows until then, and an infeasible one has a single row of missing values.
    """
    problem, frame = resolve(config), as_frame(points)
    array, outputs, parts = to_points(problem, frame), list(problem.equations.outputs), []
    for case, overrides in problem.cases.items():
        signals = record(problem, array, overrides).T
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


def _to_frame(problem: Problem, table: pa.Table, threads: int | None) -> pd.DataFrame:
    if table["warning"].null_count < len(table):
        horizon = problem.config.solver.horizon_s
        for entry in table["warning"].drop_null().value_counts().to_pylist():
            message = describe_horizon(entry["values"], entry["counts"], len(table), horizon)
            warnings.warn(message, HorizonWarning, stacklevel=3)
    parallel = thread_count(threads) > 1 and len(table) > 10_000
    return table.to_pandas(types_mapper={pa.int8(): pd.Int8Dtype()}.get, use_threads=parallel)


def _carry(
    problem: Problem, result: pd.DataFrame, frame: pd.DataFrame, rows: np.ndarray | slice
) -> pd.DataFrame:
    names = [name for name in frame.columns if name not in problem.sampled]
    if not names:
        return result
    carried = frame[names].iloc[rows].set_axis(carried_names(problem, names), axis=1)
    joined = pd.concat([result.reset_index(drop=True), carried.reset_index(drop=True)], axis=1)
    return joined.set_axis(result.index)
