"""Run a program one operation at a time, on NumPy arrays or torch tensors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from freqbound.models.graph import Expr, Function, dependants, walk
from freqbound.simulation.program import Program


class Interpreter:
    """`backend` is passed on to `Function`: its operations and its way to make constants."""

    def __init__(self, program: Program, *backend: Mapping[str, Any] | Callable[..., Any]) -> None:
        self._backend: Sequence[Any] = backend
        self._program = program
        self._inputs = program.varying + program.uniform
        self._registers = list(program.step)
        updates = list(program.step.values())
        moving = dependants(updates, self._registers)
        steady = [node for node in walk(updates) if node.args and node not in moving]
        self._start = Function(self._inputs, [*program.start.values(), *steady], *self._backend)
        self._known = self._inputs + self._registers + steady
        self._step, self._running = self.reader(updates), self.reader([program.running])

    def reader(self, values: Sequence[Expr]) -> Function:
        """A function of a snapshot."""
        return Function(self._known, values, *self._backend)

    def snapshots(self, inputs: Sequence[Any]) -> Iterator[list[Any]]:
        """Yield what is known at the start and after every step."""
        known = [*inputs, *self._start(*inputs)]
        registers = slice(len(inputs), len(inputs) + len(self._registers))
        yield known
        while self._running(*known)[0].any():
            known[registers] = self._step(*known)
            yield known

    def run(self, inputs: Sequence[Any]) -> list[Any]:
        """Return the program's outputs."""
        *_, last = self.snapshots(inputs)
        return self.reader(self._program.outputs)(*last)
