"""One tool's part in alternatives.py, which runs this file in a fresh process for each task."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

#: points → a call to time, and a function that turns its result into (point, values and gradients)
Contender = Callable[[np.ndarray], tuple[Callable[[], Any], Callable[[Any], np.ndarray]]]


def with_freqbound(task: dict[str, Any]) -> Contender:
    import pandas as pd

    import freqbound

    warnings.simplefilter("ignore", freqbound.HorizonWarning)
    engine = "torch" if task["tool"] == "torch" else "compiled"
    config = freqbound.load_config(task["config"], {"solver": {"engine": engine}})

    def numbers(result: pd.DataFrame) -> np.ndarray:
        values = result[["nadir_hz", "rocof_hz_s", "steady_state_hz"]]
        return np.hstack([values, result.filter(regex="^d_")])

    def prepare(points: np.ndarray) -> Any:
        frame = pd.DataFrame(points, columns=task["names"])
        return lambda: freqbound.evaluate(frame, config, threads=task["cores"]), numbers

    return prepare


def with_jax(task: dict[str, Any]) -> Contender:
    import jax
    import jax_solvers as solvers

    model, method = solvers.MODELS[task["model"]], task["method"]
    if task["tool"] == "scan":
        solve = solvers.with_gradients(solvers.by_scan(model, method, task["unroll"]))
    else:
        solve = solvers.with_gradients(solvers.by_diffrax(model, method))
    # XLA runs a loop on one thread, so each core gets its own share of the chunks.
    in_chunks, pool = jax.jit(lambda chunks: jax.lax.map(solve, chunks)), ThreadPoolExecutor(2)

    def prepare(points: np.ndarray) -> Any:
        count, width = points.shape
        cores = task["cores"] if count > task["chunk"] else 1
        chunks = -(-count // (task["chunk"] * cores))
        size = task["chunk"] if chunks > 1 else -(-count // cores)
        shares = [jax.numpy.asarray(s) for s in np.resize(points, (cores, chunks, size, width))]

        def run() -> list[Any]:
            each = pool.map if cores > 1 else map
            return list(each(lambda share: in_chunks(share).block_until_ready(), shares))

        return run, lambda parts: np.reshape(parts, (cores * chunks * size, -1))[:count]

    return prepare


def fastest(run: Callable[[], Any], seconds: float) -> float:
    """The shortest wall time of as many runs as start within `seconds`."""
    times: list[float] = []
    while sum(times) < seconds:
        began = time.perf_counter()
        run()
        times.append(time.perf_counter() - began)
    return min(times)


def contender(task: dict[str, Any]) -> Contender:
    return (with_jax if task["tool"] in ("scan", "diffrax") else with_freqbound)(task)


def tune(task: dict[str, Any], points: np.ndarray) -> dict[str, Any]:
    """The best chunk size, and then the best unrolling."""
    tried: dict[tuple[int, int], float] = {}

    def trial(chunk: int, unroll: int) -> None:
        run, _ = contender(task | {"chunk": chunk, "unroll": unroll})(points[:4096])
        run()
        tried[chunk, unroll] = fastest(run, 0.5)

    for chunk in (
        (16, 32, 64, 128, 256, 1024, 4096) if task["tool"] == "scan" else (8, 32, 128, 512)
    ):
        trial(chunk, 1)
    for unroll in (2, 4) if task["tool"] == "scan" else ():
        trial(min(tried, key=tried.__getitem__)[0], unroll)
    chunk, unroll = min(tried, key=tried.__getitem__)
    return {"chunk": chunk, "unroll": unroll, "seconds": tried[chunk, unroll]}


def answer(task: dict[str, Any], points: np.ndarray) -> dict[str, Any]:
    run, numbers = contender(task)(points[:20])
    result = numbers(run())
    return {"answered_at": time.time(), "numbers": result.tolist()}


def race(task: dict[str, Any], points: np.ndarray) -> dict[str, float]:
    """Seconds a point for each batch, leaving out one that would outlast the patience."""
    prepare, found, pace = contender(task), {}, 0.0
    for count in task["batches"]:
        if found and count > 10_000 and pace * count > task["patience"]:
            break
        run, _ = prepare(points[:count])
        # The first run may compile, but that is lost in a long one.
        pace = fastest(run, 1e-9) / count
        if pace * count < 10:
            pace = min(pace, fastest(run, 2) / count)
        found[str(count)] = pace
    return found


if __name__ == "__main__":
    given = json.loads(sys.argv[1])
    work = {"tune": tune, "answer": answer, "race": race}[given["task"]]
    print(json.dumps(work(given, np.load(given["points"], mmap_mode="r"))))
