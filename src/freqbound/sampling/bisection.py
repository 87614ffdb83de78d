"""Close in on the boundary between two points on either side of it.

Between them the margin either passes through the wanted band or jumps across it. Newton's method
along the line finds the first. At a jump its steps leave the interval, so halving takes over.
"""

from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.sampling.linearisation import DIVERGED, Planes, linearise
from freqbound.sampling.progress import Progress
from freqbound.sampling.rows import Rows
from freqbound.sampling.space import Space, chosen, dot, length
from freqbound.simulation.solution import largest

#: In `sampling.margin`s. A jump is narrowed to the first width and its pair set out at the second,
#: so that neither row is near enough to the edge for the solver's error to put it across.
_NARROW, _PAIR = 0.5, 0.9


@dataclass
class Brackets:
    """End 0 is below the target and end 1 above it. The last axis of each array is the search."""

    search: Indices
    #: (end, parameter, search)
    ends: Floats
    #: (end, search): the largest value/limit.
    worst: Floats
    #: (end, steered parameter, search): its slope, or zero if unknown.
    slopes: Floats
    #: Whether the last step left most of the difference between the ends' values.
    persists: Mask
    #: Whether the last step was a Newton step that failed to halve the gap.
    misled: Mask

    @classmethod
    def of(cls, progress: Progress, searches: Indices, near: Floats, planes: Planes) -> "Brackets":
        """From points and their planes to what `progress` knows to be across from them."""
        far, no = progress.across[:, searches], np.zeros(searches.size, bool)
        ends, worst = np.array([far, far]), np.tile(progress.across_ratio[searches], (2, 1))
        brackets = cls(searches, ends, worst, np.zeros((2, *planes.slopes.shape[1:])), no, no)
        brackets.narrow(near, planes, progress.target(searches))
        return brackets

    def narrow(self, points: Floats, planes: Planes, target: Floats) -> None:
        """Let each point replace the end on its side."""
        mine = np.array([planes.worst <= target, planes.worst > target])
        slopes = chosen(planes.slopes, largest(planes.ratios))
        self.ends = np.where(mine[:, None], points, self.ends)
        self.worst = np.where(mine, planes.worst, self.worst)
        self.slopes = np.where(mine[:, None], slopes, self.slopes)

    def take(self, rows: Indices) -> "Brackets":
        return Brackets(*(array.take(rows, axis=-1) for array in vars(self).values()))

    @classmethod
    def join(cls, parts: list["Brackets"]) -> "Brackets":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in columns))


def close(space: Space, progress: Progress, brackets: Brackets) -> list[Rows]:
    """Narrow each bracket to a row or a cliff. Returns the points that searches go on from."""
    onward = []
    while brackets.search.size:
        at_cliff = _at_cliff(space, brackets, progress.settings.margin)
        if at_cliff.any():
            onward.append(_straddle(space, progress, brackets.take(np.flatnonzero(at_cliff))))
        lost = progress.exhausted(brackets.search) & ~at_cliff
        if lost.any():
            _give_up(progress, brackets.take(np.flatnonzero(lost)))
        if (at_cliff | lost).any():
            brackets = brackets.take(np.flatnonzero(~at_cliff & ~lost))
        if brackets.search.size:
            brackets, arrived = _step(space, progress, brackets)
            onward.append(arrived)
    return [rows for rows in onward if rows.seed.size]


def _step(space: Space, progress: Progress, brackets: Brackets) -> tuple[Brackets, Rows]:
    """Returns the brackets that remain, and the new rows whose searches want another."""
    searches, (low, high) = brackets.search, brackets.ends
    target, line = progress.target(searches), space.step_to(low, high)
    gaps, rises = abs(brackets.worst - target), dot(brackets.slopes, line)
    # The share of the line that Newton's method would cover from each end.
    shares = gaps / np.maximum(rises, gaps + 1e-300)
    newton = (shares.min(axis=0) < 0.5) & ~brackets.misled
    share = np.where(newton, np.where(shares[0] < shares[1], shares[0], 1 - shares[1]), 0.5)
    trial = space.moved(low, space.shortened(low, line * share))

    solution, arrived = progress.attempt(searches, trial)
    more = arrived[progress.rows_left[searches[arrived]] > 0]
    end = (progress.side[searches[more]] > 0).astype(np.intp)
    progress.across[:, searches[more]] = brackets.ends[end, :, more].T
    progress.across_ratio[searches[more]] = brackets.worst[end, more]
    onward = Rows.of(searches[more], trial[:, more], solution.take(more), np.zeros_like(more))

    planes, jump = linearise(space, solution), brackets.worst[1] - brackets.worst[0]
    brackets.narrow(trial, planes, target)
    brackets.persists = ~newton & (brackets.worst[1] - brackets.worst[0] > 0.75 * jump)
    progress.sharpen(searches[brackets.persists])
    brackets.misled = newton & (abs(planes.worst - target) > 0.5 * gaps.min(axis=0))
    return brackets.take(np.delete(np.arange(searches.size), arrived)), onward


def _at_cliff(space: Space, brackets: Brackets, margin: float) -> Mask:
    """Which brackets are narrow enough, and hold a jump rather than a steep slope."""
    (low, high), (least, most) = brackets.ends, brackets.worst
    width = length(space.step_to(low, high))
    unexplained = most - least > 4 * width * length(brackets.slopes).max(axis=0)
    jumps = (width <= _NARROW * margin) & unexplained & brackets.persists & (most < DIVERGED)
    return jumps | space.neighbours(low, high)


def _straddle(space: Space, progress: Progress, brackets: Brackets) -> Rows:
    """Put a row on each side of the jump. Where that fails, the search must start afresh."""
    low, high = brackets.ends
    line = space.step_to(low, high)
    spare = _PAIR * progress.settings.margin / np.maximum(length(line), 1e-300) - 1
    outward = line * (np.maximum(spare, 0) / 2) * ~space.whole
    stable = space.moved(low, space.shortened(low, -outward))
    unstable = space.moved(high, space.shortened(high, outward))
    progress.across[:, brackets.search] = high
    progress.across_ratio[brackets.search] = brackets.worst[1]
    failed = progress.attempt_cliff(brackets.search, stable, unstable)
    progress.dead_ends[failed.seed] += 1
    return failed


def _give_up(progress: Progress, brackets: Brackets) -> None:
    (low, high), (least, most) = brackets.ends, brackets.worst
    progress.remember(brackets.search, high, most)
    progress.across_ratio[brackets.search] = most
    progress.give_up(brackets.search, low, least)
