"""Draw random operating points."""

from collections.abc import Callable

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.config import Distribution
from freqbound.errors import ConfigError, DataError
from freqbound.sampling.dispatch import dispatch_of
from freqbound.sampling.merit_order import dispatches
from freqbound.simulation.problem import Problem

#: Each block has a random stream of its own, so a seed depends only on its number.
_BLOCK = 4096
#: The same for dispatches, each of which takes a few power flows.
_DISPATCH_BLOCK = 32
_LEAST_FEASIBLE_SHARE = 0.01
_NO_DISPATCH = (
    "model.grid.dispatch: hardly any dispatch has a power flow. Give model.parameters.load_scale a "
    "range that the units can meet, or check the ranges of any mw_ and on_ there."
)


def _support(distribution: Distribution) -> tuple[float, float]:
    """The range of a draw before rounding, in which each whole number owns an interval of 1."""
    low, high = distribution.bounds
    return (low - 0.5, high + 0.5) if distribution.integer else (low, high)


def _finished(distribution: Distribution, values: Floats) -> Floats:
    # Adding zero turns −0 into 0.
    values = np.rint(values) + 0.0 if distribution.integer else values
    return np.clip(values, *distribution.bounds)


def _draw(distribution: Distribution, rng: np.random.Generator, count: int) -> Floats:
    low, high = _support(distribution)
    if distribution.mean is None or distribution.std is None:
        values = rng.uniform(low, high, count)
    else:
        values = rng.normal(distribution.mean, distribution.std, count)
        # Redrawing from the truncated distribution leaves the others' distribution as it should be.
        outside = np.flatnonzero((values < low) | (values > high))
        if outside.size:
            values[outside] = quantile(distribution, rng.random(outside.size))
    return _finished(distribution, values) if distribution.integer else values


def quantile(distribution: Distribution, shares: Floats) -> Floats:
    """Map numbers that are uniform on (0, 1) to the distribution."""
    low, high = _support(distribution)
    mean, std = distribution.mean, distribution.std
    if mean is None or std is None:
        return _finished(distribution, low + shares * (high - low))
    from scipy.stats import truncnorm  # Slow to import, and most jobs never come here.

    values = truncnorm.ppf(shares, (low - mean) / std, (high - mean) / std, mean, std)
    return _finished(distribution, values)


def _independent(problem: Problem, rng: np.random.Generator, count: int) -> Floats:
    """Each parameter from its own distribution, but for those that the model draws together."""
    drawn = {name: _draw(entry, rng, count) for name, entry in problem.sampled.items()}
    together = problem.tables.draw(drawn, rng) if problem.tables else {}
    return np.array([together.get(name, values) for name, values in drawn.items()])


def draws_dispatches(problem: Problem) -> bool:
    """Whether units are committed and loaded together, and not each from its own range."""
    grid = problem.config.model.grid
    return bool(problem.tables and grid and grid.dispatch and dispatch_of(problem))


def candidates(problem: Problem, rng: np.random.Generator, count: int) -> tuple[Floats, Mask]:
    """Random points, and which of them can be simulated."""
    points = _independent(problem, rng, count)
    if draws_dispatches(problem) and (dispatch := dispatch_of(problem)):
        points, solved = dispatches(dispatch, points, rng)
        return points, solved & problem.feasible(points)
    return points, problem.feasible(points)


def require_sampled(problem: Problem) -> None:
    if not any(entry.steer for entry in problem.sampled.values()):
        example = next(iter(problem.sampled or problem.parameters), "H")
        raise ConfigError(
            "model.parameters: the search has nothing to move. Give at least one parameter a "
            f"distribution without `steer: false`, such as `{example}: {{low: 1, high: 2}}`."
        )


def require_whole(problem: Problem, points: Floats, place: Callable[[int], str]) -> None:
    """Refuse given seeds with a fraction in an `integer` parameter. `place` names a row."""
    for (name, entry), values in zip(problem.sampled.items(), points, strict=True):
        wrong = np.flatnonzero(abs(values - np.rint(values)) > 0)
        if entry.integer and wrong.size:
            raise DataError(
                f"{place(int(wrong[0]))}, column {name!r}: {float(values[wrong[0]])!r} is not a "
                f"whole number. Round it, or remove model.parameters.{name}.integer."
            )


def check_distribution(problem: Problem) -> None:
    """Refuse a distribution that lies almost wholly outside the model's domain."""
    points = _independent(problem, np.random.default_rng(0), _BLOCK)
    share = problem.feasible(points).mean()
    if share >= _LEAST_FEASIBLE_SHARE:
        return
    given = problem.config.plain("model")["model"]["parameters"]
    names = problem.parameters_at_fault(points)
    listed = "; ".join(
        f"model.parameters.{name} = {given.get(name, problem.fixed.get(name))}" for name in names
    )
    also = " under every contingency" if problem.config.contingencies else ""
    raise ConfigError(
        f"{listed or 'model.parameters'}: only {share:.1%} of draws are feasible{also}. "
        "Move these values or ranges into the model's domain."
    )


def draw(problem: Problem, start: int, stop: int, stream: int = 0) -> Floats:
    """Points `start` to `stop` of an endless random stream, all feasible.

    Stream 0 gives a dataset's seeds. Infeasible draws are drawn again: clamping them would pile
    points on the edge of the domain.
    """
    size = _DISPATCH_BLOCK if draws_dispatches(problem) else _BLOCK
    blocks = [np.empty((len(problem.sampled), 0))]
    for block in range(start // size, -(-stop // size)):
        rng = np.random.default_rng([problem.config.random_seed, stream, block])
        parts: list[Floats] = []
        while (found := sum(part.shape[1] for part in parts)) < size:
            if len(parts) == 10:
                check_distribution(problem)
            if size == _DISPATCH_BLOCK and found < _LEAST_FEASIBLE_SHARE * size * (len(parts) - 10):
                raise ConfigError(_NO_DISPATCH)
            points, feasible = candidates(problem, rng, size if len(parts) != 1 else size // 8)
            parts.append(points[:, feasible])
        blocks.append(np.hstack(parts)[:, :size])
    return np.ascontiguousarray(np.hstack(blocks)[:, start % size :][:, : stop - start])
