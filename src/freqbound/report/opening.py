"""The page's title, and its first two sentences."""

from pathlib import PurePath
from typing import Any

from freqbound.sampling.trips import trips_largest
from freqbound.simulation.problem import Problem

_MOST_NAMED = 6


def listed(names: list[str], many: str) -> str:
    """`a, b and c`, or their number and `many` if the list would be long."""
    if len(names) > _MOST_NAMED:
        return f"{len(names)} {many}"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def system(problem: Problem) -> str:
    model = problem.config.model
    if grid := model.grid:
        return f"the grid {PurePath(str(grid.raw or grid.case).removeprefix('andes:')).stem}"
    if problem.tables:
        return "the fleet"
    file, colon, _ = model.name.rpartition(":")
    return f"the model in {PurePath(file).name}" if colon else f"the {model.name} model"


def title(problem: Problem) -> str:
    name = problem.config.name
    says_more = name not in ("default", problem.config.model.name)
    return f"Frequency stability of {system(problem)}" + f": {name}" * says_more


def simulated(problem: Problem, summary: dict[str, Any]) -> str:
    config, seeds = problem.config, summary["seeds"]
    points = f"{seeds:,} random operating points"
    if config.seeds.file is not None:
        points = f"{seeds:,} operating points from {PurePath(config.seeds.file).name}"
    cases = listed([*problem.cases], "contingencies")
    if len(config.contingencies) == 1 and trips_largest(problem):
        count = len(problem.cases)
        cases = f"each point's {count} largest trips" if count > 1 else "each point's largest trip"
    under = f", under {cases}," if config.contingencies else ""
    return (
        f"This run simulated {system(problem)}{under} at {points} that differ in "
        f"{listed([*problem.sampled], 'parameters')}, and searched from each for the edge of "
        f"stability, which gave {summary['rows']:,} rows."
    )


def by_andes(check: dict[str, Any]) -> bool:
    """Whether the `grid` part of quality.json compares a reduced model with ANDES."""
    return bool(check.get("reference", "andes") == "andes")


def checked(quality: dict[str, Any]) -> str:
    labels, doubtful = quality["label_agreement"], quality["status_counts"]["uncertain"]
    if not labels["checked"]:
        return "The data is unchecked: SciPy could simulate no row with the status ok again."
    checks = {kind: quality.get(f"{kind}_agreement", {}) for kind in ("label", "value", "gradient")}
    if wrong := [
        f"{check['wrong']:,} of {check['checked']:,} rows have a wrong {kind}"
        for kind, check in checks.items()
        if check.get("wrong")
    ]:
        return f"The data did not pass its checks: against SciPy, {listed(wrong, '')}."
    grid = quality.get("grid", {})
    if not grid.get("passed", True):
        other = "a full ANDES simulation" if by_andes(grid) else "an independent solver"
        return f"The data did not pass its checks: {other} disagrees with it."
    text = f"The data passed its checks: SciPy agrees with all {labels['checked']:,} labels tried"
    if count := checks["gradient"].get("checked"):
        text += f", and with the gradients of {count:,} rows"
    if by_andes(grid) and (rows := grid.get("rows")):
        text += f", and a full ANDES simulation with {len(rows):,} rows"
    if unsolved := labels.get("unsolved_rows"):
        text += f"; it could not solve {len(unsolved):,} more"
    return text + (f"; {doubtful:,} rows are marked uncertain and unchecked." if doubtful else ".")
