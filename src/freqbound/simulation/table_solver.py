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
from freqbound.grids.engine.ending import Ending
from freqbound.grids.engine.time_loop import TimeLoop, Weights, padded
from freqbound.grids.tabled import Start
from freqbound.integrator.events.relays import BITS
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.results import Doubt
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
#: Vectors without gradients are read together, up to so many numbers. NumPy's cost for each call
#: would otherwise outweigh a small system's simulation.
_NUMBERS_AT_ONCE = 2**18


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
        self._on_a_jump = np.zeros(shape, bool)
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
            if len(cases):
                self._run_on(circuit, cases, points, wanted)

    def _run_on(
        self, circuit: Circuit, cases: Indices, points: Indices, wanted: Mask | None
    ) -> None:
        loop = self._loop(circuit, wanted is not None and self._reverse)
        size = loop.fixed.size + loop.frame.size + loop.series.size
        width = lanes() * (max(1, _NUMBERS_AT_ONCE // size) if wanted is None else 1)
        for first in range(0, len(cases), width):
            jobs, endings = (cases[first : first + width], points[first : first + width]), []
            for at in range(0, len(jobs[0]), lanes()):
                values, switches = self._jobs.vector(*(index[at : at + lanes()] for index in jobs))
                start = self._model.start(values)
                loop.start(start.inputs, switches)
                if not start.cause.all():
                    loop.run()
                endings.append(Ending.of(loop, start.cause))
            functions = self._read(Ending.side_by_side(endings), jobs, loop.plan.step_s)
            if wanted is not None and (mine := wanted[:, *jobs] & (self._cause[jobs] == 0)).any():
                criteria = np.flatnonzero(mine.any(axis=1))
                slopes = self._differentiate(loop, start, [functions[n] for n in criteria])
                for criterion, each in zip(criteria, slopes[..., : len(jobs[0])], strict=True):
                    kept = np.where(mine[criterion], each, np.nan)
                    self._gradients[criterion, jobs[0], :, jobs[1]] = kept.T

    def _read(self, ending: Ending, jobs: tuple[Indices, Indices], step_s: float) -> list[Weights]:
        """Keep these jobs' results, and return how each criterion changes with the series."""
        problem, series, used = self._problem, ending.series, slice(len(jobs[0]))
        cause, first = ending.failures()
        found = [
            readings.read(
                criterion, problem.config.limits, series, ending.scales(criterion.name), step_s
            )
            for criterion in problem.criteria
        ]
        self._values[:, *jobs] = [reading.value[used] for reading in found]
        self._on_a_jump[:, *jobs] = [reading.on_a_jump[used] for reading in found]
        self._drift[jobs] = readings.drift(series, ending.scales("nadir_hz"), step_s)[used]
        self._cause[jobs], self._survived[jobs] = cause[used], first[used] / len(series)
        if relays := ending.circuit.relays:
            places = np.array([[self._model.relay_places[name]] for name, *_ in relays])
            self._relays[jobs[0], places, jobs[1]] = ending.relays()[:, used]
        return [w._replace(values=np.where(cause == 0, w.values, 0)) for _, w, _ in found]

    def _differentiate(self, loop: TimeLoop, start: Start, functions: list[Weights]) -> Floats:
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
        jumps = (self._on_a_jump & self._binding()).any(axis=(0, 1))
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
            doubt=np.where(jumps, Doubt.CLOSE, Doubt.NONE).astype(np.int8),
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
