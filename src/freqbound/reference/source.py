"""Expression graphs as straight-line Python, which runs on floats or on arrays over time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from freqbound.symbolic.graph import Expr, dependants, walk

_FORMS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "neg": "-{}",
    "detach": "{}",
    "gt": "{} > {}",
    "ge": "{} >= {}",
    "and": "{} & {}",
    "or": "{} | {}",
}
_CALLS = ("sqrt", "exp", "log", "tanh", "sin", "cos")
_ON_FLOATS: dict[str, Any] = {name: getattr(math, name) for name in (*_CALLS, "pow")} | {
    "arctan": math.atan,
    "where": lambda test, then, otherwise: then if test else otherwise,
    "invert": lambda test: not test,
    "product": lambda matrix, vector: (matrix @ vector).tolist(),
}
_ON_ARRAYS: dict[str, Any] = {name: getattr(np, name) for name in (*_CALLS, "arctan", "where")} | {
    "pow": np.power,
    "piece": lambda points, value: (points <= value).sum(),
    "entry": lambda column, row: column[row],
    "invert": np.logical_not,
    "product": lambda matrix, vector: matrix @ np.array(np.broadcast_arrays(*vector)),
}


class Source:
    """`outputs` as a function of `time` and of some `groups` of inputs, each passed as a list."""

    def __init__(
        self,
        parameters: Sequence[Expr],
        time: Expr,
        groups: Sequence[Sequence[Expr]],
        outputs: Sequence[Expr],
    ) -> None:
        inputs = [time, *(node for group in groups for node in group)]
        nodes = walk([*parameters, *inputs, *outputs])
        moving = dependants(outputs, inputs)
        # What hangs only on modes and parameters is the same all along an array of times.
        arrays = dependants(outputs, [node for node in inputs if node.op != "flag"])
        names = {node: f"v{index}" for index, node in enumerate(nodes)}
        rows: dict[Expr, list[Expr]] = {}
        for node in nodes:
            if node.op == "dot":
                rows.setdefault(node.args[0], []).append(node)
        self._data: dict[str, Any] = {}

        def listed(items: Sequence[Expr]) -> str:
            return f"[{', '.join(names[item] for item in items)}]"

        def line(node: Expr) -> str:
            name, args = names[node], [names[arg] for arg in node.args]
            if node.op in ("const", "truth"):
                self._data[f"{name}_"] = np.array(node.data)[()]
                return f"{name} = {name}_"
            if node.op == "pack":
                self._data[f"{name}_"] = np.array([row.data for row in rows[node]])
                return f"{listed(rows[node])} = product({name}_, {listed(node.args)})"
            if node.op in ("piece", "entry"):  # Of a table whose value is set by the parameters.
                self._data[f"{name}_"] = np.array(node.data)
                return f"{name} = {node.op}({name}_, {args[0]})"
            if node.op == "where" and node.args[0] not in arrays:
                return f"{name} = {args[1]} if {args[0]} else {args[2]}"
            if node.op in _FORMS:
                return f"{name} = {_FORMS[node.op].format(*args)}"
            return f"{name} = {'invert' if node.op == 'not' else node.op}({', '.join(args)})"

        computed = [node for node in nodes if node.op not in ("var", "flag", "dot")]
        #: The lines that one call runs. A row of a matrix costs about as much as ten.
        self.size = sum(10 if node.op == "dot" else 1 for node in nodes if node in moving)
        needed = {*outputs, *(arg for node in nodes if node in moving for arg in node.args)}
        constants = listed([node for node in nodes if node in needed and node not in moving])
        arguments = [f"g{index}" for index in range(len(groups))]
        unpack = [f"{listed(g)} = {name}" for name, g in zip(arguments, groups, strict=True)]
        body = [*unpack, *(line(node) for node in computed if node in moving)]
        lines = [
            "def constants(values):",
            f" {listed(parameters)} = values",
            *(f" {line(node)}" for node in computed if node not in moving),
            f" return {constants}",
            "def bind(values):",
            f" {constants} = values",
            f" def function({names[time]}, {', '.join(arguments)}):",
            *(f"  {text}" for text in body),
            f"  return {listed(outputs)}",
            " return function",
        ]
        code = compile("\n".join(lines), "<freqbound reference>", "exec")
        self._on_floats, self._on_arrays = _ON_FLOATS | self._data, _ON_ARRAYS | self._data
        exec(code, self._on_floats)
        exec(code, self._on_arrays)

    def bind(self, parameters: Sequence[float]) -> "Bound":
        constants = self._on_arrays["constants"](np.array(parameters, float))
        plain = [value.item() for value in constants]
        return Bound(self._on_floats["bind"](plain), self._on_arrays["bind"](constants))


class Bound:
    """A `Source` with its parameters set. It follows IEEE 754, and never raises.

    What overflows is tried again in extended precision, which holds log(1 + exp(5000)).
    """

    def __init__(self, on_floats: Callable[..., Any], on_arrays: Callable[..., Any]) -> None:
        self._on_floats, self._on_arrays = on_floats, on_arrays

    def __call__(self, time: float, *groups: Sequence[Any]) -> list[Any]:
        try:
            return self._on_floats(time, *groups)
        except (ArithmeticError, ValueError):
            return [float(value) for value in self._extended(time, *groups)]

    def along(self, times: np.ndarray, *groups: Any) -> np.ndarray:
        """(output, time)"""
        try:
            with np.errstate(over="raise"):
                values = self._on_arrays(times, *groups)
        except FloatingPointError:
            values = self._extended(times, *groups)
        result = np.empty((len(values), len(times)), times.dtype)
        for index, value in enumerate(values):
            result[index] = value
        return result

    def overflows(self, time: float, *groups: Sequence[Any]) -> bool:
        """Whether even extended precision is too little."""
        try:
            with np.errstate(over="raise"):
                self._extended(time, *groups)
        except FloatingPointError:
            return True
        return False

    def _extended(self, *inputs: Any) -> list[Any]:
        arrays = map(np.asarray, inputs)
        return self._on_arrays(*(a if a.dtype == bool else a * np.longdouble(1) for a in arrays))
