"""Expression graphs: what a model becomes when it is traced.

Equal expressions are one object, so common subexpressions are shared as they are built and a
graph never grows into a tree. Operations keep the order they were written in: a formula chosen
for its rounding stays that formula.
"""

import functools
import math
import operator
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from freqbound.locks import fork_safe_lock
from freqbound.symbolic.spectrum import growing_mode


def _rough_log2(mantissa: Any, exponent: Any) -> Any:
    """Exact at powers of two and straight between them, as a number's own bits are."""
    return exponent + (2 * mantissa - 2)


#: Each operation on NumPy values. The engines give the same names their own meaning.
NUMPY: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": np.divide,
    "neg": operator.neg,
    "abs": np.abs,
    "pow": np.power,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "tanh": np.tanh,
    "sin": np.sin,
    "cos": np.cos,
    "arctan": np.arctan,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
    "detach": lambda value: value,
    "rough_log2": lambda value: _rough_log2(*np.frexp(value)),
    "pack": lambda *values: np.stack(np.broadcast_arrays(*values), axis=-1),
    "dot": lambda row, vector: vector @ row,
    "piece": lambda points, value: np.searchsorted(points, value, "right") + 0.0,
    "entry": lambda column, row: column[np.asarray(row).astype(int)],
    "growing_mode": functools.partial(growing_mode, np),
}
#: Operations that keep an array of numbers in `data`, which comes before their operand.
WITH_DATA = ("dot", "piece", "entry")
CONDITIONS = frozenset({"gt", "ge", "and", "or", "not", "truth", "flag", "fired"})
#: Operations with a memory. They have no value until a solver gives them one.
CONTROLS = frozenset({"fired", "fired_at", "delayed", "nonwindup", "held", "sampled"})


class Expr:
    """A number or a condition. Leaves keep their value or name in `data`."""

    __slots__ = ("__weakref__", "args", "data", "op")
    op: str
    args: tuple["Expr", ...]
    data: Any

    @property
    def is_condition(self) -> bool:
        node = self
        while node.op == "where":
            node = node.args[1]
        return node.op in CONDITIONS

    def __add__(self, other: "Operand") -> "Expr":
        return apply("add", self, other)

    def __radd__(self, other: float) -> "Expr":
        return apply("add", other, self)

    def __sub__(self, other: "Operand") -> "Expr":
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> "Expr":
        return apply("sub", other, self)

    def __mul__(self, other: "Operand") -> "Expr":
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> "Expr":
        return apply("mul", other, self)

    def __truediv__(self, other: "Operand") -> "Expr":
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> "Expr":
        return apply("div", other, self)

    def __neg__(self) -> "Expr":
        return apply("neg", self)

    def __abs__(self) -> "Expr":
        return apply("abs", self)

    def __gt__(self, other: "Operand") -> "Expr":
        return apply("gt", self, other)

    def __ge__(self, other: "Operand") -> "Expr":
        return apply("ge", self, other)

    def __lt__(self, other: "Operand") -> "Expr":
        return apply("gt", other, self)

    def __le__(self, other: "Operand") -> "Expr":
        return apply("ge", other, self)

    def __and__(self, other: "Expr") -> "Expr":
        return apply("and", self, other)

    def __or__(self, other: "Expr") -> "Expr":
        return apply("or", self, other)

    def __invert__(self) -> "Expr":
        return apply("not", self)

    def __bool__(self) -> bool:
        raise TypeError("an expression has no value until it is run")


Operand = Expr | float

_known: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_lock = fork_safe_lock()


def _node(op: str, args: tuple[Expr, ...] = (), data: Any = None) -> Expr:
    key = (op, data if isinstance(data, tuple) else repr(data), *map(id, args))
    with _lock:
        node = _known.get(key)
        if node is None:
            node = _known[key] = Expr()
            node.op, node.args, node.data = op, args, data
    return node


def var(name: str) -> Expr:
    """A named number."""
    return _node("var", data=name)


def flag(name: str) -> Expr:
    """A named condition."""
    return _node("flag", data=name)


def label(text: str) -> Expr:
    """A name that an operation carries along. It has no value."""
    return _node("label", data=text)


def lift(value: Operand) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, bool | np.bool_):
        return _node("truth", data=bool(value))
    return _node("const", data=float(value) + 0.0)


ZERO, ONE, TRUE, FALSE = lift(0.0), lift(1.0), lift(True), lift(False)
INFINITY = lift(math.inf)


