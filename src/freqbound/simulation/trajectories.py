"""Record whole solutions, for plots. The engines themselves keep only running peaks."""

import numpy as np

from freqbound.simulation.integrator import build_program
from freqbound.simulation.interpreter import Interpreter
from freqbound.simulation.problem import Floats, Problem
from freqbound.simulation.solver import case_inputs


def record(problem: Problem, points: Floats, overrides: dict[str, float]) -> Floats:
    """(sample, signal, point) under one contingency, with the configured method and step.

    The signals are the time, each output's deviation, and each output's RoCoF. Samples that a
    point does not have, because it failed or needed fewer steps, are NaN.
    """
    solver, count = problem.config.solver, points.shape[1]
    program = build_program(problem, solver.method)
    interpreter = Interpreter(program)
    observe = interpreter.reader([program.running, program.outputs[-1], *program.observed])
    varying, uniform = case_inputs(problem, points, overrides, solver.steps)
    samples, latest = [], np.full(count, -np.inf)
    for known in interpreter.snapshots([*varying, *uniform]):
        running, steps, *signals = (np.broadcast_to(value, count) for value in observe(*known))
        new = (signals[0] > latest) & ((running > 0) | (steps == solver.steps))
        latest = np.where(new, signals[0], latest)
        samples.append(np.where(new, signals, np.nan))
    return np.array(samples)
