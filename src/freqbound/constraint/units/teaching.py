"""Let the unit network label many dispatches, for a constraint that a solver can take.

A constraint is a small ReLU network of the parameters themselves. With hundreds of those it needs
far more rows than can be simulated, and a gradient by `on_` misleads it about a whole unit. The
unit network needs few rows, but has logarithms and products that no linear solver takes.
"""

import numpy as np

from freqbound.arrays import Floats
from freqbound.constraint import truth
from freqbound.constraint.effort import plain_seconds
from freqbound.constraint.units.correction import corrected
from freqbound.constraint.units.fitting import fit
from freqbound.constraint.units.inputs import Units, logarithms
from freqbound.sampling.seeds import draw
from freqbound.simulation.problem import Problem

#: The processor time for drawing a grid's dispatches, each at this share of a plain solve.
_DRAWING_S, _A_DRAW, _FEWEST_DRAWS = 40.0, 0.15, 1000
#: Keeps a model with many parameters inside the memory budget.
_MOST_NUMBERS = 6_000_000


def taught_rows(
    problem: Problem, units: Units, points: Floats, margins: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """Fresh points, and the margins there by a unit network that is trained on the rows given.

    As in those, a margin of NaN stands for divergence.
    """
    config, (logs, slopes) = problem.config, logarithms(margins, slopes)
    given = slopes if np.isfinite(slopes).any() else None
    network = fit(
        units, points, logs, given, steps=config.constraint.steps, seed=config.random_seed
    )
    teacher = corrected(network, points, logs, given)
    count = min(config.constraint.rows, _MOST_NUMBERS // len(problem.sampled))
    if config.model.grid:
        count = min(count, max(int(_DRAWING_S / (_A_DRAW * plain_seconds(problem))), _FEWEST_DRAWS))
    fresh = draw(problem, 0, count, truth.TAUGHT_STREAM).T
    outputs = teacher(fresh)
    return fresh, np.where(outputs[:, -1:] > 0, np.nan, np.expm1(outputs[:, :-1]))


def input_scales(units: Units) -> Floats:
    """What to divide each parameter by, so that a small unit starts with a small say."""
    shares = np.full(len(units.names), 1 / np.sqrt(max(len(units.other_places), 1)))
    sampled = units.places >= 0
    shares[units.places[sampled]] = (sampled * units.size / np.linalg.norm(units.size))[sampled]
    return units.spread / np.maximum(shares, 1e-3)
