"""Choose the processor that kernels are compiled for."""

import functools
import os
import subprocess
import sys

import llvmlite.binding as llvm

from freqbound.errors import ConfigError

_TRIAL = """
import sys
import llvmlite.binding as llvm
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(sys.argv[1])
machine.emit_object(llvm.parse_assembly("define void @f() { ret void }"))
"""


def processor() -> tuple[str, str]:
    """The name and features to compile for. FREQBOUND_CPU names one in place of this machine's."""
    return _named(os.environ.get("FREQBOUND_CPU", "").strip().lower())


@functools.cache
def _named(name: str) -> tuple[str, str]:
    host = llvm.get_host_cpu_name()
    if name in ("", "native", "host"):
        return host, llvm.get_host_cpu_features().flatten()
    # LLVM cannot be asked whether it knows a name: it ends the process that uses a wrong one.
    trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL, name], capture_output=True)
    if trial.returncode or b"not a recognized processor" in trial.stderr or name == "help":
        raise ConfigError(
            f"FREQBOUND_CPU = {name!r}: LLVM cannot compile for a processor of that name. Unset "
            f"it, or give `native` or one of LLVM's names, such as this machine's `{host}`."
        )
    return name, ""
