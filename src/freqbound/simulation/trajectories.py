"""Record whole solutions, for plots. Other solves keep only running peaks."""

from dataclasses import replace

import numpy as np

from freqbound.arrays import Floats
from freqbound.integrator.kernels import kernel_for
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.results import Row
from freqbound.simulation.problem import Problem
from freqbound.simulation.recipes import recipe_of
from freqbound.simulation.solver import Setting, Solver, case_points, configured


def record(problem: Problem, points: Floats, case: str) -> Floats:
    """(sample, signal, point) under one contingency, with the configured method.

    The signals are the time, each output's deviation, and each output's RoCoF. Samples that a
    point does not have, because it failed or had fewer events, are NaN.
    """
    capacity = 2 ** (problem.config.solver.steps + 64).bit_length()
    setting = replace(configured(problem, case), records=True, capacity=capacity)
    paths = [_path(setting, point) for point in case_points(problem, points, case).T]
    width = 1 + 2 * len(problem.equations.outputs)
    samples = np.full((max([1, *map(len, paths)]), width, len(paths)), np.nan)
    for index, path in enumerate(paths):
        samples[: len(path), :, index] = path
    return samples


def _path(setting: Setting, point: Floats) -> Floats:
    problem, outputs = setting.problem, len(setting.problem.equations.outputs)
    raw, tables = Solver(problem).call(setting, 0, point[:, None])
    outcome = Outcome(int(raw[(len(problem.criteria) + 1) * outputs + Row.OUTCOME, 0]))
    if outcome >= Outcome.STIFF and (again := setting.after(outcome)):
        return _path(again, point)
    layout = kernel_for(recipe_of(problem, setting.case, setting.method, True), 0).layout
    rows = tables.reshape(setting.capacity + 1, -1)[: int(raw[-1, 0]), layout.trajectory :]
    return rows[:, : 1 + 2 * outputs].copy()
