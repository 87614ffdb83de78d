"""Solve sparse systems whose pattern is the same in every lane, and whose values are not.

An entry is a complex number or a real 2×2 block, and an unknown is a pair of slots. The matrix is
factored as L·D·U in a fixed order, with no pivoting, which suits a network's dominant diagonal.
"""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from freqbound.arrays import Indices
from freqbound.compiler.tables.bodies import Bank, Body, Loop, Pass, Slots, body_of
from freqbound.symbolic.graph import ZERO, Expr, detach

#: The slots in an entry of each kind.
COMPLEX, BLOCK = 2, 4
#: The most terms in one row of a substitution. Each count up to this is a loop to compile.
_MOST_TERMS = 6


def _square(entry: Sequence[Expr]) -> Sequence[Expr]:
    """An entry as a real matrix, row by row."""
    return entry if len(entry) == BLOCK else (entry[0], -entry[1], entry[1], entry[0])


def times(entry: Sequence[Expr], other: Sequence[Expr]) -> list[Expr]:
    """An entry times a pair, or times another entry."""
    a, b, c, d = _square(entry)
    if len(other) == 2:
        return [a * other[0] + b * other[1], c * other[0] + d * other[1]]
    first, second = times(entry, other[::2]), times(entry, other[1::2])
    return [first[0], second[0], first[1], second[1]]


def _inverse(entry: Sequence[Expr]) -> list[Expr]:
    a, b, c, d = _square(entry)
    scale = 1 / (a * d - b * c)
    return [value * scale for value in ((d, -b, -c, a) if len(entry) == BLOCK else (a, b))]


@body_of
def _eliminate(row: Body, size: int) -> None:
    lower, pivot, upper = (row.read(Bank.FIXED, name, size) for name in ("lower", "pivot", "upper"))
    row.add(Bank.FIXED, "entry", [-x for x in times(lower, times(_inverse(pivot), upper))])


@body_of
def _invert(row: Body, size: int) -> None:
    row.write(Bank.FIXED, "entry", _inverse(row.read(Bank.FIXED, "entry", size)))


@body_of
def _divide(row: Body, size: int, lower: bool) -> None:
    entry, inverse = (row.read(Bank.FIXED, name, size) for name in ("entry", "pivot"))
    row.write(Bank.FIXED, "entry", times(entry, inverse) if lower else times(inverse, entry))


@body_of
def _substitute(
    row: Body, size: int, bank: Bank, terms: int, scaled: bool, transposed: bool
) -> None:
    """Take so many terms off one unknown, which is first divided by its pivot if `scaled`."""

    def entry(column: str) -> Sequence[Expr]:
        a, b, c, d = _square(row.read(Bank.FIXED, column, size))
        return (a, c, b, d) if transposed else (a, b, c, d)

    own = row.read(bank, "unknown", 2)
    (first, second), crossed = times(entry("pivot"), own) if scaled else own, [ZERO, ZERO]
    for term in range(terms):
        (a, b, c, d), (x, y) = entry(f"entry {term}"), row.read(bank, f"other {term}", 2)
        # Four running sums, since each must wait for its last addition.
        first, second, crossed = (
            first - a * x,
            second - d * y,
            [crossed[0] + b * y, crossed[1] + c * x],
        )
    row.write(bank, "unknown", [first - crossed[0], second - crossed[1]])


@body_of
def _moved_diagonal(row: Body, bank: Bank) -> None:
    solved = [detach(value) for value in row.read(bank, "to", 2)]
    row.add(bank, "to", [-x for x in times(row.read(Bank.FIXED, "entry", COMPLEX), solved)])


def _minimum_degree(count: int, first: Indices, second: Indices) -> Indices:
    """Each node's place in SuperLU's multiple minimum degree ordering."""
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import splu

    links = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    matrix = (links + links.T + (2 * len(first) + 1) * eye_array(count)).tocsc()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.intc), matrix.indptr.astype(np.intc)
    return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c


class _Group(NamedTuple):
    """Rows of a substitution that do not wait for each other, so the processor can overlap them."""

    scaled: bool
    nodes: Indices
    #: (term, row)
    others: Indices
    pivots: Indices
    #: The slots of the terms' entries, and of the transposed matrix's.
    entries: tuple[Indices, Indices]


