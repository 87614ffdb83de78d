"""Keep of each step only the values that its adjoint reads.

Reverse mode is bound by memory, and many of a step's values enter linearly, so that no derivative
needs them.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from freqbound.arrays import Indices
from freqbound.compiler.tables.bodies import Bank, Body, Cell, Loop, Pass, copy
from freqbound.compiler.tables.derivatives import adjoint
from freqbound.compiler.tables.machine import Schedule
from freqbound.symbolic.graph import walk


@functools.lru_cache(maxsize=1024)
def _from_tape(body: Body) -> tuple[Body, dict[str, Cell]]:
    """The adjoint with a column on the tape for each value of the step, and those values' cells."""
    made, cells = adjoint(body), {}
    used = set(walk([*made.writes.values(), *made.adds.values()]))
    made.reads = {node: cell for node, cell in made.reads.items() if node in used}
    for node, cell in made.reads.items():
        if cell.bank == Bank.NOW:
            cells[node.data], made.reads[node] = cell, Cell(Bank.TAPE, node.data)
    return made, cells


def _slots(pairs: Iterable[tuple[Loop, Cell]]) -> Indices:
    slots = [loop.slots(cell) for loop, cell in pairs]
    return np.unique(np.concatenate([np.zeros(0, np.intp), *slots]))


def carried(step: Sequence[Loop]) -> Indices:
    """The slots that one step leaves for the next."""
    return _slots((loop, c) for loop in step for c in loop.body.writes if c.bank == Bank.NEXT)


def taped(step: Sequence[Loop]) -> tuple[Schedule, int]:
    """The step with values that fill the bank TAPE and adjoints that read it, and its size."""
    derived = {loop for loop in step if Pass.ADJOINTS in loop.passes and not loop.own_rule}
    needed = _slots((loop, cell) for loop in derived for cell in _from_tape(loop.body)[1].values())
    moved = carried(step)
    # States are saved before the step overwrites them, and all else once it is worked out.
    states, others = np.intersect1d(needed, moved), np.setdiff1d(needed, moved)
    places = np.zeros(needed.max(initial=0) + 1, np.intp)
    places[np.concatenate([states, others])] = np.arange(len(needed))

    def saving(slots: Indices) -> Loop:
        return copy(Bank.NOW, Bank.TAPE).over({"from": slots, "to": places[slots]}, Pass.VALUES)

    loops = [saving(states)]
    for loop in step:
        loops.append(
            replace(loop, passes=loop.passes & ~Pass.ADJOINTS) if loop in derived else loop
        )
        if loop in derived and _from_tape(loop.body)[0].columns:  # One of constants has no adjoint.
            body, cells = _from_tape(loop.body)
            table = dict(zip(loop.body.columns, loop.table.T, strict=True))
            table |= {name: places[loop.slots(cell)] for name, cell in cells.items()}
            loops.append(replace(body.over(table, Pass.ADJOINTS), own_rule=True))
    return Schedule([*loops, saving(others)]), len(needed)
