"""From a table of simulated rows to a calibrated constraint."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from freqbound.api.inputs import as_frame, to_points
from freqbound.arrays import Floats
from freqbound.config import ConfigSource
from freqbound.constraint import truth
from freqbound.constraint.bounds import input_bounds
from freqbound.constraint.effort import calibration_points
from freqbound.constraint.network import (
    Layers,
    LearnedConstraint,
    with_inputs,
    with_outputs,
)
from freqbound.constraint.units.inputs import sampled_units
from freqbound.datasets.columns import gradient_column
from freqbound.errors import DataError
from freqbound.sampling.seeds import draw, require_sampled
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

#: A training row is followed until it is this many times beyond a limit. Stopping at the limit
#: would give small margins to points that are far from stable.
_FOLLOWED_UNTIL = 4.0
#: A change in a margin that is within the error that `ok` allows.
_UNCHANGED = 1e-4
#: A typical margin of a grid or a fleet, which is too dear to measure.
_TYPICAL_IN_TABLES = 0.2


def training_columns(problem: Problem) -> list[str]:
    """The columns that training needs."""
    return [*problem.sampled, *truth.active_limits(problem.config), "status"]


def slope_columns(problem: Problem) -> list[str]:
    """The columns that training also uses, where a table has them."""
    limits = truth.active_limits(problem.config)
    return [gradient_column(criterion, name) for criterion in limits for name in problem.sampled]


def learn_constraint(
    table: Any,
    config: ConfigSource = None,
    *,
    threads: int | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> LearnedConstraint:
    """Train on rows from `sample` or `evaluate`, then calibrate and test on fresh points.

    Args:
        table: The rows, with or without gradients. Those of `sample_guided` teach most.
        config: The config that made them. Its `constraint` section has the settings.
        threads: For the simulations. Training takes one.
        progress: Gets a line of text at each stage.
    """
    # These import torch and scipy.stats, which those who only use a constraint need not wait for.
    from freqbound.constraint.calibration import assess, calibrate, convexity, score

    problem = resolve(config)
    require_sampled(problem)
    settings, fast = problem.config.constraint, problem.config.compiled()
    bounds, count = input_bounds(problem), calibration_points(problem)
    with threadpool_limits(1):
        layers, training = _fit(as_frame(table), problem, bounds, threads, progress)
        progress(f"Calibrating on {count:,} fresh points")
        scored = score(layers, bounds, fast, truth.CALIBRATION_STREAM, threads)
        offset, calibration = calibrate(scored, settings.false_safe_rate, settings.confidence)
        layers = with_outputs(layers, 1.0, offset)
        progress(f"Testing on {count:,} more")
        scored = score(layers, bounds, fast, truth.TEST_STREAM, threads)
        test = assess(scored)
        test["unstable_midpoints"] = convexity(scored, fast, truth.TEST_STREAM, threads)
    return LearnedConstraint(
        layers,
        tuple(problem.sampled),
        tuple(problem.unit(name) for name in problem.sampled),
        tuple((low, high) for low, high in bounds.tolist()),
        tuple(truth.active_limits(problem.config)),
        offset,
        problem.config,
        {"training": training, "calibration": calibration, "test": test},
        settings.form,
    )


def _fit(
    table: pd.DataFrame,
    problem: Problem,
    bounds: Floats,
    threads: int | None,
    progress: Callable[[str], None],
) -> tuple[Layers, dict[str, Any]]:
    from freqbound.constraint.training import train
    from freqbound.constraint.units.teaching import input_scales, taught_rows

    config, settings = problem.config, problem.config.constraint
    table = _followed(_usable(table, problem, bounds), problem, threads)
    points, margins = to_points(problem, table).T, truth.margins(table, config)
    # Calibration counts an uncertain row as unstable. If its margin is good, only this teaches so.
    margins[(table["status"] == "uncertain").to_numpy() & (margins < -1e-3).all(axis=1)] = np.nan
    stable = int((margins <= 0).all(axis=1).sum())
    _require_both_labels(stable, len(table))
    centre, spread = np.array([(e.centre, e.spread) for e in problem.sampled.values()]).T
    scale = _TYPICAL_IN_TABLES if problem.tables else _typical_margin(problem, threads)
    limits = np.array([*truth.active_limits(config).values()])
    slopes = table.reindex(columns=slope_columns(problem)).to_numpy(float, na_value=np.nan)
    slopes = slopes.reshape(*margins.shape, -1) / limits[:, None]
    progress(f"Training on {len(table):,} rows")
    gradients, taught = bool(np.isfinite(slopes).any()), 0
    if units := sampled_units(problem):
        fresh, found = taught_rows(problem, units, points, margins, slopes)
        points, margins, taught = (
            np.vstack([points, fresh]),
            np.vstack([margins, found]),
            len(fresh),
        )
        centre, spread = points.mean(axis=0), input_scales(units)
        progress(f"Training on {taught:,} more that the unit network has labelled")
    layers = train(
        (points - centre) / spread,
        margins / scale,
        None if units else slopes * spread / scale,
        settings,
        config.random_seed,
    )
    return with_outputs(with_inputs(layers, 1 / spread, -centre / spread), scale, 0.0), {
        "rows": len(table),
        "stable": stable,
        "gradients": gradients,
        "taught_rows": taught,
        "form": settings.form,
        "hidden": list(settings.hidden) if settings.form == "relu" else [],
        "steps": settings.steps,
    }


def _usable(table: pd.DataFrame, problem: Problem, bounds: Floats) -> pd.DataFrame:
    """Up to `constraint.rows` of the rows that were simulated and lie inside the bounds."""
    config = problem.config
    for name in training_columns(problem):
        if name not in table.columns:
            raise DataError(
                f"The training table has no column {name!r}. "
                "Give rows that `sample` or `evaluate` made with this config."
            )
    points = to_points(problem, table)
    inside = ((bounds[:, :1] <= points) & (points <= bounds[:, 1:])).all(axis=0)
    rows = np.flatnonzero(inside & (table["status"] != "infeasible").to_numpy())
    if len(rows) > config.constraint.rows:
        rng = np.random.default_rng(config.random_seed)
        rows = np.sort(rng.choice(rows, config.constraint.rows, replace=False))
    return table.iloc[rows]


def _followed(table: pd.DataFrame, problem: Problem, threads: int | None) -> pd.DataFrame:
    """The table, with what happens after the horizon in the rows that are still falling there.

    Calibration follows such points too. Without this, only a large offset could refuse them.
    """
    if problem.tables and "warning" in table:  # These are too dear to simulate all again.
        warned = table["warning"].notna()
        if not warned.any():
            return table
        followed = _followed(table[warned].drop(columns="warning"), problem, threads)
        return pd.concat([table[~warned], followed], ignore_index=True)
    points, config = to_points(problem, table).T, problem.config.compiled()
    later = truth.simulate(points, config, threads, until=_FOLLOWED_UNTIL)
    worse = ~(truth.margins(later, config) <= truth.margins(table, config) + _UNCHANGED).all(axis=1)
    worse |= (later["status"] == "uncertain").to_numpy()
    rows = np.flatnonzero(worse & (later[truth.SIMULATED] > config.solver.horizon_s).to_numpy())
    if not rows.size:
        return table
    gradients = table.columns.isin(slope_columns(problem)).any()
    later = truth.simulate(points[rows], config, threads, bool(gradients), _FOLLOWED_UNTIL)
    columns = table.columns.intersection(later.columns)
    kept = table[columns].iloc[np.setdiff1d(np.arange(len(table)), rows)]
    return pd.concat([kept, later[columns]], ignore_index=True)


def _require_both_labels(stable: int, total: int) -> None:
    if not total:
        raise DataError(
            "No training row is feasible and inside the ranges in model.parameters. "
            "Check those ranges against the dataset, or raise seeds.count."
        )
    if stable in (0, total):
        label, change = ("stable", "tighten") if stable else ("unstable", "loosen")
        raise DataError(
            f"All {total:,} training rows are {label}, so there is no boundary to learn. "
            f"Widen the ranges in model.parameters, {change} limits, or raise seeds.count."
        )


def _typical_margin(problem: Problem, threads: int | None) -> float:
    """Measured on random points, because a dataset's own margins are mostly near zero."""
    points = draw(problem, 0, 1024, truth.SCALE_STREAM).T
    sizes = truth.simulate(points, problem.config.compiled(), threads)["margin"].abs().dropna()
    return float(np.clip(sizes.median(), 1e-6, 1)) if len(sizes) else 1.0
