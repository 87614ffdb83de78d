"""Keep of each step only the values that its adjoint reads.

Reverse mode is bound by memory, and most of a step's values enter linearly, so that no derivative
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

#: Neighbouring slots are copied in runs of this many, which saves looking up each one.
_RUN = 4


@functools.lru_cache(maxsize=1024)
def _read_by_adjoint(body: Body) -> list[Cell]:
    made = adjoint(body)
    cells = map(made.reads.get, walk([*made.writes.values(), *made.adds.values()]))
    return [cell for cell in cells if cell and cell.bank == Bank.NOW]


def _slots(pairs: Iterable[tuple[Loop, Cell]]) -> Indices:
    return np.unique(np.concatenate([[], *(loop.slots(cell) for loop, cell in pairs)])).astype(
        np.intp
    )


def _copies(frame: Indices, first: int, restoring: bool) -> list[Loop]:
    """Between these slots of a frame and the tape's from `first` on."""
    starts = np.flatnonzero(np.diff(frame, prepend=-2) > 1)
    lengths = np.diff(starts, append=len(frame))
    along = np.arange(len(frame)) - starts.repeat(lengths)
    whole = along < (lengths // _RUN * _RUN).repeat(lengths)
    banks, loops = (Bank.TAPE, Bank.NOW) if restoring else (Bank.NOW, Bank.TAPE), []
    for width, chosen in ((_RUN, frame[whole][::_RUN]), (1, frame[~whole])):
        taped, first = first + width * np.arange(len(chosen)), first + width * len(chosen)
        table = dict(
            zip(("to", "from") if restoring else ("from", "to"), (chosen, taped), strict=True)
        )
        loop = copy(*banks, width).over(table, Pass.ADJOINTS if restoring else Pass.VALUES)
        loops.append(replace(loop, own_rule=True))
    return loops


def taped(step: Sequence[Loop]) -> tuple[Schedule, int]:
    """The step with values that fill the bank TAPE and adjoints that read it, and its size."""
    derived = [loop for loop in step if Pass.ADJOINTS in loop.passes and not loop.own_rule]
    needed = _slots((loop, cell) for loop in derived for cell in _read_by_adjoint(loop.body))
    moved = _slots((loop, c) for loop in step for c in loop.body.writes if c.bank == Bank.NEXT)
    states, others = np.intersect1d(needed, moved), np.setdiff1d(needed, moved)
    loops = [
        *_copies(states, 0, False),
        *step,
        *_copies(others, len(states), False),
        *_copies(others, len(states), True),
        *_copies(states, 0, True),
    ]
    return Schedule(loops), len(needed)
