"""The paper's own method: the solver on tensors, differentiated by `torch.func.jvp`.

It shares the traced model and the stepping rules with the compiled engine, but none of its
sensitivities or generated code.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from freqbound.arrays import Floats
from freqbound.compiler.interpreter import Interpreter
from freqbound.compiler.statements import Program
from freqbound.errors import ConfigError
from freqbound.symbolic.function import Backend
from freqbound.symbolic.graph import NUMPY
from freqbound.symbolic.spectrum import growing_mode


def _sqrt(value: torch.Tensor) -> torch.Tensor:
    # As in the compiled engine, the slope at zero counts as zero.
    return torch.where(value == 0, value.detach(), torch.where(value == 0, 1.0, value).sqrt())


def _rough_log2(value: torch.Tensor) -> torch.Tensor:
    mantissa, exponent = torch.frexp(value.detach())
    return exponent + (2 * mantissa - 2)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(torch, name) for name in NUMPY if hasattr(torch, name)},
    **{name: getattr(torch, f"logical_{name}") for name in ("and", "or", "not")},
    "sqrt": _sqrt,
    "rough_log2": _rough_log2,
    "pack": lambda *values: torch.stack(torch.broadcast_tensors(*values), dim=-1),
    "dot": lambda row, vector: (vector * row).sum(dim=-1),
    "piece": lambda points, value: torch.bucketize(
        value.detach().contiguous(), points.detach(), right=True
    ).to(value.dtype),
    "entry": lambda column, row: torch.take(column.detach(), row.detach().long()),
    "growing_mode": lambda entries: growing_mode(torch, entries.detach()),
}


def _tensor(values: Any, device: str) -> torch.Tensor:
    try:
        return torch.tensor(np.asarray(values), device=device)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise ConfigError(f"solver.device = {device!r}: {reason}. Use 'cpu'.") from None


def _outputs(
    program: Program, varying: torch.Tensor, uniform: torch.Tensor, directions: int = 0
) -> torch.Tensor:
    """With `directions`, `varying` holds the batch once for each, with that unit tangent."""
    zero = uniform[0] * 0
    spreads = uniform[len(uniform) - directions :, None].detach()

    def gradient_square(value: torch.Tensor) -> torch.Tensor:
        tangent = torch.autograd.forward_ad.unpack_dual(value).tangent if directions else None
        if tangent is None:
            return zero
        scaled = tangent.detach().expand(varying.shape[1]).reshape(directions, -1) * spreads
        return (scaled * scaled).sum(dim=0).repeat(directions) + zero

    def constant(value: float | bool) -> torch.Tensor:
        # Constants get a tangent too: without one, each operation on them is ten times slower.
        tensor = _tensor(value, str(zero.device))
        return tensor if isinstance(value, bool) else tensor + zero

    interpreter = Interpreter(program, Backend(_OPERATIONS, constant), gradient_square)
    outputs = interpreter.run([*varying, *uniform])
    return torch.stack([output.expand(varying.shape[1]) for output in outputs])


def run_forward(
    program: Program, differentiated: int, varying: Floats, uniform: Floats, device: str
) -> Floats:
    """Return the same rows as the compiled kernel."""
    directions, count = varying.shape
    points, shared = _tensor(varying, device), _tensor(uniform, device)
    if not (differentiated and directions):
        return _outputs(program, points, shared).cpu().numpy()
    # The batch is repeated once for each direction, so one solve carries every tangent.
    tangents = _tensor(np.eye(directions).repeat(count, axis=1), device)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*torch.jit.script.*")  # Raised inside torch itself.
        values, changes, *_ = torch.func.jvp(
            lambda points, shared: _outputs(program, points, shared, directions),
            (points.repeat(1, directions), shared),
            (tangents, torch.zeros_like(shared)),
        )
    gradients = changes[:differentiated].reshape(differentiated * directions, count)
    return torch.cat([values[:, :count], gradients]).cpu().numpy()


def run_unrolled(
    program: Program, differentiated: int, varying: Floats, uniform: Floats, device: str
) -> Floats:
    """The same by reverse mode through every recorded step: the paper's baseline."""
    points = _tensor(varying, device).requires_grad_()
    values = _outputs(program, points, _tensor(uniform, device))
    gradients = [
        torch.autograd.grad(row.sum(), points, retain_graph=True)[0]
        for row in values[:differentiated]
    ]
    return torch.cat([values.detach(), *gradients]).cpu().numpy()
