"""Measure every method's time, memory and error, each in a fresh process."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.baselines.methods import (
    COMPILED_FMAD,
    FINITE_DIFFERENCE,
    TORCH_FMAD,
    UNROLLED,
    method_for,
)
from freqbound.baselines.processes import errors, in_fork, timed
from freqbound.config import Config
from freqbound.sampling.seeds import draw
from freqbound.simulation.resolve import resolve
from freqbound.symbolic.graph import walk

#: A method that is this slow on a large model gets no further runs; `runs` says how many it had.
_PATIENCE_S = 5
#: Nodes of the equations, times steps. Beyond this, torch needs minutes for the whole table.
_MOST_FOR_TORCH = 50_000


def _measure(
    config: Config, points: Floats, name: str, epsilon: float, with_torch: bool, ready: int
) -> dict[str, Any]:
    import torch

    torch.set_num_threads(1)
    method = method_for(resolve(config), name, epsilon, with_torch)
    with tempfile.TemporaryDirectory() as empty:
        if name == COMPILED_FMAD:
            os.environ["FREQBOUND_CACHE"] = empty
        # Two steps load the libraries' code and compile, so neither counts as time or memory.
        began = time.process_time()
        with np.errstate(all="ignore"):
            method(points, 2)
        compile_s = time.process_time() - began
    found = timed(
        lambda: method(points, config.solver.steps), config.benchmark.runs, _PATIENCE_S, ready
    )
    return found | {"compile_s": compile_s if name == COMPILED_FMAD else np.nan}


def _in_fresh_process(config: Config, points: Floats, *method: Any) -> dict[str, Any]:
    import_module("freqbound.compiler.torch_engine")  # Once, for all the forks.
    return in_fork(partial(_measure, config, points, *method))


def _uses_torch(config: Config) -> bool:
    if config.benchmark.torch is not None:
        return config.benchmark.torch
    problem = resolve(config)
    size = sum(len(walk(problem.equations_of(case).rhs)) for case in problem.cases)
    return size * config.solver.steps <= _MOST_FOR_TORCH


def compare_methods(config: Config, progress: Callable[[str], None]) -> pd.DataFrame:
    """The content of benchmark.parquet. A method that is left out has no runs.

    Errors are against unrolling, or else against compiled FMAD. A gradient's is by norm.
    """
    if resolve(config).tables:
        from freqbound.baselines.table_methods import compare_table_methods

        return compare_table_methods(config, progress)
    points, with_torch = draw(resolve(config), 0, config.benchmark.points), _uses_torch(config)
    reference = UNROLLED if with_torch else COMPILED_FMAD
    plan = [(FINITE_DIFFERENCE, epsilon) for epsilon in config.benchmark.epsilons]
    plan += [(name, np.nan) for name in (UNROLLED, TORCH_FMAD, COMPILED_FMAD)]
    rows: list[dict[str, Any]] = []
    # Each method is forked from a process that has only imported torch. Python's `forkserver`
    # does that through a socket in the temporary folder, whose path may be too long for one.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as server:
        for index, (name, epsilon) in enumerate(plan, 1):
            rows.append({"method": name, "epsilon": epsilon, "runs": 0})
            if with_torch or name not in (UNROLLED, TORCH_FMAD):
                progress(f"method {index} of {len(plan)}: {name}")
                task = server.submit(_in_fresh_process, config, points, name, epsilon, with_torch)
                rows[-1] |= task.result()
    true = next(row["result"] for row in rows if row["method"] == reference)
    for row in (row for row in rows if row["runs"]):
        row |= errors(resolve(config).criterion_names, row.pop("result"), true)
    return pd.DataFrame(rows)
