"""Evaluate expressions on arrays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from freqbound.symbolic.graph import NUMPY, WITH_DATA, Expr, walk


@dataclass(frozen=True)
class Backend:
    """An array library: what each operation is in it, and how it makes a constant."""

    operations: Mapping[str, Callable[..., Any]]
    constant: Callable[[Any], Any]


ON_NUMPY = Backend(NUMPY, lambda value: np.asarray(value)[()])


class Function:
    """Expressions made ready to evaluate many times."""

    def __init__(
        self, inputs: Iterable[Expr], outputs: Iterable[Expr], backend: Backend = ON_NUMPY
    ) -> None:
        self._inputs, self._outputs = list(inputs), tuple(outputs)
        self._constants: dict[Expr, Any] = {}
        self._steps: list[tuple[Expr, Callable[..., Any]]] = []
        for node in walk(self._outputs, set(self._inputs).__contains__):
            if node.op in ("const", "truth"):
                self._constants[node] = backend.constant(node.data)
            elif node.op in WITH_DATA:
                data = backend.constant(node.data)
                self._steps.append((node, partial(backend.operations[node.op], data)))
            else:
                self._steps.append((node, backend.operations[node.op]))

    def __call__(self, *inputs: Any) -> list[Any]:
        values = dict(zip(self._inputs, inputs, strict=True)) | self._constants
        with np.errstate(all="ignore"):
            for node, operation in self._steps:
                values[node] = operation(*[values[arg] for arg in node.args])
        return [values[node] for node in self._outputs]