def apply(op: str, *operands: Operand) -> Expr:
    """Build one operation, folding constants and dropping structural zeros."""
    args = tuple(map(lift, operands))
    if op == "pack":
        return _node(op, args) if any(arg is not ZERO for arg in args) else ZERO
    if all(arg.op in ("const", "truth") for arg in args):
        with np.errstate(all="ignore"):
            return lift(np.asarray(NUMPY[op](*(arg.data for arg in args))).item())
    simpler = None if op in CONTROLS else _simplify(op, *args)
    return _node(op, args) if simpler is None else simpler


def _simplify(op: str, a: Expr, b: Expr = ZERO, c: Expr = ZERO) -> Expr | None:
    match op:
        case "add" | "sub" if b is ZERO:
            return a
        case "add" if a is ZERO:
            return b
        case "sub" if a is ZERO:
            return -b
        case "add" | "sub" if b.op == "neg":
            return a - b.args[0] if op == "add" else a + b.args[0]
        case "add" if a.op == "neg":
            return b - a.args[0]
        case "mul" if a is ZERO or b is ZERO:
            return ZERO
        case "mul" if a is ONE:
            return b
        case "mul" | "div" if b is ONE:
            return a
        case "div" if a is ZERO:
            return ZERO
        # Signs move outwards, where an addition or a fused multiply-add absorbs them.
        case "mul" if a.op == "neg" or (a.op == "const" and a.data == -1):
            return -(-a * b)
        case "mul" if b.op == "neg" or (b.op == "const" and b.data == -1):
            return -(a * -b)
        case "neg" | "not" if a.op == op:
            return a.args[0]
        case "and" | "or" if a.op == "truth":
            return b if a.data == (op == "and") else a
        case "and" | "or" if b.op == "truth" or a is b:
            return b if b.data == (op == "or") else a
        case "where" if a.op == "truth" or b is c:
            return c if a is FALSE else b
    return None


def where(condition: Expr, then: Operand, otherwise: Operand) -> Expr:
    then, otherwise = lift(then), lift(otherwise)
    if then.is_condition:
        return (condition & then) | (~condition & otherwise)
    return apply("where", condition, then, otherwise)


def detach(value: Expr) -> Expr:
    """The same value with no derivative."""
    return apply("detach", value)


def dot(row: tuple[float, ...], vector: Expr) -> Expr:
    """A constant row times a `pack` of values. Engines loop over the rows of one pack."""
    if sum(entry is not ZERO for entry in vector.args) > 4:
        return _node("dot", (vector,), row)
    return total(entry * by for entry, by in zip(vector.args, row, strict=False))


def piece(points: tuple[float, ...], value: Expr) -> Expr:
    """How many of the rising `points` are at or below `value`."""
    if value.op == "const":
        return lift(NUMPY["piece"](points, value.data))
    return _node("piece", (value,), points)


def entry(column: tuple[float, ...], row: Expr) -> Expr:
    """The number in a row of a constant column."""
    return lift(column[int(row.data)]) if row.op == "const" else _node("entry", (row,), column)


def larger(first: Operand, *others: Operand) -> Expr:
    """The largest. Of the operands that are NaN, only the last can win."""
    result = lift(first)
    for other in others:
        result = where(result > other, result, other)
    return result


def smaller(first: Operand, second: Operand) -> Expr:
    return where(lift(first) < second, first, second)


def clamp(value: Expr, low: Operand, high: Operand) -> Expr:
    """Hold `value` between the bounds. NaN becomes `low`."""
    return smaller(larger(value, low), high)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def every(conditions: Iterable[Expr]) -> Expr:
    result = TRUE
    for condition in conditions:
        result = result & condition
    return result


def some(conditions: Iterable[Expr]) -> Expr:
    result = FALSE
    for condition in conditions:
        result = result | condition
    return result


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """List what `roots` are made of, operands first, leaving out nodes where `stop` holds."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen and not (stop and stop(node)):
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return order


def dependants(roots: Iterable[Expr], sources: Iterable[Expr]) -> set[Expr]:
    """Return `sources` and the nodes under `roots` that are computed from them."""
    found = set(sources)
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def rebuilt(node: Expr, args: list[Expr], build: Callable[..., Expr] = apply) -> Expr:
    """The operation of `node` on other operands."""
    if node.op in WITH_DATA:
        return {"dot": dot, "piece": piece, "entry": entry}[node.op](node.data, args[0])
    return build(node.op, *args) if args else node


def substitute(
    roots: Iterable[Expr], values: Mapping[Expr, Expr], build: Callable[..., Expr] = apply
) -> list[Expr]:
    """Rebuild `roots` with `values` in place of its keys, making each operation by `build`."""
    roots, done = list(roots), dict(values)
    for node in walk(roots, values.__contains__):
        done[node] = rebuilt(node, [done[arg] for arg in node.args], build)
    return [done[root] for root in roots]
