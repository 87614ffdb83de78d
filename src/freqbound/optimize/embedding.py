"""Add a learned constraint to a Pyomo model, through OMLT."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from freqbound.constraint.network import LearnedConstraint, with_inputs
from freqbound.constraint.onnx_file import load_constraint, to_onnx
from freqbound.errors import DataError, FreqboundError, suggest
from freqbound.extras import require

Inputs = Mapping[str, Any]


def add_constraint(
    model: Any,
    constraint: LearnedConstraint | str | os.PathLike[str],
    inputs: Inputs | Callable[..., Inputs],
    *,
    index: Any = None,
    name: str = "frequency",
) -> Any:
    """Require the network to predict stability, and return the block `model.<name>` that does so.

    `inputs` maps each of the network's inputs to a variable, a linear expression or a number. It
    is held inside the network's bounds. With `index`, such as a set of hours, `inputs` is a
    function that gives this mapping for each member. A block's outputs are `margin[criterion]`.
    """
    pyo = require("pyomo.environ")
    if not isinstance(constraint, LearnedConstraint):
        constraint = load_constraint(constraint)
    if hasattr(model, name):
        raise FreqboundError(f"The model already has a {name!r}. Pass another `name`.")
    if callable(inputs) == (index is None):
        raise FreqboundError(
            "`inputs` is a mapping for one constraint. For several, it is a function that gives "
            "the mapping for each member of `index`."
        )
    blocks = pyo.Block() if index is None else pyo.Block(index)
    model.add_component(name, blocks)
    try:
        for key, block in blocks.items():
            arguments = key if isinstance(key, tuple) else (key,)
            _fill(block, constraint, inputs(*arguments) if callable(inputs) else inputs)
    except Exception:
        model.del_component(blocks)
        raise
    return blocks


def constraint_blocks(model: Any) -> Iterator[Any]:
    """The active blocks that `add_constraint` made."""
    for block in model.block_data_objects(active=True):
        if isinstance(getattr(block, "learned", None), LearnedConstraint):
            yield block


def _fill(block: Any, constraint: LearnedConstraint, inputs: Inputs) -> None:
    pyo, omlt = require("pyomo.environ"), require("omlt")
    given = _checked(block.name, constraint, inputs)
    low, high = np.array(constraint.bounds).T
    centre, half = (low + high) / 2, (high - low) / 2
    # The solver sees inputs between −1 and 1. In physical units it would drop the weights of a
    # large parameter as zeros. A number moves into the biases, which makes OMLT's big-Ms smaller.
    bounds = dict.fromkeys(range(len(given)), (-1.0, 1.0))
    for i, value in enumerate(given.values()):
        if isinstance(value, float):
            centre[i], bounds[i] = value, (0.0, 0.0)
    graph = to_onnx(with_inputs(constraint.layers, half, centre))
    network = require("omlt.io").load_onnx_neural_network(graph, input_bounds=bounds)
    block.network = omlt.OmltBlock()
    block.network.build_formulation(require("omlt.neuralnet").ReluBigMFormulation(network))
    for variable in block.network.component_data_objects(pyo.Var):
        variable.set_value(None)  # OMLT starts them at 0, which may lie outside their bounds.

    block.learned = constraint
    block.point = pyo.Expression(constraint.inputs, initialize=given)
    block.link = pyo.ConstraintList()
    for i, value in enumerate(given.values()):
        if not isinstance(value, float):
            # Shares a large range between the row's two coefficients, so that neither is extreme.
            size = float(min(half[i], math.sqrt(half[i])))
            scaled = float(half[i]) / size * block.network.inputs[i]
            block.link.add((value - float(centre[i])) / size == scaled)
    outputs = dict(zip(constraint.outputs, block.network.outputs.values(), strict=True))
    block.margin = pyo.Expression(constraint.outputs, initialize=outputs)
    # `solve_stable` corrects the network through these two.
    block.shift = pyo.Param(constraint.outputs, initialize=0.0, mutable=True, within=pyo.Reals)
    block.cuts = pyo.ConstraintList()
    block.stable = pyo.Constraint(constraint.outputs, rule=lambda b, c: outputs[c] <= -b.shift[c])


def _checked(place: str, constraint: LearnedConstraint, inputs: Inputs) -> dict[str, Any]:
    """The inputs in the network's order, with every plain number as a float."""
    if not hasattr(inputs, "keys"):
        raise DataError(f"{place}: give a mapping with the keys {', '.join(constraint.inputs)}.")
    for name in inputs.keys() - {*constraint.inputs} if isinstance(inputs, Mapping) else ():
        raise DataError(
            f"{place}: the constraint has no input {name!r}. {suggest(name, constraint.inputs)}"
        )
    given = {}
    for name, (low, high) in zip(constraint.inputs, constraint.bounds, strict=True):
        if name not in inputs:
            raise DataError(f"{place}: input {name!r} is missing. Give a variable or a number.")
        value = inputs[name]
        if isinstance(value, int | float | np.number):
            value = float(value)
            if not low <= value <= high:
                raise DataError(
                    f"{place}: {name} = {value:g} is outside the constraint's bounds, {low:g} to "
                    f"{high:g}. Check its unit, or widen model.parameters.{name} and train again."
                )
        elif not hasattr(value, "is_numeric_type") or not value.is_numeric_type():
            raise DataError(
                f"{place}: input {name!r} is of type {type(value).__name__}. "
                "Give one number, variable or expression; for one an hour, use `index`."
            )
        given[name] = value
    return given
