"""True and learned boundaries on a slice through the sampled parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from freqbound.arrays import Floats
from freqbound.config import ConfigSource, combine
from freqbound.config.classifier import BASELINE, BUDGET_SET, Family, SetName
from freqbound.simulation.problem import Problem
from freqbound.study.binding import boundary_rows
from freqbound.study.influence import influence
from freqbound.study.learners import Learner
from freqbound.study.simulated_points import Sources
from freqbound.study.training_sets import TrainingSets

#: Grid points along each axis, by the number of axes. Even counts keep them off the centre,
#: where a boundary may lie exactly, as the default model's does at K12 = 0.
_GRID = {1: 1000, 2: 120}
#: How far the axes reach from the centre, in spreads, unless a bound comes first.
_REACH = 2.5
_PROBES, _SEARCHES = 512, 100
_MOST_ROWS, _FEWEST_ALONG = 300, 4


@dataclass(frozen=True)
class Plane:
    """Arrays have one dimension for each of `axes`, in that order."""

    problem: Problem
    family: Family
    #: The grid along each of the one or two parameters that vary.
    axes: dict[str, Floats]
    #: The values of the other sampled parameters.
    held: dict[str, float]
    #: Infinite where the model diverges, and NaN outside its domain.
    margin: Floats
    #: Cost, in plain simulations → training set → the learner's decision; above zero is unstable.
    #: Empty if the slice has one label only, and for a grid or a fleet.
    decisions: dict[int, dict[str, Floats]]


def compute_plane(config: ConfigSource = None, strongest: Sequence[str] = ()) -> Plane:
    """Train the first learner on random rows and on their challenger, and simulate a grid.

    The axes are `classifier.slice_parameters`, or else the first two of `strongest`, which is
    measured if it is not given. The grid passes through the distributions' centre, or through a
    boundary row if it would otherwise hold one label only. The centre of a grid's or a fleet's
    ranges is no dispatch, so theirs passes through a draw near a limit, and nothing is trained.
    """
    settings = combine(config).classifier
    sizes = tuple(
        sorted({min(size, _MOST_ROWS) for size in (settings.sizes[0], settings.sizes[-1])})
    )
    settings = settings.model_copy(update={"sizes": sizes})
    sources = Sources(combine(config).model_copy(update={"classifier": settings}))
    probes = sources.random_points(0, _PROBES)
    strongest = list(strongest or influence(sources, probes)["parameter"])
    if sources.problem.tables:  # An axis from off to on would show two lines of points.
        strongest.sort(key=lambda name: sources.problem.sampled[name].integer)
    strongest = strongest[:2]
    names = settings.slice_parameters or [name for name in sources.names if name in strongest]
    axes = {name: _axis(sources, name) for name in names}
    if sources.problem.tables:
        return _plane(sources, axes, _grid(sources, axes, _near_a_limit(sources, probes)), {})

    grid = _grid(sources, axes, sources.scaling.centre)
    if grid["label"].nunique() < 2 and len(axes) < len(sources.names):
        arrived = boundary_rows(sources.search("newton", probes[:_SEARCHES]))
        if len(arrived):
            nearest = np.linalg.norm(sources.scaling.features(arrived), axis=1).argmin()
            grid = _grid(sources, axes, arrived[sources.names].to_numpy(float)[nearest])

    shape, family = [len(axis) for axis in axes.values()], settings.families[0]
    challenger: SetName = "guided" if "guided" in settings.training_sets else BUDGET_SET
    features = sources.scaling.features(grid)
    decisions: dict[int, dict[str, Floats]] = {}
    with threadpool_limits(1):
        sets = TrainingSets(sources, 0, at_cost=grid["label"].nunique() > 1)
        learner = Learner(family, settings, sets.random_state)
        for budget in sets.budgets.values():
            decisions[round(budget)] = {
                name: learner.fit(data)(features).reshape(shape)
                for name in (BASELINE, challenger)
                if (data := sets.supply(name, family).at_cost(budget).data)
            }
    return _plane(sources, axes, grid, decisions)


def _near_a_limit(sources: Sources, probes: pd.DataFrame) -> Floats:
    table = sources.evaluate(probes[: max(sources.affordable // 8, 1)])
    return table[sources.names].to_numpy(float)[table["margin"].abs().fillna(np.inf).argmin()]


def _plane(
    sources: Sources,
    axes: dict[str, Floats],
    grid: pd.DataFrame,
    decisions: dict[int, dict[str, Floats]],
) -> Plane:
    shape, family = [len(axis) for axis in axes.values()], sources.config.classifier.families[0]
    margin = grid["margin"].mask(grid["margin"].isna() & grid["label"].notna(), np.inf)
    held = {name: float(grid[name].iloc[0]) for name in sources.names if name not in axes}
    return Plane(sources.problem, family, axes, held, margin.to_numpy().reshape(shape), decisions)


def _axis(sources: Sources, name: str) -> Floats:
    entry = sources.problem.sampled[name]
    ends = np.clip(entry.centre + _REACH * entry.spread * np.array([-1, 1]), *entry.bounds)
    axes = min(len(sources.names), 2)
    count = min(_GRID[axes], 2 * round(sources.affordable ** (1 / axes) / 2))
    return np.linspace(ends[0], ends[1], max(count, _FEWEST_ALONG))


def _grid(sources: Sources, axes: dict[str, Floats], through: Floats) -> pd.DataFrame:
    meshes = [mesh.ravel() for mesh in np.meshgrid(*axes.values(), indexing="ij")]
    columns = dict(zip(sources.names, through, strict=True)) | dict(zip(axes, meshes, strict=True))
    points = pd.DataFrame(columns)
    for name, entry in sources.problem.sampled.items():
        if entry.integer:
            low, high = np.ceil(entry.bounds[0]), np.floor(entry.bounds[1])
            points[name] = points[name].round().clip(low, high)
    return sources.evaluate(points)
