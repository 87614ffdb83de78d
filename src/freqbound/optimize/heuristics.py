"""Primal heuristics: small integer solves that give a stable solution, and spare full solves."""

import numpy as np
from scipy.ndimage import binary_dilation

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint import truth
from freqbound.optimize.iterations import Candidate, Iterations
from freqbound.optimize.master import Limits

#: The most solves with all integers held, and with some held. On the fleet example a dispatch
#: takes up to six to become secure, and a commitment up to two.
_MOST_DISPATCHES, _MOST_COMMITMENTS = 15, 4
#: A heuristic is worth only what branch and bound finds near its root.
_MOST_NODES = 200
#: The shares of the search's gap that those two kinds of solve may leave, so that their results
#: can still close it.
_DISPATCH_GAP, _COMMITMENT_GAP = 1 / 10, 1 / 3
#: A repair may change the integers of this many hours on each side of an unstable one.
_NEIGHBOURS = 2
#: HiGHS's default for how near to whole an integer must be.
_WHOLE = 1e-6


def round_relaxation(run: Iterations, values: Floats, gap: float) -> None:
    """Keep the inputs' integers that came out whole, and solve for the rest.

    That gives a stable solution early, for a time limit to return and the full solve to start from.
    """
    held = integers_of(run, [np.ones(len(each.labels), bool) for each in run.subproblems])
    held = held[abs(values[held] - values[held].round()) < _WHOLE]
    _recommit(run, "rounding", held, values, gap, np.inf)
    if run.best is None and (values[held] < _WHOLE).any():
        # The units that the relaxation left off may be needed after all.
        _recommit(run, "rounding", held[values[held] > _WHOLE], values, gap, np.inf)


def repair(run: Iterations, found: Candidate, gap: float, enough: float) -> None:
    """Make a solution stable, once it has been cut off, at a cost of `enough` if that can be.

    First only the continuous variables move, and then also the integers near the unstable hours.
    """
    last = _redispatch(run, "repair", found, gap)
    near = [binary_dilation(~truth.is_safe(t), iterations=_NEIGHBOURS) for t in last.tables]
    distant = np.setdiff1d(integers_of(run, [~hours for hours in near]), integers_of(run, near))
    if last.unstable:
        _recommit(run, "repair", distant, found.values, gap, enough)


def integers_of(run: Iterations, hours: list[Mask]) -> Indices:
    """The integer columns that the inputs of these hours are made of."""
    parts = [each.feeding(mask) for each, mask in zip(run.subproblems, hours, strict=True)]
    columns = np.unique(np.concatenate(parts))
    return columns[run.master.whole[columns]]


def _redispatch(run: Iterations, stage: str, found: Candidate, gap: float) -> Candidate:
    """Hold all of the user's integers. Returns the last solution met."""
    held = np.setdiff1d(np.flatnonzero(run.master.whole), np.flatnonzero(run.master.form.hidden))
    limits = Limits(gap=_DISPATCH_GAP * gap, nodes=_MOST_NODES, heuristic=True)
    for _ in range(_MOST_DISPATCHES if held.size else 0):
        latest = run.attempt(stage, limits, held=held, start=found.values)
        if latest is None:
            break
        found = latest
        if not found.unstable or not run.tighten(found):
            break
    return found


def _recommit(
    run: Iterations, stage: str, held: Indices, values: Floats, gap: float, enough: float
) -> None:
    """Hold some of the integers, until a stable solution costs `enough` or none can."""
    limits = Limits(gap=_COMMITMENT_GAP * gap, nodes=_MOST_NODES, heuristic=True)
    for _ in range(_MOST_COMMITMENTS if held.size else 0):
        if run.best is not None and run.best.cost <= enough:
            return
        found = run.attempt(stage, limits, held=held, start=values)
        if found is None or not found.unstable or not run.tighten(found):
            return
        if not _redispatch(run, stage, found, gap).unstable or (run.best and found.cost > enough):
            return
