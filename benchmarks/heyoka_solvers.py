"""The criteria and their gradients by heyoka: Taylor's method on its variational equations.

As its manual advises, points run in SIMD batches, a kink is a terminal event that switches a
parameter, and a peak is a non-terminal event read from dense output. It has no delays, so a RoCoF
window is a second copy of the model that starts later.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import heyoka as hy
import numpy as np
from rival_equations import EQUATIONS

SIMD = hy.recommended_simd_size()


class Switches:
    """Turns the model's kinks and steps in time into parameters that are 0 or 1."""

    sin = staticmethod(hy.sin)

    def __init__(self, first: int) -> None:
        self.count, self.lag = first, 0.0
        self.kinks: dict[int, Any] = {}
        self.times: dict[int, float] = {}

    def _new(self) -> int:
        self.count += 1
        return self.count - 1

    def relu(self, argument: Any) -> Any:
        """The argument must start below zero."""
        self.kinks[index := self._new()] = argument
        return hy.par[index] * argument

    def after(self, time: float) -> Any:
        self.times[index := self._new()] = time + self.lag
        return hy.par[index]


class Taylor:
    """With `peaks` off this is the bare integration, which gives only the final deviation."""

    def __init__(self, case: dict[str, Any], order: int, batch: int, peaks: bool) -> None:
        self._model = model = EQUATIONS[case["name"]]
        self._case, self._batch, self._peaks = case, batch, peaks
        self._sampled = len(case["names"])
        names = [*case["names"], *model.defaults]
        p = SimpleNamespace(**{name: hy.par[i] for i, name in enumerate(names)})
        self._switches = switches = Switches(len(names))
        self._size = len(model.initial(SimpleNamespace(**dict.fromkeys(names, 1.0))))

        def copy(prefix: str) -> tuple[list[Any], list[Any]]:
            x = [hy.expression(f"{prefix}{i}") for i in range(self._size)]
            return x, list(model.rhs(x, p, switches))

        x, rates = copy("x")
        system = list(zip(x, rates, strict=True))
        deviations = [x[i] for i in model.outputs]
        turning = [rates[i] for i in model.outputs]
        if peaks and (window := case["window"]):
            started, switches.lag = switches.after(window), window
            past, past_rates = copy("past")
            system += [(y, started * rate) for y, rate in zip(past, past_rates, strict=True)]
            rocofs = [(x[i] - past[i]) / window for i in model.outputs]
            turning += [rates[i] - started * past_rates[i] for i in model.outputs]
        else:
            rocofs = [rates[i] for i in model.outputs]
            turning += [_along(rocof, system) for rocof in rocofs] if peaks else []
        self._copies = len(system) // self._size
        variational = hy.var_ode_sys(system, [hy.par[i] for i in range(self._sampled)])
        self._found: list[tuple[int, Any]] = []
        self._first = 0
        compact = len(system) > 20  # Unrolled, ten machines take many minutes to compile.
        self._integrator = hy.taylor_adaptive_batch(
            variational,
            np.zeros((len(system), batch)),
            pars=np.ones((switches.count, batch)),
            # heyoka's order is ceil(1 − ln(tol) / 2), and its step depends on nothing else of tol.
            tol=math.exp(3 - 2 * order),
            fast_math=True,
            compact_mode=compact,
            t_events=[hy.t_event_batch(z, callback=_flip(i)) for i, z in switches.kinks.items()],
            nt_events=[hy.nt_event_batch(z, self._recorder()) for z in turning] if peaks else [],
        )
        variables = [variable for variable, _ in variational.sys]
        signals = [*deviations, *rocofs] if peaks else deviations
        rows = [row for s in signals for row in self._with_gradient(s, variables, len(system))]
        self._read = hy.cfunc(rows, variables, compact_mode=compact)

    def _with_gradient(self, signal: Any, variables: list[Any], states: int) -> list[Any]:
        slopes, count = [hy.diff(signal, y) for y in variables[:states]], self._sampled
        return [signal] + [
            hy.sum([s * variables[states + i * count + j] for i, s in enumerate(slopes)])
            + hy.diff(signal, hy.par[j])
            for j in range(count)
        ]

    def _recorder(self) -> Callable[..., None]:
        def record(integrator: Any, time: float, sign: int, lane: int) -> None:
            self._found.append(
                (self._first + lane, integrator.update_d_output(time)[:, lane].copy())
            )

        return record

    def _start(self, points: np.ndarray) -> np.ndarray:
        """(variable, point) at time zero. A complex step gives the sensitivities."""

        def initial(values: np.ndarray) -> np.ndarray:
            p = SimpleNamespace(**dict(zip(self._case["names"], values, strict=True)))
            return np.array([x + 0 * values[0] for x in self._model.initial(p)] * self._copies)

        steps = 1e-30j * np.eye(self._sampled)[:, :, None]
        slopes = np.stack([initial(points + step).imag * 1e30 for step in steps], axis=1)
        return np.vstack([initial(points), slopes.reshape(-1, points.shape[1])])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(point, parameter) → (point, criterion, value and gradient), worst of the cases."""
        count = len(points)
        points = np.resize(points, (-(-count // self._batch) * self._batch, self._sampled)).T
        start = self._start(points)
        cases = np.array([self._solve(points, start, given) for given in self._case["cases"]])
        return _largest(cases)[:count]

    def _solve(self, points: np.ndarray, start: np.ndarray, given: dict[str, float]) -> np.ndarray:
        integrator, batch, count = self._integrator, self._batch, points.shape[1]
        fixed = list((self._model.defaults | given).values())
        pars = np.zeros((self._switches.count, count))
        pars[: self._sampled] = points
        pars[self._sampled : self._sampled + len(fixed)] = np.reshape(fixed, (-1, 1))
        stops = sorted((time, index) for index, time in self._switches.times.items())
        ends = np.empty((len(stops) + 1, *start.shape))
        state, live, horizon = integrator.state, integrator.pars, self._case["horizon"]
        has_kinks = bool(self._switches.kinks)
        self._found.clear()
        for self._first in range(0, count, batch):
            lanes = slice(self._first, self._first + batch)
            integrator.set_time(0.0)
            state[:], live[:] = start[:, lanes], pars[:, lanes]
            if has_kinks:
                integrator.reset_cooldowns()
            for number, (time, index) in enumerate(stops):
                integrator.propagate_until(time)
                ends[number, :, lanes], live[index] = state, 1.0
            integrator.propagate_until(horizon)
            ends[-1, :, lanes] = state
        finals = self._signals(ends[-1], pars)
        outputs = len(self._model.outputs)
        result = np.full((count, 3, 1 + self._sampled), np.nan)
        result[:, 2] = _largest(finals[:outputs])
        if self._peaks:
            owners = np.array([*[*range(count)] * (len(ends) + 1), *(i for i, _ in self._found)])
            states = np.vstack([start.T, *ends.transpose(0, 2, 1), *(x for _, x in self._found)])
            signals = self._signals(states.T, pars[:, owners])
            for criterion in (0, 1):
                best = _largest(signals[criterion * outputs :][:outputs])
                order = np.lexsort((best[:, 0], owners))
                result[:, criterion] = best[order[np.cumsum(np.bincount(owners)) - 1]]
        return result

    def _signals(self, states: np.ndarray, pars: np.ndarray) -> np.ndarray:
        """(signal, point, magnitude and its gradient) in Hz."""
        used = np.ascontiguousarray(pars[: self._read.nparams])
        rows = self._read(np.ascontiguousarray(states), **({"pars": used} if len(used) else {}))
        rows = rows.reshape(-1, 1 + self._sampled, states.shape[1]).transpose(0, 2, 1)
        return rows * np.copysign(self._model.hz, rows[..., :1])


def _along(signal: Any, system: list[tuple[Any, Any]]) -> Any:
    """The rate of change of `signal` along a solution."""
    return hy.sum([hy.diff(signal, state) * rate for state, rate in system])


def _flip(index: int) -> Callable[..., bool]:
    def flip(integrator: Any, sign: int, lane: int) -> bool:
        integrator.pars[index, lane] = sign > 0
        return True

    return flip


def _largest(rows: np.ndarray) -> np.ndarray:
    """Along the first axis, the entries whose value (first on the last axis) is largest."""
    if len(rows) == 1:
        return rows[0]
    return np.take_along_axis(rows, rows[..., :1].argmax(axis=0)[None], axis=0)[0]
