"""Say why there is no stable solution: in which hours, and by which criterion."""

import numpy as np
import pandas as pd

from freqbound.constraint import truth
from freqbound.optimize.iterations import Candidate, Iterations
from freqbound.optimize.master import Limits
from freqbound.optimize.relaxation import tighten_relaxation
from freqbound.optimize.results import NoStableSolution

#: A diagnosis only has to name hours, so it gets a few solves of bounded length.
_MOST_SOLVES, _LIMITS = 10, Limits(seconds=60.0, gap=1e-4)
#: A message names at most a day's hours.
_MOST_NAMED = 24


def least_unstable(run: Iterations) -> Candidate | None:
    """The solution that breaks the constraint least, whatever it costs. None if none was found."""
    master, found = run.master, None
    price = np.zeros(len(master.low))
    price[run.slack] = 1
    master.set_cost(price)
    master.set_bounds(run.slack, 0.0, np.inf)
    tighten_relaxation(run, 0.0, "diagnosis")
    for _ in range(_MOST_SOLVES):
        latest = run.attempt("diagnosis", _LIMITS)
        found = latest or found
        if latest is None or not run.tighten(latest):
            break
    master.set_cost(None)
    master.set_bounds(run.slack, 0.0, 0.0)
    return found


def failure(run: Iterations, ending: str, closest: Candidate | None) -> NoStableSolution:
    """`ending` is that of the last full solve, or `rounds` or `stuck` if it had a solution."""
    learned = any(each.learned for each in run.subproblems)
    log = run.rounds()
    refuted = int(log["objective"][log["stage"] == "full"].count())
    if ending == "unbounded":
        return NoStableSolution(
            "The model is unbounded: its objective can improve without end. Bound the variables "
            "in the objective."
        )
    if ending == "infeasible" and closest is None and run.result.termination == "infeasible":
        return NoStableSolution(
            "No stable solution: the model is infeasible with the learned constraint, even where "
            "any margin is allowed. Check that it is feasible without, and that its inputs can "
            "stay inside the constraint's bounds."
            if learned
            else "The model is infeasible even without the frequency limits. Check its own "
            "constraints, and that the inputs of `integer` parameters can be whole."
        )
    retrain = "train the constraint on more rows near them, or use cuts in its place"
    if ending == "infeasible" and not learned:
        why = "No stable solution: the model is infeasible with the frequency limits."
        fix = "Add inertia or reserve there, make the loss smaller, or loosen limits."
    elif ending == "infeasible" and not refuted:
        why = "No stable solution: the model is infeasible with the learned constraint."
        fix = "Check that its inputs can reach stable values inside the constraint's bounds."
    elif ending in ("infeasible", "rounds", "stuck"):
        why = f"No stable solution: the simulation refuted all {refuted} that the solver found."
        fix = (
            f"Check that they can be made stable; if so, {retrain}."
            if learned
            else (
                "Check that the ranges in model.parameters hold stable points that they can reach."
            )
        )
        fix = f"Allow more rounds. {fix}" if ending == "rounds" else fix
    elif ending == "maxTimeLimit":
        why, fix = "No stable solution was found within the time limit.", "Allow more time."
    else:
        why, fix = (
            f"The solver found no solution ({ending}).",
            "Check the model's bounds and `options`.",
        )
    found = closest or run.last
    if found is None:
        return NoStableSolution(f"{why} {fix}")
    tables, details = [], []
    for each, table in zip(run.subproblems, found.tables, strict=True):
        unsafe = ~truth.is_safe(table)
        if closest and any(g.broken(found.values).any() for g in run.subproblems):
            unsafe &= each.broken(found.values)
        tables.append(table[unsafe])
        limits = truth.active_limits(each.problem.config)
        details += [
            f"{each.requirement.places[hour]} ({_fault(table.iloc[hour], limits)})"
            for hour in np.flatnonzero(unsafe)
        ]
        if len(each.excluded(found.values)):
            fix += " A cut was seen to exclude a stable point, so a solution may still exist."
        fix = " ".join([fix, *each.caveats(found.values)])
    more = f"; and {len(details) - _MOST_NAMED} more" if len(details) > _MOST_NAMED else ""
    which = "the least unstable solution found" if closest else "the last solution"
    named = f" Unstable in {which}: {'; '.join(details[:_MOST_NAMED])}{more}." if details else ""
    return NoStableSolution(f"{why}{named} {fix}", run.joined(tables))


def _fault(row: pd.Series, limits: dict[str, float]) -> str:
    if pd.isna(row["margin"]):
        return str(row["status"])
    broken = [name for name, limit in limits.items() if row[name] > limit] or [row["binding"]]
    text = " and ".join(f"{name} {row[name]:.4g}, limit {limits[name]:g}" for name in broken)
    if pd.notna(row.get("contingency")):
        text += f", under {row['contingency']}"
    return text + (", uncertain" if row["status"] == "uncertain" else "")
