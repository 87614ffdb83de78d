"""What a run remembers: the triggers, the held and sampled values, and each long table's row."""

import bisect
import math
from collections.abc import Sequence

from freqbound.models.controls import NEVER
from freqbound.reference.lowering import Lowered

#: Timers and clocks that are due within this share of the time are due together.
_TOGETHER = 1e-13


class Memory:
    """`numbers` is the third list that the model's functions take."""

    def __init__(self, lowered: Lowered, after: Sequence[float], periods: Sequence[float]) -> None:
        self._lowered, self.after, self._periods = lowered, after, periods
        self.fired = [False] * len(after)
        self.numbers = [NEVER] * len(after) + [0.0] * (lowered.remembered - len(after))
        #: When each trigger fires if its test goes on holding.
        self._timers = [math.inf] * len(after)
        self._ticks, self._rows = [0] * len(periods), [0] * len(lowered.tables)
        #: How many ticks and changes of row there have been.
        self.changes = 0
        for index in range(len(lowered.tables)):
            self._load(index, 0)

    @property
    def due(self) -> list[float]:
        """When each timer runs out, and when each sample is next taken."""
        return [*self._timers, *(n * by for n, by in zip(self._ticks, self._periods, strict=True))]

    def run_timers(self, time: float, holds: Sequence[bool]) -> list[int]:
        """Start or stop each timer, by whether its test `holds`. Returns those that ran out."""
        for index, after in enumerate(self.after):
            running = holds[index] and not self.fired[index]
            self._timers[index] = min(self._timers[index], time + after) if running else math.inf
        return [index for index, due in enumerate(self._timers) if due <= time * (1 + _TOGETHER)]

    def fire(self, triggers: Sequence[int], time: float, values: Sequence[float]) -> None:
        """`values` are those of all that can be held."""
        for index in triggers:
            self.fired[index], self.numbers[index] = True, time
        for at, trigger in self._lowered.latches.items():
            if trigger in triggers:
                self.numbers[len(self.after) + at] = float(values[at])

    def next_sampler(self, time: float) -> int | None:
        """The first that is due. One that reads another comes after it."""
        times = self.due[len(self.after) :]
        return next((n for n, due in enumerate(times) if due <= time * (1 + _TOGETHER)), None)

    def sample(self, sampler: int, values: Sequence[float], tick: bool = True) -> None:
        at = self._lowered.samplers[sampler]
        self.numbers[len(self.after) + at] = float(values[at])
        self._ticks[sampler] += tick
        self.changes += tick

    def change_row(self, table: int, value: float, up: bool) -> bool:
        """Go at least one row on, since `value` may be a little short of it. Returns if it can."""
        points, row = self._lowered.tables[table].points, self._rows[table]
        found = bisect.bisect(points, value)
        new = min(max(found, row + 1), len(points)) if up else max(min(found, row - 1), 0)
        self._load(table, new)
        self.changes += 1
        return new != row

    def _load(self, table: int, row: int) -> None:
        self._rows[table] = row
        for at, column in self._lowered.tables[table].columns.items():
            self.numbers[at] = column[row]
