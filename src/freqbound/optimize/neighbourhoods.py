"""Large neighbourhood search: free a few hundred of a commitment's integers, and hold the rest.

With a frequency limit, a commitment's relaxation lies 1 to 3% below its optimum. Branch and bound
then spends minutes on the bound, while these small solves find the better schedules in seconds.
"""

from collections.abc import Callable, Iterator

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.optimize.heuristics import integers_of, repair
from freqbound.optimize.iterations import Iterations
from freqbound.optimize.master import Limits

# These sizes were chosen on the 73 units of RTS-GMLC, where a neighbourhood of units then takes
# about 5 s and one of hours 0.5 s.
#: The integers that a neighbourhood frees. A model with no more than these has none.
FREED = 450
#: A neighbourhood of units spans at most this many hours.
_DAY = 24
#: How many neighbourhoods of units each day gets, and how many in a row may fail to gain.
_TRIES, _MOST_IDLE = 6, 3
#: A gain counts if it is this share of the search's gap. A solve may leave the second share.
_GAIN, _GAP = 0.1, 0.2
_MOST_NODES = 30
#: The odds of being freed: for any unit, and further for one that is on, for one that switches,
#: and for one whose status differs from the relaxation's.
_ANY, _ON, _SWITCHES, _DIFFERS = 0.15, 0.5, 1.0, 1.0


def improve(
    run: Iterations, relaxed: Floats, gap: float, patience: float, done: Callable[[], bool]
) -> None:
    """Search around the best stable solution, until `done()` or the gains have dried up."""
    columns, rng = _by_hour(run), np.random.default_rng(0)
    days = -(-len(columns) // _DAY)
    limits = Limits(gap=_GAP * gap, nodes=_MOST_NODES, heuristic=True)
    windows, tries, idle = _windows(columns.shape), 0, 0
    while run.best and tries < _TRIES * days * patience and idle < _MOST_IDLE * days * patience:
        before = run.best.cost
        hours = slice(first := tries % days * _DAY, first + _DAY)
        units = _units(run.best.values[columns], relaxed[columns], hours, rng)
        for free in (units, next(windows), next(windows)):
            if done() or run.seconds_left <= 0:
                return
            held, best = np.setdiff1d(columns[columns >= 0], columns[free]), run.best
            found = run.attempt("neighbourhood", limits, held=held, start=best.values)
            if found and found.unstable and run.tighten(found):
                worth_it = best.cost - _GAIN * gap * abs(best.cost)
                if found.cost < worth_it:
                    repair(run, found, gap, worth_it)
        tries += 1
        idle = 0 if before - run.best.cost > _GAIN * gap * abs(before) else idle + 1


def _by_hour(run: Iterations) -> Indices:
    """(hour, unit): the integer columns of each hour's inputs, padded with −1.

    A model numbers its variables alike in every hour, so a position stands for one unit.
    """
    counts = [len(each.labels) for each in run.subproblems]
    hours = [
        integers_of(run, [np.arange(n) == hour for n in counts]) for hour in range(max(counts))
    ]
    width = max(map(len, hours))
    return np.array([np.pad(row, (0, width - len(row)), constant_values=-1) for row in hours])


def _units(best: Floats, relaxed: Floats, hours: slice, rng: np.random.Generator) -> Mask:
    """Some of the units, through a whole day. That is where starts and stops are decided."""
    free, best, relaxed = np.zeros(best.shape, bool), best[hours], relaxed[hours]
    odds = _ANY + _ON * (best > 0).mean(axis=0) + _SWITCHES * (np.ptp(best, axis=0) > 0)
    odds += _DIFFERS * ~np.isclose(best, relaxed, atol=1e-6).all(axis=0)
    count = min(max(FREED // len(best), 1), len(odds))
    free[hours, rng.choice(len(odds), count, replace=False, p=odds / odds.sum())] = True
    return free


def _windows(shape: tuple[int, ...]) -> Iterator[Mask]:
    """All the units in a few hours. Each window overlaps the last by about half."""
    length, first = max(-(-FREED // shape[1]), 2), 0
    while True:
        free = np.zeros(shape, bool)
        free[first : first + length] = True
        yield free
        first = 0 if first + length >= shape[0] else first + length // 2 + 1
