"""Compile the integrator's programs, each once."""

import functools

from freqbound.compiler.llvm.kernel import Kernel
from freqbound.integrator.loop import Recipe, build_program
from freqbound.locks import fork_safe_lock

_lock = fork_safe_lock()


@functools.lru_cache(maxsize=256)
def _compile(recipe: Recipe, differentiated: int) -> Kernel:
    return Kernel(recipe.identity(), lambda: build_program(recipe), differentiated)


def kernel_for(recipe: Recipe, differentiated: int) -> Kernel:
    """The kernel that also gives the gradients of the first `differentiated` outputs."""
    with _lock:
        return _compile(recipe, differentiated)
