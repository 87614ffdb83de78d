"""The workflow's two steps: write the constraint, and the optimum found with it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from freqbound.api.frames import draw_points, sample
from freqbound.arrays import Floats
from freqbound.config import ConfigSource
from freqbound.constraint import truth
from freqbound.constraint.learn import learn_constraint, slope_columns, training_columns
from freqbound.constraint.network import SIMULATION_KEYS, LearnedConstraint
from freqbound.constraint.onnx_file import load_constraint, save_constraint
from freqbound.constraint.training_rows import read_rows
from freqbound.datasets.parquet import write_frame
from freqbound.errors import no_horizon_warnings
from freqbound.extras import require_all
from freqbound.files import write_json
from freqbound.optimize.optimum import Objective, nearest_stable, objective
from freqbound.optimize.results import NoStableSolution
from freqbound.sampling.dispatch import dispatch_of
from freqbound.sampling.seeds import draws_dispatches
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

Progress = Callable[[str], None]
#: A history is joined by a third as many drawn seeds, and by enough of them to fit a network alone.
_ROWS_FOR_EACH_DRAWN, _LEAST_DRAWN = 3, 3000
#: The summary advises on a constraint that gives up more than this share of the stable points.
_MUCH_GIVEN_UP = 0.1
#: How many of the dataset's best rows are simulated again with the configured engine.
_RIVALS = 10


def write_constraint(
    config: ConfigSource,
    dataset: Path,
    onnx: Path,
    metrics: Path,
    threads: int,
    progress: Progress,
    table: pd.DataFrame | None = None,
) -> list[str]:
    """Train on `table` or else on the dataset, then calibrate and test. Returns a summary."""
    require_all()
    problem = resolve(config)
    config = problem.config
    objective(problem)  # A mistake in the optimum's keys should not wait for training.
    if table is None:
        table = _dataset_rows(problem, dataset, threads)
    learned = learn_constraint(table, config, threads=threads, progress=progress)
    save_constraint(learned, onnx)
    inputs = {
        name: {"unit": unit, "low": low, "high": high}
        for name, unit, (low, high) in zip(
            learned.inputs, learned.units, learned.bounds, strict=True
        )
    }
    report: dict[str, Any] = {
        "inputs": inputs,
        "outputs": learned.outputs,
        "offset": learned.offset,
    }
    report["form"] = learned.form
    write_json(metrics, report | learned.metrics)
    return _describe(learned)


def _dataset_rows(problem: Problem, dataset: Path, threads: int) -> pd.DataFrame:
    config, fast = problem.config, problem.config.compiled()
    columns, optional = training_columns(problem), slope_columns(problem)
    table = read_rows(dataset, columns, config.constraint.rows, config.random_seed, optional)
    if config.seeds.file is None:
        return table
    # The constraint spans the config's distributions, and a history may not.
    points = draw_points(
        max(len(table) // _ROWS_FOR_EACH_DRAWN, _LEAST_DRAWN), fast, stream=truth.COVER_STREAM
    )
    with no_horizon_warnings():
        cover = sample(points, fast, threads=threads)
    return pd.concat([table, cover.reindex(columns=table.columns)])


def _describe(learned: LearnedConstraint) -> list[str]:
    training, calibration, test = (learned.metrics[k] for k in ("training", "calibration", "test"))
    unsafe, lost = test["false_safe"], test["stable_given_up"]
    convex, bent = learned.form == "convex", test["unstable_midpoints"]
    size = (
        f"{sum(map(len, learned.pieces()))} affine pieces"
        if convex
        else f"{sum(training['hidden'])} hidden units"
    )
    lines = [
        f"Trained {size} on {training['rows']:,} rows. "
        f"The safety offset is {100 * learned.offset:.3g}% of each limit.",
        f"On {test['points']:,} fresh points it admits {unsafe['count']:,} of {unsafe['of']:,} "
        f"unstable ones (95% interval {unsafe['interval_95'][0]:.1e} to "
        f"{unsafe['interval_95'][1]:.1e}), and gives up {lost['count']:,} of {lost['of']:,} stable "
        f"ones ({lost['rate'] or 0:.2%}).",
        "These rates hold for the distributions in model.parameters, "
        "not for the points that an optimiser picks.",
    ]
    if not calibration["guaranteed"]:
        lines.append(
            f"constraint.false_safe_rate = {calibration['false_safe_rate']:g} is not assured: that "
            f"takes {calibration['unstable_needed']:,} unstable calibration points, and there were "
            f"{calibration['unstable']:,}. Raise constraint.calibration_points."
        )
    if convex and bent["count"]:
        lines.append(
            f"The stable set is not convex: {bent['count']:,} of {bent['of']:,} points half way "
            "between two stable ones are unstable. `constraint.form: relu` can give up less of it."
        )
    if (lost["rate"] or 0) > _MUCH_GIVEN_UP:
        lines.append(
            f"To give up fewer, raise seeds.count, constraint.{'pieces' if convex else 'hidden'}, "
            "constraint.steps, constraint.false_safe_rate or constraint.bound_stds."
        )
    return lines


def write_optimum(
    config: ConfigSource, dataset: Path, onnx: Path, optimum: Path, threads: int, progress: Progress
) -> list[str]:
    """Write the stable point nearest to the model's defaults. Returns a summary."""
    require_all()
    problem, learned = resolve(config), load_constraint(onnx)
    config, goal = problem.config, objective(problem)
    with threadpool_limits(1):
        point, how = _search(problem, goal, learned, dataset, threads, progress)
    if draws_dispatches(problem) and (dispatch := dispatch_of(problem)):
        point = dispatch.as_given(point[:, None])[:, 0]
        how += " Its outputs are those that then meet the load."
    table = truth.simulate(point[None], config, threads, gradients=True)
    table = table.drop(columns=truth.SIMULATED)
    write_frame(table, optimum, problem, (*SIMULATION_KEYS, "random_seed", "constraint"))
    row = table.iloc[0]
    values = ", ".join(
        f"{name} = {value:.6g}{'' if free else ' (held)'}"
        for name, value, free in zip(problem.sampled, point, goal.free, strict=True)
    )
    lines = [
        f"The optimum has Σ weight·|parameter − default| = {goal(point):.6g}, at {values}.",
        how,
        f"The simulation finds it stable, with a margin of {row['margin']:.2g} "
        f"on {row['binding']}.",
    ]
    if pd.notna(row["warning"]):
        lines.append(f"Its row warns of {row['warning']}; raise solver.horizon_s.")
    return lines


