"""LLVM's code generator for the chosen processor."""

import llvmlite.binding as llvm

from freqbound.compiler.llvm.processor import processor
from freqbound.locks import fork_safe_lock

#: llvmlite has a lock of its own, which a forked child must not find held.
llvm_lock = fork_safe_lock()


def target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def parsed(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module, passes = llvm.parse_assembly(source), llvm.create_new_module_pass_manager()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return module


def vector_lanes() -> int:
    """The doubles in one of its vector registers."""
    return 8 if "+avx512f" in processor()[1] else 4
