"""Cheap solves that spare full ones: the relaxation, its rounding, and repairs of a solution."""

import numpy as np
from scipy.ndimage import binary_dilation

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint import truth
from freqbound.optimize.attempts import Attempt, Attempts
from freqbound.optimize.guard import FEW, MANY, Guard
from freqbound.optimize.tangents import AIM

_MOST_RELAXATIONS, _MOST_DISPATCHES, _MOST_COMMITMENTS, _MOST_NODES = 200, 15, 4, 200
#: A repair may change the integers of this many hours on each side of an unstable one.
_NEIGHBOURS = 2


def tighten_relaxation(run: Attempts, stage: str = "relaxation") -> Floats | None:
    """Cut the linear relaxation until it is stable, and return its solution if it has one."""
    guards = [guard for guard in run.guards if not guard.shifts]
    # An integer solution will lie elsewhere, so the last digits are of no use to it.
    enough = AIM if run.highs.whole.any() else 0.0
    values = None
    for _ in range(_MOST_RELAXATIONS if guards else 0):
        values = run.solve(stage, relaxed=True)
        if values is None:
            return None
        margins = [guard.relaxed_margins(values) for guard in guards]
        run.note(sum(int((margin > 0).sum()) for margin in margins))
        changes = [
            guard.cuts.tighten(guard.hours.points(values, relaxed=True), margin > enough, FEW)
            for guard, margin in zip(guards, margins, strict=True)
            if (margin > enough).any()
        ]
        if not any(changes):
            break
    if values is not None and run.highs.whole.any():
        for guard in guards:
            guard.cuts.enforce(guard.hours.points(values, relaxed=True), MANY)
    return values


def round_relaxation(run: Attempts, values: Floats, gap: float) -> None:
    """Keep the inputs' integers that came out whole, and solve for the rest.

    That gives a stable solution early, for a time limit to return and the full solve to start from.
    """
    held = _integers(run, [np.ones(len(guard.hours.labels), bool) for guard in run.guards])
    held = held[abs(values[held] - values[held].round()) < 1e-6]
    _recommit(run, "rounding", held, values, gap, np.inf)


def repair(run: Attempts, found: Attempt, gap: float, enough: float) -> None:
    """Make a solution stable, once it has been shut out, at a cost of `enough` if that can be.

    First only the continuous variables move, and then also the integers near the unstable hours.
    """
    last = _redispatch(run, "repair", found, gap)
    near = [binary_dilation(~truth.is_safe(t), iterations=_NEIGHBOURS) for t in last.tables]
    distant = np.setdiff1d(_integers(run, [~hours for hours in near]), _integers(run, near))
    if last.unstable:
        _recommit(run, "repair", distant, found.values, gap, enough)


def _integers(run: Attempts, hours: list[Mask]) -> Indices:
    """The integer columns that the inputs of these hours are made of."""
    parts = [guard.hours.feeding(mask) for guard, mask in zip(run.guards, hours, strict=True)]
    columns = np.unique(np.concatenate(parts))
    return columns[run.highs.whole[columns]]


def _redispatch(run: Attempts, stage: str, found: Attempt, gap: float) -> Attempt:
    """Hold all of the user's integers. Returns the last solution met."""
    held = np.setdiff1d(np.flatnonzero(run.highs.whole), np.flatnonzero(run.program.hidden))
    for _ in range(_MOST_DISPATCHES if held.size else 0):
        latest = run.attempt(stage, held=held, start=found.values, **_limits(gap / 10))
        if latest is None:
            break
        found = latest
        if not found.unstable or not run.apply(Guard.tighten, found):
            break
    return found


def _recommit(
    run: Attempts, stage: str, held: Indices, values: Floats, gap: float, enough: float
) -> None:
    """Hold some of the integers, until a stable solution costs `enough` or none can."""
    for _ in range(_MOST_COMMITMENTS if held.size else 0):
        if run.best is not None and run.best.cost <= enough:
            return
        found = run.attempt(stage, held=held, start=values, **_limits(gap / 3))
        if found is None or not found.unstable or not run.apply(Guard.tighten, found):
            return
        if not _redispatch(run, stage, found, gap).unstable or (run.best and found.cost > enough):
            return


def _limits(gap: float) -> dict[str, float]:
    return {"mip_rel_gap": gap, "mip_max_nodes": _MOST_NODES}
