"""Run a program one operation at a time, on the arrays of some library."""

from collections.abc import Callable, Sequence
from typing import Any

from freqbound.compiler.passes import hoisted, pruned
from freqbound.compiler.statements import (
    Access,
    Assign,
    Branch,
    Call,
    GradientSquare,
    Program,
    Statement,
)
from freqbound.symbolic.function import Backend, Function
from freqbound.symbolic.graph import Expr, walk


class Interpreter:
    """`square` gives the squared length of an array's gradient, in spreads."""

    def __init__(self, program: Program, backend: Backend, square: Callable[[Any], Any]) -> None:
        self._program = hoisted(pruned(program), "steady")
        self._backend, self._square = backend, square
        self._functions: dict[Statement, tuple[list[Expr], Function]] = {}
        self._values: dict[Expr, Any] = {}
        #: Tables keep every row, by its number.
        self._cells: dict[tuple[str, str, float], Any] = {}

    def run(self, inputs: Sequence[Any]) -> list[Any]:
        """Return the program's outputs."""
        program = self._program
        self._values = dict(zip(program.varying + program.uniform, inputs, strict=True))
        self._execute(program.body)
        return [self._values[output] for output in program.outputs]

    def _execute(self, body: list[Statement]) -> None:
        for statement in body:
            match statement:
                case Assign(values):
                    self._values.update(zip(values, self._evaluate(statement), strict=True))
                case GradientSquare(values):
                    lengths = map(self._square, self._evaluate(statement))
                    self._values.update(zip(values, lengths, strict=True))
                case Access():
                    self._access(statement)
                case Branch(test, inner, repeats):
                    while self._values[test].any():
                        self._execute(inner)
                        if not repeats:
                            break
                case Call(routine):
                    self._execute(self._program.routines[routine])

    def _evaluate(self, statement: Assign | GradientSquare) -> list[Any]:
        if statement not in self._functions:
            roots = statement.values.values()
            inputs = [node for node in walk(roots) if node.op in ("var", "flag")]
            self._functions[statement] = inputs, Function(inputs, roots, self._backend)
        inputs, function = self._functions[statement]
        return function(*[self._values[node] for node in inputs])

    def _access(self, access: Access) -> None:
        choose, zero = self._backend.operations["where"], self._backend.constant(0.0)
        rows, mask = self._values[access.row], self._values[access.mask]
        if not access.writes:
            self._values |= dict.fromkeys(access.columns.values(), zero)
        left = choose(mask, rows, zero - 1)
        # Older versions of torch cannot list a tensor's values inside `jvp`.
        while (row := left.max().item()) > -1:
            here = mask & (rows == row)
            left = choose(here | ~(left < row), zero - 1, left)
            for name, variable in access.columns.items():
                key = access.table, name, row
                stored, value = self._cells.get(key, zero), self._values[variable]
                if access.writes:
                    self._cells[key] = choose(here, value, stored)
                else:
                    self._values[variable] = choose(here, stored, value)