class SparseMatrix:
    """A matrix in the bank FIXED, with room for the entries that factoring it fills in.

    It has the diagonal and the entries between each of `first` and `second`. The nodes `last` are
    eliminated after all others. A `symmetric` complex matrix stores one triangle.
    """

    def __init__(
        self,
        slots: Slots,
        size: int,
        count: int,
        edges: tuple[Indices, Indices],
        last: Sequence[int] = (),
        symmetric: bool = False,
    ) -> None:
        self._size, self._count, self._symmetric = size, count, symmetric
        first, second = edges
        kept = ~np.isin(first, last) & ~np.isin(second, last)
        places = _minimum_degree(count, first[kept], second[kept]).astype(np.intp)
        places[list(last)] += count
        order, self._places = places.argsort(), places.argsort().argsort()
        later: list[set[int]] = [set() for _ in range(count)]
        for a, b in np.sort(self._places[np.array(edges)], axis=0).T.tolist():
            later[a].add(b)
        pairs, updates = [], []
        for pivot, rest in enumerate(later):
            rest.discard(pivot)
            if nodes := sorted(rest):
                later[nodes[0]].update(nodes[1:])
                pairs += [(pivot, node) for node in nodes]
                updates += [(pivot, a, b) for a in nodes for b in nodes if a >= b or not symmetric]
        self._order, (self._pivots, self._others) = (
            order,
            order[np.array(pairs, np.intp).reshape(-1, 2).T],
        )
        self._updates = order[np.array(updates, np.intp).reshape(-1, 3).T]
        nodes_in_order = np.arange(count)
        rows = [nodes_in_order, self._others, *[self._pivots] * (not symmetric)]
        columns = [nodes_in_order, self._pivots, *[self._others] * (not symmetric)]
        keys = np.concatenate(rows) * count + np.concatenate(columns)
        stored = slots.take(len(keys), size)
        self._keys, self._slots = np.sort(keys), stored[keys.argsort()]
        #: All its slots.
        self.span = slice(int(stored[0]), slots.size)

    def slots(self, rows: Indices, columns: Indices) -> Indices:
        """The first slot of each of these entries."""
        if self._symmetric:
            upper = self._places[rows] < self._places[columns]
            rows, columns = np.where(upper, columns, rows), np.where(upper, rows, columns)
        return self._slots[self._keys.searchsorted(rows * self._count + columns)]

    def stores(self, rows: Indices, columns: Indices) -> np.ndarray:
        """Whether each entry has slots of its own, and is not read from its mirror image."""
        return (self._places[rows] >= self._places[columns]) | (not self._symmetric)

    def factoring(self) -> list[Loop]:
        """Replace the matrix by its factors."""
        size, (pivot, row, column), at = self._size, self._updates, self.slots
        nodes, pivots, others = np.arange(self._count), self._pivots, self._others
        steps = {
            "lower": at(row, pivot),
            "pivot": at(pivot, pivot),
            "upper": at(pivot, column),
            "entry": at(row, column),
        }
        lower = {"entry": at(others, pivots), "pivot": at(pivots, pivots)}
        own = self.stores(pivots, others)
        upper = {"entry": at(pivots, others)[own], "pivot": at(pivots, pivots)[own]}
        return [
            _eliminate(size).over(steps, Pass.VALUES),
            _invert(size).over({"entry": at(nodes, nodes)}, Pass.VALUES),
            _divide(size, True).over(lower, Pass.VALUES),
            _divide(size, False).over(upper, Pass.VALUES),
        ]

    @functools.cached_property
    def _sweeps(self) -> list[_Group]:
        """Forward substitution, and then backward."""
        found = []
        for backwards in (False, True):
            terms, ready = defaultdict(list), [0] * self._count
            for pair in zip(self._others.tolist(), self._pivots.tolist(), strict=True):
                terms[pair[backwards]].append(pair[not backwards])
            # Every kind of row has a group, if an empty one, so that all are compiled at once.
            kinds = range(not backwards, _MOST_TERMS + 1)
            groups = defaultdict[tuple[int, bool, int], list](
                list, {(0, backwards, n): [] for n in kinds}
            )
            for node in self._order[:: -1 if backwards else 1].tolist():
                others = sorted(terms[node], key=ready.__getitem__)
                for first in range(0, max(len(others), backwards), _MOST_TERMS):
                    some = others[first : first + _MOST_TERMS]
                    ready[node] = 1 + max(ready[n] for n in (node, *some))
                    groups[ready[node], backwards and not first, len(some)].append((node, *some))
            for key, rows in sorted(groups.items()):
                table = np.array(rows, np.intp).reshape(-1, 1 + key[2]).T
                nodes, sources = table[0], table[1:]
                entries = self.slots(nodes, sources), self.slots(sources, nodes)
                found.append(_Group(key[1], nodes, sources, self.slots(nodes, nodes), entries))
        return found

    def substitution(self, bank: Bank, unknowns: Indices, passes: Pass = Pass.ALL) -> list[Loop]:
        """Replace the right-hand side at `unknowns` by the solution, for a constant matrix.

        Tangents take the same solve, and adjoints that with the transposed factors.
        """
        loops = []
        for which in passes:
            transposed = which == Pass.ADJOINTS
            where = bank if which == Pass.VALUES else bank.derivative
            for scaled, nodes, others, pivots, entries in self._sweeps[:: -1 if transposed else 1]:
                body = _substitute(self._size, where, len(others), scaled, transposed)
                columns = {"unknown": unknowns[nodes], "pivot": pivots}
                columns |= {f"entry {n}": slots for n, slots in enumerate(entries[transposed])}
                columns |= {f"other {n}": slots for n, slots in enumerate(unknowns[others])}
                table = np.array([columns[name] for name in body.columns]).T
                loops.append(Loop(body, table, which, own_rule=True))
        return loops

    def solving(self, bank: Bank, unknowns: Indices, moving: Indices, parts: Indices) -> list[Loop]:
        """The same for a complex matrix, whose diagonal has the varying `parts` at nodes `moving`.

        A·x = b gives A·dx = db − dA·x, so derivatives reuse the factors as constants.
        """
        table = {"entry": parts, "to": unknowns[moving]}
        rule = _moved_diagonal(bank).over(table, Pass.DERIVATIVES)
        return [rule, *self.substitution(bank, unknowns)]
