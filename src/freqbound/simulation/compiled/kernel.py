"""Compile a program for this processor, and call it on arrays."""

import ctypes
import functools
import os
import threading

import llvmlite.binding as llvm
import numpy as np

from freqbound.simulation.compiled.cache import cached
from freqbound.simulation.compiled.emitter import emit
from freqbound.simulation.problem import Floats
from freqbound.simulation.program import Program

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, *[ctypes.c_int64] * 2)
_lock = threading.Lock()


def processor() -> tuple[str, str]:
    """The name and features to compile for. FREQBOUND_CPU names one in place of this machine's."""
    name = os.environ.get("FREQBOUND_CPU")
    return (
        (name, "") if name else (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    )


def _machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _lanes(program: Program) -> int:
    """Several vectors in flight hide a division's latency, until registers run out."""
    width = 8 if "+avx512f" in processor()[1] else 4
    return width * (2 if len(program.step) <= 10 else 1)


class Kernel:
    """A compiled program. Calls release the interpreter lock, so threads run in parallel."""

    def __init__(self, program: Program) -> None:
        self.lanes = _lanes(program)
        self.source = emit(program, self.lanes)
        self._rows = len(program.outputs)
        machine = _machine()
        identity = repr((self.source, machine.triple, processor(), llvm.llvm_version_info))
        code = cached(identity, lambda: machine.emit_object(llvm.parse_assembly(self.source)))
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = _SIGNATURE(self._engine.get_function_address("kernel"))

    def assembly(self) -> str:
        return str(_machine().emit_assembly(llvm.parse_assembly(self.source)))

    def __call__(self, varying: Floats, uniform: Floats) -> Floats:
        """(varying input, point), (uniform input,) → (output, point)."""
        count = varying.shape[1]
        stride = max(1, -(-count // self.lanes)) * self.lanes
        padded = np.empty((len(varying), stride))
        padded[:, :count], padded[:, count:] = varying, np.nan
        uniform = np.ascontiguousarray(uniform, np.float64)
        outputs = np.empty((self._rows, stride))
        self._function(padded.ctypes.data, uniform.ctypes.data, outputs.ctypes.data, stride, stride)
        return outputs[:, :count]


@functools.lru_cache(maxsize=64)
def _compile(program: Program, differentiated: int) -> Kernel:
    return Kernel(program.with_tangents(differentiated) if differentiated else program.pruned())


def kernel_for(program: Program, differentiated: int) -> Kernel:
    """The kernel that also gives the gradients of the first `differentiated` outputs."""
    with _lock:
        return _compile(program, differentiated)
