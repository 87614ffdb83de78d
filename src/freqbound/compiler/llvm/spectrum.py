"""`growing_mode` as loops over dense matrices. symbolic/spectrum.py explains the method."""

import math
from typing import TYPE_CHECKING

from freqbound.symbolic.spectrum import DOMINANT, SQUARINGS

if TYPE_CHECKING:
    from freqbound.compiler.llvm.expressions import Writer

#: Sums that run side by side in a product, enough to hide an addition's latency.
_SUMS = 4


class Spectrum:
    """Works on three matrices in the writer's room."""

    def __init__(self, writer: "Writer", entries: list[str]) -> None:
        self._w, self._entries, self._size = writer, entries, math.isqrt(len(entries))
        self._number, self._zero = writer.module.number, writer.splat(0.0)
        writer.module.room = max(writer.module.room, 3 * len(entries))

    def _place(self, matrix: int, row: int | str, column: int | str) -> str:
        kind = f"[{self._size} x [{self._size} x {self._number}]]"
        indices = f"i64 {matrix}, i64 {row}, i64 {column}"
        return self._w.emit(f"getelementptr {kind}, ptr %room, {indices}")

    def _load(self, matrix: int, row: int | str, column: int | str) -> str:
        return self._w.fresh(f"load {self._number}, ptr {self._place(matrix, row, column)}")

    def _store(self, matrix: int, row: int | str, column: int | str, value: str) -> None:
        self._w.lines.append(
            f"store {self._number} {value}, ptr {self._place(matrix, row, column)}"
        )

    def _do(self, op: str, a: str, b: str) -> str:
        return self._w.emit(f"{op} {self._number} {a}, {b}")

    def _select(self, test: str, a: str, b: str) -> str:
        mask, number = self._w.module.mask, self._number
        return self._w.emit(f"select {mask} {test}, {number} {a}, {number} {b}")

    def _identity(self, row: str, column: str) -> str:
        same, one = self._w.emit(f"icmp eq i64 {row}, {column}"), self._w.splat(1.0)
        return self._w.emit(f"select i1 {same}, {self._number} {one}, {self._number} {self._zero}")

    def _trace_size(self, matrix: int) -> str:
        sums = [self._zero]
        with self._w.counting(self._size, sums) as i:
            sums[0] = self._do("fadd", sums[0], self._load(matrix, i, i))
        return self._w.call("fabs", sums)

    def _multiply(self, target: int, left: int, right: int) -> None:
        w = self._w
        with w.counting(self._size) as i, w.counting(self._size) as j:
            sums = [self._zero] * min(_SUMS, 1 + self._size // (2 * _SUMS))
            for k in range(self._size):
                factors, at = [self._load(left, i, k), self._load(right, k, j)], k % len(sums)
                sums[at] = w.call("fmuladd", [*factors, sums[at]])
            for more in sums[1:]:
                sums[0] = self._do("fadd", sums[0], more)
            self._store(target, i, j, sums[0])

    def _invert(self, target: int, source: int, spare: int) -> None:
        """Gauss–Jordan elimination, which turns `source` into the identity that `target` was."""
        w = self._w
        with w.counting(self._size) as k:
            pivot = self._do("fdiv", w.splat(1.0), self._load(source, k, k))
            with w.counting(self._size) as i:
                excess = self._do("fsub", self._identity(i, k), self._load(source, i, k))
                self._store(spare, 0, i, self._do("fmul", excess, pivot))
            with w.counting(self._size) as j:
                rows = {matrix: self._load(matrix, k, j) for matrix in (source, target)}
                with w.counting(self._size) as i:
                    factor = self._load(spare, 0, i)
                    for matrix, row in rows.items():
                        new = w.call("fmuladd", [factor, row, self._load(matrix, i, j)])
                        self._store(matrix, i, j, new)

    def growing_mode(self) -> str:
        w, size, (power, rate, spare) = self._w, self._size, range(3)
        with w.counting(size) as i, w.counting(size) as j:
            self._store(power, i, j, self._identity(i, j))
            self._store(rate, i, j, self._identity(i, j))
        for index, entry in enumerate(self._entries):
            if entry != self._zero:
                row, column = divmod(index, size)
                self._store(power, row, column, self._do("fsub", w.splat(row == column), entry))
        self._invert(rate, power, spare)
        with w.counting(size) as i, w.counting(size) as j:
            inverse = self._load(rate, i, j)
            less = self._do("fsub", inverse, self._identity(i, j))
            self._store(rate, i, j, less)
            self._store(power, i, j, self._do("fadd", inverse, less))
        dominant = w.splat(DOMINANT * size)
        with w.counting(SQUARINGS):
            found = self._do("fcmp ogt", self._trace_size(power), dominant)
            self._multiply(spare, power, power)
            with w.counting(size) as i, w.counting(size) as j:
                new = self._load(spare, i, j)
                # Modes that have died away would go on to denormal numbers, which are slow.
                tiny = self._do("fcmp olt", w.call("fabs", [new]), w.splat(1e-100))
                new = self._select(tiny, self._zero, new)
                self._store(power, i, j, self._select(found, self._load(power, i, j), new))
        whole = self._trace_size(power)
        self._multiply(spare, rate, power)
        first = self._do("fdiv", self._trace_size(spare), whole)
        self._multiply(power, rate, spare)
        second = w.call("sqrt", [self._do("fdiv", self._trace_size(power), whole)])
        speed = self._select(self._do("fcmp ogt", first, second), first, second)
        return self._select(self._do("fcmp ogt", whole, dominant), speed, self._zero)
