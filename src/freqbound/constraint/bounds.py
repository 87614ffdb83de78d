"""Finite bounds on the network's inputs, which a big-M formulation needs."""

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.simulation.problem import Problem

_PROBES, _MOST_NUMBERS = 50_000, 4_000_000
#: A slab that should hold this many feasible probes, and holds none, is outside the domain.
_EMPTY_SLAB = 30


def whole_inputs(problem: Problem) -> Mask:
    """Which sampled parameters take only whole numbers."""
    return np.array([entry.integer for entry in problem.sampled.values()], bool)


def input_bounds(problem: Problem) -> Floats:
    """(sampled parameter, 2): the distribution's range, less the ends outside the domain."""
    bounds = np.array([entry.bounds for entry in problem.sampled.values()])
    for row, entry in zip(bounds, problem.sampled.values(), strict=True):
        if entry.std is not None:
            reach = problem.config.constraint.bound_stds * entry.std
            row[:] = max(row[0], entry.centre - reach), min(row[1], entry.centre + reach)
    whole = whole_inputs(problem)
    bounds[whole] = np.column_stack([np.floor(bounds[whole, 0]), np.ceil(bounds[whole, 1])])
    shape = min(_PROBES, _MOST_NUMBERS // len(bounds)), len(bounds)
    probes = np.random.default_rng(0).uniform(bounds[:, 0], bounds[:, 1], shape)
    probes[:, whole] = probes[:, whole].round()
    probes = probes[problem.feasible(probes.T)]
    if len(probes) < 100 * _EMPTY_SLAB:
        return bounds
    reached = np.column_stack([probes.min(axis=0), probes.max(axis=0)])
    slab = np.diff(bounds) * _EMPTY_SLAB / len(probes)
    return np.where(abs(reached - bounds) > slab, reached, bounds)
