"""A batch of SciPy's steps: which of them is too long, and where its first event is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.arrays import Floats
from freqbound.reference import curves
from freqbound.reference.switches import NOISE

#: How far one step may move asinh of a steep function's argument, and a periodic one's argument.
_STEEP, _PHASE = 2.5, 4.0


@dataclass
class Steps:
    """Steps, each with its interpolant, and their signals as (row, step, term or node)."""

    edges: Floats
    paths: list[Any]
    slacks: Floats
    #: (row, step)
    sizes: Floats
    #: The outputs, their rates, and the values to be delayed.
    kept: Floats
    arguments: Floats

    def too_long(self, kept_sizes: Floats, steep_rows: int, noise: float, shortest: float) -> int:
        """The first step that its signals show to be too long, or else the number of steps."""
        sizes = np.maximum(abs(self.kept).max(axis=2), kept_sizes[:, None])
        tails = abs(np.concatenate([self.slacks, self.kept])[..., -2:]).max(axis=2)
        rough = tails > noise * np.concatenate([self.sizes, sizes]) + 1e-12
        long = rough.any(axis=0) | np.isnan(self.kept).any(axis=(0, 2))
        if len(self.arguments):
            steep, phases = self.arguments[:steep_rows], self.arguments[steep_rows:]
            long |= (np.ptp(np.arcsinh(steep), axis=2) > _STEEP).any(axis=0)
            long |= (np.ptp(phases, axis=2) > _PHASE).any(axis=0)
        long &= np.diff(self.edges) > shortest
        return int(long.argmax()) if long.any() else len(long)

    def first_event(
        self, instant: float, is_clocked: Callable[[int], bool]
    ) -> tuple[int, float, int, Floats] | None:
        """Its step, its time, its slack, and the size of every slack in that step."""
        depths = NOISE * self.sizes + 1e-30
        lifted = self.slacks.copy()
        lifted[..., 0] += depths
        near = curves.may_reach_zero(lifted)
        for step in np.flatnonzero(near.any(axis=0)):
            start, width = self.edges[step], self.edges[step + 1] - self.edges[step]
            found = []
            for row in np.flatnonzero(near[:, step]).tolist():
                position = curves.first_fall(self.slacks[row, step], depths[row, step])
                if position is not None:
                    found.append((float(start + width * (position + 1) / 2), row))
            if found:
                # Of events at one moment, those set by the clock come first, as they are certain.
                soon = min(found)[0] + 100 * instant
                time, row = min(found, key=lambda e: (e[0] > soon or not is_clocked(e[1]), e))
                return int(step), time, row, self.sizes[:, step]
        return None
