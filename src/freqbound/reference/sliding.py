"""Filippov's solution: how the state moves along jumps that push it back from both sides.

Sliding along k surfaces has 2**k *corners*, one for each choice of sides. The state moves with the
blend of their derivatives that keeps it on every surface. With no sliding there is one corner.
A `motion` has, for each corner, the rates of the switches and then those of the states.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.reference.lowering import UnsolvedError

_MOST_SURFACES = 4


@dataclass(frozen=True)
class Surface:
    """`switch` rises on the first side if `sign` is 1. All of `coincident` lie on the surface."""

    switch: int
    sign: int
    coincident: list[int]


class Surfaces(list[Surface]):
    """Those that the state slides along, oldest first."""

    @property
    def pinned(self) -> list[int]:
        return [switch for surface in self for switch in surface.coincident]

    def add(self, surface: Surface) -> None:
        if len(self) == _MOST_SURFACES:
            raise UnsolvedError(f"it slides along more than {_MOST_SURFACES} jumps at once")
        self.append(surface)

    def trapped_by(self, surface: Surface, motions: list[Floats], size: float) -> bool:
        """Whether the motions before and beyond one more surface both lead towards it."""
        onward, beyond = (
            surface.sign * blend(motion[:, surface.switch], self.shares(motion))
            for motion in motions
        )
        # At a kink the two differ only by rounding, even where the switch just grazes zero.
        return bool(onward > 0 and beyond < -1e-6 * onward and onward - beyond > 1e-9 * size)

    def pushes(self, motion: Floats, shares: list[Any]) -> Floats:
        """Those of every surface, shaped (surface, side, ...)."""
        return np.array([self._pushes(motion, shares, k) for k in range(len(self))])

    def _pushes(self, motion: Floats, shares: list[Any], index: int) -> tuple[Any, Any]:
        """How fast each side of a surface drives the state towards it."""
        surface = self[index]
        first, second = (
            blend(motion[:, surface.switch], [*shares[:index], side, *shares[index + 1 :]])
            for side in (0.0, 1.0)
        )
        return surface.sign * first, -surface.sign * second

    def shares(self, motion: Floats) -> list[Any]:
        """The share of the time spent on the second side of each surface."""
        shares: list[Any] = [0.5] * len(self)
        for _ in range(200 if len(shares) > 1 else 1):
            old = list(shares)
            for index in range(len(shares)):
                first, second = self._pushes(motion, shares, index)
                shares[index] = first / (first + second)
            if len(shares) < 2 or not any(
                np.any(abs(a - b) > 1e-14) for a, b in zip(old, shares, strict=True)
            ):
                break
        return shares


def blend(corners: Floats, shares: list[Any]) -> Any:
    for share in reversed(shares):
        half = len(corners) // 2
        corners = corners[:half] + share * (corners[half:] - corners[:half])
    return corners[0]


def coincident_with(
    switch: int, near: Mask, gaps: Callable[[list[float]], Floats], centre: Floats
) -> tuple[list[int], Mask]:
    """Those of `near` whose normal at `centre` is parallel to that of `switch`, and which of them
    point the same way.
    """
    moves = np.random.default_rng(0).normal(0, 1e-7, (3, len(centre))) * (abs(centre) + 1e-3)
    normals = np.array([gaps((centre + m).tolist()) - gaps((centre - m).tolist()) for m in moves])
    normals /= np.linalg.norm(normals, axis=0)
    cosines = normals[:, switch] @ normals
    cosines[switch] = 1
    coincident = np.flatnonzero(near & (abs(cosines) > 1 - 1e-10))
    return coincident.tolist(), cosines[coincident] > 0
