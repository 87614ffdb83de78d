"""SOAP (Vyas et al., 2024): Adam, turned to the principal axes of each matrix's gradients.

The totals that the unit network reads rise and fall together, so its loss has narrow valleys that
lie across the weights' own axes. Plain Adam crawls along those.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from freqbound.constraint.units.inputs import Array

#: The decays of the gradient's mean, and of its squares.
_MEAN_DECAY, _SQUARE_DECAY = 0.95, 0.98
#: The axes are found again after so many steps, and after each of the first few.
_REFRESH, _FIRST_STEPS = 20, 5
#: A side longer than this keeps its own axes, since finding others would cost more than it gains.
_LONGEST_SIDE = 64


class _Axes:
    """The principal axes of a matrix's columns."""

    def __init__(self, length: int) -> None:
        self._moments = np.zeros((length, length), "f")
        self.basis: Array = np.eye(length, dtype="f")

    def watch(self, gradient: Array, refresh: bool) -> None:
        self._moments *= _SQUARE_DECAY
        self._moments += gradient @ gradient.T
        if refresh:
            self.basis = np.linalg.eigh(self._moments)[1]


class Soap:
    """Turns each gradient into a step whose entries are about 1."""

    def __init__(self, size: int, split: Callable[[Array], Iterable[Array]]) -> None:
        """`split` gives views of the matrices in a vector of weights."""
        self._steps, self._square = 0, np.zeros(size, "f")
        # Each of these holds the gradient and its mean.
        self._plain, self._turned = np.zeros((2, 2, size), "f")
        self._sides: list[tuple[_Axes, Array, Array, Array]] = []
        for views in zip(*map(split, (self._plain[0], *self._turned)), strict=True):
            matrices = [view.reshape(-1, view.shape[-1]) for view in views]
            for plain, gradient, mean in (matrices, [matrix.T for matrix in matrices]):
                if 1 < len(plain) <= _LONGEST_SIDE:
                    self._sides.append((_Axes(len(plain)), plain, gradient, mean))

    def step(self, gradient: Array) -> Array:
        """The result is overwritten by the next."""
        self._steps = steps = self._steps + 1
        self._plain[0] = gradient
        self._plain[1] += (1 - _MEAN_DECAY) * (gradient - self._plain[1])
        self._turned[:] = self._plain
        for axes, plain, turned, mean in self._sides:
            axes.watch(plain, steps <= _FIRST_STEPS or steps % _REFRESH == 0)
            turned[:], mean[:] = axes.basis.T @ turned, axes.basis.T @ mean
        turned, step = self._turned
        self._square += (1 - _SQUARE_DECAY) * (turned * turned - self._square)
        step /= np.sqrt(self._square) + 1e-6
        for axes, _, _, mean in self._sides:
            mean[:] = axes.basis @ mean
        step *= math.sqrt(1 - _SQUARE_DECAY**steps) / (1 - _MEAN_DECAY**steps)
        return step
