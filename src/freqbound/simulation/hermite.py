"""The cubic through a step's two ends, for finding peaks and crossings between grid points."""

from dataclasses import dataclass

from freqbound.models.graph import Expr, Operand, apply, detach, where


def clamp(value: Expr, low: Operand, high: Operand) -> Expr:
    """Hold `value` between the bounds. NaN becomes `low`."""
    return where(value > low, where(value > high, high, value), low)


@dataclass(frozen=True, eq=False)
class Cubic:
    """c0 + c1·θ + c2·θ² + c3·θ³, for the fraction θ of the step."""

    c0: Expr
    c1: Expr
    c2: Expr
    c3: Expr

    @classmethod
    def through(cls, a: Expr, slope_a: Expr, b: Expr, slope_b: Expr, h: Expr) -> "Cubic":
        rise, left, right = b - a, h * slope_a, h * slope_b
        return cls(a, left, 3 * rise - 2 * left - right, left + right - 2 * rise)

    def __call__(self, theta: Expr) -> Expr:
        return ((self.c3 * theta + self.c2) * theta + self.c1) * theta + self.c0

    def turning_point(self) -> Expr:
        """Where the slope is zero, given that it changes sign within the step.

        The cubic is flat there, so moving the point changes no first derivative: it is detached.
        """
        square = self.c2 * self.c2 - 3 * self.c3 * self.c1
        root = apply("sqrt", where(square > 0, square, 0.0))
        # This form of the quadratic formula survives c3 = 0.
        theta = abs(self.c1) / (root - where(self.c1 < 0, -self.c2, self.c2))
        return detach(clamp(theta, 0.0, 1.0))

    def root(self, low: Expr, high: Expr) -> Expr:
        """Where the cubic falls through zero between `low` and `high`."""
        above, below = self(low), self(high)
        theta = clamp(low + (high - low) * (above / (above - below)), low, high)
        for _ in range(4):
            slope = (3 * self.c3 * theta + 2 * self.c2) * theta + self.c1
            theta = where(slope < 0, clamp(theta - self(theta) / slope, low, high), theta)
        return where(above > 0, theta, low)
