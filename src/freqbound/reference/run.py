"""One simulation, from event to event.

SciPy takes a few steps with every mode held. Each step is then a panel, on which the switches and
the outputs are fitted by polynomials. The steps are kept up to the first root of a switch, or up
to the first that is too long for its signals.
"""

import heapq
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import BDF, DOP853, LSODA

from freqbound.arrays import Floats
from freqbound.models.tracing import Equations
from freqbound.reference import curves
from freqbound.reference.delays import Past
from freqbound.reference.lowering import UnsolvedError, lower
from freqbound.reference.memory import Memory
from freqbound.reference.steps import Steps
from freqbound.reference.switches import NOISE, Point, Switches

MOST_CALLS, MOST_EVENTS = 600_000, 4000
#: Each sample and each row of a long table allows so many more calls, and events, up to a limit.
_CALLS_PER_CHANGE, _EVENTS_PER_CHANGE, _MOST_CHANGES = 200, 2, 50_000
#: As shares of the horizon: times that count as the same, the shortest step that is cut for a
#: signal's sake, the longest step, and the shortest delay that bounds the step.
_INSTANT, _SHORTEST, _LONGEST, _SHORT_DELAY = 1e-14, 1e-9, 0.05, 1e-3
#: What the stepping and the fitting cost for each call of the derivative.
_SCIPYS_LINES = 600
#: DOP853 hands over to LSODA if it has this many steps to go: as a rule, and for a growing swing.
_PATIENCE, _PATIENT = 600, 20_000
#: A swing counts as growing if it would grow by e to this power within the horizon.
_GROWTH = 10.0
#: Two solves of it may differ by so many times rtol, in Hz/s, over so many last steps. At the usual
#: rtol that is the promise on a limit of 1 Hz/s, and the finer solve has far less error.
_GROWN_ERROR, _LAST_STEPS = 1e8, 40
#: The finest rtol that SciPy accepts is a hundred times a double's precision.
_FINEST = 2.5e-14


@dataclass
class Effort:
    """The work done so far, in lines of Python. Unlike time, it is the same in every run."""

    lines: int = 0


def simulate(
    equations: Equations, values: Mapping[str, float], horizon: float, rtol: float, effort: Effort
) -> list[tuple[curves.Curve, curves.Curve]] | None:
    """The deviation and the rate of each output, or None if the model diverges."""
    parameters = [values[name] for name in equations.parameters]

    def solve(run: _Run) -> list[tuple[curves.Curve, curves.Curve]] | None:
        try:
            # LSODA warns of the failures that its status also gives.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                return run.run()
        finally:
            effort.lines += run.calls * (run.model.rhs.size + _SCIPYS_LINES)

    outputs = solve(first := _Run(equations, parameters, horizon, rtol))
    if outputs is None or not first.ends_on_a_growing_swing():
        return outputs
    # An error made while the swing was small has grown with it. DOP853 makes a hundredth of
    # LSODA's there, and a finer solve shows how much is left.
    if first.method is not DOP853:
        outputs = solve(_Run(equations, parameters, horizon, rtol, _PATIENT))
    finer = solve(_Run(equations, parameters, horizon, max(rtol / 30, _FINEST), _PATIENT))
    if outputs is None or finer is None:
        raise UnsolvedError("a swing grows, and it diverges at only one of two tolerances")
    for (_, coarse), (_, fine) in zip(outputs, finer, strict=True):
        times = curves.nodes(fine.edges[-_LAST_STEPS:]).ravel()
        if abs(coarse(times) - fine(times)).max() > _GROWN_ERROR * rtol:
            raise UnsolvedError("a swing grows so far that SciPy's own error grows too large")
    return finer


