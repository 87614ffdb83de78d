"""The battery with SciPy and forward differences. Diffrax cannot express its delay."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import RK45
from scipy.optimize import brentq, minimize_scalar

HORIZON = 30.0
_TABLE = np.array([[-0.5, -0.2, -0.015, 0.015, 0.2, 0.5], [-1, -0.05, 0, 0, 0.05, 1]])


def criteria(point: np.ndarray, tolerance: float) -> np.ndarray:
    """By the method of steps: no step is longer than the delay, so its past is known."""
    energy, loss, rating, delay, stored = point.tolist()
    times: list[float] = []
    pieces: list[Any] = []
    deviations, rocofs, empty = [], [], np.inf

    def at(t: float) -> np.ndarray:
        return pieces[min(bisect_left(times, t), len(times) - 1)](t)

    def rocof(x: Any, spent: bool) -> float:
        return 25 * (x[1] + (0 if spent else x[2]) - loss - 500 * x[0]) / energy

    def rhs(t: float, x: np.ndarray) -> list[float]:
        f, y, b, _ = x = x.tolist()
        if empty < np.inf:
            return [rocof(x, True), (-2000 * f - y) / 8, 0, 0]
        share = np.interp(-at(t - delay)[0], *_TABLE) if t > delay and times else 0.0
        return [rocof(x, False), (-2000 * f - y) / 8, (rating * share - b) / 0.2, -b]

    options = {"rtol": tolerance, "atol": tolerance * np.array([0.1, 100, 100, 1000])}
    solver = RK45(rhs, 0, [0, 0, 0, stored], HORIZON, max_step=delay, first_step=0.05, **options)
    edges = [abs(rocof(solver.y, False))]
    while solver.status == "running":
        solver.step()
        times.append(solver.t)
        pieces.append(solver.dense_output())
        if empty == np.inf and solver.y[3] <= 0:
            times[-1] = empty = brentq(lambda t: pieces[-1](t)[3], solver.t_old, solver.t)
            solver = RK45(rhs, empty, pieces[-1](empty), HORIZON, **options)
        deviations.append(abs(solver.y[0]))
        rocofs.append(abs(rocof(solver.y, empty < np.inf)))

    def peak(samples: list[float], signal: Callable[[float], float]) -> float:
        index = int(np.argmax(samples))
        around = times[max(index - 1, 0)], times[min(index + 1, len(times) - 1)]
        found = minimize_scalar(lambda t: -abs(signal(t)), bounds=around, method="bounded")
        return max(samples[index], -found.fun)

    nadir = peak(deviations, lambda t: at(t)[0])
    steepest = max(*edges, peak(rocofs, lambda t: rocof(at(t), t >= empty)))
    return np.array([nadir, steepest, deviations[-1]])


def solve(points: np.ndarray, tolerance: float) -> np.ndarray:
    """(point, parameter) → (point, criterion, value and gradient)."""
    rows = []
    for point in points:
        values, steps = criteria(point, tolerance), np.diag(point) * tolerance**0.5
        slopes = [(criteria(point + step, tolerance) - values) / step.sum() for step in steps]
        rows.append(np.column_stack([values, *slopes]))
    return np.array(rows)
