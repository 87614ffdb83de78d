"""Solve a batch of points once, under every contingency, on the configured engine."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.compiler.statements import Program
from freqbound.integrator.loop import Recipe, build_program
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.results import Row
from freqbound.integrator.steppers.rosenbrock import Rodas, is_affordable
from freqbound.simulation.problem import Problem
from freqbound.simulation.recipes import recipe_of
from freqbound.simulation.relays import words_needed
from freqbound.simulation.solution import Solution, largest

#: (program, outputs to differentiate, varying inputs, uniform inputs) → (output, point)
Engine = Callable[[Program, int, Floats, Floats], Floats]
CONFIGURED = -1
_FINEST = 1e-13
#: Rows of history that a point has at first, and at most.
_FIRST_CAPACITY, _MOST_CAPACITY = 64, 2**20
#: The cost of a solve by Rodas at the usual tolerance, in explicit steps (tuned).
_RODAS_COST, _RODAS_COST_PER_STATE, _USUAL_TOLERANCE = 250, 25, 1e-6


@dataclass(frozen=True)
class Setting:
    """One way to solve one contingency."""

    problem: Problem
    case: str
    method: str
    steps: int
    tolerance: float
    #: Whether a stiff point is handed back, for the implicit method.
    impatient: bool = True
    capacity: int = _FIRST_CAPACITY
    records: bool = False

    def after(self, outcome: Outcome) -> "Setting | None":
        """How to solve a point again that ended in this way."""
        if outcome == Outcome.HISTORY_FULL:
            more = 8 * self.capacity
            return replace(self, capacity=more) if more <= _MOST_CAPACITY else None
        implicit = _is_affordable(prepared(self)[0])
        return replace(self, method="rodas" if implicit else self.method, impatient=False)


@functools.lru_cache(maxsize=256)
def _is_affordable(recipe: Recipe) -> bool:
    return is_affordable(recipe.system)


def _patience(recipe: Recipe, tolerance: float) -> float:
    """The explicit steps that cost as much as a solve by Rodas.

    Where stability sets those steps, a finer tolerance adds none. But Rodas's grow in number with
    the fourth root of it, so a mildly stiff point is checked by the explicit method.
    """
    usual = _RODAS_COST + _RODAS_COST_PER_STATE * len(recipe.equations.states)
    return float(usual * max(_USUAL_TOLERANCE / tolerance, 1) ** (1 / Rodas.order))


@functools.lru_cache(maxsize=1024)
def prepared(setting: Setting) -> tuple[Recipe, Floats]:
    """The program's recipe and its uniform inputs."""
    problem, overrides = setting.problem, setting.problem.cases[setting.case]
    recipe = recipe_of(problem, setting.case, setting.method, setting.records)
    limits, horizon = problem.config.limits, problem.config.solver.horizon_s
    patience = _patience(recipe, setting.tolerance) if setting.impatient else np.inf
    fixed = [name for name in recipe.equations.parameters if name not in problem.sampled]
    uniform = [overrides.get(name, problem.fixed[name]) for name in fixed]
    uniform += [horizon, horizon / setting.steps, setting.steps, setting.tolerance, patience]
    uniform += [setting.capacity, limits.rocof_window_s, limits.band_hz or 0, *problem.limits]
    uniform += [0 if name in overrides else d.spread for name, d in problem.sampled.items()]
    return recipe, np.array(uniform, float)


def case_points(problem: Problem, points: Floats, case: str) -> Floats:
    """The points, with the values that a contingency puts in place of sampled ones."""
    for row, name in enumerate(problem.sampled):
        if name in problem.cases[case]:
            points = points.copy()
            points[row] = problem.cases[case][name]
    return points


def configured(problem: Problem, case: str) -> Setting:
    settings = problem.config.solver
    method = "auto" if settings.method == "auto" else settings.method
    return Setting(problem, case, method, settings.steps, settings.tolerance)


