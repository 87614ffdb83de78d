"""Correct a learned constraint, hour by hour, by what the simulation found at a solution.

The correction is a *back-off*: an amount added to an output, to keep the solver further inside.
"""

import numpy as np
from scipy.sparse import csr_array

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
#: A change in a back-off that is ten times the solver's tolerance on a row.
_NOTICEABLE = 1e-6
#: An hour's steps double with each failure, this many times at most.
_MOST_DOUBLINGS = 10


class Backoffs:
    """Moves `amounts`, which add to the outputs. Arrays are (hour, output)."""

    def __init__(self, hours: Hours, learned: LearnedConstraint, rows: Indices) -> None:
        self.master, self.learned, self.rows = hours.master, learned, rows.copy()
        self.amounts, self.failures = np.zeros(rows.shape), np.zeros((len(rows), 1))
        #: The back-off at which each output last let an unstable point through.
        self.refuted = np.full(rows.shape, -np.inf)
        #: The back-off at which each output last bound at a stable point.
        self.confirmed = np.full(rows.shape, -np.inf)
        # Each row gives way to a copy that has the hour's slack in it.
        master, active = self.master, rows >= 0
        matrix, count = master.form.matrix[rows[active]], int(active.sum())
        matrix.resize(count, len(master.low))
        places = np.arange(count), hours.slack[np.nonzero(active)[0]]
        matrix = matrix - csr_array((np.ones(count), places), matrix.shape)
        self.rows[active] = master.add_rows(matrix, np.full(count, -np.inf), np.zeros(count))
        master.set_row_high(rows[active], np.inf)

    def move(self, amounts: Floats) -> bool:
        """Returns whether that is a change that the solver could notice."""
        changed = (amounts != self.amounts) & (self.rows >= 0)
        self.master.set_row_high(self.rows[changed], -amounts[changed])
        noticed = bool((abs(amounts - self.amounts)[changed] > _NOTICEABLE).any())
        self.amounts = amounts
        return noticed

    def tighten(self, points: Floats, margins: Floats, unsafe: Mask) -> bool:
        """Cut off the solution, by as much as it broke each limit; by more if this recurs."""
        outputs, unsafe = self.learned.margins(points), unsafe[:, None]
        step = np.clip(margins, 0, _FIRST_STEP) * (1 + 2**self.failures) / 2 + _AIM
        # Between a refuted and a confirmed back-off, bisect: a growing step would overshoot both.
        half_way = (self.amounts + self.confirmed) / 2
        needed = np.minimum(step - outputs, np.where(half_way + outputs > _AIM, half_way, np.inf))
        self.refuted = np.where(unsafe & (margins > 0), self.amounts, self.refuted)
        self.failures = np.minimum(self.failures + unsafe, _MOST_DOUBLINGS)
        wanted = unsafe & (margins > -_AIM)
        return self.move(np.where(wanted, np.maximum(needed, self.amounts), self.amounts))

    def loosen(self, points: Floats, margins: Floats, stable: Mask, spare: float) -> bool:
        """Give back the room that the simulation shows under a binding output, if there is any.

        An output that is only near its limit is loosened too, if it is more than `spare` too high.
        """
        outputs = self.learned.margins(points)
        loose = stable[:, None] & (outputs + self.amounts > -_AIM) & (margins < -_CLOSE_ENOUGH)
        self.confirmed = np.where(loose, self.amounts, self.confirmed)
        held = outputs + self.amounts
        loose |= stable[:, None] & (held > -_NEAR) & (held - margins > spare)
        wanted = margins - outputs + _AIM
        # The optimum moves as the back-off does, so going straight back could cycle: go half way.
        wanted = np.where(wanted > self.refuted, wanted, (self.amounts + self.refuted) / 2)
        return self.move(np.where(loose, wanted, self.amounts))

    def admit(self, points: Floats, stable: Mask) -> bool:
        """Let in the `stable` hours' points, whatever was refuted elsewhere."""
        most = np.minimum(self.amounts, -self.learned.margins(points) - _AIM)
        return self.move(np.where(stable[:, None], most, self.amounts))

    def prices(self, duals: Floats, links: Indices) -> Floats:
        """(hour, input): what one more unit would save. NaN for an input that is a number."""
        form, half = self.master.form, np.ptp(self.learned.bounds, axis=1) / 2
        # A link's one hidden column is the input, scaled to lie between −1 and 1.
        weights = (form.matrix[links.ravel().clip(0)] @ form.hidden).reshape(links.shape)
        return np.where(links >= 0, -duals[links] * weights / half, np.nan)
