"""Solve points of a grid or a fleet, under every contingency, from its tables of devices.

A job is one point under one contingency. Jobs that share a circuit go side by side in the lanes.
"""

import math
import time
from collections import defaultdict

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.compiler.tables.machine import lanes
from freqbound.grids.engine import readings
from freqbound.grids.engine.circuit import Cause, Circuit
from freqbound.grids.engine.time_loop import TimeLoop, padded
from freqbound.grids.tabled import Start
from freqbound.integrator.events.relays import BITS
from freqbound.integrator.outcomes import Outcome
from freqbound.models.controls import NEVER
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import Solution, largest
from freqbound.simulation.solver import CONFIGURED, Solver

#: Each level halves the step of the one before. This is the last.
FINEST = 4
#: About the error in a margin at the configured level.
_USUAL_ERROR = 1e-4
#: Forward mode costs nearly three simulations for each parameter, and reverse mode four for all.
_MOST_FORWARD = 1
#: A contingency this near to a criterion's worst may be the worst in a finer solve.
_NEARLY_WORST = 0.01
#: No frequency is off by this much, per unit, unless the numbers have run away.
_RUNAWAY = 10.0


def values_of(problem: Problem, points: Floats, case: str | None = None) -> Floats:
    """(parameter, point): every parameter's value, with a contingency's overrides."""
    given = problem.fixed | dict(zip(problem.sampled, points, strict=True))
    given |= problem.cases[case] if case else {}
    values = np.empty((len(problem.parameters), points.shape[1]))
    for row, name in zip(values, problem.parameters, strict=True):
        row[:] = given[name]
    return values


class Jobs:
    """Points under each of a problem's contingencies."""

    def __init__(self, problem: Problem, points: Floats) -> None:
        assert problem.tables is not None
        plain = values_of(problem, points)
        values = {
            c: values_of(problem, points, c) if own else plain for c, own in problem.cases.items()
        }
        happening = problem.tables.switches(values).values()
        self._values, self._switches = (
            list(values.values()),
            [switches for switches, _ in happening],
        )
        self.circuits = [problem.tables.circuit(case) for case in problem.cases]
        #: (contingency, point): whether nothing happens.
        self.idle = np.array([idle for _, idle in happening])

    def vector(self, cases: Indices, points: Indices) -> tuple[Floats, Indices]:
        """The values and the switches of some jobs, in a whole vector of lanes."""
        jobs = list(zip(padded(cases).tolist(), padded(points).tolist(), strict=True))
        switches = np.full((max(len(self._switches[case]) for case, _ in jobs), len(jobs)), -1)
        for lane, (case, point) in enumerate(jobs):
            switches[: len(self._switches[case]), lane] = self._switches[case][:, point]
        return np.column_stack([self._values[case][:, point] for case, point in jobs]), switches


def scales_of(loop: TimeLoop, criterion: str = "") -> Floats:
    """(output, lane): the Hz in a unit of each output, or zero where it does not count."""
    outputs = loop.plan.circuit.outputs
    counted = loop.fixed[[output.counts for output in outputs]] > 0
    return counted * np.array([[o.nominal_hz * o.weights.get(criterion, 1.0)] for o in outputs])


def failures(loop: TimeLoop, start: Start, series: Floats) -> tuple[np.ndarray, Indices]:
    """For each lane, a `Cause`, and how many samples came before it."""
    circuit, (samples, _, count) = loop.plan.circuit, series.shape
    watched = series[:, series.shape[1] - len(circuit.watched) :]
    runaway = ~(abs(series[:, : len(circuit.outputs)]) < _RUNAWAY).all(axis=1)
    cause, first = np.zeros(count, np.int8), np.full(count, samples)
    for kind, holds in (
        *circuit.verdict(loop.fixed, loop.frame, watched),
        (Cause.UNBOUNDED, runaway),
    ):
        if holds.any():
            when = (
                np.where(holds.any(axis=0), holds.argmax(axis=0), samples)
                if holds.ndim > 1
                else samples - holds
            )
            cause[when < first], first = kind, np.minimum(when, first)
    cause[~(loop.fixed[circuit.assembly.refused] <= 0)] = Cause.DEVICE_CANNOT_START
    return np.where(start.cause > 0, start.cause, cause), first


