"""Compare the ways to get a grid's or a fleet's gradients.

Forward mode and differences cost the same for each parameter. So they are run for a few, and their
time is scaled up to all. One contingency stands for the rest.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.baselines.methods import COMPILED_FMAD, FINITE_DIFFERENCE, NO_GRADIENTS, REVERSE
from freqbound.baselines.processes import errors, in_fork, timed
from freqbound.compiler.tables.machine import lanes
from freqbound.config import Config
from freqbound.sampling.seeds import draw
from freqbound.simulation.door import solver_for
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

#: About the time that each method may take.
_SECONDS = 1.0
_MOST_PARAMETERS = 8


def _problem(config: Config, case: str, points: Floats, by: list[str], **solver: Any) -> Problem:
    """Only the parameters `by` are sampled in it. The others are fixed, at each point's values."""
    whole = resolve(config)
    others: dict[str, Any] = {
        n: x for n, x in zip(whole.sampled, points, strict=True) if n not in by
    }
    return replace(
        whole,
        config=config.model_copy(update={"solver": config.solver.model_copy(update=solver)}),
        cases={case: whole.cases[case]},
        sampled={name: whole.sampled[name] for name in by},
        fixed=whole.fixed | others,
    )


def _solve(
    config: Config,
    case: str,
    points: Floats,
    by: list[str],
    name: str,
    epsilon: float,
    **solver: Any,
) -> tuple[Floats, Floats]:
    """Values (criterion, point), and gradients (criterion, parameter in `by`, point)."""
    names = list(resolve(config).sampled)
    rows = [names.index(parameter) for parameter in by]
    if name == FINITE_DIFFERENCE:
        shifts = np.hstack([np.zeros((len(points), 1)), epsilon * np.eye(len(points))[:, rows]])
        batch = (points[:, None] + shifts[:, :, None]).reshape(len(points), -1)
        values, _ = _solve(config, case, batch, names, NO_GRADIENTS, epsilon, **solver)
        values = values.reshape(len(values), -1, points.shape[1])
        return values[:, 0], (values[:, 1:] - values[:, :1]) / epsilon
    mode = "reverse" if name == REVERSE else "forward"
    problem = _problem(config, case, points, by, differentiation=mode, **solver)
    solution = solver_for(problem).solve(points[rows], name != NO_GRADIENTS)
    gradients = np.full((len(problem.criteria), len(by), points.shape[1]), np.nan)
    return solution.values[:, 0], gradients if name == NO_GRADIENTS else solution.gradients[:, 0]


def _measure(config: Config, method: Callable[..., Any], ready: int) -> dict[str, Any]:
    # A few steps load the machine code, which then counts as neither time nor memory.
    began = time.process_time()
    method(horizon_s=config.solver.horizon_s / 200)
    compile_s = time.process_time() - began
    return timed(method, config.benchmark.runs, _SECONDS, ready) | {"compile_s": compile_s}


def compare_table_methods(config: Config, progress: Callable[[str], None]) -> pd.DataFrame:
    """As `compare_methods`, with errors against reverse mode. It forks the calling process."""
    problem = resolve(config)
    assert problem.tables is not None
    names, seconds = list(problem.sampled), problem.tables.seconds_a_solve(config.solver.horizon_s)
    solves = int(_SECONDS / seconds * len(problem.cases))
    count = min(config.benchmark.points, max(1, solves // (_MOST_PARAMETERS * lanes())) * lanes())
    points, cases = draw(problem, 0, count), list(problem.cases)
    # In the first contingencies, nothing may happen at these points, or nothing survive.
    tried = replace(problem, cases={case: problem.cases[case] for case in cases[:3]})
    case = max(
        tried.cases,
        key=lambda c: (_solve(config, c, points, names, NO_GRADIENTS, 0)[0][0] > 0).sum(),
    )

    def measured(name: str, by: list[str], epsilon: float = np.nan) -> dict[str, Any]:
        progress(f"{name}, by {len(by)} parameter(s)")
        method = partial(_solve, config, case, points, by, name, epsilon)
        row = {"method": name, "epsilon": epsilon, "contingency": case, "points": count}
        row |= {"parameters": len(names), "parameters_run": len(by)}
        return row | in_fork(partial(_measure, config, method))

    plain, reverse = measured(NO_GRADIENTS, names), measured(REVERSE, names)
    values, gradients = reverse["result"]
    spreads = np.array([entry.spread for entry in problem.sampled.values()])
    influence = np.nansum(abs(gradients), axis=(0, 2)) * spreads
    chosen = np.sort(np.argsort(-influence)[: np.clip(solves // count, 1, _MOST_PARAMETERS)])
    by = [names[row] for row in chosen]
    rows = [measured(FINITE_DIFFERENCE, by, epsilon) for epsilon in config.benchmark.epsilons]
    rows.append(measured(COMPILED_FMAD, by))
    for row in rows:
        row["time_s"] += max(row["time_s"] - plain["time_s"], 0) * (len(names) / len(by) - 1)
        row["time_std_s"] *= len(names) / len(by)
        row |= errors(problem.criterion_names, row.pop("result"), (values, gradients[:, chosen]))
    for row in (reverse, plain):
        row |= errors(problem.criterion_names, row.pop("result"), (values, gradients))
    return pd.DataFrame([*rows, reverse, plain])
