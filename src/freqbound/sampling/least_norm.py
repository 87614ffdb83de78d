"""The shortest vector in a box that meets a few linear constraints, by Newton's method on the dual.

There are thousands of variables and few constraints, so an iteration is linear in the variables.
A search solves thousands of these, and must not need a solver's extra to do so.
"""

from typing import NamedTuple

import numpy as np

from freqbound.arrays import Floats

#: A constraint may fall short by this much for each unit of its multiplier, so that constraints
#: which cannot all be met give the least squared shortfall. An equality yields far less.
_YIELD, _YIELD_OF_EQUALITIES = 1e-8, 1e-13
_MET, _MOST_ITERATIONS = 1e-7, 200


class LeastNorm(NamedTuple):
    vector: Floats
    multipliers: Floats
    #: How far each constraint's left side is below its right.
    shortfall: Floats


def _peak(start: Floats, rate: Floats, box: Floats, slope: float, curvature: float) -> float:
    """Where the dual peaks along a line. It bends only while a variable is inside the box."""
    moving = rate != 0
    rate, ends = rate[moving], (box[:, moving] - start[moving]) / rate[moving]
    enters, leaves = np.maximum(ends.min(axis=0), 0), np.maximum(ends.max(axis=0), 0)
    places, weights = np.concatenate([[0], enters, leaves]), rate * rate
    order = np.argsort(places, kind="stable")
    places, changes = np.minimum(places[order], 1e100), np.concatenate([[0], weights, -weights])
    bends = np.maximum(np.cumsum(changes[order]), 0) + curvature
    slopes = slope - np.concatenate([[0], np.cumsum(bends[:-1] * np.diff(places))])
    last = max(np.count_nonzero(slopes > 0) - 1, 0)
    return float(places[last] + slopes[last] / bends[last])


def least_norm(rows: Floats, needs: Floats, equalities: int, box: Floats) -> LeastNorm:
    """rows · vector ≥ needs, with equality in the first `equalities`. `box` is (2, variable)."""
    signed = np.arange(len(needs)) >= equalities
    give, multipliers = np.where(signed, _YIELD, _YIELD_OF_EQUALITIES), np.zeros(len(needs))
    for _ in range(_MOST_ITERATIONS):
        wanted = multipliers @ rows
        vector = np.minimum(np.maximum(wanted, box[0]), box[1])
        gradient = needs - rows @ vector - give * multipliers
        working = ~signed | (multipliers > 0)
        errors = np.where(working, abs(gradient), gradient)
        if errors.max(initial=0) < _MET:
            break
        working[np.argmax(np.where(working, -np.inf, errors))] |= errors[~working].any()
        free = (wanted >= box[0]) & (wanted <= box[1]) & (box[0] < box[1])
        while True:
            part = rows[working] * free
            direction = np.zeros(len(needs))
            hessian = part @ part.T + np.diag(give[working])
            direction[working] = np.linalg.solve(hessian, gradient[working])
            if not (blocked := signed & (multipliers == 0) & (direction < 0)).any():
                break
            working &= ~blocked
        if not (slope := direction @ gradient) > 0:
            break
        length = _peak(wanted, direction @ rows, box, slope, float(give @ direction**2))
        falling = signed & (direction < 0)
        room = np.divide(multipliers, -direction, out=np.full(len(needs), np.inf), where=falling)
        length = min(length, room.min())
        multipliers = np.where(room <= length, 0, multipliers + length * direction)
    return LeastNorm(vector, multipliers, needs - rows @ vector)
