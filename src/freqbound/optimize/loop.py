"""Solve, simulate the solution, correct the constraint, and solve again."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from freqbound.config import ConfigSource
from freqbound.errors import FreqboundError, suggest
from freqbound.optimize.adapters.highs import Highs
from freqbound.optimize.adapters.linopy_solver import OPTION_NAMES, LinopySolver
from freqbound.optimize.by_inputs import InputSubproblem
from freqbound.optimize.diagnosis import failure
from freqbound.optimize.embedding import library_of
from freqbound.optimize.inputs import problem_of
from freqbound.optimize.iterations import Iterations, Progress
from freqbound.optimize.master import Master
from freqbound.optimize.matrix_form import FinalSolution, MatrixForm, Requirement
from freqbound.optimize.pricing import PRICINGS, duals_of, linear_solution
from freqbound.optimize.results import ScheduleWarning, StableSolution
from freqbound.optimize.search import DEFAULT_GAP, Search
from freqbound.optimize.subproblem import Subproblem
from freqbound.optimize.units.subproblem import UnitSubproblem
from freqbound.optimize.units.system import UnitSystem
from freqbound.simulation.parallel import thread_count
from freqbound.simulation.problem import Problem

#: For a requirement's name and problem, the list that has earlier cuts and gets the new ones.
KnownCuts = Callable[[str, Problem], list[Any]]


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve_stable`, checked."""

    rounds: int = 20
    relax: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)
    threads: int = 1
    progress: Progress | None = None
    mip_gap: float | None = None
    time_limit: float | None = None
    solver_name: str = "highs"
    pricing: str = "held"
    patience: float = 1.0
    #: Keywords of `linopy.Model.solve` that are not the solver's own, such as `env`.
    linopy_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rounds, gap, seconds = self.rounds, self.mip_gap, self.time_limit
        if not isinstance(rounds, int | np.integer) or rounds < 1:
            raise FreqboundError(f"rounds = {rounds!r}: give a whole number, 1 or more.")
        if gap is not None and not (isinstance(gap, Real) and 0 <= float(gap) < 1):
            raise FreqboundError(f"mip_gap = {gap!r}: give a share below 1, such as 0.005.")
        if seconds is not None and not (isinstance(seconds, Real) and float(seconds) > 0):
            raise FreqboundError(f"time_limit = {seconds!r}: give seconds, above 0, or None.")
        if not (isinstance(self.patience, Real) and 0 < float(self.patience) < np.inf):
            raise FreqboundError(f"patience = {self.patience!r}: give a finite number above 0.")
        if self.pricing not in PRICINGS:
            raise FreqboundError(f"pricing = {self.pricing!r}: {suggest(self.pricing, PRICINGS)}")

    @property
    def gap(self) -> float:
        """A gap in the solver's own options prevails."""
        key = OPTION_NAMES.get(self.solver_name, ("",))[0]
        return float(self.options.get(key, DEFAULT_GAP if self.mip_gap is None else self.mip_gap))


def solve_stable(
    model: Any,
    config: ConfigSource = None,
    *,
    rounds: int = 20,
    relax: bool = True,
    options: Mapping[str, Any] | None = None,
    threads: int = 1,
    progress: Progress | None = None,
    mip_gap: float | None = None,
    time_limit: float | None = None,
    solver_name: str = "highs",
    pricing: str = "held",
    patience: float = 1.0,
) -> StableSolution:
    """Solve a Pyomo or linopy model until the simulation agrees, and leave that solution in it.

    An hour that proves unstable gets a cut or, with a learned constraint, a tighter one.

    Args:
        model: A model to which `add_constraint` has been applied.
        config: What is simulated. It replaces the one stored with a constraint.
        rounds: The most full solves.
        relax: Whether to give back room that the simulation shows to be spare, and solve again.
        options: For the solver.
        threads: For HiGHS and for the simulation.
        progress: Called with a line for each solve. By default a long search reports to stderr.
        mip_gap: Stop once the best stable solution is within this share of the bound; 0.0001 if
            it is not given.
        time_limit: Seconds, after which the best stable solution so far is returned.
        solver_name: HiGHS, or any other solver that linopy knows.
        pricing: Whether prices come with the integers `held` or `relaxed`.
        patience: Multiplies the work that is done before the search counts as stalled.

    Raises:
        NoStableSolution: If none was found. Nothing is then written to the model.
    """
    settings = Settings(rounds, relax, options or {}, threads, progress, mip_gap, time_limit)
    settings = replace(settings, solver_name=solver_name, pricing=pricing, patience=patience)

    return solve_model(model, config, settings, lambda name, problem: [])


