"""Criteria and sensitivities of a batch of points."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from freqbound.arrays import Floats, Indices, Mask


@dataclass
class Solution:
    """Arrays whose last axis is the point.

    A channel is one frequency output under one contingency, with the outputs counting fastest.
    A point that is infeasible or was not simulated to the horizon has NaN values and gradients.
    """

    #: (criterion, channel, point)
    values: Floats
    #: (criterion, channel, parameter, point); no parameters if gradients were not asked for.
    gradients: Floats
    #: (channel, point): how fast the deviation grows at the horizon, in Hz/s.
    drift: Floats
    #: Share of the horizon that was survived; negative if infeasible.
    survived: Floats
    #: The contingency that was survived least.
    worst_case: Indices
    #: Bound on the solver's error in the margin; NaN until verified.
    error: Floats
    #: Whether the label, or a value, cannot be vouched for.
    uncertain: Mask
    #: −1 for the configured solver, or the rung of the ladder of tolerances.
    level: Indices
    #: An `Outcome`.
    outcome: NDArray[np.int8]
    #: The adaptive solver's own estimate of `error`, and its `Doubt`.
    estimate: Floats
    doubt: NDArray[np.int8]
    #: (contingency, word, point): the relays that fired, as bits.
    fired: Floats
    #: Why a grid has no answer, as a `Cause`; zero for any other point.
    cause: NDArray[np.int8]
    #: (contingency × relay, point), for a grid: 1 + when it fired, or else how far it was from
    #: that.
    relays: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if self.relays.ndim == 1:
            self.relays = np.zeros((0, len(self.survived)))

    @property
    def infeasible(self) -> Mask:
        return self.survived < 0

    @property
    def failed(self) -> Mask:
        """Infeasible, or not simulated to the horizon."""
        return self.survived < 1

    def ratios(self, limits: Floats) -> Floats:
        """(criterion, channel, point): value / limit."""
        return self.values / limits[:, None, None]

    def margin(self, limits: Floats) -> Floats:
        return self.ratios(limits).max(axis=(0, 1)) - 1

    def worst_gradients(self) -> Floats:
        """(criterion, parameter, point): the gradient of each criterion's largest channel."""
        pairs = zip(self.gradients, self.values, strict=True)
        return np.array([pick(gradients, largest(values)) for gradients, values in pairs])

    def _arrays(self) -> list[Any]:
        return [getattr(self, entry.name) for entry in fields(self)]

    def take(self, rows: Indices) -> Self:
        return type(self)(*(array.take(rows, axis=-1) for array in self._arrays()))

    def put(self, rows: Indices, other: Self) -> None:
        for mine, theirs in zip(self._arrays(), other._arrays(), strict=True):
            mine[..., rows] = theirs

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        columns = zip(*(part._arrays() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in columns))


def pick(array: Floats, index: Indices) -> Floats:
    """(choice, ..., point) → (..., point), with one choice for each point."""
    if len(array) == 1:
        return array[0]
    return np.take_along_axis(array, index.reshape((1,) * (array.ndim - 1) + (-1,)), axis=0)[0]


def largest(array: Floats) -> Indices:
    """`array.argmax(axis=0)`, which NumPy does slowly for few long rows. NaN never wins."""
    index, best = np.zeros(array.shape[1], np.intp), array[0]
    for row in range(1, len(array)):
        index += (array[row] > best) * (row - index)
        best = np.fmax(best, array[row])
    return index
