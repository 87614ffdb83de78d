"""Work through points in chunks, on several threads."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from freqbound.errors import ConfigError
from freqbound.simulation.problem import Problem

T = TypeVar("T")
#: Enough numbers to make NumPy's overhead small, and few enough to stay in the processor's cache.
_NUMBERS_IN_A_CHUNK = 2**18
_FEWEST_POINTS = 256


def thread_count(threads: int | None = None) -> int:
    """`threads`; or OMP_NUM_THREADS, which Snakemake and Slurm set; or the cores available."""
    if threads is not None:
        if not isinstance(threads, int) or threads < 1:
            raise ConfigError(f"threads = {threads!r}: give a whole number of 1 or more.")
        return threads
    given = os.environ.get("OMP_NUM_THREADS", "")
    if given.isdigit() and int(given) > 0:
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chunk_size(problem: Problem) -> int:
    channels = len(problem.cases) * len(problem.equations.outputs)
    per_point = len(problem.criteria) * channels * (len(problem.sampled) + 1)
    return max(_FEWEST_POINTS, min(_NUMBERS_IN_A_CHUNK // per_point, 2**14) // 64 * 64)


def in_chunks(
    problem: Problem, work: Callable[[int, int], T], start: int, stop: int, threads: int | None
) -> Iterator[T]:
    """Yield `work(first, last)` for consecutive chunks, holding only a few at a time."""
    if threads is None and stop - start <= _FEWEST_POINTS:
        yield work(start, stop)
        return
    # torch spreads each operation over threads itself.
    threads = 1 if problem.config.solver.engine == "torch" else thread_count(threads)
    size = min(chunk_size(problem), max(1024, -(-(stop - start) // threads)))
    # Equal chunks, since a small remainder would have the fixed costs of a full one.
    count = max(1, round((stop - start) / size))
    chunks = itertools.pairwise([start + (stop - start) * i // count for i in range(count + 1)])
    if threads == 1 or count == 1:
        yield from itertools.starmap(work, chunks)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[T]] = deque()
        for chunk in chunks:
            pending.append(pool.submit(work, *chunk))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