def _read(model: Any) -> MatrixForm:
    form = library_of(model).read(model)
    if form is None:
        raise FreqboundError(
            "solve_stable needs a model with one active objective and a block from "
            "`add_constraint`."
        )
    return form


def _subproblem(
    requirement: Requirement, config: ConfigSource, master: Master, known: KnownCuts
) -> Subproblem:
    problem = problem_of(requirement, config)
    cuts = known(requirement.name, problem)
    if isinstance(requirement.rule, UnitSystem):
        return UnitSubproblem(requirement, requirement.rule, master, cuts)
    return InputSubproblem(requirement, problem, master, cuts)


def solve_model(
    model: Any, config: ConfigSource, settings: Settings, known: KnownCuts
) -> StableSolution:
    """Search, and store the solution in the model."""
    form = _read(model)
    run = Iterations(
        thread_count(settings.threads), settings.time_limit or np.inf, settings.progress
    )
    run.master = _master(form, settings, run)
    run.subproblems = [_subproblem(each, config, run.master, known) for each in form.requirements]
    search = Search(run, settings.gap, settings.relax, settings.patience)
    ending = search(settings.rounds)
    # Nothing has been written yet, so no unstable solution can be read as the answer.
    best, subproblems = run.best, run.subproblems
    if best is None or run.first is None:
        raise failure(run, ending, search.closest)
    for each in subproblems:
        each.finish(best.values)
    priced = linear_solution(run, best, settings.pricing)
    duals, termination = duals_of(run, priced), search.termination(ending)
    # Columns that were added after the best solution was found take the pricing solve's values.
    values = np.zeros(len(run.master.low)) if priced.values is None else priced.values.copy()
    values[: len(best.values)] = best.values
    form.store(
        FinalSolution(
            values,
            form.sign * duals,
            form.sign * best.cost,
            termination,
            run.master.extension(),
            best.backoffs,
            [each.in_force(best.values) for each in subproblems],
        )
    )
    excluded = _stacked([each.excluded(best.values) for each in subproblems])
    caveats = [caveat for each in subproblems for caveat in each.caveats(best.values)]
    for caveat in caveats:
        warnings.warn(caveat, ScheduleWarning, stacklevel=3)
    return StableSolution(
        objective=form.sign * best.cost,
        points=run.joined(best.tables),
        rounds=run.rounds(),
        first=run.joined(run.first.tables),
        bound=form.sign * min(search.bound, best.cost),
        timed_out=termination == "time_limit",
        cuts=_stacked([each.cut_table() for each in subproblems]),
        excluded=excluded,
        prices=run.joined([each.prices(duals) for each in subproblems]),
        exclusion_cost=_exclusion_cost(run) if len(excluded) else 0.0,
        termination=termination,
        caveats=tuple(caveats),
    )


def _master(form: MatrixForm, settings: Settings, run: Iterations) -> Master:
    if settings.solver_name == "highs" and form.hessian is None:
        return Highs(form, {"threads": run.threads, **settings.options}, run.report)
    options = {**settings.linopy_options, **settings.options}
    return LinopySolver(form, options, run.report, settings.solver_name)


def _exclusion_cost(run: Iterations) -> float:
    """The relaxation's duals also see the commitments that a cut forces, as held ones do not."""
    assert run.best is not None
    duals = duals_of(run, linear_solution(run, run.best, "relaxed"))
    return sum(each.exclusion_cost(duals) for each in run.subproblems)


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
