"""The shortest redispatch that should take one point to the target.

Outputs move first. Units start or stop only where the running ones fall short.
"""

from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.least_norm import LeastNorm, least_norm
from freqbound.sampling.trip_model import Constraints, Surroundings

#: A step that leaves less than this share of the gap is enough.
_ENOUGH = 0.02
#: From below, so many of the nearest constraints are tried in full.
_TRIED = 3
#: Beyond this many spreads, a linear prediction is not worth following.
_FAR = 1e3
#: Rounds of starting and stopping units in one step.
_MOST_ROUNDS = 8
#: An island's balance is met within this share of its row's length.
_BALANCED = 1e-4


@dataclass
class Redispatch:
    #: By variable, in spreads.
    step: Floats
    #: The share of the gap that it should leave.
    left: float


class _Programme:
    """Constraints that must all be met, as rows · step ≥ needs, and the balance of power."""

    def __init__(self, here: Surroundings, box: Floats, rows: Floats, needs: Floats) -> None:
        self._here, self._box, self._islands = here, box, len(here.balance)
        lengths = np.maximum(np.linalg.norm(here.balance, axis=1, keepdims=True), 1e-9)
        self._rows = np.concatenate([here.balance / lengths, rows])
        self._needs = np.concatenate([np.zeros(self._islands), needs])
        variables = here.variables
        switched = (variables.mw >= 0) & (variables.on >= 0) & variables.whole[variables.on]
        #: The `mw_` and the `on_` of the units that have both, and whether each runs.
        self._mw, self._on = variables.mw[switched], variables.on[switched]
        self._runs = here.on[switched] > 0
        self._idle = variables.mw[(variables.mw >= 0) & (here.on == 0) & ~switched]

    def solve(self, counts: Floats, reach: float = np.inf) -> tuple[LeastNorm, float]:
        """With these changes in the whole numbers. Returns the share of the gap left, too."""
        variables, box = self._here.variables, self._box.copy()
        # A seed beyond its bounds has to come inside them, however far that is.
        box = np.clip(box, np.minimum(box[1], -reach), np.maximum(box[0], reach))
        box[:, variables.whole] = (counts / variables.spread)[variables.whole]
        box[:, self._mw[self._runs + counts[self._on] <= 0]] = box[:, self._idle] = 0
        found = least_norm(self._rows, self._needs, self._islands, box)
        if abs(found.shortfall[: self._islands]).max() > _BALANCED:
            return found, np.inf
        return found, found.shortfall[self._islands :].max() / max(self._needs.max(), 1e-12)

    def _gains(self, found: LeastNorm) -> tuple[Floats, Floats]:
        """By the multipliers: how much of the shortfall one more or one fewer of each makes up."""
        variables, weights = self._here.variables, found.multipliers[self._islands :]
        prices = (
            found.multipliers @ self._rows / max(weights @ found.shortfall[self._islands :], 1e-300)
        )
        gains = np.array([-prices, prices]) / variables.spread
        # A unit that starts brings its range with it, and one that stops takes back its move.
        gains[1, self._on] += (prices[self._mw] * self._box[:, self._mw]).max(axis=0) * ~self._runs
        gains[0, self._on] -= prices[self._mw] * found.vector[self._mw]
        room = self._box * variables.spread * [[-1], [1]] > 0.5
        gains = np.where(room & variables.whole, gains, -np.inf)
        return gains.max(axis=0), 2.0 * gains.argmax(axis=0) - 1

    def with_commitment(self, found: LeastNorm, left: float, barred: Mask) -> Redispatch:
        """Change whole numbers, those that gain most first, for as long as that helps."""
        counts, barred, at_once = np.zeros(len(barred)), barred.copy(), len(barred)
        for _ in range(_MOST_ROUNDS):
            gains, signs = self._gains(found)
            order: Indices = np.argsort(-gains, kind="stable")
            order = order[(gains[order] > 0) & ~barred[order]]
            if left <= _ENOUGH or not order.size:
                break
            order = order[: min(at_once, 1 + np.count_nonzero(np.cumsum(gains[order]) < 1))]
            trial = counts.copy()
            trial[order] += signs[order]
            after, still = self.solve(trial)
            if still < left:
                found, left, counts = after, still, trial
            else:
                at_once = max(order.size // 4, 1)
            barred[order] |= counts is trial or order.size == 1
        return Redispatch(found.vector, left)


def _faces(here: Surroundings, box: Floats, known: Constraints) -> Indices:
    """From below, the constraints that look nearest. A simulated trip is the surer aim."""
    rows, needs = known.rows, -known.excess
    moves = np.where(rows > 0, box[1], box[0]).clip(-_FAR, _FAR) * ~here.variables.whole
    reached = (rows * moves).sum(axis=1) >= needs
    nearness = np.linalg.norm(rows * (moves != 0), axis=1) / np.maximum(needs, 1e-12)
    order = np.lexsort([-nearness, ~known.seen, ~reached])
    return order[needs[order] > 0][:_TRIED]


def redispatch(
    here: Surroundings, known: Constraints, above: bool, reach: float, barred: Mask, eager: bool
) -> Redispatch | None:
    """None if there is nothing to aim for.

    Without a change of commitment, no variable moves further than `reach`. If that is not enough,
    an `eager` step changes the commitment, but for the whole numbers that are `barred`.
    """
    box, none = here.box(), np.zeros(len(barred))
    if above:  # All constraints must fall to the target. From below, one must rise to it.
        aims = [(_Programme(here, box, -known.rows, known.excess), True)] * bool(known.excess.size)
    else:
        aims = [
            (_Programme(here, box, known.rows[[n]], -known.excess[[n]]), known.seen[n])
            for n in _faces(here, box, known)
        ]
    solved = [programme.solve(none, reach) for programme, _ in aims]
    steps = [Redispatch(found.vector, left) for found, left in solved]
    if eager and all(step.left > _ENOUGH for step in steps):
        pairs = zip(aims, solved, strict=True)
        steps = [programme.with_commitment(*best, barred) for (programme, _), best in pairs]
    ranks = [
        (max(step.left, _ENOUGH), not seen, step.step @ step.step)
        for step, (_, seen) in zip(steps, aims, strict=True)
    ]
    return steps[ranks.index(min(ranks))] if steps else None
