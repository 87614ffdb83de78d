"""Step governors and resources in plain Python, beside a simulation of the rest of the grid.

This is how a block takes part in an ANDES run, and how a fit is tried without compiling it.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from freqbound.errors import ConfigError, ModelError
from freqbound.grids.andes.scenario import Point, Scenario
from freqbound.models.controls import NEVER, refuse_newer_controls
from freqbound.models.definition import Model
from freqbound.models.tracing import TIME, trace
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import CONTROLS, NUMPY, WITH_DATA, Expr, walk

#: NumPy's own operations take thirty times as long on single numbers.
_PYTHON = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{0} / {1} if {1} else nan",
    "neg": "-{}",
    "abs": "abs({})",
    "gt": "{} > {}",
    "ge": "{} >= {}",
    "and": "{} and {}",
    "or": "{} or {}",
    "not": "not {}",
    "where": "{1} if {0} else {2}",
    "nonwindup": "0.0 if {0} >= {3} and {1} > 0 or {0} <= {2} and {1} < 0 else {1}",
}
_LONGEST_STEP_S = 1 / 60
_MOST_STEPS_A_SECOND = 5000


def _compiled(inputs: list[Expr], outputs: list[Expr]) -> Callable[..., list[Any]]:
    """A function of single numbers. Its text holds only operations and numbered names."""
    names = {node: f"v{at}" for at, node in enumerate(inputs)}
    lines = [f"def function({', '.join(names.values())}):"]
    scope: dict[str, Any] = {"nan": math.nan, "numpy": NUMPY}
    for node in walk(outputs, set(inputs).__contains__):
        if node in names:
            continue
        name = names[node] = f"v{len(names)}"
        operands = [names[arg] for arg in node.args]
        if not operands:
            scope[name] = node.data
        elif node.op in _PYTHON:
            lines.append(f" {name} = {_PYTHON[node.op].format(*operands)}")
        elif node.op in WITH_DATA:
            scope[f"{name}_"] = np.array(node.data)
            lines.append(f" {name} = float(numpy[{node.op!r}]({name}_, {operands[0]}))")
        else:
            lines.append(f" {name} = float(numpy[{node.op!r}]({', '.join(operands)}))")
    lines.append(f" return [{', '.join(names[node] for node in outputs)}]")
    exec("\n".join(lines), scope)
    return scope["function"]


class Devices:
    """Inputs are the machines' speeds in Hz. Outputs are the turbines' powers, then the resources'.

    Without `turbines`, the outputs are the resources' alone.
    """

    def __init__(self, scenario: Scenario, *, turbines: bool) -> None:
        count, errors = len(scenario.machines), []
        self.outputs = count * turbines + len(scenario.resources)
        slots = [f"slot_{at}" for at in range(max(count, self.outputs))]

        def rhs(t: Any, x: Any, p: Any) -> list[Any]:
            # The inputs pose as states, and the outputs as their rates.
            pairs = zip(scenario.machines, x[:count], strict=True)
            powers = [scenario.turbine(p, *pair) for pair in pairs] if turbines else []
            try:
                powers += scenario.injections(scenario.centre(p, x[:count]))
            except ModelError as error:
                errors.append(f"model.grid.resources: {error}")
                raise
            return powers + [0.0] * (len(slots) - len(powers))

        model = Model(
            states=slots,
            parameters=scenario.parameters,
            rhs=rhs,
            frequency=lambda x, p: x[0],
            feasible=scenario.feasible,
        )
        try:
            eq = trace(model)
        except ModelError as error:
            raise ConfigError(errors[0] if errors else str(error)) from None
        self.equations, self.inputs = eq, count
        self._nominal_hz = scenario.inventory.nominal_hz
        self.states, rates = eq.states[len(slots) :], eq.rhs[len(slots) :]
        roots = [*rates, *eq.rhs[: self.outputs]]
        refuse_newer_controls(roots, eq.places, "a resource that ANDES simulates")
        controls = [node for node in walk(roots) if node.op in CONTROLS]
        self.memories = [node for node in controls if node.op != "nonwindup"]
        limiters = [node for node in controls if node.op == "nonwindup"]
        self.limited = [self.states.index(node.args[0]) for node in limiters]
        watched = [arg for node in self.memories for arg in node.args[:2]]
        bounds = [arg for node in limiters for arg in node.args[2:4]]
        inputs = [*eq.parameters.values(), TIME, *eq.states[:count], *self.states, *self.memories]
        self.function = _compiled(inputs, [*roots, *watched, *bounds])
        self.initial = Function(eq.parameters.values(), eq.initial[len(slots) :])
        self._feasible = Function(eq.parameters.values(), eq.feasible)

    def constants(self, point: Point) -> list[float]:
        return [*(float(point[name]) for name in self.equations.model.parameters), self._nominal_hz]

    def at_fault(self, point: Point) -> list[str]:
        """The parameters of the first condition that `point` fails; none if it is feasible."""
        eq = self.equations
        for test, holds in zip(eq.feasible, self._feasible(*self.constants(point)), strict=True):
            if not holds:
                parts = set(walk([test]))
                return [name for name in eq.model.parameters if eq.parameters[name] in parts]
        return []


class Running:
    """The devices at one instant. Heun's method moves them on."""

    def __init__(self, devices: Devices, point: Point) -> None:
        self._devices, self._constants = devices, devices.constants(point)
        self._time, self._speeds = 0.0, [0.0] * devices.inputs
        self._states = [float(value) for value in devices.initial(*self._constants)]
        count = len(devices.memories)
        self._times: list[float] = []
        self._past: list[list[float]] = [[] for _ in range(count)]
        self._since, self._fired = [NEVER] * count, [NEVER] * count
        self._now = self._evaluate(0.0, self._speeds, self._states)
        self._remember()
        self._longest = min(_LONGEST_STEP_S, 0.7 / self._fastest_rate())

    def _fastest_rate(self) -> float:
        fastest = 1.0
        for at in range(len(self._states)):
            for nudge in (1e-9, -1e-9):
                moved = [*self._states[:at], self._states[at] + nudge, *self._states[at + 1 :]]
                change = self._evaluate(0.0, self._speeds, moved)[at] - self._now[at]
                fastest = max(fastest, -change / nudge)
        return min(fastest, _MOST_STEPS_A_SECOND)

    def _recall(self, at: int, node: Expr, time: float) -> Any:
        if node.op != "delayed":
            return self._fired[at] < NEVER if node.op == "fired" else self._fired[at]
        if not self._times:
            return 0.0
        delay = self._now[len(self._states) + self._devices.outputs + 2 * at + 1]
        return float(np.interp(time - delay, self._times, self._past[at]))

    def _evaluate(self, time: float, speeds: list[float], states: list[float]) -> list[Any]:
        memory = [self._recall(at, node, time) for at, node in enumerate(self._devices.memories)]
        return self._devices.function(*self._constants, time, *speeds, *states, *memory)

    def _remember(self) -> None:
        first = len(self._states) + self._devices.outputs
        self._times.append(self._time)
        for at, node in enumerate(self._devices.memories):
            value, wait = self._now[first + 2 * at : first + 2 * at + 2]
            if node.op == "delayed":
                self._past[at].append(value)
            elif self._fired[at] == NEVER:
                self._since[at] = min(self._since[at], self._time) if value else NEVER
                if self._time >= self._since[at] + wait:
                    self._fired[at] = self._since[at] + wait

    def _moved(self, step: float, rates: Sequence[float]) -> list[float]:
        states = [x + step * rate for x, rate in zip(self._states, rates, strict=False)]
        bounds = self._now[len(self._now) - 2 * len(self._devices.limited) :]
        for at, low, high in zip(self._devices.limited, bounds[::2], bounds[1::2], strict=True):
            states[at] = min(max(states[at], low), high)
        return states

    def advance(self, time: float, speeds_hz: Sequence[float]) -> list[float]:
        """Move on to `time`, when the speeds have changed evenly to these. Return the outputs."""
        start, before, count = self._time, self._speeds, len(self._states)
        steps = math.ceil((time - start) / self._longest - 1e-9)
        for done in range(1, steps + 1):
            share, step = done / steps, (time - start) / steps
            self._time = start + done * step
            self._speeds = [a + share * (b - a) for a, b in zip(before, speeds_hz, strict=True)]
            ahead = self._evaluate(self._time, self._speeds, self._moved(step, self._now))
            both = [a + b for a, b in zip(self._now[:count], ahead, strict=False)]
            self._states = self._moved(step / 2, both)
            self._now = self._evaluate(self._time, self._speeds, self._states)
            self._remember()
        return self._now[count : count + self._devices.outputs]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._times, twin._past = list(self._times), [list(past) for past in self._past]
        twin._since, twin._fired = list(self._since), list(self._fired)
        return twin
