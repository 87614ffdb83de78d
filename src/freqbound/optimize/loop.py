"""Solve, simulate the solution, correct the constraint, and solve again."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from freqbound.config import ConfigSource
from freqbound.constraint import truth
from freqbound.errors import ConfigError, FreqboundError
from freqbound.extras import require
from freqbound.optimize.corrections import Corrector
from freqbound.optimize.embedding import constraint_blocks
from freqbound.simulation.parallel import thread_count
from freqbound.simulation.problem import Floats
from freqbound.simulation.resolve import resolve

#: HiGHS's default `mip_rel_gap`. A relaxation that gains less than the gap is the last.
_GAP = 1e-4


class NoStableSolution(FreqboundError):
    """No solution was found that the simulation confirms as stable."""


@dataclass(frozen=True)
class StableSolution:
    """A solution that the simulation confirms as stable."""

    objective: float
    #: The columns of `evaluate`, with a row for each constraint block, indexed by its name.
    points: pd.DataFrame
    #: A row for each solve: `objective`, `unstable` (blocks), `seconds` and `termination`.
    rounds: pd.DataFrame
    #: Like `points`, for the first solution that HiGHS found. It may be unstable.
    first: pd.DataFrame


def solve_stable(
    model: Any,
    config: ConfigSource = None,
    *,
    rounds: int = 20,
    relax: bool = True,
    options: Mapping[str, Any] | None = None,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> StableSolution:
    """Solve `model` with HiGHS until the simulation agrees, and leave that solution in it.

    A block whose point proves unstable is tightened. Once all are stable, `relax` gives back
    what the simulation shows to be spare, and the best stable solution is kept. `config` replaces
    the one stored with the constraint; `options` go to HiGHS. Raises NoStableSolution.
    """
    pyo, threads = require("pyomo.environ"), thread_count(threads)
    blocks = [_corrector(block, config) for block in constraint_blocks(model)]
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if not blocks or len(objectives) != 1 or rounds < 1:
        raise FreqboundError(
            "solve_stable needs a model with one active objective and a block from "
            "`add_constraint`, and `rounds` of 1 or more."
        )
    sign = 1 if objectives[0].is_minimizing() else -1
    variables = list(model.component_data_objects(pyo.Var))
    initial = [variable.value for variable in variables]
    history: list[tuple[float, int | None, float, str]] = []
    best: _Kept | None = None
    first: pd.DataFrame | None = None
    solvable: list[Floats] | None = None
    relaxed = False

    with _highs(model, threads, options or {}) as solve:
        gap = max(_GAP, float((options or {}).get("mip_rel_gap", 0)))
        for number in range(1, rounds + 1):
            start = time.perf_counter()
            solved, termination = solve()
            seconds = time.perf_counter() - start
            if not solved:
                history.append((np.nan, None, seconds, termination))
                progress(f"Round {number}: no solution ({termination})")
                if best is not None or not _back_off(blocks, solvable, termination, number):
                    break
                continue
            solvable = [block.shift for block in blocks]
            value, table = float(pyo.value(objectives[0])), _simulate(blocks, threads)
            safe, first = truth.is_safe(table), table if first is None else first
            history.append((value, int((~safe).sum()), seconds, termination))
            progress(f"Round {number}: objective {value:.6g}, {(~safe).sum()} unstable")
            gain = np.inf if best is None else sign * (best.objective - value)
            if safe.all() and gain > 0:
                best = _Kept(value, table, [v.value for v in variables], solvable)
            # A stable solution that follows a tightening may only have been tightened too far.
            if gain <= gap * abs(value) and (relaxed or not safe.all()):
                break
            relaxed = bool(safe.all())
            if relaxed:
                changed = relax and _relax(blocks, table)
            else:
                changed = _tighten(blocks, table, threads)
            if not changed:
                break

    log = pd.DataFrame(history, columns=["objective", "unstable", "seconds", "termination"])
    log = log.astype({"unstable": "Int64"}).set_axis(pd.RangeIndex(1, len(log) + 1, name="round"))
    # An unstable solution must not stay in the model, where it could be read as the answer.
    for variable, kept in zip(variables, best.values if best else initial, strict=True):
        variable.set_value(kept, skip_validation=True)
    if best is None or first is None:
        raise NoStableSolution(_explain(log, rounds))
    for block, shift in zip(blocks, best.shifts, strict=True):
        block.shift = shift
    return StableSolution(best.objective, best.table, log, first)


@dataclass(frozen=True)
class _Kept:
    objective: float
    table: pd.DataFrame
    values: list[float | None]
    shifts: list[Floats]


def _corrector(block: Any, source: ConfigSource) -> Corrector:
    learned = block.learned
    problem = resolve(learned.config if source is None else source)
    expected = (*learned.inputs, *learned.outputs)
    found = (*problem.sampled, *truth.active_limits(problem.config))
    if found != expected:
        raise ConfigError(
            f"{block.name} was trained for {', '.join(expected)}, but the config's sampled "
            f"model.parameters and limits are {', '.join(found)}. Train it again with this config."
        )
    return Corrector(block, problem.config)


@contextmanager
def _highs(
    model: Any, threads: int, options: Mapping[str, Any]
) -> Iterator[Callable[[], tuple[bool, str]]]:
    """Yield a function that solves the model, and says whether it found a solution, and why."""
    highs = require("highspy").Highs
    solver = require("pyomo.contrib.appsi.solvers").Highs()
    solver.config.load_solution = False
    solver.highs_options = {"threads": threads, **options}
    probe = highs()
    probe.silent()
    for key, value in options.items():
        # Pyomo would pass over a misspelt time limit in silence.
        if probe.setOptionValue(key, value).name == "kError":
            raise FreqboundError(f"options: HiGHS refuses {key} = {value!r}. Check both.")
    nonlinear = require("pyomo.contrib.appsi.solvers.highs").DegreeError

    def solve() -> tuple[bool, str]:
        try:
            results = solver.solve(model)
        except nonlinear:
            raise FreqboundError(
                "HiGHS needs the objective and every constraint to be linear. Reformulate those "
                "that are not."
            ) from None
        ending = results.termination_condition.name
        solved = results.best_feasible_objective is not None and "nbounded" not in ending
        if solved:
            results.solution_loader.load_vars()
        return solved, ending

    # HiGHS keeps one thread pool a process, and refuses to solve with any other thread count.
    highs.resetGlobalScheduler(True)
    try:
        yield solve
    finally:
        highs.resetGlobalScheduler(True)


def _simulate(blocks: list[Corrector], threads: int) -> pd.DataFrame:
    groups: dict[int, list[Corrector]] = {}
    for block in blocks:
        groups.setdefault(id(block.config), []).append(block)
    tables = [
        truth.simulate(
            np.array([block.point for block in group]), group[0].config, threads, gradients=True
        ).set_axis([block.block.name for block in group])
        for group in groups.values()
    ]
    return pd.concat(tables).loc[[block.block.name for block in blocks]]


def _tighten(blocks: list[Corrector], table: pd.DataFrame, threads: int) -> bool:
    """Shut out every unsafe point. Returns False if one cannot be."""
    for row in np.flatnonzero(~truth.is_safe(table)):
        block, found = blocks[row], table.iloc[row]
        if pd.isna(found["margin"]):
            if not block.cut(threads):
                return False
        else:
            doubt = found["solver_error"] if found["status"] == "uncertain" else 0.0
            margins = truth.margins(table.iloc[[row]], block.config)[0]
            block.tighten(margins + np.nan_to_num(doubt, nan=1.0, posinf=1.0))
    return True


def _relax(blocks: list[Corrector], table: pd.DataFrame) -> bool:
    changed = [
        block.relax(truth.margins(table.iloc[[row]], block.config)[0])
        for row, block in enumerate(blocks)
    ]
    return any(changed)


def _back_off(
    blocks: list[Corrector], solvable: list[Floats] | None, termination: str, number: int
) -> bool:
    """Loosen a constraint that leaves no solution. Returns False if nothing is left to try."""
    if "nfeasible" not in termination:
        return False
    before = np.concatenate([block.shift for block in blocks])
    if solvable is not None:
        for block, shift in zip(blocks, solvable, strict=True):
            block.shift = (block.shift + shift) / 2
    elif number == 1:
        # The offset alone may have closed a thin stable region.
        for block in blocks:
            block.shift = block.shift - block.block.learned.offset
    return bool(abs(np.concatenate([block.shift for block in blocks]) - before).max() > 1e-6)


def _explain(log: pd.DataFrame, rounds: int) -> str:
    ending, solutions = log["termination"].iloc[-1], log["objective"].count()
    if not solutions and "nfeasible" not in ending:
        return f"HiGHS found no solution ({ending}). Check the model's bounds and `options`."
    if not solutions:
        return (
            "No stable solution: the model is infeasible with the learned constraint. Check that "
            "it is feasible without, and that its inputs can reach stable values inside the "
            "constraint's bounds."
        )
    more = "Allow more rounds, or train" if len(log) == rounds else "Train"
    return (
        f"No stable solution: the simulation refuted all {solutions} that HiGHS found in "
        f"{len(log)} rounds. {more} the constraint on more rows near them."
    )
