"""Solve sparse systems whose pattern is the same in every lane, and whose values are not.

An entry is a complex number or a real 2×2 block, and an unknown is a pair of slots. The matrix is
factored as L·D·U in a fixed order, with no pivoting, which suits a network's dominant diagonal.
"""

from collections.abc import Sequence

import numpy as np

from freqbound.arrays import Indices
from freqbound.compiler.tables.bodies import Bank, Body, Loop, Pass, Slots, body_of
from freqbound.symbolic.graph import Expr, detach

#: The slots in an entry of each kind.
COMPLEX, BLOCK = 2, 4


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
    row.in_place = True
    row.write(Bank.FIXED, "entry", _inverse(row.read(Bank.FIXED, "entry", size)))


@body_of
def _divide(row: Body, size: int, lower: bool) -> None:
    row.in_place = True
    entry, inverse = (row.read(Bank.FIXED, name, size) for name in ("entry", "pivot"))
    row.write(Bank.FIXED, "entry", times(entry, inverse) if lower else times(inverse, entry))


def _factor(row: Body, size: int) -> list[Expr]:
    """A factor has no derivative: the solve's own rule stands in for it."""
    return [detach(value) for value in row.read(Bank.FIXED, "entry", size)]


@body_of
def _substitute(row: Body, size: int, bank: Bank) -> None:
    (a, b, c, d), (x, y) = _square(_factor(row, size)), row.read(bank, "from", 2)
    row.add(bank, "to", [-(a * x + b * y), -(c * x + d * y)])


@body_of
def _scale(row: Body, size: int, bank: Bank) -> None:
    row.in_place = True
    row.write(bank, "to", times(_factor(row, size), row.read(bank, "to", 2)))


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
        heights, pairs, updates = [0] * count, [], []
        for pivot, rest in enumerate(later):
            rest.discard(pivot)
            if nodes := sorted(rest):
                later[nodes[0]].update(nodes[1:])
                heights[nodes[0]] = max(heights[nodes[0]], heights[pivot] + 1)
                pairs += [(heights[pivot], n, pivot, node) for n, node in enumerate(nodes)]
                updates += [(pivot, a, b) for a in nodes for b in nodes if a >= b or not symmetric]
        # Pivots of one height in the elimination tree do not wait for each other, so taking them
        # by turns lets the processor overlap their rows.
        self._pivots, self._others = order[np.array(sorted(pairs), np.intp).reshape(-1, 4).T[2:]]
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
        triangles = {True: at(others, pivots), False: at(pivots, others)}
        return [
            _eliminate(size).over(steps, Pass.VALUES),
            _invert(size).over({"entry": at(nodes, nodes)}, Pass.VALUES),
            *(
                _divide(size, lower).over(
                    {"entry": entries, "pivot": at(pivots, pivots)}, Pass.VALUES
                )
                for lower, entries in triangles.items()
                if lower or not self._symmetric
            ),
        ]

    def substitution(self, bank: Bank, unknowns: Indices, passes: Pass = Pass.ALL) -> list[Loop]:
        """Replace the right-hand side at `unknowns` by the solution, for a constant matrix."""
        size, nodes, pivots, others = self._size, np.arange(self._count), self._pivots, self._others

        def sweep(rows: Indices, columns: Indices) -> Loop:
            table = {
                "entry": self.slots(rows, columns),
                "from": unknowns[columns],
                "to": unknowns[rows],
            }
            return _substitute(size, bank).over(table, passes)

        diagonal = {"entry": self.slots(nodes, nodes), "to": unknowns}
        return [
            sweep(others, pivots),
            _scale(size, bank).over(diagonal, passes),
            sweep(pivots[::-1], others[::-1]),
        ]

    def solving(self, bank: Bank, unknowns: Indices, moving: Indices, parts: Indices) -> list[Loop]:
        """The same for a complex matrix, whose diagonal has the varying `parts` at nodes `moving`.

        A·x = b gives A·dx = db − dA·x, so derivatives reuse the factors as constants.
        """
        table = {"entry": parts, "to": unknowns[moving]}
        rule = _moved_diagonal(bank).over(table, Pass.DERIVATIVES)
        return [rule, *self.substitution(bank, unknowns)]