class Solver:
    """Solves points of one problem, and adds up the processor time that its engine takes."""

    def __init__(self, problem: Problem, engine: Engine | None = None) -> None:
        self.problem = problem
        self.kernel_seconds = self.loading_seconds = 0.0
        self._engine = engine

    def tolerance(self, level: int) -> float:
        """Each level is a hundred times finer than the last."""
        settings = self.problem.config.solver
        top = settings.tolerance if settings.method == "auto" else 1e-5
        return max(top * 0.01 ** (level + 1), _FINEST)

    def call(self, setting: Setting, differentiated: int, points: Floats) -> tuple[Floats, Floats]:
        """Run the compiled kernel once."""
        asked = time.thread_time()
        from freqbound.integrator.kernels import kernel_for

        recipe, uniform = prepared(setting)
        kernel = kernel_for(recipe, differentiated)
        began = time.thread_time()
        self.loading_seconds += began - asked
        result = kernel(points, uniform, setting.capacity)
        self.kernel_seconds += time.thread_time() - began
        return result

    def run(self, setting: Setting, differentiated: int, points: Floats) -> Floats:
        """(output, point), after solving again the points that ask for it."""
        problem, engine = self.problem, self._engine
        if engine is None and problem.config.solver.engine == "torch":
            from freqbound.compiler.torch_engine import run_forward

            engine = functools.partial(run_forward, device=problem.config.solver.device)
        if engine is None:
            raw = self.call(setting, differentiated, points)[0]
        else:  # Interpreters keep the whole history.
            recipe, uniform = prepared(replace(setting, capacity=2**40))
            raw = engine(build_program(recipe), differentiated, points, uniform)
        outcomes = raw[(len(problem.criteria) + 1) * len(problem.equations.outputs) + Row.OUTCOME]
        if outcomes.max(initial=0) >= Outcome.STIFF:
            for outcome in (Outcome.STIFF, Outcome.HISTORY_FULL):
                rows = np.flatnonzero(outcomes == outcome)
                if rows.size and (again := setting.after(outcome)):
                    raw[:, rows] = self.run(again, differentiated, points[:, rows])
                else:
                    outcomes[rows] = Outcome.UNRESOLVED
        return raw

    def solve(self, points: Floats, gradients: bool, level: int = CONFIGURED) -> Solution:
        """Solve with the configured method, or adaptively at a finer `level` of tolerance."""
        settings = self.problem.config.solver
        if level == CONFIGURED and settings.method != "auto":
            return self.solve_with(points, gradients, settings.method, settings.steps)
        # The sensitivities steer the steps, so a checked row is the same only if they are there.
        solution = self.solve_with(points, gradients or settings.verify, "auto", 1, level)
        solution.gradients = solution.gradients[:, :, : len(points) * gradients]
        return solution

    def solve_each(self, points: Floats, levels: Indices) -> Solution:
        """Solve with gradients, each point at its own level."""
        if levels.min() == levels.max():
            return self.solve(points, True, int(levels[0]))
        groups = [np.flatnonzero(levels == level) for level in np.unique(levels)]
        parts = [self.solve(points[:, rows], True, int(levels[rows[0]])) for rows in groups]
        return Solution.join(parts).take(np.argsort(np.concatenate(groups)))

    def solve_with(
        self, points: Floats, gradients: bool, method: str, steps: int, level: int = CONFIGURED
    ) -> Solution:
        problem, count, tolerance = self.problem, points.shape[1], self.tolerance(level)
        criteria, outputs = len(problem.criteria), len(problem.equations.outputs)
        rows, directions = criteria * outputs, len(points) if gradients else 0
        words, parts = words_needed(problem), []
        fired = np.zeros((len(problem.cases), words, count))
        for index, (case, overrides) in enumerate(problem.cases.items()):
            setting = Setting(problem, case, method, steps, tolerance)
            raw = self.run(setting, rows if directions else 0, case_points(problem, points, case))
            notes, last = raw[rows + outputs :], len(raw) - rows * directions
            slopes = raw[last:].reshape(criteria, outputs, directions, count)
            if overrides and directions:
                slopes[:, :, [name in overrides for name in problem.sampled]] = 0
            if words:
                mine = raw[rows + outputs + len(Row) : last]
                fired[index, : len(mine)] = mine
            values = raw[:rows].reshape(criteria, outputs, count)
            parts.append((values, slopes, raw[rows : rows + outputs], notes[: len(Row)]))
        values, slopes, drift, notes = parts[0]
        worst_case = np.zeros(count, np.intp)
        if len(parts) > 1:
            values, slopes = (np.concatenate([part[i] for part in parts], 1) for i in (0, 1))
            drift, every = np.concatenate([p[2] for p in parts]), np.array([p[3] for p in parts])
            notes = every.max(axis=0)
            notes[Row.SURVIVED] = every[:, Row.SURVIVED].min(axis=0)
            worst_case = largest(2 * every[:, Row.OUTCOME] - every[:, Row.SURVIVED])
        outcome = notes[Row.OUTCOME].astype(np.int8)
        solution = Solution(
            values=values,
            gradients=slopes,
            drift=drift,
            survived=notes[Row.SURVIVED],
            worst_case=worst_case,
            error=np.full(count, np.nan),
            uncertain=np.zeros(count, bool),
            level=np.full(count, level),
            outcome=outcome,
            estimate=notes[Row.HIGH] - notes[Row.WORST],
            doubt=notes[Row.DOUBT].astype(np.int8),
            fired=fired,
            cause=np.zeros(count, np.int8),
        )
        if notes[Row.OUTCOME : Row.BLIND + 1].any():
            solution.uncertain = (outcome > Outcome.FINISHED) & (outcome < Outcome.DIVERGED)
            slopes[..., notes[Row.BLIND] > 0] = np.nan
            failed = np.flatnonzero(solution.failed)
            for array in (values, slopes, drift, solution.estimate):
                array[..., failed] = np.nan
        return solution
