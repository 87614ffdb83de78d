"""Record a grid's or a fleet's simulation over time. Other solves keep only the frequency."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.compiler.tables.machine import lanes
from freqbound.grids.engine.circuit import Cause, Circuit
from freqbound.grids.engine.ending import Ending
from freqbound.grids.engine.time_loop import TimeLoop
from freqbound.simulation.problem import Problem
from freqbound.simulation.solver import CONFIGURED
from freqbound.simulation.table_solver import Jobs, steps_at

#: Curves show each machine's own swings, which need a shorter step than the criteria do.
_LEVEL = CONFIGURED + 1


class Recording(NamedTuple):
    """One point. It has no samples if it has no start, and none after it has diverged."""

    times: Floats
    #: (sample, slot), from just after the event.
    samples: Floats
    #: Its lane of the bank FIXED, and the Hz in a unit of each output.
    fixed: Floats
    scales: Floats


def recordings(
    problem: Problem, points: Floats, case: str, circuit: Circuit, slots: Indices, spacing_s: float
) -> Iterator[Recording]:
    """These slots of a frame, at most `spacing_s` apart, for each point in turn."""
    assert problem.tables is not None
    horizon, jobs = problem.config.solver.horizon_s, Jobs(problem, points)
    rows, feasible = math.ceil(horizon / spacing_s - 1e-9), problem.feasible(points)
    every = math.ceil(steps_at(problem, _LEVEL) / rows - 1e-9)
    loop = TimeLoop(circuit.plan(horizon / (rows * every)), rows * every, 4 * circuit.settling)
    times, index = np.linspace(0, horizon, rows + 1), list(problem.cases).index(case)
    for first in range(0, points.shape[1], lanes()):
        here = np.arange(first, min(first + lanes(), points.shape[1]))
        values, switches = jobs.vector(np.full(len(here), index), here)
        start = problem.tables.start(values)
        loop.start(start.inputs, switches)
        samples = np.array([frame[slots, : len(here)] for frame in loop.frames(every)])
        ending = Ending.of(loop, start.cause)
        with np.errstate(all="ignore"):
            cause, steps = ending.failures()
        for lane, point in enumerate(here):
            started = feasible[point] and not 0 < cause[lane] < Cause.LOST_SYNCHRONISM
            count = started * max(1, -(-int(steps[lane]) // every))
            fixed, scales = ending.fixed[:, lane], ending.scales()[:, lane]
            yield Recording(times[:count], samples[:count, :, lane], fixed, scales)


def record(problem: Problem, points: Floats, case: str) -> tuple[list[str], Floats]:
    """As `trajectories.record`, with the outputs' names. One that does not count is NaN."""
    assert problem.tables is not None
    circuit, settings = problem.tables.circuit(case), problem.config.solver
    outputs, window = circuit.outputs, problem.config.limits.rocof_window_s
    slots = np.array(
        [*(output.deviation for output in outputs), *(output.rate for output in outputs)]
    )
    found = np.full((settings.steps + 1, 1 + len(slots), points.shape[1]), np.nan)
    for point, (times, samples, _, scales) in enumerate(
        recordings(problem, points, case, circuit, slots, settings.horizon_s / settings.steps)
    ):
        hertz = samples * np.tile(np.where(scales > 0, scales, np.nan), 2)
        deviations, rates = np.hsplit(hertz, 2)
        if window and len(times):
            earlier = [np.interp(times - window, times, curve) for curve in deviations.T]
            rates = (deviations - np.transpose(earlier)) / window
        found[: len(times), :, point] = np.column_stack([times, deviations, rates])
    return [output.name for output in outputs], found
