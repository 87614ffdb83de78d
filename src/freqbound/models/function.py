"""Evaluate expressions on arrays."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.models.graph import NUMPY, Expr, usual_operands, walk


@dataclass(frozen=True)
class Backend:
    """An array library: what each operation is in it, and how it makes a constant."""

    operations: Mapping[str, Callable[..., Any]]
    constant: Callable[[Any], Any]


ON_NUMPY = Backend(NUMPY, lambda value: np.asarray(value)[()])


class Function:
    """Expressions made ready to evaluate many times.

    The branch that a `rare` condition chooses is skipped when it holds for no element.
    """

    def __init__(
        self,
        inputs: Iterable[Expr],
        outputs: Iterable[Expr],
        backend: Backend = ON_NUMPY,
        rare: Collection[Expr] = (),
    ) -> None:
        self._inputs, self._outputs = list(inputs), tuple(outputs)
        self._operations, self._rare = backend.operations, rare
        self._given = set(self._inputs)
        nodes = walk(self._outputs, self._given.__contains__)
        self._constants = {n: backend.constant(n.data) for n in nodes if n.op in ("const", "truth")}
        self._orders: dict[tuple[Expr, ...], list[Expr]] = {}

    def __call__(self, *inputs: Any) -> list[Any]:
        values = dict(zip(self._inputs, inputs, strict=True)) | self._constants
        with np.errstate(all="ignore"):
            self._compute(self._outputs, values)
        return [values[node] for node in self._outputs]

    def _compute(self, roots: tuple[Expr, ...], values: dict[Expr, Any]) -> None:
        if roots not in self._orders:
            self._orders[roots] = walk(roots, self._given.__contains__, usual_operands(self._rare))
        for node in self._orders[roots]:
            if node in values:
                continue
            if node.op == "where" and node.args[0] in self._rare:
                if not values[node.args[0]].any():
                    values[node] = values[node.args[2]]
                    continue
                self._compute(node.args[1:2], values)
            values[node] = self._operations[node.op](*[values[arg] for arg in node.args])
