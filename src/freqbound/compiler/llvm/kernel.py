"""Compile a program for this processor, and call it on arrays."""

import ctypes
import functools
import json
from collections.abc import Callable
from dataclasses import asdict

import llvmlite.binding as llvm
import numpy as np

from freqbound.arrays import Floats
from freqbound.compiler.cache import cached, code_digest
from freqbound.compiler.llvm.emitter import Layout, emit
from freqbound.compiler.llvm.processor import processor
from freqbound.compiler.passes import hoisted, pruned
from freqbound.compiler.statements import Block, Call, Program, Statement, flows
from freqbound.compiler.tangents import looped_tangents, unrolled_tangents, without_tangents
from freqbound.symbolic.graph import walk

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)
#: A program with more operations than this, tangents included, is compiled with loops and calls.
MOST_UNROLLED = 30_000
#: All the code that turns a traced model into a kernel.
_PACKAGES = "symbolic", "models", "compiler", "integrator", "simulation"


def _machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _operations(program: Program) -> int:
    """How many there would be with every routine copied to its calls."""

    def size(body: list[Statement]) -> int:
        count = 0
        for statement in body:
            if isinstance(statement, Block):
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
    lanes = (8 if "+avx512f" in processor()[1] else 4) * (2 if size < 600 else 1)
    return emit(hoisted(program, "steady"), lanes, large)


def _module(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module, passes = llvm.parse_assembly(source), llvm.create_new_module_pass_manager()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return module


def assembly(program: Program, differentiated: int) -> str:
    machine = _machine()
    return str(machine.emit_assembly(_module(translate(program, differentiated)[0], machine)))


class Kernel:
    """A compiled program. Calls release the interpreter lock, so threads run in parallel.

    `identity` names what `program` gives, which is called only if the cache lacks the code.
    """

    def __init__(self, identity: str, program: Callable[[], Program], differentiated: int) -> None:
        machine = _machine()

        def build() -> bytes:
            source, layout = translate(program(), differentiated)
            code = machine.emit_object(_module(source, machine))
            return json.dumps(asdict(layout)).encode() + b"\n" + code

        target = machine.triple, processor(), llvm.llvm_version_info, code_digest(*_PACKAGES)
        head, _, code = cached(repr((identity, differentiated, target)), build).partition(b"\n")
        self.layout = Layout(**json.loads(head))
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = _SIGNATURE(self._engine.get_function_address("kernel"))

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
        places = (address + 8 * at for at in (0, rows * stride, inputs * stride, memory))
        self._function(*places, stride, stride, capacity)
        return table[inputs:, :count], block[memory + frame :][:tables]
