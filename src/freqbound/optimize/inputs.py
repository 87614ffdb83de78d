"""Check the inputs that a user gives against what the constraint takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from freqbound.arrays import Floats
from freqbound.config import Config
from freqbound.constraint.network import LearnedConstraint
from freqbound.errors import DataError, suggest
from freqbound.optimize.program import Rule
from freqbound.simulation.resolve import resolve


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
        names, config = list(numbers if rule is None else resolve(rule).sampled), rule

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
