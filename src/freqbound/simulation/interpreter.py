"""Run a program one operation at a time, on NumPy arrays or torch tensors."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from freqbound.models.function import ON_NUMPY, Backend, Function
from freqbound.models.graph import Expr, dependants, walk
from freqbound.simulation.program import Program


class Interpreter:
    """A snapshot lists the inputs, the registers, and the values that no step changes."""

    def __init__(self, program: Program, backend: Backend = ON_NUMPY) -> None:
        self._program, self._backend = program, backend
        inputs, updates = program.varying + program.uniform, list(program.step.values())
        moving = dependants(updates, program.step)
        steady = [node for node in walk(updates) if node.args and node not in moving]
        self._start = Function(inputs, [*program.start.values(), *steady], backend)
        self._known = [*inputs, *program.step, *steady]
        self._step, self._running = self.reader(updates), self.reader([program.running])

    def reader(self, values: Sequence[Expr]) -> Function:
        """A function of a snapshot."""
        return Function(self._known, values, self._backend, self._program.rare)

    def snapshots(self, inputs: Sequence[Any]) -> Iterator[list[Any]]:
        """Yield what is known at the start and after every step."""
        known = [*inputs, *self._start(*inputs)]
        registers = slice(len(inputs), len(inputs) + len(self._program.step))
        yield known
        while self._running(*known)[0].any():
            known[registers] = self._step(*known)
            yield known

    def run(self, inputs: Sequence[Any]) -> list[Any]:
        """Return the program's outputs."""
        [last] = deque(self.snapshots(inputs), maxlen=1)
        return self.reader(self._program.outputs)(*last)
