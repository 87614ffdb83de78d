"""Run points of a grid model through ANDES's full simulation, and compare the two."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.datasets.parquet import FilePath, spread_rows
from freqbound.grids.andes import accuracy
from freqbound.grids.andes.loading import LoadedGrid
from freqbound.simulation.problem import Problem
from freqbound.simulation.solver import Solver
from freqbound.simulation.trajectories import record

CRITERIA = ("nadir_hz", "rocof_hz_s", "steady_state_hz")
_CANDIDATES, _CURVE_POINTS = 2000, 400


def compare(problem: Problem, point: Floats, case: str) -> dict[str, Any]:
    """The criteria and the frequency of one point under one contingency, by both models.

    `error` is the largest of the criteria's errors, as a multiple of what is allowed.
    """
    from freqbound.grids.andes.full import Failure  # It needs SciPy's sparse matrices.

    grid, config = problem.loaded, problem.config
    assert isinstance(grid, LoadedGrid)
    sampled = dict(zip(problem.sampled, point.tolist(), strict=True))
    values = {name: value for name, value in problem.fixed.items() if name != "nominal_hz"}
    values |= sampled | problem.cases[case]
    outputs = list(problem.equations.outputs)
    first = list(problem.cases).index(case) * len(outputs)
    own = Solver(problem).solve(point[:, None], False).values[:3, first : first + len(outputs), 0]
    reduced = own.max(axis=1)
    found = {"contingency": case, "parameters": sampled, "reduced": _named(reduced)}
    run = grid.simulate_fully(case, values)
    if isinstance(run, Failure):
        return found | {"failure": run.reason, "andes": None, "error": None, "curves": None}
    scenario, horizon_s = grid.scenarios[case], config.solver.horizon_s
    full = scenario.frequencies(values, run.speeds_hz)
    truth = accuracy.criteria(full, horizon_s, config.limits.rocof_window_s)
    worst = int(np.abs(full).max(axis=0).argmax())
    output = outputs[0] if full.shape[1] == 1 else f"machine_{scenario.machines[worst].label}"
    path = record(problem, point[:, None], case)[:, :, 0]
    path = path[~np.isnan(path[:, 0])]
    shown = slice(None, None, max(1, len(full) // _CURVE_POINTS))
    clock = accuracy.times(horizon_s)[shown]
    curves = {
        "time_s": clock,
        "andes_hz": full[shown, worst],
        "reduced_hz": np.interp(clock, path[:, 0], path[:, 1 + outputs.index(output)]),
    }
    return found | {
        "failure": None,
        "andes": _named(truth),
        "error": float(np.max(np.abs(reduced - truth) / accuracy.allowed(truth))),
        "lowest_voltage_pu": run.lowest_voltage,
        "output": output,
        "curves": {name: np.round(curve, 6).tolist() for name, curve in curves.items()},
    }


def _named(values: Floats) -> dict[str, float]:
    return dict(zip(CRITERIA, values.tolist(), strict=True))


def _chosen(problem: Problem, dataset: FilePath) -> pd.DataFrame:
    """`ok` rows, boundary rows and seeds by turns, each as far as can be from those before it."""
    names, count = list(problem.sampled), problem.config.quality.grid_rows
    rows = spread_rows(dataset, _CANDIDATES, ["seed_id", "role", "status", "contingency", *names])
    frame = rows.to_pandas().query("status == 'ok'").reset_index(drop=True)
    places = frame[names].to_numpy(float) / [entry.spread for entry in problem.sampled.values()]
    gaps, taken = np.full(len(frame), 1e9), list[int]()
    for turn in range(min(count, len(frame))):
        wanted = (frame["role"] == ("boundary", "seed")[turn % 2]).to_numpy() & (gaps > 0)
        taken.append(int(np.where(wanted | ~wanted.any(), gaps, -1).argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(places - places[taken[-1]], axis=1))
    return frame.iloc[list(dict.fromkeys(taken))]


def check_grid(
    problem: Problem, dataset: FilePath, progress: Callable[[str], None]
) -> dict[str, Any] | None:
    """The `grid` part of quality.json, or None for a model that is not a grid.

    Each row is run under the contingency that sets its margin.
    """
    if not isinstance(problem.loaded, LoadedGrid):
        return None
    rows, chosen = list[dict[str, Any]](), _chosen(problem, dataset)
    for _, row in chosen.iterrows():
        progress(f"ANDES: row {len(rows) + 1} of {len(chosen)}")
        point = row[list(problem.sampled)].to_numpy(float)
        found = compare(problem, point, row["contingency"])
        rows.append({"seed_id": int(row["seed_id"]), "role": row["role"]} | found)
    wrong = [row for row in rows if row["failure"] or not row["error"] <= 2]
    return {
        "reference": "andes",
        "passed": not wrong,
        "verdict": _verdict(rows, wrong),
        "notes": problem.loaded.notes,
        "rows": rows,
    }


def _verdict(rows: list[dict[str, Any]], wrong: list[dict[str, Any]]) -> str:
    labels = "The labels are those of the grid's reduced model."
    if not rows:
        return f"{labels} No row was run through ANDES."
    if wrong:
        row = wrong[0]
        what = row["failure"] or f"the error is {row['error']:.1f} times what is allowed"
        return (
            f"{len(wrong)} of {len(rows)} rows do not hold in ANDES's full simulation: for seed "
            f"{row['seed_id']} under {row['contingency']}, {what}. Narrow the sampled ranges, or "
            "raise model.grid.runs."
        )

    def furthest(name: str, unit: str) -> str:
        pairs = [
            (abs(row["reduced"][name] - row["andes"][name]), row["andes"][name]) for row in rows
        ]
        gap, truth = max(pairs)
        return f"{1000 * gap:.2g} {unit} ({gap / (truth or 1):.1%})"

    return (
        f"{labels} In {len(rows)} row(s) run through ANDES's full simulation, its nadir was off by "
        f"at most {furthest('nadir_hz', 'mHz')}, and its RoCoF by "
        f"{furthest('rocof_hz_s', 'mHz/s')}."
    )
