"""Measure what share of this core's arithmetic peak the kernels reach."""

import time
from collections.abc import Callable

import numpy as np

import freqbound
from freqbound.models.graph import ZERO, total, var
from freqbound.simulation.compiled.kernel import Kernel
from freqbound.simulation.cost import operations_per_step
from freqbound.simulation.program import Program
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver

_CHAINS, _ROUNDS, _POINTS = 12, 4, 8192


def _multiply_adds() -> Callable[[], float]:
    """A loop of independent fused multiply-adds on registers, which nothing can beat."""
    factor, count, index = var("factor"), var("count"), var("index")
    chains = [var(f"chain {number}") for number in range(_CHAINS)]
    step = {chain: chain for chain in chains}
    for _ in range(_ROUNDS):
        step = {chain: value * factor + factor for chain, value in step.items()}
    start = {chain: factor + number for number, chain in enumerate(chains)}
    kernel = Kernel(
        Program(
            [factor],
            [count],
            start | {index: ZERO},
            step | {index: index + 1},
            index < count,
            [total(chains)],
        )
    )

    def flops() -> float:
        began = time.thread_time()
        kernel(np.full((1, _POINTS), 0.5), np.array([400.0]))
        return 2 * _CHAINS * _ROUNDS * 400 * _POINTS / (time.thread_time() - began)

    return flops


def shares(models: dict[str, dict]) -> list[dict[str, object]]:
    rows, peak = [], _multiply_adds()
    for name, config in models.items():
        for method in ("euler", "rk4"):
            problem = resolve(freqbound.load_config(config, {"solver": {"method": method}}))
            points = freqbound.draw_points(_POINTS, problem.config).to_numpy().T
            operations, best, reached = operations_per_step(problem, True), 0.0, 0.0
            for _ in range(30):
                solver = Solver(problem)
                solver.solve(points, True)
                done = operations * problem.config.solver.steps * _POINTS
                best, reached = max(best, peak()), max(reached, done / solver.kernel_seconds)
            rows.append(
                {
                    "Model": name,
                    "Method": method,
                    "Operations a step": operations,
                    "GFLOP/s": f"{reached / 1e9:.1f}",
                    "Peak GFLOP/s": f"{best / 1e9:.1f}",
                    "Share": f"{reached / best:.0%}",
                }
            )
    return rows
