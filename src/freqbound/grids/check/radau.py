"""One step of three-stage Radau IIA, for M·z' = F(z) with a diagonal M of ones and zeros.

It is of fifth order and L-stable (Hairer and Wanner, Solving ODEs II, IV.8). SciPy's own has no
mass matrix, and eliminating the network would make the Jacobian dense.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from freqbound.arrays import Floats, Indices

#: A step's start and its three stages, as shares of it.
NODES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
#: From the values at the NODES to the cubic's slopes there.
SLOPES = (np.vander(NODES, 3, increasing=True) * [1, 2, 3]) @ _TO_POWERS[1:]
_VALUES, _VECTORS = np.linalg.eig(SLOPES[1:, 1:])
_REAL, _COMPLEX = abs(_VALUES.imag).argmin(), _VALUES.imag.argmax()
_INTO = np.linalg.inv(_VECTORS)
_MOST_ITERATIONS = 8
#: The share of the tolerance that Newton's method may leave.
_LEFT = 0.02
#: Pivots stay on the diagonal, where Newton's method makes up for the digits that this may cost.
_OPTIONS: dict[str, Any] = {"diag_pivot_thresh": 1e-8, "options": {"SymmetricMode": True}}


def cubic(shares: Floats) -> Floats:
    """(share, node): the weights of the cubic through the NODES at these shares of a step."""
    return np.vander(shares, 4, increasing=True) @ _TO_POWERS


class Factors:
    """Factors matrices within one pattern. Finding their order costs most, and is done once."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        dominant = pattern + sparse.diags_array(1 + pattern.sum(axis=0))
        self._order: Indices = np.argsort(
            splu(dominant.tocsc(), "MMD_AT_PLUS_A", **_OPTIONS).perm_c
        )

    def __call__(self, matrix: sparse.csr_array) -> Callable[[Any], Any]:
        order = self._order
        factors = splu(
            matrix[order].tocsc()[:, order], "NATURAL", relax=1, panel_size=1, **_OPTIONS
        )

        def solve(right: Any) -> Any:
            found = np.empty_like(right)
            found[order] = factors.solve(right[order])
            return found

        return solve


class Step:
    """Steps of one length, with one Jacobian."""

    def __init__(
        self, length: float, mass: Floats, jacobian: sparse.csr_array, factor: Factors
    ) -> None:
        self.length, self._mass = length, mass
        self._real, self._complex = (
            factor(sparse.diags_array(value / length * mass, format="csr") - jacobian)
            for value in (_VALUES[_REAL].real, _VALUES[_COMPLEX])
        )

    def solve(
        self, rates: Callable[[Floats], Floats], nodes: Floats, norm: Callable[[Floats], float]
    ) -> int:
        """Correct the stages of `nodes` (node, unknown). Returns the iterations; 0 is failure."""
        before = np.inf
        for iteration in range(1, _MOST_ITERATIONS + 1):
            residual = rates(nodes) - self._mass * (SLOPES[1:] @ (nodes - nodes[0])) / self.length
            real = self._real(_INTO[_REAL].real @ residual)
            pair = self._complex(_INTO[_COMPLEX] @ residual)
            change = (
                _VECTORS[:, _REAL, None].real * real + 2 * (_VECTORS[:, _COMPLEX, None] * pair).real
            )
            nodes[1:] += change
            size = norm(change)
            # A limiter that opens or closes sends one large correction down a chain of signals.
            if not size < (2 if iteration < 4 else 0.9) * before:
                break
            shrinks = size / before if iteration > 1 else 0.5
            if shrinks < 1 and size * shrinks / (1 - shrinks) < _LEFT:
                return iteration
            before = size
        return 0

    def error(self, nodes: Floats, first_rates: Floats) -> Floats:
        """The embedded estimate: how far the cubic's slope at the start is from the true one."""
        return self._real(self._mass * (first_rates - SLOPES[0] @ (nodes - nodes[0]) / self.length))
