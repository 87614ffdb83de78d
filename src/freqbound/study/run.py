"""The classifier study: does boundary data train a better classifier than its rivals?"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor

from freqbound.config import ConfigSource
from freqbound.simulation.parallel import thread_count
from freqbound.study.results import COLUMNS, SET_NAMES
from freqbound.study.scoring import Series, run_series
from freqbound.study.simulated_points import Sources
from freqbound.study.training_sets import build_series

# These two bound the memory: each worker holds a copy of scikit-learn, and each repeat a pool.
_MOST_WORKERS = 3
_REPEATS_AT_ONCE = 3
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def run_study(
    config: ConfigSource = None,
    threads: int | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> pd.DataFrame:
    """Train every classifier on every training set, and score it on fresh draws.

    Returns a table with the columns of `table.COLUMNS`, whose values do not depend on `threads`.
    """
    sources = Sources(config, thread_count(threads))
    settings = sources.config.classifier
    progress(f"Simulating {settings.test_points:,} test points")
    run = partial(run_series, test=sources.holdout(), settings=settings)

    records: list[dict[str, Any]] = []
    with _workers(min(sources.threads, _MOST_WORKERS)) as mapped:
        for first in range(0, settings.repeats, _REPEATS_AT_ONCE):
            repeats = range(first, min(first + _REPEATS_AT_ONCE, settings.repeats))
            stage = f"Repeats {first + 1} to {repeats.stop} of {settings.repeats}"
            progress(f"{stage}: simulating the training sets")
            series = [one for repeat in repeats for one in build_series(sources, repeat)]
            series.sort(key=_effort, reverse=True)
            tasks = [(one, family) for one in series for family in settings.families]
            largest = max(case.rows for one in series for case in one.cases)
            progress(f"{stage}: training on up to {largest:,} rows")
            for done, result in enumerate(mapped(run, *zip(*tasks, strict=True)), 1):
                records += result
                if done * 8 // len(tasks) > (done - 1) * 8 // len(tasks):
                    progress(f"{stage}: {done} of {len(tasks)} learning curves done")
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


def _effort(series: Series) -> tuple[bool, int]:
    """Starting with the longest tasks keeps every worker busy to the end."""
    return series.pool is not None, sum(case.rows for case in series.cases)


def _tidy(records: list[dict[str, Any]]) -> pd.DataFrame:
    order = list(SET_NAMES)
    records.sort(
        key=lambda row: (
            row["comparison"] != "rows",
            row["size"],
            row["classifier"],
            order.index(row["training_set"]),
            row["repeat"],
            row["test_set"],
        )
    )
    return pd.DataFrame(records, columns=list(COLUMNS)).astype({"note": "string"})
