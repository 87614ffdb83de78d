"""Newton's method for sparse equations that loops add up, and the derivative of its solution."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.compiler.tables.bodies import Bank, Body, Cell, Loop, Pass, Slots, body_of
from freqbound.compiler.tables.machine import Schedule
from freqbound.compiler.tables.sparse import BLOCK, SparseMatrix
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import ONE, ZERO


@functools.cache
def _jacobian(body: Body, unknown: tuple[str, ...]) -> tuple[Body, dict[str, tuple[Cell, Cell]]]:
    """A body that adds up the partial derivatives, and the two cells of each of its new columns."""
    made, entries = Body(dict(body.reads)), dict[str, tuple[Cell, Cell]]()
    for node, cell in body.reads.items():
        slopes = jvp(body.adds.values(), {node: ONE}) if cell.column in unknown else ()
        for result, slope in zip(body.adds, slopes, strict=False):
            if slope is not ZERO:
                entries[f"entry {len(entries)}"] = result, cell
                made.add(Bank.FIXED, f"entry {len(entries) - 1}", [slope])
    return made, entries


@body_of
def _subtract(row: Body) -> None:
    row.add(Bank.FIXED, "to", [-value for value in row.read(Bank.FIXED, "from", 2)])


class Newton:
    """Equations in the bank FIXED, with a pair of unknowns and a pair of residuals for each node.

    The loops add to `residuals`. Their `unknown` columns may point into `unknowns`, or elsewhere.
    """

    def __init__(
        self,
        slots: Slots,
        unknowns: Indices,
        residuals: Indices,
        loops: Sequence[Loop],
        unknown: tuple[str, ...],
        last: Sequence[int],
    ) -> None:
        count, loops = len(unknowns), [loop for loop in loops if len(loop.table)]
        self.unknowns = slice(int(unknowns[0]), int(unknowns[0]) + 2 * count)
        self._residuals = slice(int(residuals[0]), int(residuals[0]) + 2 * count)
        places = {}
        for loop in loops:
            for name, (result, cell) in _jacobian(loop.body, unknown)[1].items():
                rows, columns = loop.slots(result) - residuals[0], loop.slots(cell) - unknowns[0]
                counts = (columns >= 0) & (columns < 2 * count)
                places[loop, name] = rows, np.where(counts, columns, rows), counts
        first, second = (np.concatenate([p[n] for p in places.values()]) // 2 for n in (0, 1))
        self._matrix = matrix = SparseMatrix(slots, BLOCK, count, (first, second), last)
        unused, entries = slots.one(), []
        for loop in loops:
            body, names = _jacobian(loop.body, unknown)
            table = dict(zip(loop.body.columns, loop.table.T, strict=True))
            for name in names:
                rows, columns, counts = places[loop, name]
                entry = matrix.slots(rows // 2, columns // 2) + 2 * (rows % 2) + columns % 2
                table[name] = np.where(counts, entry, unused)
            entries.append(body.over(table))
        solve = matrix.substitution(Bank.FIXED, residuals, Pass.VALUES)
        self._iteration = Schedule([*loops, *entries, *matrix.factoring(), *solve])
        #: By the implicit function theorem, with the factors of the last iteration.
        self.derivative_rule = [
            *(replace(loop, passes=Pass.DERIVATIVES) for loop in loops),
            *matrix.substitution(Bank.FIXED, residuals, Pass.DERIVATIVES),
            _subtract().over({"from": residuals, "to": unknowns}, Pass.DERIVATIVES),
        ]

    def step(self, fixed: Floats, banks: np.ndarray) -> Floats:
        """(unknown, lane): the full step from where the unknowns are."""
        fixed[self._residuals] = fixed[self._matrix.span] = 0
        self._iteration.run(banks)
        return -fixed[self._residuals]
