"""Delay lines: a row of taps that moves on with each step, read between two of them."""

import math
from dataclasses import replace

import numpy as np

from freqbound.compiler.tables.bodies import Bank, Body, Loop, Slots, body_of, copy
from freqbound.grids.engine.assembly import Assembly
from freqbound.grids.engine.discrete import delay_ports
from freqbound.symbolic.graph import walk, where

#: A delay that differs between points gets a line for twice its largest value, and at least this.
_SHORTEST_LINE_S = 1.0


@body_of
def _weigh(row: Body) -> None:
    """A delay of less than a step goes on along the line through the first two taps."""
    step, tap, is_last = row.read(Bank.UNIFORM, "tap", 3)
    steps = row.read(Bank.FIXED, "seconds")[0] / step
    falling = (steps < tap + 1) & ((steps >= tap) | (tap < 2))
    rising = (steps < tap) & ((steps >= tap - 1) | (tap < 3))
    row.write(
        Bank.FIXED, "weight", [where(falling, tap + 1 - steps, where(rising, steps - tap + 1, 0.0))]
    )
    row.add(Bank.FIXED, "refused", [where(steps > tap, is_last, 0.0)])


@body_of
def _read(row: Body) -> None:
    row.add(Bank.NOW, "out", [row.read(Bank.FIXED, "weight")[0] * row.read(Bank.NOW, "to")[0]])


@body_of
def _shift(row: Body) -> None:
    [moving], [newer], [own] = (
        row.read(bank, column)
        for bank, column in ((Bank.UNIFORM, "moving"), (Bank.NOW, "newer"), (Bank.NOW, "to"))
    )
    row.write(Bank.NEXT, "to", [where(moving > 0, newer, own)])


def delay_lines(
    assembly: Assembly, step_s: float, uniform: Slots, fixed: Slots, frame: Slots, moving: int
) -> tuple[list[Loop], list[Loop], list[Loop]]:
    """The loops before the first step, at the start of each step, and at its end."""
    setup, opening, closing = list[Loop](), list[Loop](), list[Loop]()
    for table in assembly.tables:
        for index, delay in enumerate(table.stages.lowered.delays):
            [lengths], link = table.evaluate([delay.args[1]], {}), delay_ports(index)[0].link
            if any(
                node.data in table.columns for node in walk([delay.args[1]]) if node.op == "var"
            ):
                lengths = np.maximum(2 * lengths, _SHORTEST_LINE_S)
            for row in np.flatnonzero(lengths > 0):
                owner, count = (table.parts[row], link), math.ceil(lengths[row] / step_s) + 2
                numbers, taps = np.arange(1, count + 1), frame.take(count)
                columns = {
                    "tap": uniform.holding(step_s, numbers, numbers == count),
                    "seconds": assembly.start(("delay_s", owner)),
                    "weight": fixed.take(count),
                    "refused": assembly.refused,
                    "from": assembly.start(("into_delay", owner)),
                    "to": taps,
                    "newer": [assembly.value(("into_delay", owner)), *taps[:-1]],
                    "out": assembly.value(("delayed", owner)),
                    "moving": moving,
                }
                setup += [_weigh().over(columns), copy(Bank.FIXED, Bank.NOW).over(columns)]
                opening.append(_read().over(columns))
                # The oldest tap moves first, before the one that it takes from.
                shift = _shift().over(columns)
                closing.append(replace(shift, table=shift.table[::-1]))
    return setup, opening, closing
