"""Work through points in chunks, on several threads."""

import functools
import itertools
import math
import os
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from freqbound.compiler.cancel import Workers, result
from freqbound.errors import ConfigError
from freqbound.simulation.problem import Problem
from freqbound.simulation.progress import ProgressLine, at_terminal
from freqbound.symbolic.graph import walk

T = TypeVar("T")
#: Enough numbers to make NumPy's overhead small, and few enough to stay in the processor's cache.
_NUMBERS_IN_A_CHUNK = 2**18
_FEWEST_POINTS, _MOST_POINTS = 256, 2**14
#: Chunks are multiples of this, so that only the last leaves lanes of a vector empty.
_LANES = 8
#: The least work that repays a thread's start and a chunk's fixed costs, and the points that
#: always do.
_WORTH_A_THREAD_S, _POINTS_WORTH_A_THREAD = 2e-3, 1024
#: Threads share short chunks more evenly. But a search's last rounds have few of a chunk's
#: points left, so a chunk keeps several vectors of them however dear they are.
_LONGEST_CHUNK_S, _FEWEST_DEAR_POINTS = 2.0, 8 * _LANES
#: With every unit's trip and output, one point of a large grid has a million gradients.
_MOST_GRADIENTS = 2**22
#: For each operand of a model's equations and each direction: 200 evaluations, at 3e10 a second.
_SECONDS_AN_OPERAND = 200 / 3e10
#: How long a chunk should take while progress is shown.
_SHOWN_CHUNK_S = 0.5

#: The size that took that long, when a problem's progress was last shown.
_shown_sizes: weakref.WeakKeyDictionary[Problem, int] = weakref.WeakKeyDictionary()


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


@functools.lru_cache(maxsize=64)
def _seconds_a_point(problem: Problem) -> float:
    """A guess from sizes alone, so that the chunks are the same in every run."""
    if problem.tables:
        return max(problem.tables.seconds_a_solve(problem.config.solver.horizon_s), 1e-9)
    systems = (problem.equations_of(case) for case in problem.cases)
    operands = sum(len(node.args) for system in systems for node in walk(system.rhs))
    return (1 + operands) * (1 + len(problem.sampled)) * _SECONDS_AN_OPERAND


def _whole_vectors(points: float) -> int:
    return _LANES * max(1, math.ceil(points / _LANES))


def chunk_size(problem: Problem) -> int:
    """About the most points that a chunk holds."""
    channels = len(problem.cases) * len(problem.outputs)
    per_point = len(problem.criteria) * channels * (len(problem.sampled) + 1)
    fits = max(_FEWEST_POINTS, min(_NUMBERS_IN_A_CHUNK // per_point, _MOST_POINTS) // 64 * 64)
    timely = _whole_vectors(_LONGEST_CHUNK_S / _seconds_a_point(problem))
    size = min(fits, max(_FEWEST_DEAR_POINTS, timely))
    return min(size, _whole_vectors(_MOST_GRADIENTS / per_point)) if problem.tables else size


def _even_chunks(problem: Problem, start: int, stop: int, threads: int) -> list[tuple[int, int]]:
    """Equal chunks, since a small remainder would have the fixed costs of a full one."""
    fewest = min(_POINTS_WORTH_A_THREAD, _WORTH_A_THREAD_S / _seconds_a_point(problem))
    size = min(chunk_size(problem), _whole_vectors(max(fewest, (stop - start) / threads)))
    size = _whole_vectors((stop - start) / max(1, round(_whole_vectors(stop - start) / size)))
    return list(itertools.pairwise([*range(start, stop, size), stop])) or [(start, stop)]


def _in_order(
    work: Callable[[int, int], T], chunks: Iterable[tuple[int, int]], threads: int
) -> Iterator[T]:
    """Work on `threads` other threads, or on this one if that is 0."""
    if not threads:
        yield from itertools.starmap(work, chunks)
        return
    with Workers(threads) as workers:
        pending: deque[Future[T]] = deque()
        for chunk in chunks:
            pending.append(workers.submit(work, *chunk))
            if len(pending) > 2 * threads:
                yield result(pending.popleft())
        yield from map(result, pending)


def _showing_progress(
    problem: Problem,
    work: Callable[[int, int], T],
    chunks: list[tuple[int, int]],
    threads: int,
    name: str,
) -> Iterator[T]:
    """Cut the chunks by their measured time, since stiffness and events make a guess far off."""

    def pieces() -> Iterator[tuple[int, int]]:
        for first, end in chunks:
            while first < end:
                last = min(end, first + _shown_sizes.get(problem, 2 * _LANES))
                yield first, last
                first = last

    def timed(first: int, last: int) -> tuple[T, int]:
        began = time.perf_counter()
        found = work(first, last)
        took = max(time.perf_counter() - began, 1e-6)
        _shown_sizes[problem] = _whole_vectors((last - first) * _SHOWN_CHUNK_S / took)
        return found, last

    start = chunks[0][0]
    line = ProgressLine(name, chunks[-1][1] - start)
    try:
        for found, last in _in_order(timed, pieces(), threads):
            line.show(last - start)
            yield found
    finally:
        line.close()


def in_chunks(
    problem: Problem,
    work: Callable[[int, int], T],
    start: int,
    stop: int,
    threads: int | None,
    shown_as: str | None = None,
) -> Iterator[T]:
    """Yield `work(first, last)` for consecutive chunks, holding only a few at a time.

    With `shown_as`, a long call shows its progress under that name at a terminal.
    """
    shown = shown_as is not None and stop - start > _LANES and at_terminal()
    brief = stop - start <= min(_FEWEST_POINTS, _WORTH_A_THREAD_S / _seconds_a_point(problem))
    if threads is None and brief and not shown:
        return iter([work(start, stop)])
    # torch spreads each operation over threads itself, and its cost is by operation, not point.
    torch = problem.config.solver.engine == "torch"
    threads = 1 if torch else thread_count(threads)
    chunks = _even_chunks(problem, start, stop, threads)
    threads = min(threads, len(chunks))
    # Even one vector of a grid's points can take seconds, so this thread stays free for Ctrl-C.
    others = threads if threads > 1 or problem.tables else 0
    if shown and shown_as and not torch:
        return _showing_progress(problem, work, chunks, others, shown_as)
    return _in_order(work, chunks, others)
