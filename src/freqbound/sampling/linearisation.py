"""The limits as a search sees them: planes that touch the criteria at its current point."""

from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.sampling.space import Space, dot
from freqbound.simulation.solution import Solution

#: The ratio of a point that diverged, and that of one whose values the solver could not give.
DIVERGED, UNKNOWN = 1e100, 1e99
#: The square of a slope that is flat or unknown. It is not zero, so that it can divide.
FLAT = 1e-200


@dataclass
class Planes:
    """A constraint for each limit that is on, each frequency output and each contingency."""

    #: (constraint, point): value / limit.
    ratios: Floats
    #: (point,): the largest of them.
    worst: Floats
    #: (constraint, steered parameter, point), per spread; zero where a gradient is null.
    slopes: Floats
    #: (constraint, point): each slope's squared length.
    squares: Floats

    def take(self, rows: Indices) -> "Planes":
        return Planes(*(array.take(rows, axis=-1) for array in vars(self).values()))

    def put(self, rows: Indices, other: "Planes") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            mine[..., rows] = theirs


def linearise(space: Space, solution: Solution, rows: Indices | None = None) -> Planes:
    """The planes at `rows` of a solution, or at all."""
    problem, values, gradients = space.problem, solution.values, solution.gradients
    if rows is not None and rows.size < values.shape[-1]:
        values, gradients = values.take(rows, axis=-1), gradients.take(rows, axis=-1)
    on = np.flatnonzero(np.isfinite(problem.limits))
    _, channels, count = values.shape
    ratios: Floats = np.empty((len(on), channels, count))
    slopes: Floats = np.empty((len(on), channels, len(space.steered), count))
    for row, criterion in enumerate(on):
        limit = problem.limits[criterion]
        np.divide(values[criterion], limit, out=ratios[row])
        space.slopes(gradients[criterion], 1 / limit, out=slopes[row])
        if problem.criterion_names[criterion] == "time_outside_s":
            # Within its band this is flat at zero, so the nadir's way to the edge stands in.
            band, within = problem.config.limits.band_hz or np.inf, ratios[row] == 0
            nadir = problem.criterion_names.index("nadir_hz")
            np.copyto(ratios[row], np.minimum(values[nadir] / band - 1, 0), where=within)
            np.copyto(slopes[row], space.slopes(gradients[nadir], 1 / band), where=within[:, None])
    ratios = ratios.reshape(len(on) * channels, count)
    slopes = slopes.reshape(len(ratios), len(space.steered), count)
    with np.errstate(over="ignore"):
        squares = dot(slopes, slopes)
    if not squares.max(initial=0) < 1 / FLAT:
        constraint, point = np.nonzero(~(squares < 1 / FLAT))
        slopes[constraint, :, point] = squares[constraint, point] = 0
    squares += FLAT
    worst = ratios.max(axis=0)
    if not worst.max(initial=0) < UNKNOWN:
        point = np.flatnonzero(~(worst < UNKNOWN))
        failed = solution.failed[point if rows is None else rows[point]]
        ratios[:, point] = worst[point] = np.where(failed, DIVERGED, UNKNOWN)
    return Planes(ratios, worst, slopes, squares)
