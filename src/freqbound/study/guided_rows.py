"""Simulate only the points that teach a model most."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from freqbound.api.frames import draw_points, evaluate
from freqbound.api.inputs import as_frame, to_points
from freqbound.config import ConfigSource
from freqbound.config.classifier import Family
from freqbound.constraint.units.inputs import sampled_units
from freqbound.errors import DataError, no_horizon_warnings
from freqbound.sampling.seeds import draws_dispatches, require_sampled
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve
from freqbound.study.active_learning import TOGETHER, choose_in_rounds, pool_size
from freqbound.study.guidance import guide_for
from freqbound.study.labelled import Scaling, require_whole
from freqbound.study.learners import Learner

#: No other use draws from this stream.
_STREAM = 997
#: Every round retrains on all the rows, and a small network has little to learn from more.
_MOST_ROWS = 50_000
#: A grid's dispatch takes power flows, and a tenth to a half of the time of a plain simulation.
_DISPATCHES_A_ROW = 8


def sample_guided(
    count: int,
    config: ConfigSource = None,
    gradients: bool = False,
    *,
    candidates: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Simulate `count` points, chosen in rounds where a network trained so far is least sure.

    The result is what `evaluate` gives for those points, in the order of their choice. Leave out
    its `uncertain` rows before training.

    Args:
        count: Points to simulate, up to 50,000.
        config: Its `random_seed` decides the choice, and `classifier.margin_layers` the network.
        gradients: Also give the sensitivities, and train the choosing network on them.
        candidates: Operating points to choose among, whose index and other columns are kept. By
            default they are drawn from the config's distributions.
        threads: For the simulations. The choosing takes one.
    """
    require_whole("count", count, 1)
    problem = resolve(config)
    require_sampled(problem)
    config, seed = problem.config, problem.config.random_seed
    if candidates is None:
        pool = drawn_pool(problem, count)
    else:
        pool = as_frame(candidates)
        points = to_points(problem, pool)
        pool = pool.assign(**dict(zip(problem.sampled, points, strict=True)))
        # A history is in order of time, and the first round takes the first rows.
        pool = pool[problem.feasible(points)].sample(
            frac=1, random_state=np.random.default_rng(seed)
        )
        if len(pool) < count:
            raise DataError(
                f"count = {count}: only {len(pool):,} of the candidates are feasible. "
                "Ask for fewer, or give more."
            )

    def simulate(points: pd.DataFrame) -> pd.DataFrame:
        # The table's `warning` column holds what every round would otherwise say again.
        with no_horizon_warnings():
            return evaluate(points, config, gradients, threads=threads)

    chosen = guided(problem, pool, simulate, count, gradients, seed)
    return chosen.reset_index(drop=True) if candidates is None else chosen


def drawn_pool(problem: Problem, count: int) -> pd.DataFrame:
    """Candidates for so many rows, from the config's distributions."""
    count = min(count, _MOST_ROWS)
    size = pool_size(count, len(problem.sampled))
    if draws_dispatches(problem):
        size = min(size, _DISPATCHES_A_ROW * count)
    return draw_points(size, problem.config, stream=_STREAM)


def guided(
    problem: Problem,
    pool: pd.DataFrame,
    simulate: Callable[[pd.DataFrame], pd.DataFrame],
    count: int,
    gradients: bool,
    seed: int,
) -> pd.DataFrame:
    """What `simulate` gives for `count` rows of a pool that is in random order."""
    if count > _MOST_ROWS:
        raise DataError(
            f"{count:,} guided rows are more than the limit of {_MOST_ROWS:,}. Ask for fewer."
        )
    units = sampled_units(problem)
    family: Family = "sobolev" if gradients else "units" if units else "margin"
    learner = Learner(family, problem.config.classifier, seed, units)
    # The last round takes a third of the rows, and looks at the whole pool.
    choose = guide_for(learner, 3 * -(-len(pool) // count))
    scaling, together = Scaling(problem), TOGETHER if problem.tables else 1
    with threadpool_limits(1):
        return choose_in_rounds(pool, scaling, simulate, choose, 0, count, together=together).table