class _Run:
    def __init__(
        self,
        equations: Equations,
        parameters: list[float],
        horizon: float,
        rtol: float,
        patience: int = _PATIENCE,
    ) -> None:
        self.patience = patience
        self.horizon, self.rtol, self.instant = horizon, rtol, _INSTANT * horizon
        self.model = model = lower(equations, parameters, 100 * self.instant)
        count, settings = len(equations.states), model.settings.bind(parameters)
        blank = (count, model.switches + model.triggers, model.remembered, 2 * model.delays)
        given = settings(0.0, *([0.0] * size for size in blank))
        after, rest = given[count : count + model.triggers], given[count + model.triggers :]
        delays, self.memory = rest[: model.delays], Memory(model, after, rest[model.delays :])
        self.time, self.state = 0.0, np.array(given[:count], float)
        self.switches = Switches(model, parameters, self.memory)
        self.past = Past(delays, self.switches.start(self.state.tolist()), self.instant)
        #: Times at which a delayed value may jump or kink, each with the delays it has passed.
        self.echoes: list[tuple[float, int]] = []
        self.edges, self.outputs = [np.zeros(1)], list[Floats]()
        self.state_sizes = abs(self.state)
        self.kept_sizes = np.zeros(2 * model.outputs + model.delays)
        self.method: Any = DOP853
        self.solver: Any = None
        self.step, self.cap, self.window = 1e-3 * horizon, math.inf, 0.01 * horizon
        self.batch = 3 if model.switches else 16
        self.calls = self.events = self.stalled = self.calm = 0

    def run(self) -> list[tuple[curves.Curve, curves.Curve]] | None:
        self._echo(0)
        while self.time < self.horizon - self.instant:
            if not (self.switches.valid and np.isfinite(self.state).all() and self._advance()):
                return None
        edges, series = np.concatenate(self.edges), np.concatenate(self.outputs, axis=1)
        # A sliver at an event belongs to neither side, and a value there may be 0 / 0.
        widths, broken = np.diff(edges), ~np.isfinite(series).all(axis=(0, 2))
        kept = widths > np.where(broken, 100 * _SHORTEST * self.horizon, 10 * self.instant)
        if (broken & kept).any():
            return None
        edges = np.append(edges[:-1][kept], edges[-1])
        paths = [curves.Curve(edges, rows[kept]) for rows in series]
        return list(zip(paths[: self.model.outputs], paths[self.model.outputs :], strict=True))

    def ends_on_a_growing_swing(self) -> bool:
        """By the Jacobian, which says nothing of a model with delays, or of one that slides."""
        if self.model.delays or self.switches.surfaces:
            return False
        modes = np.linalg.eigvals(self.switches.jacobian(self.time, self.state, []))
        return bool(((modes.real * self.horizon > _GROWTH) & (abs(modes.imag) > modes.real)).any())

    def _derivative(self, time: float, state: Floats) -> Any:
        self.calls += 1
        time = float(time)
        past = self.past.at(time) if self.model.delays else []
        return self.switches.derivative(time, state.tolist(), past)

    def _changes(self) -> int:
        return min(self.memory.changes, _MOST_CHANGES)

    def _most_calls(self) -> int:
        return MOST_CALLS + _CALLS_PER_CHANGE * self._changes()

    def _out_of_calls(self) -> bool:
        return self.calls > self._most_calls()

    def _point(self) -> Point:
        self.past.confine(self.time, math.inf)
        return Point(self.time, self.state.tolist(), self.past.at(self.time))

    def _echo(self, passed: int) -> None:
        if passed <= self.model.nesting:
            for delay in set(self.past.delays):
                heapq.heappush(self.echoes, (self.time + delay, passed + 1))

    def _advance(self) -> bool:
        """Take a batch of steps and act on what ends it. Returns whether the model survives."""
        if self._out_of_calls():
            raise UnsolvedError(
                f"it needs over {self._most_calls():,} evaluations by t = {self.time:.3g} s"
            )
        stop = min(self.horizon, *self.memory.due, self.echoes[0][0] if self.echoes else math.inf)
        if stop <= self.time + 4 * self.instant:
            self._arrive(stop)
            return True
        self.past.confine(self.time, stop)
        shortest = min(self.past.delays, default=math.inf)
        if shortest < _SHORT_DELAY * self.horizon:
            steps = self._relaxed(stop, shortest)
        else:
            steps = self._take(min(stop, self.time + shortest), self.batch)
        if steps is None:
            return self._recover()
        # A stiff model magnifies the noise in its states, and no shorter step would mend that.
        noise = max(NOISE, 100 * self.rtol) if self.method is DOP853 else 1e-5
        sound, event = (
            steps.too_long(self.kept_sizes, self.model.steep, noise, _SHORTEST * self.horizon),
            steps.first_event(self.instant, self.switches.is_clocked),
        )
        if event and event[0] < sound:
            self._keep(steps, event[0])
            self._cross(steps.paths[event[0]], *event[1:])
        elif sound < len(steps.paths):
            self._keep(steps, sound)
            self.step = self.cap = np.diff(steps.edges)[sound] / 3
            # LSODA starts again with very short steps, so it needs many to get anywhere.
            self.solver, self.batch = None, 2 if self.method is DOP853 else 48
            self.calm = self.calm if self.cap < 100 * _SHORTEST * self.horizon else 0
        else:
            self._keep(steps, sound)
            self._speed_up(len(steps.paths))
        return True

    def _take(self, stop: float, most: int) -> Steps | None:
        """Up to `most` steps towards `stop`, or None if not even one can be taken."""
        if self.solver is None or self.solver.status != "running":
            longest = min(self.cap, _LONGEST * self.horizon)
            first = min(self.step, longest, stop - self.time) if self.method is DOP853 else None
            if not np.isfinite(self._derivative(self.time, self.state)).all():
                return None
            atol = self.rtol * np.maximum(0.1 * self.state_sizes, 1e-3)
            settings = {"rtol": self.rtol, "atol": atol, "max_step": longest, "first_step": first}
            if self.method is not DOP853 and not self.switches.surfaces:
                settings["jac"] = lambda t, x: self.switches.jacobian(t, x, self.past.at(t))
            self.solver = self.method(self._derivative, self.time, self.state, stop, **settings)
        solver, edges, paths = self.solver, [self.time], list[Any]()
        while len(paths) < most and solver.status == "running":
            solver.step()
            if (
                solver.status == "failed"
                or solver.t == edges[-1]
                or not np.isfinite(solver.y).all()
            ):
                self.solver = None
                break
            edges.append(solver.t)
            paths.append(solver.dense_output())
        if not paths:
            return None
        self.step = max(np.diff(edges[-3:]).max(), self.step if solver.t == stop else 0)
        if solver.t == stop:
            self.step *= 2
        return self._fitted(np.array(edges), paths)

    def _relaxed(self, stop: float, delay: float) -> Steps | None:
        """Steps longer than a delay, taken again and again until they agree with their own past."""
        known, first, rows = len(self.past), self.step, slice(2 * self.model.outputs, None)
        while not self._out_of_calls():
            end = min(stop, self.time + max(self.window, delay))
            for attempt in range(14):
                self.solver, self.step = None, first
                steps = self._take(end, 500)
                if steps is None or steps.edges[-1] <= self.time + delay:
                    self.past.forget(known)
                    return steps
                times = curves.nodes(steps.edges).ravel()
                assumed = self.past.along(times)[: self.model.delays]
                self.past.forget(known)
                self.past.extend(steps.edges, steps.kept[rows])
                found = np.array(self.past.along(times)[: self.model.delays])
                size = np.maximum(abs(found).max(axis=1), self.kept_sizes[rows]) + 1e-6
                if (abs(found - assumed).max(axis=1) <= 30 * self.rtol * size).all():
                    self.past.forget(known)
                    self.window = min(
                        self.window * (2 if attempt < 9 else 1), _LONGEST * self.horizon
                    )
                    return steps
            self.past.forget(known)
            self.window = (end - self.time) / 4
        raise UnsolvedError(f"its steps do not agree with their own past at t = {self.time:.3g} s")

    def _fitted(self, edges: Floats, paths: list[Any]) -> Steps:
        times = curves.nodes(edges)
        states = np.concatenate([path(row) for path, row in zip(paths, times, strict=True)], axis=1)
        watched = self.switches.watch(times.ravel(), states, self.past.along(times.ravel()))
        slacks, sizes, others = (rows.reshape(-1, *times.shape) for rows in watched)
        sizes = np.where(np.isfinite(sizes), sizes, 0).max(axis=2)
        kept, arguments = others[: len(self.kept_sizes)], others[len(self.kept_sizes) :]
        return Steps(edges, paths, curves.fit(slacks), sizes, curves.fit(kept), arguments)

    def _keep(self, steps: Steps, count: int) -> None:
        if not count:
            return
        edges, kept, outputs = (
            steps.edges[: count + 1],
            steps.kept[:, :count],
            2 * self.model.outputs,
        )
        self.edges.append(edges[1:])
        self.outputs.append(kept[:outputs])
        if self.model.delays:
            self.past.extend(edges, kept[outputs:])
        self.time = float(edges[-1])
        self.state = steps.paths[count - 1](self.time)
        self.state_sizes = np.maximum(self.state_sizes, abs(self.state))
        self.kept_sizes = np.fmax(self.kept_sizes, abs(kept).max(axis=(1, 2)))
        self.switches.note_sizes(steps.sizes[:, :count].max(axis=1))
        self.stalled = 0

    def _cross(self, path: Any, time: float, row: int, sizes: Floats) -> None:
        if time > self.time + self.instant:
            self._keep(self._fitted(np.array([self.time, time]), [path]), 1)
            self._echo(0)
        self.events, self.stalled = self.events + 1, self.stalled + 1
        endless = self.events > MOST_EVENTS + _EVENTS_PER_CHANGE * self._changes()
        if endless or self.stalled > 20 + 4 * self.model.switches:
            raise UnsolvedError(f"it switches without end at t = {self.time:.3g} s")
        self.switches.note_sizes(sizes)
        self.switches.cross(row, self._point())
        self.method = LSODA if self.method is BDF else self.method
        self.solver, self.batch, self.calm = None, 3 if self.method is DOP853 else 48, 0

    def _arrive(self, stop: float) -> None:
        """A timer has run out, or the effect of an earlier event comes out of a delay."""
        self.time, self.solver = max(self.time, stop), None
        passed = (
            0 if min(self.memory.due, default=math.inf) <= self.time else self.model.nesting + 1
        )
        while self.echoes and self.echoes[0][0] <= self.time + 4 * self.instant:
            passed = min(passed, heapq.heappop(self.echoes)[1])
        before = self.switches.modes.copy()
        self.switches.arrive(self._point())
        self._echo(passed if np.array_equal(before, self.switches.modes) else 0)

    def _speed_up(self, taken: int) -> None:
        """After a batch in which nothing happened."""
        self.calm += taken
        if self.cap < math.inf:
            self.cap = self.cap * 3 if self.cap < _LONGEST * self.horizon else math.inf
            self.solver = None
        else:
            self.batch = min(2 * self.batch, 12 if self.method is DOP853 else 96)
        left = (self.horizon - self.time) / self.step
        if self.method is DOP853 and self.calm > 50 and left > self.patience + 10 * len(self.state):
            # LSODA's steps cost far less, and it turns implicit if the model is stiff.
            self.method, self.solver, self.cap = LSODA, None, math.inf
        elif (
            self.method is LSODA
            and self.calm > 400
            and left > 2e5
            and not getattr(self.solver, "njev", 1)
        ):
            # It can fail to notice a stiff mode that starts at rest.
            self.method, self.solver = BDF, None

    def _recover(self) -> bool:
        """No step could be taken. Returns False if that is because the model runs away."""
        if self.method is not DOP853:
            self.method, self.solver, self.calm, self.step = DOP853, None, 0, 1e-6 * self.horizon
            return True
        time, rates = (
            self.time + 1e3 * self.instant,
            np.array(self._derivative(self.time, self.state)),
        )
        ahead = self.state + 1e3 * self.instant * np.nan_to_num(rates, posinf=0, neginf=0)
        if self.switches.overflows(Point(time, ahead.tolist(), self.past.at(time))):
            raise UnsolvedError(f"an exponential overflows at t = {self.time:.3g} s")
        speeds = np.abs([rates, self._derivative(time, ahead)])
        if (speeds * self.horizon < 1e5 * np.maximum(self.state_sizes, 1e-3)).all():
            raise UnsolvedError(f"SciPy cannot take a step at t = {self.time:.3g} s")
        return False
