"""One tool's part in alternatives.py, which runs this file in a fresh process for each task.

A task names a tool, a case and a ladder of settings from loose to tight. The answer has a row for
each setting tried. With a `goal`, the climb ends once a tighter setting has no more to offer.
"""

import functools
import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Task = dict[str, Any]
#: What to time, how many points that is, and what turns its result into an array.
Run = tuple[Callable[[], Any], int, Callable[[Any], np.ndarray]]
_TIMED_S, _LEAST_RUNS = 0.4, 3


def pace(run: Run, seconds: float = _TIMED_S) -> tuple[float, np.ndarray]:
    """The least processor time a point over some runs after the first, and the numbers."""
    call, count, numbers = run
    result, times = call(), []
    while sum(times) < seconds or (len(times) < _LEAST_RUNS and sum(times) < 5 * seconds):
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return min(times) / count, numbers(result)


def errors(found: np.ndarray, truth: np.ndarray, task: Task) -> dict[str, float]:
    """The 99th percentile over points of the worst criterion's relative error. No answer is ∞.

    A gradient's error is by norm, in coordinates scaled by the parameters' spreads. One that is
    nearly zero is measured against a thousandth of its criterion.
    """
    found, truth = found[: len(truth)], truth[: len(found)]
    if task["tool"] == "heyoka_bare":
        found, truth = found[:, 2:], truth[:, 2:]
    miss, spreads, norm = found - truth, task["case"]["spreads"], np.linalg.norm
    size = np.maximum(norm(truth[..., 1:] * spreads, axis=-1), 1e-3 * truth[..., 0])
    parts = {
        "error": abs(miss[..., 0]) / truth[..., 0],
        "gradient_error": norm(miss[..., 1:] * spreads, axis=-1) / size,
    }
    worst = {key: np.where(np.isnan(part), np.inf, part).max(axis=1) for key, part in parts.items()}
    return {key: float(np.quantile(row, 0.99, method="higher")) for key, row in worst.items()}


def with_freqbound(task: Task, points: np.ndarray, checked: int) -> Iterator[tuple[Any, Run, dict]]:
    """Through `evaluate`, as a user calls it."""
    import pandas as pd
    from cases import numbers

    import freqbound

    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    frame = pd.DataFrame(points, columns=task["case"]["names"])
    for solver in task["settings"]:
        config = freqbound.load_config(task["case"]["config"], {"solver": solver})
        call = functools.partial(freqbound.evaluate, config=config, threads=1)
        began = time.process_time()
        call(frame[:1])
        first, count = time.process_time() - began, max(checked, 48)
        # As many points as take up to a second or so, so that the call's overhead is small.
        while True:
            began = time.process_time()
            statuses = call(frame[:count])["status"]
            seconds = time.process_time() - began
            if "points" in task or seconds > 0.1 or count == len(frame):
                break
            count = min(6 * count, len(frame))
        count = task.get("points", count)
        run = functools.partial(call, frame[:count]), count, lambda t: numbers(t, task["case"])
        yield solver, run, {"first_s": first, "not_ok": float((statuses != "ok").mean())}


def with_heyoka(task: Task, points: np.ndarray, checked: int) -> Iterator[tuple[Any, Run, dict]]:
    from heyoka_solvers import SIMD, Taylor

    def run(order: int, batch: int) -> Run:
        solver = Taylor(task["case"], order, batch, peaks=task["tool"] == "heyoka")
        return functools.partial(solver, points[:checked]), checked, np.asarray

    # Batches wider than the registers share Python's overhead and hide latency, up to a point.
    batch = _best([SIMD * n for n in (1, 2, 4, 8, 16)], lambda batch: run(6, batch))
    for order in task["settings"]:
        yield f"order {order}, batch {batch}", run(order, batch), {}


def with_jax(task: Task, points: np.ndarray, checked: int) -> Iterator[tuple[Any, Run, dict]]:
    import jax.numpy as jnp
    from jax_solvers import batched, by_diffrax, by_scan

    name, given = task["case"]["name"], jnp.asarray(points[: max(checked, 128)])

    @functools.cache
    def compiled(chunk: int, *options: Any) -> Callable[..., Any]:
        if task["tool"] == "scan":
            solver = by_scan(*options)
        elif name == "paper":
            solver = by_diffrax(*options)
        else:
            from diffrax_events import by_events

            solver = by_events(name)
        return batched(solver, task["case"]["names"], chunk)

    def run(setting: float, chunk: int, *options: Any) -> Run:
        solve = compiled(chunk, *options)
        return lambda: solve(given, setting).block_until_ready(), len(given), np.asarray

    if task["tool"] == "scan":
        chunk = _best([16, 32, 64, 128, 256], lambda chunk: run(0.0, chunk, 400, 1))
        unroll = _best([1, 2, 4], lambda unroll: run(0.0, chunk, 400, unroll))
        for steps in task["settings"]:
            about = f"{steps} steps, chunk {chunk}, unroll {unroll}"
            yield about, run(0.0, chunk, steps, unroll), {}
    else:
        # Each setting is a tolerance, then the method and the room for its steps.
        chunk = _best([1, 32], lambda chunk: run(1e-6, chunk, *task["settings"][0][1:]))
        for tolerance, *options in task["settings"]:
            yield f"rtol {tolerance:g}, chunk {chunk}", run(tolerance, chunk, *options), {}


def with_scipy(task: Task, points: np.ndarray, checked: int) -> Iterator[tuple[Any, Run, dict]]:
    from scipy_battery import solve

    for tolerance in task["settings"]:
        run = functools.partial(solve, points[:checked], tolerance), checked, np.asarray
        yield f"RK45, rtol {tolerance:g}", run, {}


def _best(options: list[int], run: Callable[[int], Run]) -> int:
    """The option before the first that is slower."""
    paces: list[float] = []
    for option in options:
        paces.append(pace(run(option), 0.15)[0])
        if paces[-1] > min(paces):
            break
    return options[int(np.argmin(paces))]


TOOLS = {"freqbound": with_freqbound, "scipy": with_scipy}
TOOLS |= {"heyoka": with_heyoka, "heyoka_bare": with_heyoka, "scan": with_jax, "diffrax": with_jax}


def race(task: Task) -> list[dict[str, Any]]:
    arrays, rows = np.load(task["case"]["arrays"]), []
    points, truth, goal = arrays["points"], arrays["truth"], task.get("goal", 0)
    runs = []
    for setting, run, more in TOOLS[task["tool"]](task, points, len(truth)):
        runs.append(run)
        seconds, found = pace(run)
        rows.append({"setting": setting, "seconds": seconds} | errors(found, truth, task) | more)
        # A higher order of Taylor's method can be the cheaper one.
        gaining = task["tool"].startswith("heyoka") and seconds <= min(r["seconds"] for r in rows)
        if rows[-1]["error"] <= goal and not gaining:
            break
    # A second look, seconds later, takes out a slow spell of the machine.
    for row, run in zip(rows, runs, strict=True):
        if row["seconds"] * run[1] < _TIMED_S:
            row["seconds"] = min(row["seconds"], pace(run)[0])
    return rows


if __name__ == "__main__":
    print(json.dumps(race(json.loads(sys.argv[1]))))
