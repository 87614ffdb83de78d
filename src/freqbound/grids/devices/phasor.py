"""Complex numbers whose parts are being traced."""

import math
from dataclasses import dataclass
from typing import Any

from freqbound.models.ops import arctan, cos, sin, sqrt, where


@dataclass(frozen=True, eq=False)
class Phasor:
    """In a product with a real number, write the phasor first."""

    re: Any
    im: Any = 0.0

    @classmethod
    def at(cls, angle: Any) -> "Phasor":
        """Of length one, at this angle in radians."""
        return cls(cos(angle), sin(angle))

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Any) -> "Phasor":
        if not isinstance(other, Phasor):
            return Phasor(self.re * other, self.im * other)
        return Phasor(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def __truediv__(self, other: Any) -> "Phasor":
        if isinstance(other, Phasor):
            return self * (other.conjugate() / other.square)
        return self * (1 / other)

    def __abs__(self) -> Any:
        return sqrt(self.square)

    def conjugate(self) -> "Phasor":
        return Phasor(self.re, -self.im)

    @property
    def square(self) -> Any:
        """The square of its length."""
        return self.re * self.re + self.im * self.im

    @property
    def angle(self) -> Any:
        """In radians, from −π/2 to 3π/2. The half-angle formula keeps it smooth at ±90°."""
        half = 2 * arctan(self.im / (abs(self) + abs(self.re)))
        return where(self.re >= 0, half, math.pi - half)
