"""The paper's criteria and gradients as a user would write them in JAX: by hand, and with Diffrax.

A solver is a function of the parameters and of one setting, and gives the three criteria.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from rival_equations import EQUATIONS

jax.config.update("jax_enable_x64", True)

HORIZON, MODEL = 20.0, EQUATIONS["paper"]
Solver = Callable[[Any, Any], Any]


def _initial(p: Any) -> tuple[Any, ...]:
    return tuple(jnp.asarray(value, float) for value in MODEL.initial(p))


def _rhs(x: Any, p: Any) -> tuple[Any, ...]:
    return tuple(MODEL.rhs(x, p, None))


def _highest(a: Any, slope_a: Any, b: Any, slope_b: Any, dt: Any) -> tuple[Any, Any]:
    """The largest magnitude within a step by Hermite interpolation, and where in the step it is."""
    y0, c1, y1, end = lax.stop_gradient((a, dt * slope_a, b, dt * slope_b))
    c2, c3 = 3 * (y1 - y0) - 2 * c1 - end, c1 + end - 2 * (y1 - y0)
    root = jnp.sqrt(jnp.maximum(c2 * c2 - 3 * c3 * c1, 0))
    u = jnp.where(c1 * end < 0, abs(c1) / (root - jnp.where(c1 < 0, -c2, c2)), 1)
    blend, bump = u * u * (3 - 2 * u), dt * u * (1 - u)
    inside = a + blend * (b - a) + (bump * (1 - u)) * slope_a - (bump * u) * slope_b
    return _larger(abs(inside), abs(b)), u


def _larger(a: Any, b: Any) -> Any:
    # A select has a cheaper tangent than jnp.maximum, which shares it out at a tie.
    return jnp.where(b > a, b, a)


def by_scan(steps: int, unroll: int) -> Solver:
    """RK4 in `lax.scan`. The two states are the deviation and its rate."""
    dt = HORIZON / steps

    def moved(x: Any, h: float, rates: Any) -> tuple[Any, ...]:
        return tuple(value + h * rate for value, rate in zip(x, rates, strict=True))

    def criteria(p: Any, _: Any) -> Any:
        def step(carry: Any, _: None) -> Any:
            x, k1, peaks = carry
            k2 = _rhs(moved(x, dt / 2, k1), p)
            k3 = _rhs(moved(x, dt / 2, k2), p)
            k4 = _rhs(moved(x, dt, k3), p)
            mean = tuple(a + d + 2 * (b + c) for a, b, c, d in zip(k1, k2, k3, k4, strict=True))
            new = moved(x, dt / 6, mean)
            rates = _rhs(new, p)
            tops = (_highest(*ends, dt)[0] for ends in zip(x, k1, new, rates, strict=True))
            return (new, rates, tuple(map(_larger, peaks, tops))), None

        x = _initial(p)
        start = x, _rhs(x, p), tuple(map(abs, x))
        (last, _, peaks), _ = lax.scan(step, start, length=steps, unroll=unroll)
        return MODEL.hz * jnp.stack([*peaks, abs(last[0])])

    return criteria


def by_diffrax(method: str, max_steps: int) -> Solver:
    """An adaptive solve with dense output, on which Newton's method finds each peak."""
    import diffrax

    def criteria(p: Any, tolerance: Any) -> Any:
        start = jnp.stack(_initial(p))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, _: jnp.stack(_rhs(x, p))),
            getattr(diffrax, method)(),
            t0=0.0,
            t1=HORIZON,
            dt0=0.1,
            y0=start,
            saveat=diffrax.SaveAt(t1=True, dense=True),
            # The states are about 0.01 in size.
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=1e-3 * tolerance),
            max_steps=max_steps,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        # A peak's time has no first-order effect on it, so its search carries no tangents.
        path, fixed = lax.stop_gradient((solution.interpolation, vars(p)))
        fixed = SimpleNamespace(**fixed)
        a, b = path.infos["y0"].T, path.infos["y1"].T
        slopes_a, slopes_b, dts = _rhs(a, fixed), _rhs(b, fixed), jnp.diff(path.ts)
        peaks = []
        for i in range(2):
            tops, shares = _highest(a[i], slopes_a[i], b[i], slopes_b[i], dts)
            at = jnp.where(jnp.isfinite(tops + dts), tops, -1).argmax()
            time = path.ts[at] + shares[at] * dts[at]
            for _ in range(2):
                x = tuple(path.evaluate(time))
                slope, bend = jax.jvp(lambda x: _rhs(x, fixed), (x,), (_rhs(x, fixed),))
                nearer = jnp.clip(time - slope[i] / bend[i], path.ts[at], path.ts[at + 1])
                time = jnp.where(shares[at] < 1, nearer, time)
            top = solution.evaluate(lax.stop_gradient(time))[i]
            peaks.append(_larger(abs(start[i]), abs(top)))
        found = MODEL.hz * jnp.stack([*peaks, abs(solution.ys[0, 0])])
        return jnp.where(solution.result == diffrax.RESULTS.successful, found, jnp.nan)

    return criteria


def batched(solver: Solver, names: list[str], chunk: int) -> Callable[[Any, float], Any]:
    """(point, parameter) → (point, criterion, value and gradient), by forward mode.

    Chunks keep the work in the cache, and limit how long one point waits for another.
    """

    def both(point: Any, setting: Any) -> Any:
        def criteria(values: Any) -> Any:
            return (solver(SimpleNamespace(**dict(zip(names, values, strict=True))), setting),) * 2

        gradients, values = jax.jacfwd(criteria, has_aux=True)(point)
        return jnp.column_stack([values, gradients])

    size = chunk if chunk > 1 else None
    return jax.jit(lambda points, s: lax.map(lambda p: both(p, s), points, batch_size=size))
