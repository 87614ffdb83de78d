"""Write a program as if for one point. The builder adds the masks."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from freqbound.compiler.statements import (
    SCRATCH,
    Access,
    Assign,
    Branch,
    Call,
    GradientSquare,
    Statement,
)
from freqbound.symbolic.graph import TRUE, Expr, Operand, apply, flag, lift, var


@dataclass
class _Scope:
    mask: Expr
    body: list[Statement] = field(default_factory=list)
    variables: set[Expr] = field(default_factory=set)


class Builder:
    """A variable made by `let` lives until the block that made it ends."""

    def __init__(self) -> None:
        self._scope = _Scope(TRUE)
        self.body = self._scope.body
        self.routines: dict[str, list[Statement]] = {}
        self.apart: set[str] = set()
        self._numbers = itertools.count()

    def _new(self, condition: bool, prefix: str = "") -> Expr:
        return (flag if condition else var)(f"{prefix}{next(self._numbers):06d}")

    def scratch(self, count: int) -> list[Expr]:
        """Variables that pass numbers into or out of a routine. Set them with `put`."""
        return [self._new(False, SCRATCH) for _ in range(count)]

    def put(self, values: Mapping[Expr, Operand], dense: bool = False) -> None:
        """Set variables for every point, whatever the mask."""
        if values:
            self._scope.body.append(Assign({k: lift(v) for k, v in values.items()}, dense))

    def lets(self, values: Iterable[Operand]) -> list[Expr]:
        made = {self._new(lift(value).is_condition): value for value in values}
        self._scope.variables.update(made)
        self.put(made)
        return list(made)

    def let(self, value: Operand) -> Expr:
        return self.lets([value])[0]

    def set(self, values: Mapping[Expr, Operand], only: Expr = TRUE) -> None:
        """Set variables, all at once, for the points that are here and meet `only`."""
        own, mask = self._scope.variables, self._scope.mask & only
        self.put({k: apply("where", only if k in own else mask, v, k) for k, v in values.items()})

    def gradient_squares(self, values: Iterable[Expr]) -> list[Expr]:
        """The squared length of each value's gradient, with parameters in units of spreads."""
        made = {self._new(False): value for value in values}
        self._scope.body.append(GradientSquare(made))
        return list(made)

    @contextmanager
    def _inside(self, scope: _Scope) -> Iterator[None]:
        outer, self._scope = self._scope, scope
        yield
        self._scope = outer

    @contextmanager
    def when(self, test: Expr, rare: bool = True) -> Iterator[None]:
        scope = _Scope(self.let(self._scope.mask & test))
        with self._inside(scope):
            yield
        self._scope.body.append(Branch(scope.mask, scope.body, False, rare))

    @contextmanager
    def loop(self, test: Expr) -> Iterator[None]:
        """Repeat for each point until `test` first fails."""
        scope = _Scope(self.let(self._scope.mask & test))
        with self._inside(scope):
            yield
            self.put({scope.mask: scope.mask & test})
        self._scope.body.append(Branch(scope.mask, scope.body, True))

    def routine(self, write: Callable[[], None], apart: bool = False) -> Callable[[], None]:
        """Return a function that adds a call of the statements that `write` adds."""
        name, mask = f"{write.__name__}{next(self._numbers)}", self._new(True, SCRATCH)

        def call() -> None:
            if name not in self.routines:
                scope = _Scope(mask)
                with self._inside(scope):
                    write()
                self.routines[name] = scope.body
                self.apart.update([name] * apart)
            self.put({mask: self._scope.mask})
            self._scope.body.append(Call(name))

        return call

    def store(self, table: str, row: Operand, values: Mapping[str, Operand]) -> None:
        row, mask, *held = self.lets([row, self._scope.mask, *values.values()])
        self._scope.body.append(
            Access(table, row, mask, True, dict(zip(values, held, strict=True)))
        )

    def load(self, table: str, row: Operand, columns: Iterable[str]) -> list[Expr]:
        """New variables with a row's values. For points outside the mask they mean nothing."""
        made = {name: self._new(False) for name in columns}
        row, mask = self.lets([row, self._scope.mask])
        self._scope.body.append(Access(table, row, mask, False, made))
        return list(made.values())
