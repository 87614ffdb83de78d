"""Measure a method's time and memory in a fresh process, and its errors."""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import psutil

from freqbound.arrays import Floats

_POLL_S = 0.002


def timed(method: Callable[[], Any], runs: int, patience_s: float, ready: int) -> dict[str, Any]:
    """Memory is counted from here. A method that has taken `patience_s` gets no further runs."""
    Connection(ready).send((os.getpid(), psutil.Process().memory_info().rss))
    times: list[float] = []
    while len(times) < runs and sum(times) < patience_s:
        began = time.process_time()
        result = method()
        times.append(time.process_time() - began)
    figures = {"runs": len(times), "time_s": np.mean(times), "time_std_s": np.std(times)}
    return figures | {"result": result}


def in_fork(measure: Callable[[int], dict[str, Any]]) -> dict[str, Any]:
    """`measure` passes its argument to `timed`. Adds the peak memory to what it returns."""
    context = multiprocessing.get_context("fork")
    listen, ready = context.Pipe(duplex=False)
    with ProcessPoolExecutor(1, context) as pool:
        future = pool.submit(measure, ready.fileno())
        while not listen.poll(0.05):
            if future.done():
                future.result()
        pid, before = listen.recv()
        process, peak = psutil.Process(pid), before
        while True:
            finished, peak = future.done(), max(peak, process.memory_info().rss)
            if finished:
                return future.result() | {"memory_mb": (peak - before) / 1e6}
            time.sleep(_POLL_S)


def _largest_percentage(error: Floats, size: Floats) -> float:
    known = size > 0
    return float(100 * np.fmax.reduce(error[known] / size[known])) if known.any() else np.nan


def errors(
    names: tuple[str, ...], found: tuple[Floats, Floats], true: tuple[Floats, Floats]
) -> dict[str, float]:
    """The columns of errors, from each side's values and gradients. A gradient's is by norm."""
    gaps, sizes = (np.linalg.norm(g, axis=1) for g in (found[1] - true[1], true[1]))
    columns = {}
    for i, name in enumerate(names):
        gap = abs(found[0][i] - true[0][i])
        columns[f"{name}_error_pct"] = _largest_percentage(gap, true[0][i])
        columns[f"{name}_gradient_error_pct"] = _largest_percentage(gaps[i], sizes[i])
    return columns
