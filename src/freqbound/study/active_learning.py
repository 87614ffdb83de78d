"""Simulate in rounds, each chosen by a model that was trained on the rounds before."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices
from freqbound.study.labelled import Decision, Features, Labelled, Scaling

#: (usable rows so far, every point tried so far, candidates, count) → which candidates to try.
Choose = Callable[[Labelled, Features, Features, int], Indices]

#: So many points of a grid or a fleet fill the widest vector, and take as long as one.
TOGETHER = 8
_FIRST_ROWS = 25
_GROWTH = 0.5
#: Without these, a model can be wrong far from the boundary and never find out.
_RANDOM_SHARE = 0.2
#: Where few points are usable, no more than this many are tried for each row that is wanted.
_MOST_TRIES_A_ROW = 3
_CANDIDATES_A_ROW, _MOST_CANDIDATES, _MOST_NUMBERS = 40, 100_000, 5_000_000


@dataclass(frozen=True)
class Chosen:
    """Every point that was tried, in order, and the processor time spent on each."""

    table: pd.DataFrame
    simulation_s: Floats
    selection_s: Floats


def pool_size(rows: int, parameters: int) -> int:
    """How many candidates to choose so many rows from."""
    return max(
        4 * rows, min(_CANDIDATES_A_ROW * rows, _MOST_CANDIDATES, _MOST_NUMBERS // parameters)
    )


def least_sure(train: Callable[[Labelled], Decision], among: int | None = None) -> Choose:
    """Uncertainty sampling: the candidates whose decision is nearest zero.

    With `among`, it looks at only so many candidates for each that is wanted.
    """

    def choose(data: Labelled, _: Features, candidates: Features, count: int) -> Indices:
        # Ties keep the pool's random order, so a classifier draws at random until it has both
        # labels.
        return np.argsort(abs(train(data)(candidates[: among and among * count])), kind="stable")[
            :count
        ]

    return choose


def choose_in_rounds(
    pool: pd.DataFrame,
    scaling: Scaling,
    simulate: Callable[[pd.DataFrame], pd.DataFrame],
    choose: Choose,
    rows: int,
    tries: int = 0,
    *,
    together: int = 1,
    seconds: float = math.inf,
) -> Chosen:
    """Simulate points of `pool` until `rows` are usable and `tries` have been tried.

    It starts with the pool's first points, and each round adds half as many again, a fifth of
    them at random. Of a point that it has not chosen it reads the parameters only.

    Rounds are multiples of `together`, as far as the total allows. They also end when the next
    point would overrun `seconds` of processor time, at the price of those so far.
    """
    start = time.process_time()
    features, left = scaling.features(pool), np.ones(len(pool), bool)
    most = min(max(_MOST_TRIES_A_ROW * rows, tries), len(pool))
    parts: list[Labelled] = []
    tables, simulation, selection = [], [], []
    tried = held = 0
    while tried < most and (held < rows or tried < tries):
        wanted = max(math.ceil((rows - held) * (tried + 1) / (held + 1)), tries - tried)
        count = math.ceil(_GROWTH * tried) or min(_FIRST_ROWS, math.ceil(wanted / 2))
        count, began = together * max(round(count / together), 1), time.process_time()
        # A coarse clock may not have moved during the first rounds.
        spent = began - start
        affordable = tried * (seconds / spent - 1) if tried and spent else math.inf
        if affordable < count:
            count = together * round(affordable / together)
        if (count := min(count, wanted, most - tried)) <= 0:
            break
        picked, others = np.split(
            np.flatnonzero(left), [int(_RANDOM_SHARE * count) if held else count]
        )
        if held:
            best = choose(
                Labelled.join(parts), features[~left], features[others], count - len(picked)
            )
            picked = np.append(others[best], picked)
        chose = time.process_time()
        tables.append(simulate(pool.iloc[picked]))
        parts.append(scaling.labelled(tables[-1]))
        simulation.append(np.full(count, (time.process_time() - chose) / count))
        # A round's first point already needs the whole choice.
        selection.append((chose - began) * (np.arange(count) == 0))
        left[picked], tried, held = False, tried + count, held + len(parts[-1])
    return Chosen(pd.concat(tables), np.concatenate(simulation), np.concatenate(selection))
