"""Say in words what a dataset holds, and what its maker should know about it."""

from typing import Any

from freqbound.datasets.tally import Tally
from freqbound.datasets.workload import batch_size
from freqbound.simulation.problem import Problem
from freqbound.simulation.row_warnings import describe_warning

_REASONS = {
    "no_boundary": "found no boundary within the bounds",
    "max_iterations": "ran out of steps (sampling.max_iterations)",
    "diverges": "met divergence before any limit",
    "no_gradient": "had no gradient to follow",
}


def summarise(problem: Problem, tally: Tally, size: int) -> dict[str, Any]:
    """The content of summary.json, for a dataset of `size` bytes."""
    counts, statuses = tally.counts, tally.group("status")
    seeds, rows = counts["seeds"], counts["rows"]
    kind = "solves with gradients" if problem.tables else "FMAD solves"
    made = (
        f"{seeds:,} seeds gave {rows - seeds:,} boundary rows, at {counts['solves'] / seeds:.2f} "
        f"{kind} a seed. The dataset has {rows:,} rows ("
        + ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        + f") of {size / rows:.0f} bytes each."
    )
    if counts["cliff"]:
        made += (
            f" {counts['cliff']:,} rows lie at a jump in the margin, and so may be far from the "
            "limit; the column 'cliff' marks them."
        )
    horizon = problem.config.solver.horizon_s
    warnings = [
        *_searches(problem, tally),
        *(describe_warning(w, count, rows, horizon) for w, count in tally.group("warning").items()),
        *_solver(problem, tally),
    ]
    return {
        "made": made,
        "warnings": warnings,
        **({"model_notes": problem.tables.notes} if problem.tables else {}),
        "hints": _batch_hint(problem, tally),
        "seeds": seeds,
        "rows": rows,
        "solves": counts["solves"],
        "status": statuses,
        "cliff_rows": counts["cliff"],
        "bytes_per_row": size / rows,
        "processor_seconds": dict(tally.seconds),
    }


def _searches(problem: Problem, tally: Tally) -> list[str]:
    counts, reasons = tally.counts, tally.group("reason")
    labelled = counts["rows"] - counts["status.infeasible"]
    if not labelled:
        return ["Every seed is outside the model's domain. Check their values and units."]
    if counts["status.diverged"] == labelled:
        step = "" if problem.config.solver.method == "auto" else " and solver.dt"
        return [f"No point could be simulated to the horizon. Check the model{step}."]
    if counts["status.diverged"] + counts["status.uncertain"] == labelled:
        return ["No row is ok: each is uncertain or has diverged. Do not train on this dataset."]
    if not reasons:
        return []
    limits = [
        (f"limits.{name} = {limit:g}", limit, low, high)
        for name, limit, low, high in zip(
            problem.criterion_names, problem.limits, tally.lowest, tally.highest, strict=True
        )
        if limit < float("inf")
    ]
    gave_up = "; ".join(f"{count:,} {_REASONS[reason]}" for reason, count in reasons.items())
    lines = [f"Some searches gave up, and their rows say why: {gave_up}."]
    fix = "Widen the bounds in model.parameters or change the limit."
    if counts["stable"] == 0:
        always = [
            f"{name} always binds (the least value seen is {low:.4g})"
            for name, limit, low, _ in limits
            if low > limit
        ]
        cause = "; ".join(always) or "no point meets all the limits together"
        lines.append(
            f"No boundary was found within the bounds: every point is unstable, as {cause}. {fix}"
        )
    elif all(high <= limit for _, limit, _, high in limits):
        never = [
            f"{name} never binds (the largest value seen is {high:.4g})"
            for name, *_, high in limits
        ]
        cause = "; ".join(never)
        lines.append(f"No boundary was found within the bounds: {cause}. {fix}")
    else:
        for name, count in tally.group("lost_unstable").items():
            lines.append(f"In {count:,} of those rows limits.{name} is still exceeded.")
        for name, count in tally.group("lost_stable").items():
            lines.append(f"In {count:,} of those rows limits.{name} is nearest but not reached.")
    return lines


def _solver(problem: Problem, tally: Tally) -> list[str]:
    counts, solver, lines = tally.counts, problem.config.solver, []
    if counts["in_doubt"]:
        lines.append(
            f"{counts['in_doubt']:,} rows are uncertain: even the tightest tolerance left their "
            "label or values in doubt. A few may lie on a limit or a trigger's threshold. If there "
            "are many, the model's motion may be chaotic; check it with freqbound.trajectories."
        )
    if counts["no_gradient"] and problem.config.sampling.gradients:
        lines.append(
            f"In {counts['no_gradient']:,} of the rows that are ok a gradient is null, as it could "
            "not be vouched for, such as where a path only grazes a threshold. The labels hold."
        )
    if solver.method != "auto" and counts["refined"] > counts["rows"] / 4:
        lines.append(
            f"{counts['refined']:,} rows were too far off with solver.dt = {solver.dt:g}, and were "
            "corrected. `solver.method: auto` would get there sooner."
        )
    return lines


def _batch_hint(problem: Problem, tally: Tally) -> list[str]:
    start_up, work = tally.seconds["start_up"], tally.seconds["work"]
    batches, size = tally.counts["batches"], batch_size(problem)
    # The more batches there are, the smaller the share of waste that is worth a word.
    if batches < 2 or start_up < work * (2 if batches <= 8 else 1 if batches <= 32 else 0.5):
        return []
    return [
        f"Hint: the {batches:,} sampling jobs spent {start_up / (start_up + work):.0%} of their "
        f"time on start-up. Raise sampling.batch_size from {size:,} to {10 * size:,} "
        "or more; the values stay the same."
    ]
