"""Memory, the body of a loop, and a loop over a table."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Flag, IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from freqbound.arrays import Indices
from freqbound.symbolic.graph import Expr, Operand, lift, var, walk


class Bank(IntEnum):
    """An array of slots. A slot of the first two holds one number, and of the others one a lane."""

    UNIFORM = 0
    #: The time of the current step.
    CLOCK = 1
    #: What is worked out before the first step.
    FIXED = 2
    #: The values of the current step, and the states of the next.
    NOW = 3
    NEXT = 4
    #: What is recorded of the current step.
    SERIES = 5
    # The tangents or the adjoints of the last four.
    D_FIXED = 6
    D_NOW = 7
    D_NEXT = 8
    D_SERIES = 9
    #: What the adjoint needs of the current step's values.
    TAPE = 10

    @property
    def has_lanes(self) -> bool:
        return self >= Bank.FIXED

    @property
    def derivative(self) -> "Bank":
        return Bank(self + Bank.D_FIXED - Bank.FIXED)


class Cell(NamedTuple):
    """The slot that lies `offset` after the one that the row gives in `column`."""

    bank: Bank
    column: str
    offset: int = 0

    @property
    def derivative(self) -> "Cell":
        return self._replace(bank=self.bank.derivative)

    @property
    def in_place(self) -> "Cell":
        """The same cell where the next step's states are written over this one's."""
        merged = {Bank.NEXT: Bank.NOW, Bank.D_NEXT: Bank.D_NOW}
        return self._replace(bank=merged.get(self.bank, self.bank))

    @property
    def variable(self) -> Expr:
        return var(f"{self.bank.name} {self.column} {self.offset}")


class Pass(Flag):
    VALUES = auto()
    TANGENTS = auto()
    ADJOINTS = auto()
    DERIVATIVES = TANGENTS | ADJOINTS
    ALL = VALUES | DERIVATIVES


@dataclass(eq=False)
class Body:
    """What is done for each row: cells are read, then written, then added to.

    Derivatives need the values that were read, so a slot that enters nonlinearly must not change
    later in the step. NOW and NEXT may be one array, so nothing may read a state once its next
    value is written.
    """

    reads: dict[Expr, Cell] = field(default_factory=dict)
    writes: dict[Cell, Expr] = field(default_factory=dict)
    adds: dict[Cell, Expr] = field(default_factory=dict)
    backwards: bool = False

    def read(self, bank: Bank, column: str, count: int = 1, first: int = 0) -> list[Expr]:
        cells = [Cell(bank, column, first + offset) for offset in range(count)]
        self.reads |= {cell.variable: cell for cell in cells}
        return [cell.variable for cell in cells]

    def write(self, bank: Bank, column: str, values: Iterable[Operand], first: int = 0) -> None:
        self.writes |= {Cell(bank, column, n): lift(v) for n, v in enumerate(values, first)}

    def add(self, bank: Bank, column: str, values: Iterable[Operand], first: int = 0) -> None:
        self.adds |= {Cell(bank, column, n): lift(v) for n, v in enumerate(values, first)}

    @functools.cached_property
    def columns(self) -> dict[str, bool]:
        """The table's columns in order, each with whether its slots have lanes."""
        cells = [*self.reads.values(), *self.writes, *self.adds]
        return {cell.column: cell.bank.has_lanes for cell in cells}

    @functools.cached_property
    def digest(self) -> str:
        """Bodies that differ only in their names have the same one."""
        columns = {name: place for place, name in enumerate(self.columns)}

        def place(cell: Cell) -> tuple[Any, ...]:
            return int(cell.bank), columns[cell.column], cell.offset

        nodes = {n: i for i, n in enumerate(walk([*self.writes.values(), *self.adds.values()]))}
        graph = [
            place(self.reads[n]) if n in self.reads else (n.op, n.data, *map(nodes.get, n.args))
            for n in nodes
        ]
        results = [[(place(c), nodes[v]) for c, v in p.items()] for p in (self.writes, self.adds)]
        text = repr((graph, results, len(columns), self.backwards))
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def over(self, table: Mapping[str, Any], passes: Pass = Pass.ALL) -> "Loop":
        """A loop with a row for each entry of the table's columns. A single slot serves all."""
        given = np.broadcast_arrays(*(np.asarray(table[name], np.intp) for name in self.columns))
        return Loop(self, np.stack([np.atleast_1d(column) for column in given], axis=1), passes)


@dataclass(frozen=True, eq=False)
class Loop:
    """`passes` are those that it takes part in. Leaving some out gives a rule of its own."""

    body: Body
    #: (row, column): slots.
    table: Indices
    passes: Pass = Pass.ALL
    #: Whether its body is written for its pass already, and is not to be differentiated.
    own_rule: bool = False

    def slots(self, cell: Cell) -> Indices:
        return self.table[:, list(self.body.columns).index(cell.column)] + cell.offset


def body_of(write: Callable[..., None]) -> Callable[..., Body]:
    """Turn a function that fills a body into one that returns it, made once for its arguments."""

    @functools.cache
    def made(*arguments: Any) -> Body:
        body = Body()
        write(body, *arguments)
        return body

    return made


@body_of
def copy(row: Body, source: Bank, target: Bank, width: int = 1) -> None:
    # A series is only ever added to, so that the adjoint can leave its seeds as they are.
    (row.add if target == Bank.SERIES else row.write)(target, "to", row.read(source, "from", width))


@body_of
def clear(row: Body, bank: Bank, width: int = 1) -> None:
    row.write(bank, "to", [0.0] * width)


class Slots:
    """Hands out the slots of one bank, and remembers the values that they start with."""

    def __init__(self) -> None:
        self.size = 0
        self._given: list[tuple[Any, Any]] = []
        self._constants: dict[float, int] = {}

    def take(self, rows: int, width: int = 1) -> Indices:
        """The first slot of each of `rows` runs of `width`."""
        first, self.size = self.size, self.size + rows * width
        return first + width * np.arange(rows)

    def one(self) -> int:
        self.size += 1
        return self.size - 1

    def fill(self, slots: Any, values: Any) -> None:
        self._given.append((slots, values))

    def holding(self, *columns: Any) -> Indices:
        """A run of slots for each row of these columns, with its values."""
        values = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
        slots = self.take(*values.shape)
        self.fill(slots[:, None] + np.arange(values.shape[1]), values)
        return slots

    def constant(self, value: float) -> int:
        if value not in self._constants:
            self._constants[value] = self.one()
            self.fill(self._constants[value], value)
        return self._constants[value]

    def values(self) -> np.ndarray:
        result = np.zeros(self.size + 1)
        for slots, values in self._given:
            result[slots] = values
        return result
