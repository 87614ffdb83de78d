"""The operation `growing_mode`: whether a linear system has a growing mode, and how fast it is.

Its operand packs the rows of A = τJ/2, for a Jacobian J and a short time τ. The Cayley transform
P = (I − A)⁻¹(I + A) is a trapezoidal step of length τ, so it maps growing modes, and only those,
outside the unit circle. Squaring it doubles the time. A trace is the sum of the eigenvalues, so it
can exceed the number of states only if a mode grows, whatever the states' units.

Once such a mode dominates the trace, the result is its |λ|τ/2. If none does, the result is zero.
"""

import math
from typing import Any

#: So many squarings look 2¹⁸ τ ahead. More would tell faster modes apart, at a matrix product each.
SQUARINGS = 18
#: A mode dominates once the trace is this many times the number of states.
DOMINANT = 4.0


def growing_mode(library: Any, entries: Any) -> Any:
    """On (..., entry) arrays of `library`, which is NumPy or torch."""
    size = math.isqrt(entries.shape[-1])
    matrix = entries.reshape(*entries.shape[:-1], size, size)
    identity = library.diag(library.ones_like(entries.reshape(-1)[:size]))

    def trace(square: Any) -> Any:
        return (square * identity).sum(-1).sum(-1)

    # Gauss–Jordan elimination, which unlike the libraries' own cannot raise for one bad point.
    left, inverse = identity - matrix, identity + 0 * matrix
    for k in range(size):
        factors = (left[..., k : k + 1] - identity[:, k : k + 1]) / left[..., k : k + 1, k : k + 1]
        left, inverse = (part - factors * part[..., k : k + 1, :] for part in (left, inverse))
    power = 2 * inverse - identity
    for _ in range(SQUARINGS):
        found = abs(trace(power)) > DOMINANT * size
        power = library.where(found[..., None, None], power, power @ power)
    # (I − A)⁻¹ − I is nearly A for a slow mode, and stays bounded for a stiff one.
    rate, whole = inverse - identity, abs(trace(power))
    first, second = abs(trace(rate @ power)), abs(trace(rate @ (rate @ power)))
    speed = library.maximum(first / whole, library.sqrt(second / whole))
    return library.where(whole > DOMINANT * size, speed, library.zeros_like(speed))
