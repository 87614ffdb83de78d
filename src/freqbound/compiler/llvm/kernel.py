"""Compile a program for this processor, and call it on arrays."""

import ctypes
import functools
import json
import sys
from collections.abc import Callable
from dataclasses import asdict

import llvmlite.binding as llvm
import numpy as np

from freqbound.arrays import Floats
from freqbound.compiler.cache import cached, code_digest
from freqbound.compiler.cancel import Workers, check, result
from freqbound.compiler.llvm.emitter import Layout, emit
from freqbound.compiler.llvm.processor import processor
from freqbound.compiler.llvm.target import llvm_lock, parsed, target_machine, vector_lanes
from freqbound.compiler.passes import hoisted, pruned
from freqbound.compiler.statements import Branch, Call, Program, Statement, flows
from freqbound.compiler.tangents import looped_tangents, unrolled_tangents, without_tangents
from freqbound.symbolic.graph import walk

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5, *[ctypes.c_int64] * 4)
#: Runs the kernel on one vector of points after another from `first`, and returns where it
#: stopped: at the end, or when the clock's second changes, so that Python can see to Ctrl-C.
_FOR_A_SECOND = """
define i64 @for_a_second(ptr %clock, ptr %varying, ptr %uniform, ptr %outputs, ptr %memory,
                         i64 %stride, i64 %lanes, i64 %capacity, i64 %first) nounwind {
entry:
  %began = call i64 %clock(ptr null)
  br label %vector
vector:
  %at = phi i64 [%first, %entry], [%next, %vector]
  %from = getelementptr double, ptr %varying, i64 %at
  %to = getelementptr double, ptr %outputs, i64 %at
  call void @kernel(ptr %from, ptr %uniform, ptr %to, ptr %memory, i64 %stride, i64 %lanes,
                    i64 %capacity)
  %next = add i64 %at, %lanes
  %now = call i64 %clock(ptr null)
  %early = icmp eq i64 %now, %began
  %unfinished = icmp slt i64 %next, %stride
  %again = and i1 %early, %unfinished
  br i1 %again, label %vector, label %done
done:
  ret i64 %next
}
"""
#: C's `time`, which every system has, and which takes a few nanoseconds.
_time = ctypes.CDLL("msvcrt")["_time64"] if sys.platform == "win32" else ctypes.CDLL(None)["time"]
_CLOCK = ctypes.cast(_time, ctypes.c_void_p).value
#: LLVM takes about a second over this many characters, and cannot be interrupted.
_LONG_SOURCE = 500_000
#: A program with more operations than this, tangents included, is compiled with loops and calls.
MOST_UNROLLED = 30_000
#: All the code that turns a traced model into a kernel.
_PACKAGES = "symbolic", "models", "compiler", "integrator", "simulation"


def _operations(program: Program) -> int:
    """How many there would be with every routine copied to its calls."""

    def size(body: list[Statement]) -> int:
        count = 0
        for statement in body:
            if isinstance(statement, Branch):
                count += size(statement.body)
            elif isinstance(statement, Call):
                count += 0 if statement.routine in program.apart else routine(statement.routine)
            else:
                count += sum(len(node.args) > 0 for node in walk(v for _, v in flows(statement)))
        return count

    @functools.cache
    def routine(name: str) -> int:
        return size(program.routines[name])

    return size(program.body)


def translate(program: Program, differentiated: int) -> tuple[str, Layout]:
    """LLVM's text for a program that also gives the first `differentiated` outputs' gradients."""
    program = pruned(program if differentiated else without_tangents(program))
    directions = len(program.varying) if differentiated else 0
    size = _operations(program) * (1 + directions)
    large = size > MOST_UNROLLED
    if directions and large:
        program = pruned(looped_tangents(hoisted(program, "given"), differentiated))
    elif directions:
        program = pruned(unrolled_tangents(program, differentiated))
    # Several vectors in flight hide a division's latency, until registers run out.
    lanes = vector_lanes() * (2 if size < 600 else 1)
    return emit(hoisted(program, "steady"), lanes, large)


def _object_code(source: str) -> bytes:
    with llvm_lock:
        machine = target_machine()
        return bytes(machine.emit_object(parsed(source + _FOR_A_SECOND, machine)))


def library_digest() -> str:
    """Part of every kernel's key in the cache."""
    return code_digest(*_PACKAGES)


def assembly(program: Program, differentiated: int) -> str:
    machine = target_machine()
    return str(machine.emit_assembly(parsed(translate(program, differentiated)[0], machine)))


class Kernel:
    """A compiled program. Calls release the interpreter lock, so threads run in parallel.

    `identity` names what `program` gives, which is called only if the cache lacks the code.
    """

    def __init__(self, identity: str, program: Callable[[], Program], differentiated: int) -> None:
        def build() -> bytes:
            source, layout = translate(program(), differentiated)
            if len(source) < _LONG_SOURCE:
                code = _object_code(source)
            else:
                with Workers(1) as worker:
                    code = result(worker.submit(_object_code, source))
            return json.dumps(asdict(layout)).encode() + b"\n" + code

        with llvm_lock:
            machine = target_machine()
            target = machine.triple, processor(), llvm.llvm_version_info, library_digest()
        head, _, code = cached(repr((identity, differentiated, target)), build).partition(b"\n")
        self.layout = Layout(**json.loads(head))
        with llvm_lock:
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self._function = _SIGNATURE(self._engine.get_function_address("for_a_second"))

    def __call__(self, varying: Floats, uniform: Floats, capacity: int) -> tuple[Floats, Floats]:
        """(varying input, point), (uniform input,) → (output, point), and the lanes' tables."""
        layout, (inputs, count) = self.layout, varying.shape
        stride = max(1, -(-count // layout.lanes)) * layout.lanes
        frame, tables = layout.lanes * layout.frame, layout.lanes * layout.width * (capacity + 1)
        # One block for all, since asking for an array's address costs as much as a solve.
        rows = inputs + layout.outputs
        block = np.empty(rows * stride + len(uniform) + 16 + frame + tables)
        address, after = block.ctypes.data, rows * stride + len(uniform)
        memory = after + (-(address // 8 + after)) % 16
        table = block[: rows * stride].reshape(rows, stride)
        table[:inputs, :count], table[:inputs, count:] = varying, np.nan
        block[rows * stride : after], block[after:] = uniform, 0
        places = [address + 8 * at for at in (0, rows * stride, inputs * stride, memory)]
        done = 0
        while done < stride:
            check()
            done = self._function(_CLOCK, *places, stride, layout.lanes, capacity, done)
        return table[inputs:, :count], block[memory + frame :][:tables]
