"""A program: statements on variables that hold one value for each of many points.

All points go through the same statements. A branch or a loop runs if any point needs it, and the
others keep their values through a mask. So no point can see another, and its result does not
depend on the batch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from freqbound.symbolic.graph import Expr, var

#: In a loop over the sampled parameters: the number of the current one.
DIRECTION = var("direction")
#: Starts the name of a variable whose value is lost when a branch or loop that sets it ends.
SCRATCH = "~"


@dataclass(frozen=True, eq=False)
class Assign:
    """Evaluate every value, then set the variables."""

    values: dict[Expr, Expr]
    #: Whether it may pay to form the Jacobian once, for all tangents.
    dense: bool = False
    #: Set once for each direction. These variables have a value for each.
    looped: dict[Expr, Expr] = field(default_factory=dict)
    #: Summed over the directions.
    sums: dict[Expr, Expr] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class GradientSquare:
    """Set each variable to the squared length of a value's gradient.

    Each parameter is measured in units of its spread. Without gradients the result is zero.
    """

    values: dict[Expr, Expr]


@dataclass(frozen=True, eq=False)
class Access:
    """Write one row of a table for the points in `mask`, or read one into new variables.

    Each point has its own table: a ring of as many rows as the input CAPACITY says.
    """

    table: str
    row: Expr
    mask: Expr
    writes: bool
    #: The variable of each column.
    columns: dict[str, Expr]
    looped: dict[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Branch:
    """Run `body` if the flag `test` holds for any point: once, or for as long as it does."""

    test: Expr
    body: list["Statement"]
    repeats: bool
    rare: bool = False


@dataclass(frozen=True, eq=False)
class Call:
    routine: str


Statement = Assign | GradientSquare | Access | Branch | Call
CAPACITY = var("capacity")
#: The one table that is an output.
TRAJECTORY = "trajectory"


@dataclass(frozen=True, eq=False)
class Program:
    """Run `body` on the inputs, and read the variables `outputs`.

    `varying` inputs have a value for each point and `uniform` ones a value for all.
    """

    varying: list[Expr]
    uniform: list[Expr]
    body: list[Statement]
    outputs: list[Expr]
    routines: dict[str, list[Statement]] = field(default_factory=dict)
    #: Routines that are long and seldom run, so that copying them to each call would not pay.
    apart: frozenset[str] = frozenset()
    #: The uniform inputs that give each varying input's spread.
    spreads: list[Expr] = field(default_factory=list)
    #: Variables with a value for each direction, which follow `outputs`.
    looped_outputs: list[Expr] = field(default_factory=list)

    def statements(self) -> Iterator[Statement]:
        """Every statement, once."""
        for body in (self.body, *self.routines.values()):
            yield from nested(body)

    def mapped(self, change: Callable[[Statement], Statement | None]) -> "Program":
        """Replace each statement by what `change` returns, or drop it."""

        def rewrite(body: list[Statement]) -> list[Statement]:
            inner = (replace(s, body=rewrite(s.body)) if isinstance(s, Branch) else s for s in body)
            return [new for new in map(change, inner) if new is not None]

        routines = {name: rewrite(body) for name, body in self.routines.items()}
        return replace(self, body=rewrite(self.body), routines=routines)


def nested(body: list[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        if isinstance(statement, Branch):
            yield from nested(statement.body)


def flows(statement: Statement) -> Iterator[tuple[Expr, Expr]]:
    """Each variable or column that a statement sets, with what it is set from."""
    match statement:
        case Assign(values, _, looped, sums):
            yield from (values | looped | sums).items()
        case GradientSquare(values):
            yield from values.items()
        case Access(table, _, _, writes, columns, looped):
            for name, variable in (columns | looped).items():
                cell = column_of(table, name)
                yield (cell, variable) if writes else (variable, cell)


def column_of(table: str, name: str) -> Expr:
    """Stands for a table's column, where a pass follows values from statement to statement."""
    return var(f"{table}[{name}]")


def controls(statement: Statement) -> list[Expr]:
    """The variables that steer a statement."""
    if isinstance(statement, Access):
        return [statement.row, statement.mask]
    return [statement.test] if isinstance(statement, Branch) else []
