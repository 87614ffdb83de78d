"""Relays and limiters in Diffrax: a chain of solves, each ended by a located event.

Differentiating through `where` would miss how a switch's time moves, and give wrong gradients.
"""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import optimistix
from jax import lax
from jax_solvers import Solver

HORIZON, _MOST_EVENTS = 30.0, 200
#: Keeps a guard that has just fired from firing again at once.
_CLEARANCE = 1e-11


class Ufls:
    """The mode is each stage's state (0 idle, 1 timing, 2 shed), its deadline, and the loss."""

    @staticmethod
    def initial() -> Any:
        return jnp.zeros(3), jnp.zeros(3), jnp.zeros(())

    @staticmethod
    def rhs(x: Any, p: Any, mode: Any) -> Any:
        (f, v, y), (stages, _, grown) = x, mode
        surplus = 0.3 * v + 0.7 * y + p.block * (stages == 2).sum() - p.loss * (1 + 0.6 * grown)
        return jnp.stack([(30 * surplus - f / 2) / p.H, (-f / 3.6 - v) / 0.3, (v - y) / 8])

    @staticmethod
    def guards(t: Any, x: Any, p: Any, mode: Any) -> Any:
        stages, deadlines, grown = mode
        beyond = -x[0] - p.threshold - 0.3 * jnp.arange(3)
        crossing = jnp.select([stages == 0, stages == 1], [beyond, -beyond], -1.0)
        due = jnp.where(stages == 1, t - deadlines, -1.0)
        return jnp.concatenate([crossing, due, jnp.where(grown, -1.0, t - 10)[None]])

    @staticmethod
    def switch(fired: Any, t: Any, x: Any, p: Any, mode: Any) -> Any:
        stages, deadlines, grown = mode
        stages = jnp.where(fired[3:6], 2, jnp.where(fired[:3], 1 - stages, stages))
        return x, (stages, jnp.where(fired[:3], t + p.pickup, deadlines), grown + fired[6])


class Tgov1:
    """The mode is the bound at which the valve is held: 1, −1, or 0 for none."""

    @staticmethod
    def initial() -> Any:
        return jnp.zeros(())

    @staticmethod
    def rhs(x: Any, p: Any, held: Any) -> Any:
        f, v, y = x
        valve = jnp.where(held == 0, (-f / 50 / p.R - v) * 2, 0)
        return jnp.stack([(25 * (0.3 * v + 0.7 * y - p.loss) - f / 2) / p.H, valve, (v - y) / 7])

    @staticmethod
    def guards(t: Any, x: Any, p: Any, held: Any) -> Any:
        f, v, _ = x
        bounds = jnp.where(held == 0, jnp.stack([v - p.headroom, -0.5 - v]), -1.0)
        return jnp.append(bounds, jnp.where(held == 0, -1.0, held * (f / 50 / p.R + v)))

    @staticmethod
    def switch(fired: Any, t: Any, x: Any, p: Any, held: Any) -> Any:
        # A valve that stopped a little beyond its bound would keep the joined guard from firing.
        valve = jnp.select(list(fired[:2]), [p.headroom, -0.5], x[1])
        return x.at[1].set(valve), jnp.select(list(fired), [1.0, -1.0, 0.0], held)


SYSTEMS: dict[str, Any] = {"ufls": Ufls, "tgov1": Tgov1}


def by_events(name: str) -> Solver:
    """The turning points of the frequency and of its rate are events too."""
    system = SYSTEMS[name]

    def criteria(p: Any, tolerance: Any) -> Any:
        def turning(x: Any, mode: Any) -> Any:
            rates, bends = jax.jvp(
                lambda x: system.rhs(x, p, mode), (x,), (system.rhs(x, p, mode),)
            )
            return jnp.stack([rates[0], bends[0]])

        def guards(t: Any, x: Any, mode: Any, signs: Any) -> Any:
            return jnp.append(system.guards(t, x, p, mode), -signs * turning(x, mode))

        def raised(peaks: Any, x: Any, mode: Any) -> Any:
            here = abs(jnp.stack([x[0], system.rhs(x, p, mode)[0]]))
            return jnp.where(here > peaks, here, peaks)

        def segment(carry: Any) -> Any:
            start, x, mode, signs, peaks, count = carry
            # Of several events in one step Diffrax takes the first listed, not the earliest, so
            # the guards are joined into one.
            event = diffrax.Event(
                lambda t, y, args, **_: guards(t, y, mode, signs).max() - _CLEARANCE,
                optimistix.Bisection(0.0, 0.01 * tolerance, flip=False),
                direction=True,
            )
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(lambda t, x, _: system.rhs(x, p, mode)),
                diffrax.Tsit5(),
                t0=start,
                t1=HORIZON,
                dt0=0.1,
                y0=x,
                stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=0.01 * tolerance),
                event=event,
                adjoint=diffrax.ForwardMode(),
                throw=False,
            )
            t, x = solution.ts[0], solution.ys[0]
            peaks, values = raised(peaks, x, mode), guards(t, x, mode, signs)
            fired = (jnp.arange(len(values)) == values.argmax()) & solution.event_mask
            x, mode = system.switch(fired[:-2], t, x, p, mode)
            signs = jnp.where(fired[-2:], -signs, signs)
            signs = jnp.where(fired[:-2].any(), jnp.sign(turning(x, mode)), signs)
            t = jnp.where(solution.event_mask, t, HORIZON)
            return t, x, mode, signs, raised(peaks, x, mode), count + 1

        x, mode = jnp.zeros(3), system.initial()
        start = 0.0, x, mode, jnp.sign(turning(x, mode)), raised(jnp.zeros(2), x, mode), 0
        t, x, *_, peaks, _ = lax.while_loop(
            lambda carry: (carry[0] < HORIZON) & (carry[-1] < _MOST_EVENTS), segment, start
        )
        return jnp.where(t < HORIZON, jnp.nan, jnp.append(peaks, abs(x[0])))

    return criteria
