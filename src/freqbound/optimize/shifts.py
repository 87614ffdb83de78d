"""Correct a learned constraint, hour by hour, by what the simulation found at a solution."""

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint.network import LearnedConstraint
from freqbound.optimize.hours import Hours

#: How far inside a limit a correction aims. It must exceed the solver's tolerances.
_AIM = 1e-5
#: Room below a limit that is not worth another solve.
_CLOSE_ENOUGH = 5e-5
#: The most that a first tightening takes. A wild point says little about the boundary.
_FIRST_STEP = 0.02
#: An output this close to its limit may be what keeps one more unit running.
_NEAR = 0.1


class Shifts:
    """Moves `shift`, which adds to each output. Arrays are (hour, output)."""

    def __init__(self, hours: Hours, learned: LearnedConstraint, rows: Indices) -> None:
        self.highs, self.learned, self.rows = hours.highs, learned, rows
        self.shift, self.failures = np.zeros(rows.shape), np.zeros((len(rows), 1))
        #: The shift at which each output last let an unstable point through.
        self.refuted = np.full(rows.shape, -np.inf)
        #: The shift at which each output last bound at a stable point.
        self.confirmed = np.full(rows.shape, -np.inf)
        for hour, output in np.argwhere(rows >= 0):
            self.highs.lp.changeCoeff(int(rows[hour, output]), int(hours.slack[hour]), -1.0)

    def move(self, shift: Floats) -> bool:
        """Returns whether that is a change that the solver could notice."""
        changed = (shift != self.shift) & (self.rows >= 0)
        self.highs.set_row_high(self.rows[changed], -shift[changed])
        noticed = bool((abs(shift - self.shift)[changed] > 1e-6).any())
        self.shift = shift
        return noticed

    def tighten(self, points: Floats, margins: Floats, unsafe: Mask) -> bool:
        """Shut out the solution, by as much as it broke each limit; by more if this recurs."""
        outputs, unsafe = self.learned.margins(points), unsafe[:, None]
        step = np.clip(margins, 0, _FIRST_STEP) * (1 + 2**self.failures) / 2 + _AIM
        # Between a refuted and a confirmed shift, bisect: a growing step would overshoot both.
        half_way = (self.shift + self.confirmed) / 2
        needed = np.minimum(step - outputs, np.where(half_way + outputs > _AIM, half_way, np.inf))
        self.refuted = np.where(unsafe & (margins > 0), self.shift, self.refuted)
        self.failures = np.minimum(self.failures + unsafe, 10)
        wanted = unsafe & (margins > -_AIM)
        return self.move(np.where(wanted, np.maximum(needed, self.shift), self.shift))

    def loosen(self, points: Floats, margins: Floats, stable: Mask, spare: float) -> bool:
        """Give back the room that the simulation shows under a binding output, if there is any.

        So too under one that is only near its limit, if it is too high by more than `spare`.
        """
        outputs = self.learned.margins(points)
        loose = stable[:, None] & (outputs + self.shift > -_AIM) & (margins < -_CLOSE_ENOUGH)
        self.confirmed = np.where(loose, self.shift, self.confirmed)
        held = outputs + self.shift
        loose |= stable[:, None] & (held > -_NEAR) & (held - margins > spare)
        wanted = margins - outputs + _AIM
        # The optimum moves as the shift does, so going straight back could cycle: go half way.
        wanted = np.where(wanted > self.refuted, wanted, (self.shift + self.refuted) / 2)
        return self.move(np.where(loose, wanted, self.shift))

    def admit(self, points: Floats, stable: Mask) -> bool:
        """Let in the `stable` hours' points, whatever was refuted elsewhere."""
        most = np.minimum(self.shift, -self.learned.margins(points) - _AIM)
        return self.move(np.where(stable[:, None], most, self.shift))
