"""Take a clock's samples, and load the row of a long table."""

from collections.abc import Mapping

from freqbound.integrator.context import Context, choose
from freqbound.integrator.memory import Clock, Table
from freqbound.symbolic.graph import (
    ZERO,
    Expr,
    entry,
    larger,
    lift,
    piece,
    smaller,
    substitute,
    walk,
    where,
)


class Holds:
    def __init__(self, context: Context) -> None:
        self._b, self._system = context.b, context.system
        counts = [clock.ticks for clock in self._system.clocks]
        self._b.put(dict.fromkeys([*counts, *(hold.value for hold in self._system.holds)], ZERO))
        for table in self._system.tables:
            self._b.put(_loaded(table, ZERO))

    def sample_initial(self) -> None:
        """Give each sampled value its first sample, before any relay can act on it."""
        for clock in self._system.clocks:
            self._b.set({hold.value: hold.source for hold in clock.holds})

    def tick(self, clock: Clock, on_surface: Mapping[Expr, Expr]) -> None:
        """Sample the values as they are written at this moment, when `t > 2` is false at t = 2."""
        system, sources = self._system, [hold.source for hold in clock.holds]
        solved, read = {*system.states, *(d.origin for d in system.delays)}, set(walk(sources))
        as_written = {
            switch.mode: choose(on_surface[switch.mode], lift(switch.tie), switch.mode)
            for switch in system.switches
            if switch.mode in read and solved.isdisjoint(walk([switch.gap]))
        }
        samples = zip(clock.holds, substitute(sources, as_written), strict=True)
        self._b.set({hold.value: new for hold, new in samples} | {clock.ticks: clock.ticks + 1})

    def has_left_its_row(self, table: Table) -> Expr:
        """A value that is NaN, in a branch that is not taken, stops at either end."""
        return (table.above & (table.row < len(table.points))) | (table.below & (table.row > 0))

    def change_row(self, table: Table) -> None:
        """At an event the value may be just short of the next row, and after a jump far beyond."""
        found, row = piece(table.points, table.value), table.row
        up = table.above & (row < len(table.points))
        new = self._b.let(where(up, larger(found, row + 1), smaller(found, row - 1)))
        self._b.set(_loaded(table, new))


def _loaded(table: Table, row: Expr) -> dict[Expr, Expr]:
    return {table.row: row} | {v: entry(column, row) for column, v in table.entries.items()}
