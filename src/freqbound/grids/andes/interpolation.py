"""Carry what ANDES showed at a few points over to the others, and say how sure that is.

It is a Gaussian process, not over the parameters but over their effects on the rotors' paths. So
parameters that act alike, such as a droop and a battery's size, share the same runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from freqbound.grids.andes.scenario import Floats
from freqbound.grids.parameters import is_multiplier
from freqbound.models.ops import exp, log

#: The variance and the length of each bell in the kernel. The narrow one stands for kinks.
_BELLS = ((0.5, 1.0), (0.03, 0.35))
_NUGGET = 1e-6


@dataclass(frozen=True)
class Range:
    """A sampled parameter's range. Its coordinate runs from −1 to 1."""

    name: str
    low: float
    high: float

    def _warped(self, value: Any) -> Any:
        return log(value) if is_multiplier(self.name) else value

    def coordinate(self, value: Any) -> Any:
        low, high = float(self._warped(self.low)), float(self._warped(self.high))
        return (self._warped(value) - (low + high) / 2) * (2 / (high - low))

    def value(self, coordinate: float) -> float:
        share = (coordinate + 1) / 2
        if is_multiplier(self.name):
            return float(self.low ** (1 - share) * self.high**share)
        return float(self.low * (1 - share) + self.high * share)


def dot(numbers: Floats, values: Sequence[Any]) -> Any:
    return sum(value * number for number, value in zip(numbers.tolist(), values, strict=True))


@dataclass(frozen=True)
class Interpolation:
    """Its methods take the parameters `p` by name, as numbers or as symbols."""

    ranges: list[Range]
    #: (effect, parameter)
    effects: Floats
    #: (run, effect)
    known: Floats

    def place(self, p: Any) -> list[Any]:
        coordinates = [span.coordinate(p[span.name]) for span in self.ranges]
        return [dot(row, coordinates) for row in self.effects]

    def including(self, p: Any) -> Self:
        return replace(self, known=np.vstack([self.known, [self.place(p)]]))

    def _likeness(self, place: Sequence[Any]) -> list[Any]:
        found = []
        for other in self.known:
            gaps = [a - b for a, b in zip(place, other.tolist(), strict=True)]
            apart = sum(gap * gap for gap in gaps)
            bells = sum(exp(apart * (-0.5 / length**2)) * size for size, length in _BELLS)
            found.append(dot(other, place) + bells)
        return found

    @cached_property
    def _whitener(self) -> Floats:
        kernel = np.array([self._likeness(place.tolist()) for place in self.known])
        return np.linalg.inv(np.linalg.cholesky(kernel + _NUGGET * np.eye(len(kernel))))

    def features(self, p: Any) -> list[Any]:
        """One number for each run. What is interpolated is a weighted sum of them."""
        likeness = self._likeness(self.place(p))
        return [dot(row, likeness) for row in self._whitener]

    def weights(self, values: Floats) -> Floats:
        """(…, run): those that give `values`, which is (run, …), at the runs."""
        return np.moveaxis(np.tensordot(self._whitener, values, 1), 0, -1)

    def variance(self, p: Any) -> Any:
        """Zero at a run, and about one at a corner when only the middle has been run."""
        prior = sum(part * part for part in self.place(p)) + sum(size for size, _ in _BELLS)
        return prior - sum(feature * feature for feature in self.features(p))
