"""Solve a batch of points once, under every contingency, on the configured engine."""

import time
from collections.abc import Callable

import numpy as np

from freqbound.simulation.integrator import build_program
from freqbound.simulation.problem import Floats, Indices, Problem
from freqbound.simulation.program import Program
from freqbound.simulation.solution import Solution, largest

#: (program, outputs to differentiate, varying inputs, uniform inputs) → (output, point)
Engine = Callable[[Program, int, Floats, Floats], Floats]
CONFIGURED = -1


def case_inputs(
    problem: Problem, points: Floats, overrides: dict[str, float], steps: int
) -> tuple[Floats, Floats]:
    """The program's varying and uniform inputs under one contingency."""
    for row, name in enumerate(problem.sampled):
        if name in overrides:
            points = points.copy()
            points[row] = overrides[name]
    config = problem.config
    fixed = [overrides.get(name, value) for name, value in problem.fixed.items()]
    timing = [config.solver.horizon_s / steps, steps, config.limits.rocof_window_s]
    return points, np.array(fixed + timing)


class Solver:
    """Solves points of one problem, and adds up the processor time that its engine takes."""

    def __init__(self, problem: Problem, engine: Engine | None = None) -> None:
        self.problem = problem
        self.kernel_seconds = self.loading_seconds = 0.0
        self._engine = engine

    def _run(self, program: Program, differentiated: int, *inputs: Floats) -> Floats:
        settings = self.problem.config.solver
        if self._engine:
            return self._engine(program, differentiated, *inputs)
        if settings.engine == "torch":
            from freqbound.simulation.torch_engine import run_forward

            return run_forward(program, differentiated, inputs[0], inputs[1], settings.device)
        asked = time.thread_time()
        from freqbound.simulation.compiled.kernel import kernel_for

        kernel = kernel_for(program, differentiated)
        began = time.thread_time()
        self.loading_seconds += began - asked
        outputs = kernel(*inputs)
        self.kernel_seconds += time.thread_time() - began
        return outputs

    def solve(self, points: Floats, gradients: bool, level: int = CONFIGURED) -> Solution:
        """Solve with the configured method, or with RK4 after halving the step `level` times."""
        settings = self.problem.config.solver
        method = settings.method if level == CONFIGURED else "rk4"
        solution = self.solve_with(points, gradients, method, settings.steps << max(level, 0))
        solution.level[:] = level
        return solution

    def solve_each(self, points: Floats, levels: Indices) -> Solution:
        """Solve with gradients, each point at its own level."""
        if levels.min() == levels.max():
            return self.solve(points, True, int(levels[0]))
        groups = [np.flatnonzero(levels == level) for level in np.unique(levels)]
        parts = [self.solve(points[:, rows], True, int(levels[rows[0]])) for rows in groups]
        return Solution.join(parts).take(np.argsort(np.concatenate(groups)))

    def solve_with(self, points: Floats, gradients: bool, method: str, steps: int) -> Solution:
        problem, count = self.problem, points.shape[1]
        program = build_program(problem, method)
        criteria, outputs = len(problem.criteria), len(problem.equations.outputs)
        rows, directions = criteria * outputs, len(points) if gradients else 0
        values, slopes, drifts, lives = [], [], [], []
        for overrides in problem.cases.values():
            inputs = case_inputs(problem, points, overrides, steps)
            raw = self._run(program, rows if directions else 0, *inputs)
            values.append(raw[:rows].reshape(criteria, outputs, count))
            drifts.append(raw[rows : rows + outputs])
            lives.append(raw[rows + outputs] / steps)
            slopes.append(raw[rows + outputs + 1 :].reshape(criteria, outputs, directions, count))
            for row, name in enumerate(problem.sampled):
                if directions and name in overrides:
                    slopes[-1][:, :, row] = 0

        def joined(parts: list[Floats], axis: int) -> Floats:
            return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)

        solution = Solution(
            values=joined(values, 1),
            gradients=joined(slopes, 1),
            drift=joined(drifts, 0),
            survived=np.minimum.reduce(lives),
            worst_case=largest(-np.array(lives)),
            error=np.full(count, np.nan),
            uncertain=np.zeros(count, bool),
            level=np.full(count, CONFIGURED),
        )
        failed = np.flatnonzero(solution.failed)
        for array in (solution.values, solution.gradients, solution.drift):
            array[..., failed] = np.nan
        return solution
