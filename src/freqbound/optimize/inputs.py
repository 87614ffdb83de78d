"""Check the inputs that a user gives against what the constraint takes."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from freqbound.arrays import Floats
from freqbound.config import Config, ConfigSource
from freqbound.constraint import truth
from freqbound.constraint.network import LearnedConstraint
from freqbound.errors import ConfigError, DataError, suggest
from freqbound.optimize.matrix_form import Requirement, Rule
from freqbound.optimize.results import ScheduleWarning
from freqbound.optimize.units.system import UnitSystem
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve

#: An input this many times beyond its range gets a warning, and a number is refused at the second.
#: A range only gives the cuts their scale, but kW for MW is a factor of a thousand.
_SUSPECT, _ABSURD = 10.0, 100.0
#: A normal distribution's range is taken as this many standard deviations to each side.
_DEVIATIONS = 4.0


def as_mapping(place: str, inputs: Any) -> dict[str, Any]:
    if not hasattr(inputs, "keys") or not len(inputs.keys()):
        raise DataError(
            f"{place}: give a mapping from each sampled parameter to a variable or a number."
        )
    return dict(inputs)


def checked_names(rule: Rule, numbers: Mapping[str, Any], places: Sequence[str]) -> list[str]:
    """The inputs that `rule` takes, in its order.

    `numbers` has a masked array for each input given, with its value in each of `places`. It is
    masked where the input is a decision.
    """
    learned = rule if isinstance(rule, LearnedConstraint) else None
    config: Config | None
    if isinstance(rule, LearnedConstraint):
        names, config = list(rule.inputs), rule.config
    else:
        names = list(numbers if rule is None else resolve(rule).sampled)
        config = None if rule is None else resolve(rule).config

    def refuse(name: str, wrong: Any, why: str) -> None:
        for hour in np.flatnonzero(np.ma.filled(wrong, False)).tolist():
            raise DataError(f"{places[hour]}: {name} = {numbers[name].data[hour]:g} {why}")

    for name in (name for name in numbers if name not in names):
        fixed = resolve(config).fixed
        if name not in fixed:
            raise DataError(
                f"{places[0]}: the constraint has no input {name!r}. {suggest(name, names)}"
            )
        if not np.ma.filled(numbers[name] == fixed[name], False).all():
            again = ", and train again" if learned else ""
            raise DataError(
                f"{places[0]}: the constraint has no input {name!r}, because the config holds it "
                f"at {fixed[name]:g}. Give model.parameters.{name} a range{again}."
            )
    for position, name in enumerate(names):
        if name not in numbers:
            raise DataError(f"{places[0]}: input {name!r} is missing. Give a variable or a number.")
        values: Floats = numbers[name]
        if learned:
            low, high = learned.bounds[position]
            refuse(
                name,
                ~((low <= values) & (values <= high)),
                f"is outside the constraint's bounds, {low:g} to {high:g}. "
                f"Check its unit, or widen model.parameters.{name} and train again.",
            )
        refuse(name, ~np.isfinite(values), "cannot be simulated. Give a finite number.")
        if config and getattr(config.model.parameters.get(name), "integer", False):
            refuse(name, values % 1 != 0, f"is not whole, as model.parameters.{name} asks.")
    return names


def problem_of(requirement: Requirement, source: ConfigSource) -> Problem:
    """What is simulated for a requirement. `source` is the config given to `solve_stable`."""
    rule = requirement.rule
    if isinstance(rule, UnitSystem):
        if source is not None:
            raise ConfigError("This model's config was given to optimize_stable. Give none here.")
        return rule.problem
    if isinstance(rule, LearnedConstraint):
        problem = resolve(rule.config if source is None else source)
        expected = (*rule.inputs, *rule.outputs)
        found = (*problem.sampled, *truth.active_limits(problem.config))
        if found != expected:
            raise ConfigError(
                f"{requirement.name} was trained for {', '.join(expected)}, but the config's "
                f"sampled model.parameters and limits are {', '.join(found)}. "
                "Train it again with this config."
            )
        check_overrides(problem, list(requirement.inputs))
        return problem
    if rule is None and source is None:
        raise ConfigError(
            f"{requirement.name} has no learned constraint, so it needs a `config` to simulate."
        )
    problem = resolve(rule if source is None else source)
    numbers = {
        name: np.ma.array(constant, mask=np.diff(matrix.indptr) > 0)
        for name, (matrix, constant) in requirement.inputs.items()
    }
    checked_names(problem.config, numbers, requirement.places)
    check_overrides(problem, list(requirement.inputs))
    return problem


def check_overrides(problem: Problem, inputs: list[str]) -> None:
    """A contingency's own value for a parameter takes the place of the schedule's."""
    replaced = {
        case: [name for name in overrides if name in inputs]
        for case, overrides in problem.cases.items()
    }
    first = next(iter(replaced))
    fix = "Add `base: {}` to the contingencies, to simulate the schedule's own point too"
    for name in set(replaced[first]).intersection(*replaced.values()):
        raise ConfigError(
            f"contingencies.{first}.{name} = {problem.cases[first][name]:g} replaces the {name} "
            f"that the schedule gives, and no contingency uses that input. {fix}; or, if {name} is "
            "not the schedule's, take it out of the inputs and of the sampled parameters."
        )
    if all(replaced.values()):
        listed = "; ".join(
            f"{case} replaces {', '.join(names)}" for case, names in replaced.items()
        )
        message = f"Every contingency replaces an input that the schedule gives: {listed}. {fix}."
        warnings.warn(message, ScheduleWarning, stacklevel=2)


def far_outside(
    problem: Problem, points: Floats, places: Sequence[str], refuse: bool = False
) -> list[str]:
    """A sentence on each input that looks to be in the wrong unit. NaN in `points` is skipped."""
    found = []
    for (name, entry), column in zip(problem.sampled.items(), points.T, strict=True):
        low, high = entry.bounds
        if entry.std is not None:
            reach = _DEVIATIONS * entry.std
            low, high = max(low, entry.centre - reach), min(high, entry.centre + reach)
        sizes = np.nan_to_num(abs(column))
        hour, times = int(sizes.argmax()), sizes.max() / max(abs(low), abs(high))
        # A small value in some hours is usual. One that is small in all of them is not.
        if np.isfinite(column).all() and 0 < sizes.max() < low:
            times = low / sizes.max()
        if times >= _SUSPECT:
            found.append(
                f"{places[hour]}: {name} = {column[hour]:g} is {times:,.0f} times beyond its "
                f"range, {low:g} to {high:g} {problem.unit(name)}. Check its unit, or widen "
                f"model.parameters.{name}."
            )
            if refuse and times >= _ABSURD:
                raise DataError(found[-1])
    return found
