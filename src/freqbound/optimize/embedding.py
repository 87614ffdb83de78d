"""Add a stability constraint to a Pyomo or linopy model."""

import os
import sys
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

from freqbound.config import Config
from freqbound.constraint.network import LearnedConstraint
from freqbound.constraint.onnx_file import load_constraint
from freqbound.errors import FreqboundError
from freqbound.optimize.adapters import linopy_model, pyomo_model
from freqbound.optimize.matrix_form import Rule

Inputs = Mapping[str, Any]


def add_constraint(
    model: Any,
    constraint: Rule | str | os.PathLike[str],
    inputs: Inputs | Callable[..., Inputs],
    *,
    index: Any = None,
    name: str = "frequency",
) -> Any:
    """Require the operating point `inputs` to be stable, in a Pyomo or linopy model.

    Args:
        model: The Pyomo or linopy model.
        constraint: A learned constraint or its file, which also holds each input inside its bounds.
            With a Config instead, `solve_stable` works from simulations alone; None does so with
            the config given there.
        inputs: Maps each sampled parameter to a variable, a linear expression or a number. In
            linopy the values may have dimensions, and a Series counts as numbers.
        index: A set, such as of hours. `inputs` is then a function that gives the mapping for each
            member.
        name: What the constraint is called in the model.

    Returns:
        In Pyomo the block `model.<name>`, whose learned outputs are `margin[criterion]`. In linopy
        the variable `<name>_margin` (point, criterion), or None if no constraint is learned.
    """
    library = library_of(model)
    if not isinstance(constraint, LearnedConstraint | Config | None):
        if not isinstance(constraint, str | os.PathLike):
            raise FreqboundError(
                f"`constraint` is of type {type(constraint).__name__}. Give a learned constraint, "
                "its ONNX file, the result of `load_config`, or None."
            )
        constraint = load_constraint(constraint)
    if callable(inputs) == (index is None) and (callable(inputs) or library is pyomo_model):
        raise FreqboundError(
            "`inputs` is a mapping for one constraint. For several, it is a function that gives "
            "the mapping for each member of `index`."
        )
    return library.add(model, constraint, inputs, index, name)


def library_of(model: Any) -> ModuleType:
    """The module that reads and writes this kind of model. Neither library need be installed."""
    if "linopy" in sys.modules and isinstance(model, sys.modules["linopy"].Model):
        return linopy_model
    if hasattr(model, "block_data_objects"):
        return pyomo_model
    raise FreqboundError(
        f"The model is of type {type(model).__name__}. Give a Pyomo or linopy model, "
        "or pass a PyPSA network to `optimize_stable`."
    )
