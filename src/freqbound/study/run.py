"""The classifier study: which rows teach a learner the boundary best?"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor

from freqbound.config import ConfigSource
from freqbound.simulation.parallel import thread_count
from freqbound.simulation.resolve import resolve
from freqbound.study.equal_time.contest import run_contest
from freqbound.study.results import COLUMNS, FAMILY_NAMES, SET_NAMES
from freqbound.study.scoring import Record, run_repeat
from freqbound.study.simulated_points import Sources

#: This bounds the memory: each worker holds scikit-learn, test points and a pool.
_MOST_WORKERS = 3
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def run_study(
    config: ConfigSource = None,
    threads: int | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> pd.DataFrame:
    """Train every learner on every training set, and score it on fresh draws.

    Returns a table with the columns of `results.COLUMNS`. Its values do not depend on `threads`
    and are the same in every run, but for the seconds and the comparison at equal time. That is
    the only comparison for a grid or a fleet.
    """
    progress("Compiling the model")
    if (problem := resolve(config)).tables:
        return _tidy(list(run_contest(problem, thread_count(threads), progress)))
    checked = Sources(config).config
    repeats = checked.classifier.repeats
    records: list[Record] = []
    with _workers(min(thread_count(threads), _MOST_WORKERS, repeats)) as mapped:
        progress(f"Simulating and training, {repeats} times over")
        for done, result in enumerate(mapped(partial(run_repeat, checked), range(repeats)), 1):
            records += result
            progress(f"{done} of {repeats} repeats done")
    return _tidy(records)


@contextmanager
def _workers(count: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield a `map` that runs on `count` processes, none of which outlives the block.

    Threads would not help, as a small network's training mostly holds Python's lock. Unlike the
    standard library's, loky's processes do not run the calling script again.
    """
    if count == 1:
        yield map
        return
    pool = ProcessPoolExecutor(count, env=_ONE_THREAD)
    try:
        yield pool.map
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _tidy(records: list[Record]) -> pd.DataFrame:
    order = list(SET_NAMES)
    records.sort(
        key=lambda row: (
            ("rows", "cost", "time").index(row["comparison"]),
            row["size"],
            list(FAMILY_NAMES).index(row["classifier"]),
            order.index(row["training_set"]),
            row["repeat"],
            row["test_set"],
        )
    )
    return pd.DataFrame(records, columns=list(COLUMNS)).astype({"note": "string"})
