"""`lookup`: straight lines through a table.

A short table is a tree of comparisons. In a long one that would make every evaluation read every
point, so it keeps its numbers in columns: `piece` finds the row, and `entry` reads a column there.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from freqbound.errors import ModelError
from freqbound.models.symbol import Symbol, number
from freqbound.models.tracing import note_choice, note_place, require
from freqbound.symbolic.graph import ONE, TRUE, Expr, entry, piece, total, walk, where

#: Up to this many points, the tree of comparisons costs less than reading the columns.
_SHORT = 16
#: The most terms that one entry is split into, and the most columns that a table's entries need.
_MOST_TERMS, _MOST_COLUMNS = 4, 16
_DECREASING = "lookup's points decrease. List them from lowest to highest."

#: Entry i of a list is the sum, over the terms, of the term times number i of its column.
Columns = dict[Expr, np.ndarray]
Ends = tuple[bool, bool]


def lookup(value: Any, points: Sequence[Any], values: Sequence[Any]) -> Any:
    """Straight lines through (`points`, `values`), level beyond the ends.

    Args:
        value: Where to read the table.
        points: The table's inputs, from lowest to highest. Two equal ones make a step.
        values: The table's output at each of `points`.
    """
    if not hasattr(points, "__len__") or not hasattr(values, "__len__"):
        raise ModelError("lookup needs two lists, as in lookup(x.f, [0, 0.5], [0, 1]).")
    if len(points) != len(values) or not len(points):
        raise ModelError(
            f"lookup has {len(points)} point(s) and {len(values)} value(s). "
            "Give at least one point, and a value for each."
        )
    if not any(isinstance(item, Symbol) for item in (value, *points, *values)):
        return np.interp(value, points, values)
    xs, ys = [number(x) for x in points], [number(y) for y in values]
    for name, entries in (("points", xs), ("values", ys)):
        for index, node in enumerate(entries):
            if node.op == "const" and not np.isfinite(node.data):
                raise ModelError(
                    f"lookup's {name}[{index}] is {node.data}. Fill that gap, or drop its point."
                )
    return Symbol(_table(number(value), xs, ys))


def _table(at: Expr, xs: list[Expr], ys: list[Expr], level: Ends = (True, True)) -> Expr:
    """An end that is not `level` is at a step, where another table takes over."""
    if len(xs) <= _SHORT:
        return _tree(at, xs, ys)
    axis, columns = _axis(at, _columns(xs)), _columns(ys)
    if axis is None or columns is None:
        return _tree(at, xs, ys)
    scaled, points = axis
    steps = np.flatnonzero(np.diff(points) == 0) + 1
    reads = walk([scaled], lambda node: node.op == "fired_at")
    if steps.size and any(node.op == "var" and node.data.startswith("x.") for node in reads):
        # A state can slide along a step or graze it, so each step needs a comparison of its own.
        cut = int(steps[len(steps) // 2])
        note_choice(at < xs[cut])
        below = _table(at, xs[:cut], ys[:cut], (level[0], False))
        return where(at < xs[cut], below, _table(at, xs[cut:], ys[cut:], (False, level[1])))
    return _by_rows(scaled, points, columns, level)


def _tree(at: Expr, xs: list[Expr], ys: list[Expr]) -> Expr:
    pieces = [ys[0]]
    for (left, right), (first, last) in zip(pairwise(xs), pairwise(ys), strict=True):
        require(left <= right, _DECREASING)
        if (right > left) is not TRUE:  # It may be a step.
            note_choice(at < left)
        slope = (last - first) / where(right > left, right - left, 1.0)
        pieces.append(first if first is last else first + slope * (at - left))
    pieces.append(ys[-1])

    def between(first: int, last: int) -> Expr:
        if first == last:
            return pieces[first]
        middle = (first + last) // 2
        return where(at < xs[middle], between(first, middle), between(middle + 1, last))

    return between(0, len(xs))


def _by_rows(at: Expr, points: np.ndarray, columns: Columns, level: Ends) -> Expr:
    """Row 0 is the level before the first point, and row i is the line from distinct point i."""
    knots, first, counts = np.unique(points, return_index=True, return_counts=True)
    last, kept = first + counts - 1, slice(0 if level[0] else 1, None if level[1] else -1)
    row = piece(tuple(knots[kept].tolist()), at)
    if len(knots) < len(points):
        note_place(row)

    def read(*parts: Any) -> Expr:
        return entry(tuple(np.hstack(parts)[kept].tolist()), row)

    def line(values: np.ndarray) -> Expr:
        slopes = (values[first[1:]] - values[last[:-1]]) / np.diff(knots)
        return read(values[0], values[last]) + read(0, slopes, 0) * (at - read(knots[0], knots))

    return total(term * line(values) for term, values in columns.items())


def _axis(at: Expr, columns: Columns | None) -> tuple[Expr, np.ndarray] | None:
    """`at` and the points on an axis where those are numbers, if a shift and a stretch give one."""
    varying = [term for term, column in (columns or {}).items() if np.ptp(column)]
    if columns is None or len(varying) != 1:
        return None
    [stretch] = varying
    points, shift = (
        columns[stretch],
        total(t * c[0] for t, c in columns.items() if t is not stretch),
    )
    if stretch is not ONE and points[0] > points[-1]:
        stretch, points = -stretch, -points
    if (np.diff(points) < 0).any():
        raise ModelError(_DECREASING)
    if not all(node.op != "var" or node.data.startswith("p.") for node in walk([stretch])):
        return None
    require(stretch > 0, _DECREASING)
    return (at - shift) / stretch, points


def _columns(entries: list[Expr]) -> Columns | None:
    """None if the entries are too unlike, as when each is a parameter of its own."""
    sums: dict[Expr, dict[Expr, float]] = {}
    for node in walk(entries):
        terms = _terms(node, [sums[arg] for arg in node.args])
        sums[node] = terms if len(terms) <= _MOST_TERMS else {node: 1.0}
    used = dict.fromkeys(term for node in entries for term in sums[node])
    if len(used) > _MOST_COLUMNS:
        return None
    return {term: np.array([sums[node].get(term, 0.0) for node in entries]) for term in used}


def _terms(node: Expr, parts: list[dict[Expr, float]]) -> dict[Expr, float]:
    """`node` as a sum of terms times numbers, given the same for its operands."""
    match node.op:
        case "const":
            return {ONE: node.data}
        case "neg":
            pairs = [(term, -by) for term, by in parts[0].items()]
        case "add" | "sub":
            sign = 1 if node.op == "add" else -1
            pairs = [*parts[0].items(), *((term, sign * by) for term, by in parts[1].items())]
        case "mul":
            pairs = [(a * b, m * n) for a, m in parts[0].items() for b, n in parts[1].items()]
        case "div" if node.args[1].op == "const" and node.args[1].data:
            pairs = [(term, by / node.args[1].data) for term, by in parts[0].items()]
        case "div":
            pairs = [(term / node.args[1], by) for term, by in parts[0].items()]
        case _:
            return {node: 1.0}
    terms: dict[Expr, float] = {}
    for term, by in pairs:
        terms[term] = terms.get(term, 0.0) + by
    return terms
