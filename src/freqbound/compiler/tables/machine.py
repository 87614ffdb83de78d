"""Load the loops' machine code, and run lists of loops."""

import ctypes
import functools
from collections.abc import Callable, Iterable, Mapping

import llvmlite.binding as llvm
import numpy as np

from freqbound.arrays import Floats
from freqbound.compiler.cache import cached, code_digest
from freqbound.compiler.llvm.processor import processor
from freqbound.compiler.llvm.target import llvm_lock, parsed, target_machine, vector_lanes
from freqbound.compiler.tables.bodies import Bank, Body, Loop, Pass
from freqbound.compiler.tables.derivatives import adjoint, tangent
from freqbound.compiler.tables.emitter import emit, emit_driver

_DRIVER = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4)
_DERIVED: dict[Pass, Callable[[Body], Body]] = {
    Pass.VALUES: lambda body: body,
    Pass.TANGENTS: tangent,
    Pass.ADJOINTS: adjoint,
}
#: Doubles in a cache line.
_LINE = 8


class _Library:
    """The functions that this process has loaded for one processor."""

    def __init__(self, target: tuple[str, str]) -> None:
        self.lanes = vector_lanes()
        self._machine = machine = target_machine()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._target = machine.triple, target, llvm.llvm_version_info
        self._addresses: dict[str, int] = {}
        x86 = machine.triple.startswith("x86_64")
        self.driver = _DRIVER(self._load("driver", lambda: emit_driver("driver", x86)))

    def _load(self, name: str, source: Callable[[], str]) -> int:
        def build() -> bytes:
            return bytes(self._machine.emit_object(parsed(source(), self._machine)))

        with llvm_lock:
            if name not in self._addresses:
                identity = repr((name, self._target, code_digest("symbolic", "compiler")))
                self._engine.add_object_file(llvm.ObjectFileRef.from_data(cached(identity, build)))
                self._engine.finalize_object()
                self._addresses[name] = self._engine.get_function_address(name)
            return self._addresses[name]

    def function(self, body: Body, which: Pass) -> int:
        name = f"{which.name}_{body.digest}"
        return self._addresses.get(name) or self._load(
            name, lambda: emit(name, _DERIVED[which](body), list(body.columns), self.lanes)
        )


_libraries = functools.cache(_Library)


def _library() -> _Library:
    with llvm_lock:
        return _libraries(processor())


def lanes() -> int:
    """How many points are simulated side by side."""
    return _library().lanes


def memory(*shape: int) -> Floats:
    """Zeros of shape (…, slot, lane), in which no slot straddles two cache lines."""
    size = int(np.prod(shape)) * lanes()
    block = np.zeros(size + _LINE)
    first = -(block.ctypes.data // 8) % _LINE
    return block[first : first + size].reshape(*shape, lanes())


def addresses(steps: int, banks: Mapping[Bank, np.ndarray | int]) -> np.ndarray:
    """(step, bank): where each bank lies, from an array of doubles or an address for each step."""
    found = np.zeros((steps, len(Bank)), np.int64)
    for bank, place in banks.items():
        is_memory = isinstance(place, np.ndarray) and place.dtype == float
        found[:, bank] = place.ctypes.data if is_memory else place  # type: ignore[union-attr]
    return found


class Schedule:
    """Loops that run in order. A pass is compiled when it is first asked for.

    That includes loops with no rows, so that a system that has rows for them compiles nothing.
    """

    def __init__(self, loops: Iterable[Loop]) -> None:
        self._library = _library()
        self.loops = list(loops)
        self._tables = [
            (loop.table * np.where([*loop.body.columns.values()], lanes(), 1)).astype(np.int32, "C")
            for loop in self.loops
        ]
        self._calls: dict[Pass, np.ndarray] = {}

    def _of(self, passes: Pass) -> np.ndarray:
        if passes not in self._calls:
            calls = []
            for which in passes:
                pairs = list(zip(self.loops, self._tables, strict=True))
                calls += [
                    (
                        table.ctypes.data,
                        len(table),
                        self._library.function(loop.body, Pass.VALUES if loop.own_rule else which),
                    )
                    for loop, table in (pairs[::-1] if which == Pass.ADJOINTS else pairs)
                    if which in loop.passes
                ]
            self._calls.setdefault(passes, np.array([c for c in calls if c[1]], np.int64))
        return self._calls[passes]

    def run(self, banks: np.ndarray, passes: Pass = Pass.VALUES) -> None:
        """Run once for each row of `banks`, with the interpreter's lock released."""
        calls, banks = self._of(passes), np.ascontiguousarray(banks)
        if len(calls) and len(banks):
            self._library.driver(calls.ctypes.data, len(calls), banks.ctypes.data, len(banks))
