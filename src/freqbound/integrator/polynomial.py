"""What a signal does within a step, as a polynomial in the fraction θ of that step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from freqbound.symbolic.graph import ONE, ZERO, Expr, Operand, clamp, lift, total, where

#: Where a signal is sampled, if its slopes are not at hand.
NODES = (0.0, 0.15, 0.5, 0.85, 1.0)
_FROM_SAMPLES = np.linalg.inv(np.vander(NODES[1:], 5, increasing=True)[:, 1:])
#: A search looks at so many parts of the step first.
PARTS = 8


@dataclass(frozen=True, eq=False)
class Polynomial:
    """`terms` are the coefficients of 1, θ, θ², ..."""

    terms: list[Expr]

    @classmethod
    def hermite(cls, a: Expr, left: Expr, middle: Expr, right: Expr, b: Expr) -> "Polynomial":
        """From the values at 0, ½ and 1, and the slopes by θ at the two ends."""
        rise = b - a
        bulge = 16 * (middle - a) - 8 * rise - 2 * (left - right)
        square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
        return cls([a, left, square + bulge, cube - 2 * bulge, bulge])

    @classmethod
    def through(cls, samples: list[Expr]) -> "Polynomial":
        """From the values at NODES. A constant signal stays exactly constant."""
        rises = [sample - samples[0] for sample in samples[1:]]
        rows = _FROM_SAMPLES.tolist()
        return cls(
            [samples[0], *(total(r * by for r, by in zip(rises, row, strict=True)) for row in rows)]
        )

    def __call__(self, theta: Operand) -> Expr:
        value = self.terms[-1]
        for term in reversed(self.terms[:-1]):
            value = value * theta + term
        return value

    def padded(self, count: int) -> list[Expr]:
        return [*self.terms, *[ZERO] * (count - len(self.terms))]

    def part(self, start: Expr, length: Expr) -> "Polynomial":
        """The stretch from `start` to `start` + `length`, as a polynomial of its own."""
        terms, power = list(self.terms), ONE
        for first in range(len(terms)):
            for index in range(len(terms) - 2, first - 1, -1):
                terms[index] = terms[index] + start * terms[index + 1]
            terms[first], power = terms[first] * power, power * length
        return Polynomial(terms)

    @property
    def slope(self) -> "Polynomial":
        return Polynomial([term * power for power, term in enumerate(self.terms) if power])

    def summit(self, upto: Expr, height: Callable[[Expr], Expr]) -> Expr:
        """Where `height` of the value is greatest, for θ up to `upto`."""
        part = upto * (1 / PARTS)
        best, top = lift(0.0), height(self.terms[0])
        for index in range(1, PARTS + 1):
            value = height(self(part * index))
            best, top = where(value >= top, part * index, best), where(value >= top, value, top)
        low, high = clamp(best - part, 0.0, upto), clamp(best + part, 0.0, upto)
        theta, slope = best, self.slope
        for _ in range(3):
            bend = slope.slope(theta)
            theta = clamp(theta - slope(theta) / where(abs(bend) > 0, bend, 1.0), low, high)
        return where(height(self(theta)) >= top - 1e-15 * abs(top), theta, best)