def _search(
    problem: Problem,
    goal: Objective,
    learned: LearnedConstraint,
    dataset: Path,
    threads: int,
    progress: Progress,
) -> tuple[Floats, str]:
    """The best point that the simulation finds stable, and a sentence on where it came from."""
    config = problem.config
    if truth.is_safe(truth.simulate(goal.ideal[None], config, threads))[0]:
        return goal.ideal, "No parameter had to move from its default, or the nearest bound to it."
    rival = _best_row(problem, goal, learned, dataset, threads)
    try:
        found = nearest_stable(learned, config, threads=threads, progress=progress)
    except NoStableSolution as error:
        if rival is not None:
            return rival, "It is the dataset's best row: HiGHS found no point that proved stable."
        raise NoStableSolution(
            "No stable point was found, by the learned constraint or among the dataset's rows. "
            "Widen the ranges in model.parameters, change constraint.context, or loosen limits."
        ) from error
    if rival is not None and goal(rival) < found.objective:
        return rival, (
            f"It is the dataset's best row, which beats the {found.objective:.6g} that the "
            "learned constraint reached."
        )
    beaten = "" if rival is None else f" The best of the dataset's rows read has {goal(rival):.6g}."
    point = found.points[list(problem.sampled)].to_numpy()[0]
    return point, f"Rounds of solving and simulating: {len(found.rounds)}.{beaten}"


def _best_row(
    problem: Problem, goal: Objective, learned: LearnedConstraint, dataset: Path, threads: int
) -> Floats | None:
    """The best of the dataset's points that is stable in the optimum's context."""
    config, names = problem.config, list(problem.sampled)
    table = read_rows(dataset, names, config.constraint.rows, config.random_seed)
    points = table.to_numpy(float, na_value=np.nan)
    points = np.where(goal.free, points, goal.ideal).clip(*np.array(learned.bounds).T)
    points = points[truth.is_safe(truth.simulate(points, config.compiled(), threads))]
    best = points[np.argsort(goal(points), kind="stable")[:_RIVALS]]
    best = best[truth.is_safe(truth.simulate(best, config, threads))]
    return best[0] if len(best) else None
