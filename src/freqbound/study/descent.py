"""Full-batch minimisation for small networks."""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import ssymv, ssyr2
from scipy.optimize import minimize

from freqbound.arrays import Floats

#: Weights → the loss and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]

#: Between these many weights, the whole matrix of BFGS pays only if there are steps to fill it.
_DENSE = 1000, 3000
_BACKTRACKS = 20


def descend(
    objective: Objective, start: Floats, iterations: int, seconds: float = math.inf
) -> Floats:
    """The weights after so many quasi-Newton steps: BFGS if they are few, L-BFGS otherwise.

    It stops sooner if it has used `seconds` of processor time.
    """
    deadline = time.process_time() + seconds

    def watch(_: Floats) -> None:
        if time.process_time() > deadline:
            raise StopIteration

    # A step that overflows is too long, and is shortened like any other.
    with np.errstate(over="ignore", invalid="ignore"):
        if len(start) <= np.clip(2 * iterations, *_DENSE):
            return _bfgs(objective, start, iterations, deadline)
        options = {"maxiter": iterations, "maxfun": 2 * iterations + 20, "ftol": 0, "gtol": 1e-9}
        return minimize(
            objective, start, jac=True, method="L-BFGS-B", options=options, callback=watch
        ).x


def _bfgs(objective: Objective, point: Floats, iterations: int, deadline: float) -> Floats:
    """SciPy's own multiplies whole matrices at every step, where a rank-two update will do."""
    value, gradient = objective(point)
    inverse = np.eye(len(point), dtype=np.float32, order="F")
    inverse /= max(float(np.linalg.norm(gradient)), 1.0)
    for _ in range(iterations):
        step = -ssymv(1, inverse, gradient).astype(float)
        for _ in range(_BACKTRACKS):
            slope = gradient @ step
            if not slope < 0:
                return point
            new_value, new_gradient = objective(point + step)
            if new_value <= value + 1e-4 * slope:
                break
            # To the lowest point of the parabola through what is known.
            step *= np.fmin(np.fmax(-slope / (2 * (new_value - value - slope)), 0.1), 0.5)
        else:
            return point
        change = new_gradient - gradient
        point, value, gradient = point + step, new_value, new_gradient
        if (curvature := step @ change) > 1e-12:
            mapped = ssymv(1, inverse, change)
            other = (1 + change @ mapped / curvature) / 2 * step - mapped
            inverse = ssyr2(1 / curvature, step, other, a=inverse, overwrite_a=True)
        if time.process_time() > deadline:
            break
    return point
