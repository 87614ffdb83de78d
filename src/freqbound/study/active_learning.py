"""Active learning by uncertainty sampling: the rival that needs no gradients."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from freqbound.study.classifiers import Decision, Labelled

_FIRST_ROWS = 25
_MOST_GROWTH = 2


def learn_actively(
    pool: Labelled, sizes: Iterable[int], train: Callable[[Labelled], Decision]
) -> Iterator[tuple[Labelled, Decision]]:
    """Yield the rows chosen and the classifier trained on them, at each of the ascending `sizes`.

    It starts with the pool's first rows. Each round then adds those that the classifier is least
    sure of, and trains afresh. The label of a row that it has not chosen is never read.
    """
    chosen = np.arange(0)
    decide: Decision | None = None
    for size in sizes:
        for count in _rounds(len(chosen), min(size, len(pool))):
            doubt = np.zeros(len(pool)) if decide is None else abs(decide(pool.features))
            doubt[chosen] = np.inf
            # Ties keep the pool's random order, so it draws at random until it has both labels.
            chosen = np.append(chosen, np.argsort(doubt, kind="stable")[: count - len(chosen)])
            decide = train(pool[chosen])
        yield pool[chosen], decide or train(pool[chosen])


def _rounds(held: int, wanted: int) -> list[int]:
    """Rows after each round, growing evenly from `held` to `wanted`."""
    if wanted <= held:
        return []
    if not held:
        first = min(_FIRST_ROWS, math.ceil(wanted / 2))
        return [first, *_rounds(first, wanted)]
    count = math.ceil(math.log(wanted / held, _MOST_GROWTH) - 1e-9)
    return [round(rows) for rows in np.geomspace(held, wanted, count + 1)[1:]]
