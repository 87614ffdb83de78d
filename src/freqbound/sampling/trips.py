"""Which unit each contingency trips at each point."""

import functools

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.simulation.problem import Problem


@functools.lru_cache(maxsize=64)
def trips_largest(problem: Problem) -> bool:
    """Whether a contingency's name leaves open which unit it trips."""
    trips = (entry.get("trip") for entry in problem.config.contingencies.values())
    return bool(problem.tables) and any(isinstance(t, dict) and "largest" in t for t in trips)


@functools.lru_cache(maxsize=64)
def unit_labels(problem: Problem) -> tuple[str, ...]:
    from freqbound.grids.unit_table import units_of  # Jobs of other models need not load it.

    assert problem.tables is not None
    return tuple(unit.label for unit in units_of(problem.tables))


def tripped_units(problem: Problem, points: Floats) -> list[Indices]:
    """For each contingency, (any number, point) places among `unit_labels`, or −1."""
    from freqbound.simulation.table_solver import values_of

    assert problem.tables is not None
    plain, count = values_of(problem, points), len(unit_labels(problem))
    values = {
        c: values_of(problem, points, c) if own else plain for c, own in problem.cases.items()
    }
    switches = problem.tables.switches(values).values()
    return [np.where(places < count, places, -1) for places, _ in switches]


def tripped_under(problem: Problem, points: Floats, cases: Indices) -> Indices:
    """The unit that each point's own contingency trips, or −1 unless there is just one."""
    found, tripped = np.full(len(cases), -1), tripped_units(problem, points)
    for case in np.unique(cases):
        alone = (cases == case) & ((tripped[case] >= 0).sum(axis=0) == 1)
        found[alone] = tripped[case].max(axis=0, initial=-1)[alone]
    return found
