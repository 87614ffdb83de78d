"""The same criteria and gradients as a user would write them in JAX: by hand, and with Diffrax."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

jax.config.update("jax_enable_x64", True)

DT, STEPS, HZ = 0.05, 400, 50.0
Arrays = tuple[Any, ...]


class AdaptiveInertia:
    outputs = (0,)

    @staticmethod
    def initial(k: Arrays) -> Arrays:
        return jnp.zeros(()), -0.24 / (6 + jnp.sqrt(36 + 0.48 * k[1]))

    @staticmethod
    def rhs(x: Arrays, k: Arrays) -> Arrays:
        omega, rate = x
        inertia, damping = 6 - k[0] * omega - k[1] * rate, 5 - k[2] * omega - k[3] * rate
        force = -0.012 - omega * (1 / 0.6) - damping * (0.1 * omega + rate)
        return rate, force * (1 / inertia) - 0.1 * rate


class TwoArea:
    """Sampling H1, H2, R1 and R2."""

    outputs = (0, 3)

    @staticmethod
    def initial(k: Arrays) -> Arrays:
        return (jnp.zeros(()),) * 7

    @staticmethod
    def rhs(x: Arrays, k: Arrays) -> Arrays:
        omega1, valve1, power1, omega2, valve2, power2, tie = x
        return (
            (power1 - 0.1875 - tie - 0.6 * omega1) * (0.5 / k[0]),
            (-omega1 * (1 / k[2]) - valve1) * 5,
            (valve1 - power1) * 2,
            (power2 + tie - 0.9 * omega2) * (0.5 / k[1]),
            (-omega2 * (1 / k[3]) - valve2) * (1 / 0.3),
            (valve2 - power2) * (1 / 0.6),
            2 * (omega1 - omega2),
        )


MODELS = {"adaptive_inertia": AdaptiveInertia, "two_area": TwoArea}


def _signals(model: Any, x: Arrays, rates: Arrays, k: Arrays) -> tuple[Arrays, Arrays]:
    """Each output's deviation and RoCoF, and their slopes. XLA drops what Euler does not use."""
    changes = jax.jvp(lambda x: model.rhs(x, k), (x,), (rates,))[1]
    values = tuple(row[i] for row in (x, rates) for i in model.outputs)
    return values, tuple(row[i] for row in (rates, changes) for i in model.outputs)


def _highest(a: Any, slope_a: Any, b: Any, slope_b: Any) -> Any:
    """The largest magnitude within a step, by Hermite interpolation."""
    y0, c1, y1, end = lax.stop_gradient((a, DT * slope_a, b, DT * slope_b))
    c2, c3 = 3 * (y1 - y0) - 2 * c1 - end, c1 + end - 2 * (y1 - y0)
    root = jnp.sqrt(jnp.maximum(c2 * c2 - 3 * c3 * c1, 0))
    u = jnp.where(c1 * end < 0, abs(c1) / (root - jnp.where(c1 < 0, -c2, c2)), 1)
    blend, bump = u * u * (3 - 2 * u), DT * u * (1 - u)
    inside = a + blend * (b - a) + (bump * (1 - u)) * slope_a - (bump * u) * slope_b
    return _larger(abs(inside), abs(b))


def _larger(a: Any, b: Any) -> Any:
    # A select has a cheaper tangent than jnp.maximum, which shares it out at a tie.
    return jnp.where(b > a, b, a)


def _criteria(model: Any, peaks: Arrays, last: Arrays) -> Any:
    finals = [abs(last[i]) for i in model.outputs]
    return HZ * jnp.stack([*peaks, *finals]).reshape(3, -1).max(axis=1)


def by_scan(model: Any, method: str, unroll: int) -> Callable[[Arrays], Any]:
    def criteria(k: Arrays) -> Any:
        def moved(x: Arrays, h: float, rates: Arrays) -> Arrays:
            return tuple(value + h * rate for value, rate in zip(x, rates, strict=True))

        def euler(carry: Any, _: None) -> Any:
            x, peaks = carry
            rates = model.rhs(x, k)
            tops = map(abs, _signals(model, x, rates, k)[0])
            return (moved(x, DT, rates), tuple(map(_larger, peaks, tops))), None

        def rk4(carry: Any, _: None) -> Any:
            x, k1, peaks = carry
            k2 = model.rhs(moved(x, DT / 2, k1), k)
            k3 = model.rhs(moved(x, DT / 2, k2), k)
            k4 = model.rhs(moved(x, DT, k3), k)
            mean = tuple(a + d + 2 * (b + c) for a, b, c, d in zip(k1, k2, k3, k4, strict=True))
            new = moved(x, DT / 6, mean)
            rates = model.rhs(new, k)
            tops = map(_highest, *_signals(model, x, k1, k), *_signals(model, new, rates, k))
            return (new, rates, tuple(map(_larger, peaks, tops))), None

        x = model.initial(k)
        rates = model.rhs(x, k)
        peaks = tuple(map(abs, _signals(model, x, rates, k)[0]))
        if method == "rk4":
            (last, _, peaks), _ = lax.scan(rk4, (x, rates, peaks), length=STEPS, unroll=unroll)
        else:
            (last, peaks), _ = lax.scan(euler, (x, peaks), length=STEPS, unroll=unroll)
            (_, peaks), _ = euler((last, peaks), None)
        return _criteria(model, peaks, last)

    return criteria


def by_diffrax(model: Any, method: str) -> Callable[[Arrays], Any]:
    import diffrax

    class RK4(diffrax.AbstractERK):
        tableau: ClassVar = diffrax.ButcherTableau(
            a_lower=(np.array([0.5]), np.array([0, 0.5]), np.array([0, 0, 1.0])),
            b_sol=np.array([1, 2, 2, 1]) / 6,
            b_error=np.zeros(4),
            c=np.array([0.5, 0.5, 1.0]),
        )
        interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation.from_k

        def order(self, terms: Any) -> int:
            return 4

    def criteria(k: Arrays) -> Any:
        states = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, x, k: model.rhs(x, k)),
            diffrax.Euler() if method == "euler" else RK4(),
            t0=0,
            t1=DT * STEPS,
            dt0=DT,
            y0=model.initial(k),
            args=k,
            saveat=diffrax.SaveAt(t0=True, steps=True),
            max_steps=STEPS,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys
        peaks = []
        for y, slope in zip(*_signals(model, states, model.rhs(states, k), k), strict=True):
            tops = abs(y) if method == "euler" else _highest(y[:-1], slope[:-1], y[1:], slope[1:])
            peaks.append(_larger(abs(y[0]), tops.max()))
        return _criteria(model, tuple(peaks), tuple(state[-1] for state in states))

    return criteria


def with_gradients(criteria: Callable[[Arrays], Any]) -> Callable[[Any], Any]:
    """(point, parameter) → (point, the three values and then their gradients)."""

    def both(point: Any) -> Any:
        gradients, values = jax.jacfwd(lambda p: (criteria(tuple(p)),) * 2, has_aux=True)(point)
        return jnp.concatenate([values, gradients.ravel()])

    return jax.jit(jax.vmap(both))
