"""True and learned boundaries on a slice through the sampled parameters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from freqbound.config import ConfigSource
from freqbound.config.classifier import BASELINE, RECOMMENDED, Family
from freqbound.datasets.columns import gradient_column
from freqbound.simulation.problem import Floats, Problem
from freqbound.study.classifiers import fit
from freqbound.study.simulated_points import Sources, with_spare
from freqbound.study.training_sets import Searched, search_enough

#: Grid points along each axis, by the number of axes. Even counts keep them off the centre,
#: where a boundary may lie exactly, as the default model's does at K12 = 0.
_GRID = {1: 1000, 2: 120}
#: How far the axes reach from the centre, in spreads, unless a bound comes first.
_REACH = 2.5
_PROBES = 512
_MOST_ROWS = 1000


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
    #: Training rows → training set → the classifier's decision; above zero is unstable.
    decisions: dict[int, dict[str, Floats]]


def compute_plane(config: ConfigSource = None) -> Plane:
    """Train the first classifier on random rows and on the mix, and simulate a grid to judge it.

    The grid passes through the distributions' centre, or through a boundary row if it would
    otherwise hold one label only.
    """
    sources = Sources(config, threads=1)
    settings = sources.config.classifier
    sizes = sorted({min(size, _MOST_ROWS) for size in (settings.sizes[0], settings.sizes[-1])})
    dataset = search_enough(sources, "newton", 0, sizes[-1])
    axes = {name: _axis(sources, name) for name in settings.slice_parameters or _strongest(sources)}

    grid = _grid(sources, axes, sources.centre)
    arrived = dataset[(dataset["role"] == "boundary") & (dataset["status"] == "ok")]
    if grid["label"].nunique() < 2 and len(arrived) and len(axes) < len(sources.names):
        nearest = np.linalg.norm(sources.features(arrived), axis=1).argmin()
        grid = _grid(sources, axes, arrived[sources.names].to_numpy(float)[nearest])

    shape, family = [len(axis) for axis in axes.values()], settings.families[0]
    mix = Searched(sources, dataset, boundary_only=False)
    random = sources.labelled(sources.evaluate(sources.random_points(0, with_spare(sizes[-1]))))
    decisions: dict[int, dict[str, Floats]] = {size: {} for size in sizes}
    with threadpool_limits(1):
        for size in sizes:
            for name, data in ((BASELINE, random[:size]), (RECOMMENDED, mix.at_rows(size).data)):
                if data:
                    decide = fit(family, data, settings, sources.random_state(0))
                    decisions[size][name] = decide(sources.features(grid)).reshape(shape)
    margin = grid["margin"].mask(grid["margin"].isna() & grid["label"].notna(), np.inf)
    held = {name: float(grid[name].iloc[0]) for name in sources.names if name not in axes}
    return Plane(sources.problem, family, axes, held, margin.to_numpy().reshape(shape), decisions)


def _strongest(sources: Sources) -> list[str]:
    """The two parameters whose spread typically moves the margin most, in the model's order."""
    table = sources.evaluate(sources.random_points(0, _PROBES), gradients=True)
    strength = np.zeros(len(sources.names))
    for criterion, rows in table.groupby("binding"):
        slopes = rows[[gradient_column(criterion, name) for name in sources.names]].abs()
        limit = getattr(sources.config.limits, criterion)
        strength += len(rows) * np.nan_to_num(slopes.median()) * sources.spread / limit
    return [sources.names[index] for index in sorted(np.argsort(-strength, kind="stable")[:2])]


def _axis(sources: Sources, name: str) -> Floats:
    entry = sources.problem.sampled[name]
    ends = np.clip(entry.centre + _REACH * entry.spread * np.array([-1, 1]), *entry.bounds)
    return np.linspace(ends[0], ends[1], _GRID[min(len(sources.names), 2)])


def _grid(sources: Sources, axes: dict[str, Floats], through: Floats) -> pd.DataFrame:
    meshes = [mesh.ravel() for mesh in np.meshgrid(*axes.values(), indexing="ij")]
    columns = dict(zip(sources.names, through, strict=True)) | dict(zip(axes, meshes, strict=True))
    return sources.evaluate(pd.DataFrame(columns))