class _Pass:
    """One solve of some points at one step."""

    def __init__(self, solver: "TableSolver", points: Floats, gradients: bool, level: int) -> None:
        self._problem = problem = solver.problem
        assert problem.tables is not None
        self._model, self._level, self._band = problem.tables, level, solver.band
        self._jobs, self._feasible = Jobs(problem, points), problem.feasible(points)
        shape = criteria, cases, count = len(problem.criteria), len(problem.cases), points.shape[1]
        rows = {name: row for row, name in enumerate(problem.parameters)}
        self._rows = [rows[name] for name in problem.sampled] if gradients else []
        mode = problem.config.solver.differentiation
        self._reverse = mode == "reverse" or (mode == "auto" and len(self._rows) > _MOST_FORWARD)
        self._values, self._drift = np.zeros(shape), np.zeros((cases, count))
        self._gradients = np.full((criteria, cases, len(self._rows), count), np.nan)
        self._cause, self._survived = np.zeros((cases, count), np.int8), np.ones((cases, count))
        self._relays = np.full((cases, len(self._model.relays), count), -NEVER)

    def _loop(self, circuit: Circuit, checkpoints: bool) -> TimeLoop:
        config = self._problem.config
        steps, finer = steps_at(self._problem, self._level), 2 ** max(self._level + 1, 0)
        plan = circuit.plan(config.solver.horizon_s / steps, config.limits.rocof_window_s == 0)
        return TimeLoop(
            plan, steps, circuit.settling * finer if circuit.settling > 1 else 1, checkpoints
        )

    def _run(self, chosen: Mask, wanted: Mask | None) -> None:
        """Simulate the jobs (contingency, point), with the gradients (criterion, …) `wanted`."""
        groups = defaultdict[Circuit, list[int]](list)
        for case, circuit in enumerate(self._jobs.circuits):
            groups[circuit].append(case)
        for circuit, group in groups.items():
            places, points = np.nonzero(chosen[group])
            cases = np.array(group)[places]
            if wanted is not None:  # Jobs that need the same sweeps go together.
                order = np.lexsort(wanted[:, cases, points])
                cases, points = cases[order], points[order]
            loop = self._loop(circuit, wanted is not None and self._reverse) if len(cases) else None
            for first in range(0, len(cases), lanes()):
                jobs = cases[first : first + lanes()], points[first : first + lanes()]
                assert loop is not None
                self._simulate(loop, jobs, None if wanted is None else wanted[:, *jobs])

    def _simulate(self, loop: TimeLoop, jobs: tuple[Indices, Indices], wanted: Mask | None) -> None:
        problem, used, step = self._problem, len(jobs[0]), loop.plan.step_s
        values, switches = self._jobs.vector(*jobs)
        start = self._model.start(values)
        if start.cause.all() or not self._feasible[jobs[1]].any():
            self._cause[jobs] = start.cause[:used]
            return
        loop.start(start.inputs, switches)
        series, scales = loop.run(), scales_of(loop, "nadir_hz")
        cause, first = failures(loop, start, series)
        found = [
            readings.read(c, problem.config.limits, series, scales_of(loop, c.name), step)
            for c in problem.criteria
        ]
        self._values[:, *jobs] = [reading.value[:used] for reading in found]
        self._drift[jobs] = readings.drift(series, scales, step)[:used]
        self._cause[jobs], self._survived[jobs] = cause[:used], first[:used] / len(series)
        if relays := loop.plan.circuit.relays:
            names, times, nearest = zip(*relays, strict=True)
            places = np.array([self._model.relay_places[name] for name in names])[:, None]
            fired, missed = (
                loop.frame[list(times)],
                np.minimum(loop.frame[list(nearest)], 0),
            )
            self._relays[jobs[0], places, jobs[1]] = np.where(fired < NEVER, 1 + fired, missed)[
                :, :used
            ]
        if wanted is not None and (wanted := wanted & (cause[:used] == 0)).any():
            criteria = np.flatnonzero(wanted.any(axis=1))
            sound = [
                found[n].weights._replace(values=np.where(cause == 0, found[n].weights.values, 0))
                for n in criteria
            ]
            for criterion, slopes in zip(
                criteria, self._differentiate(loop, start, sound), strict=True
            ):
                kept = np.where(wanted[criterion], slopes[:, :used], np.nan)
                self._gradients[criterion, jobs[0], :, jobs[1]] = kept.T

    def _differentiate(self, loop: TimeLoop, start: Start, functions: list) -> Floats:
        """(function, sampled parameter, lane)"""
        if self._reverse:
            return np.array(
                [start.reverse(weights)[self._rows] for weights in loop.reverse(functions)]
            )
        slopes = np.empty((len(functions), len(self._rows), lanes()))
        for place, row in enumerate(self._rows):
            direction = np.zeros((len(self._problem.parameters), lanes()))
            direction[row] = 1
            changes = loop.forward(start.forward(direction))
            slopes[:, place] = [function.of(changes) for function in functions]
        return slopes

    def _binding(self) -> Mask:
        """(criterion, contingency, point): what a row shows, and what a search may run into."""
        values = np.where(self._cause.any(axis=0) | ~self._feasible, np.nan, self._values)
        ratios = values / self._problem.limits[:, None, None]
        worst = values >= (1 - _NEARLY_WORST) * values.max(axis=1, keepdims=True)
        return worst | (ratios >= (1 - self._band) * ratios.max(axis=(0, 1)))

    def solution(self, wanted: Mask | None = None, valued: Mask | bool = True) -> Solution:
        problem, idle, feasible = self._problem, self._jobs.idle, self._feasible
        chosen = ~idle & feasible & valued
        # Even a point to which nothing happens must have a start, and one with none a reason.
        chosen[0] |= ~chosen.any(axis=0) & valued
        if not self._rows:
            self._run(chosen, None)
        elif wanted is None and len(problem.cases) == 1:
            self._run(chosen, np.ones(self._values.shape, bool))
        else:
            self._run(chosen if wanted is None else chosen & ~wanted.any(axis=0), None)
            wanted = (self._binding() if wanted is None else wanted) & ~idle
            self._run(np.logical_or.reduce(wanted), wanted)
        self._values[:, idle], self._drift[idle] = 0, 0
        self._gradients.transpose(0, 2, 1, 3)[:, :, idle] = 0
        self._gradients[~np.isfinite(self._gradients)] = np.nan
        for case, overrides in enumerate(problem.cases.values()):
            if overrides and self._rows:
                self._gradients[:, case, [name in overrides for name in problem.sampled]] = 0
        self._survived[(self._cause > 0) & (self._cause < Cause.LOST_SYNCHRONISM)] = -1
        worst, count = largest(-self._survived), len(feasible)
        survived = np.where(feasible, self._survived.min(axis=0), -1.0)
        cause = self._cause[worst, np.arange(count)]
        for array in (self._values, self._gradients, self._drift):
            array[..., survived < 1] = np.nan
        relays = len(self._model.relays)
        bits = np.zeros((len(problem.cases), -(-relays // BITS) * BITS, count))
        bits[:, :relays] = self._relays > 0
        words = bits.reshape(len(problem.cases), bits.shape[1] // BITS, BITS, count)
        outcome = np.select([survived < 0, survived < 1], [Outcome.INFEASIBLE, Outcome.DIVERGED])
        return Solution(
            values=self._values,
            gradients=self._gradients,
            drift=self._drift,
            survived=survived,
            worst_case=worst,
            error=np.full(count, np.nan),
            uncertain=np.zeros(count, bool),
            level=np.full(count, self._level),
            outcome=outcome.astype(np.int8),
            estimate=np.full(count, np.nan),
            doubt=np.zeros(count, np.int8),
            fired=(words * 2.0 ** np.arange(BITS)[:, None]).sum(axis=2),
            cause=np.where(feasible | (cause < Cause.LOST_SYNCHRONISM), cause, 0).astype(np.int8),
            relays=self._relays.reshape(len(problem.cases) * relays, count),
        )


def steps_at(problem: Problem, level: int) -> int:
    """How many steps span the horizon. Each tenfold cut in `solver.tolerance` halves the step."""
    assert problem.tables is not None
    settings = problem.config.solver
    asked = max(0, math.ceil(math.log10(1e-6 / settings.tolerance) - 1e-9))
    return math.ceil(settings.horizon_s / problem.tables.step_s - 1e-9) * 2 ** (asked + level + 1)


class TableSolver(Solver):
    """A contingency gets gradients where it is a criterion's worst, or within `band` of binding."""

    band = 0.1

    def tolerance(self, level: int) -> float:
        return _USUAL_ERROR / 4 ** (level + 1) if level < FINEST else 0.0

    def solve(
        self,
        points: Floats,
        gradients: bool,
        level: int = CONFIGURED,
        wanted: Mask | None = None,
        valued: Mask | bool = True,
    ) -> Solution:
        """`wanted` (criterion, contingency, point) picks the gradients in place of `band`.

        A point that is not `valued` is simulated only under the contingencies that are wanted.
        """
        began = time.thread_time()
        with np.errstate(all="ignore"):
            solution = _Pass(self, points, gradients, level).solution(wanted, valued)
        self.kernel_seconds += time.thread_time() - began
        return solution
