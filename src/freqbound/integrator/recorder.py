"""Write the table `trajectory`: the signals at each multiple of `solver.dt`, and at each event."""

from freqbound.compiler.statements import CAPACITY, TRAJECTORY
from freqbound.integrator.context import DT, INSTANT, Context
from freqbound.integrator.dense import DenseOutput
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.peaks import Windows
from freqbound.models.readings import WINDOW
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import ZERO, Expr, smaller, where


class Recorder:
    """A row holds the time, each output's deviation, and each output's RoCoF."""

    def __init__(self, context: Context, windows: Windows | None) -> None:
        self._context, self._windows = context, windows
        self.rows, self._index, self._latest = context.b.lets([ZERO] * 3)

    def begin(self) -> None:
        with self._context.b.when(self._context.running):
            self._write([ZERO] * len(self._context.system.deviations) if self._windows else None)

    def _write(self, rocofs: list[Expr] | None) -> None:
        b, system = self._context.b, self._context.system
        values = [TIME, *system.deviations, *(rocofs or system.slopes(system.deviations))]
        b.store(TRAJECTORY, self.rows, {str(index): value for index, value in enumerate(values)})
        b.set({self.rows: self.rows + 1, self._latest: TIME})
        self._context.stop(self.rows >= CAPACITY, Outcome.HISTORY_FULL)

    def follow(self, dense: DenseOutput, end: Expr, hit: Expr) -> None:
        context, b, coming = self._context, self._context.b, (self._index + 1) * DT
        on_grid = coming < end + INSTANT
        with b.loop((on_grid | (hit & (self._latest < end - 1000 * INSTANT))) & context.running):
            time = b.let(where(on_grid, coming, end))
            b.set({self._index: self._index + 1}, only=on_grid)
            past = self._past(time - WINDOW) if self._windows else None
            dense.go(smaller((time - context.time) / dense.step.h, 1.0))
            b.put({TIME: time})
            pairs = zip(context.system.deviations, past, strict=True) if past else None
            self._write([(now - then) / WINDOW for now, then in pairs] if pairs else None)

    def _past(self, time: Expr) -> list[Expr]:
        assert self._windows is not None
        b, history, row = self._context.b, self._windows.history, self._windows.rewind(time)
        origin, pace = b.load(history.name, row, ["origin", "pace"])
        return b.lets(piece((time - origin) * pace) for piece in history.pieces(row))
