"""Cut the linear relaxation until it is stable. Its solves are cheap, and find most cuts."""

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.optimize.iterations import Candidate, Iterations
from freqbound.optimize.tangents import AIM

#: Kelley's method needs 5 to 30 rounds on the examples. This only stops one that never ends.
_MOST_ROUNDS = 200
#: The cost has settled when a round raises it by less than this share of the gap.
_SETTLED = 0.1
#: A linear programme gets its first back-off after this round, when its cuts are roughly right.
_EARLY_ROUND = 3
#: A back-off is this many times the worst margin, and doubles for an hour that still fails.
_OVERSHOOT = 2.0
#: The first back-off is at most this share of the limits, and is given this many solves.
_LARGEST_BACKOFF, _MOST_BACKOFFS = 0.05, 10
#: Before an integer solve, a settled relaxation may be left this far beyond its limits.
_ROUGH = 0.01


def tighten_relaxation(
    run: Iterations, gap: float, stage: str = "relaxation"
) -> tuple[Floats | None, float]:
    """Returns the relaxation's last solution, if it has one, and the bound that it gives.

    Cutting planes converge slowly at the end: the cost has settled, but each solve leaves other
    hours a little insecure. A linear programme then gets a back-off, which ends that.
    """
    subproblems = [each for each in run.subproblems if not each.learned]
    integer = bool(run.master.whole.any())
    may_back_off = not integer and stage == "relaxation" and subproblems == run.subproblems
    # An integer solution will lie elsewhere, so the last digits are of no use to it.
    enough, values, bound = AIM if integer else 0.0, None, -np.inf
    for number in range(1, _MOST_ROUNDS + 1 if subproblems else 0):
        values = run.solve(stage, relaxed=True)
        if values is None:
            return None, bound
        rise, bound = run.result.bound - bound, max(bound, run.result.bound)
        margins = [each.relaxed_margins(values) for each in subproblems]
        run.note(sum(int((margin > 0).sum()) for margin in margins))
        changes = [
            each.cut_relaxation(values, margin > enough)
            for each, margin in zip(subproblems, margins, strict=True)
            if (margin > enough).any()
        ]
        worst, settled = max(m.max() for m in margins), rise <= _SETTLED * gap * abs(bound)
        if not any(changes) or (integer and settled and worst < _ROUGH):
            break
        if may_back_off and (settled or (number == _EARLY_ROUND and run.best is None)):
            back_off(run, values, np.concatenate(margins) > 0, worst)
            if run.best and run.best.cost - bound <= gap * abs(run.best.cost):
                break
    if values is not None and integer:
        for each in subproblems:
            each.anticipate(values)
    return values, bound


def back_off(run: Iterations, values: Floats, failing: Mask, worst: float) -> Candidate | None:
    """Solve a linear programme with its cuts moved inside, until the solution is stable."""
    slack, found = run.slack, None
    amounts = np.full(len(slack), min(_OVERSHOOT * worst + AIM, _LARGEST_BACKOFF))
    for each in run.subproblems:
        each.anticipate(values)
    for _ in range(_MOST_BACKOFFS):
        run.master.set_bounds(slack, -amounts, -amounts)
        found = run.attempt("back-off")
        if found is None:
            # Some hour has no room to give. Only those that failed need to.
            if not amounts[~failing].any():
                break
            amounts[~failing] = 0
            continue
        if not found.unstable:
            break
        failing = found.failing
        amounts[failing] = _OVERSHOOT * amounts[failing] + AIM
        run.tighten(found)
    run.master.set_bounds(slack, 0.0, 0.0)
    return found
