"""Write a constraint into a Pyomo model, read the model as arrays, and store a solution in it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from freqbound.arrays import Floats
from freqbound.constraint.network import LearnedConstraint, with_inputs
from freqbound.constraint.onnx_file import to_onnx
from freqbound.errors import DataError, FreqboundError
from freqbound.extras import require
from freqbound.optimize.inputs import as_mapping, checked_names
from freqbound.optimize.matrix_form import NOT_LINEAR, FinalSolution, MatrixForm, Requirement, Rule


def add(model: Any, rule: Rule, inputs: Any, index: Any, name: str) -> Any:
    pyo = require("pyomo.environ")
    if hasattr(model, name):
        raise FreqboundError(f"The model already has a {name!r}. Pass another `name`.")
    if isinstance(index, pd.Index | pd.Series | np.ndarray):
        index = index.tolist()  # Pyomo would take these as sets, in an order that varies.
    blocks = pyo.Block() if index is None else pyo.Block(index)
    model.add_component(name, blocks)
    try:
        for key, block in blocks.items():
            arguments = key if isinstance(key, tuple) else (key,)
            given = _checked(block.name, rule, inputs(*arguments) if callable(inputs) else inputs)
            block.stability_rule = rule
            block.point = pyo.Expression(list(given), initialize=given)
            block.cuts = pyo.ConstraintList()
            if isinstance(rule, LearnedConstraint):
                _embed(block, rule, given)
    except Exception:
        model.del_component(blocks)
        raise
    return blocks


def _checked(place: str, rule: Rule, inputs: Any) -> dict[str, Any]:
    """The inputs in the rule's order, with every plain number as a float."""
    given, numbers = as_mapping(place, inputs), {}
    for name, value in given.items():
        if isinstance(value, int | float | np.number):
            given[name], numbers[name] = float(value), np.ma.array([float(value)])
        elif hasattr(value, "is_numeric_type") and value.is_numeric_type():
            numbers[name] = np.ma.array([0.0], mask=True)
        else:
            raise DataError(
                f"{place}: input {name!r} is of type {type(value).__name__}. "
                "Give one number, variable or expression; for one an hour, use `index`."
            )
    return {name: given[name] for name in checked_names(rule, numbers, [place])}


def _embed(block: Any, constraint: LearnedConstraint, given: dict[str, Any]) -> None:
    pyo = require("pyomo.environ")
    low, high = np.array(constraint.bounds).T
    centre, half = (low + high) / 2, (high - low) / 2
    # The solver sees inputs between −1 and 1. In physical units it would drop the weights of a
    # large parameter as zeros. A number moves into the biases, which makes OMLT's big-Ms smaller.
    bounds = dict.fromkeys(range(len(given)), (-1.0, 1.0))
    for i, value in enumerate(given.values()):
        if isinstance(value, float):
            centre[i], bounds[i] = value, (0.0, 0.0)
    build = _pieces if constraint.form == "convex" else _network
    build(block, constraint, half, centre, bounds)

    block.learned = constraint
    block.link = pyo.Constraint(range(len(given)))
    for i, value in enumerate(given.values()):
        if not isinstance(value, float):
            # Dividing the row by the root of a large range keeps both coefficients moderate.
            size = float(min(half[i], math.sqrt(half[i])))
            scaled = float(half[i]) / size * block.network.inputs[i]
            block.link[i] = (value - float(centre[i])) / size == scaled
    outputs = dict(zip(constraint.outputs, block.network.outputs.values(), strict=True))
    block.margin = pyo.Expression(constraint.outputs, initialize=outputs)
    block.shift = pyo.Param(constraint.outputs, initialize=0.0, mutable=True, within=pyo.Reals)
    block.stable = pyo.Constraint(constraint.outputs, rule=lambda b, c: outputs[c] <= -b.shift[c])


def _network(
    block: Any, constraint: LearnedConstraint, half: Floats, centre: Floats, bounds: dict[int, Any]
) -> None:
    graph = to_onnx(with_inputs(constraint.layers, half, centre))
    network = require("omlt.io").load_onnx_neural_network(graph, input_bounds=bounds)
    block.network = require("omlt").OmltBlock()
    block.network.build_formulation(require("omlt.neuralnet").ReluBigMFormulation(network))
    for variable in block.network.component_data_objects(require("pyomo.environ").Var):
        variable.set_value(None)  # OMLT starts them at 0, which may lie outside their bounds.


def _pieces(
    block: Any, constraint: LearnedConstraint, half: Floats, centre: Floats, bounds: dict[int, Any]
) -> None:
    pyo = require("pyomo.environ")
    network = block.network = pyo.Block()
    network.inputs = pyo.Var(list(bounds), bounds=bounds)
    network.outputs = pyo.Var(range(len(constraint.outputs)))
    network.pieces = pyo.ConstraintList()
    for output, pieces in zip(network.outputs.values(), constraint.pieces(), strict=True):
        for piece in pieces:
            terms = zip((piece[:-1] * half).tolist(), network.inputs.values(), strict=True)
            bias = float(piece[-1] + piece[:-1] @ centre)
            network.pieces.add(sum(weight * value for weight, value in terms) + bias <= output)


class _Reader:
    """Numbers the variables in the order that it meets them."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.columns: dict[int, int] = {}

    def read(self, expressions: Iterable[tuple[Any, Any]]) -> tuple[csr_array, Floats]:
        """The weights and constants of (owner, expression) pairs, over the columns met so far."""
        linear = require("pyomo.repn").generate_standard_repn
        weights, columns, starts, constants = [], [], [0], []
        for owner, expression in expressions:
            terms = linear(expression, quadratic=False)
            if not terms.is_linear():
                raise FreqboundError(NOT_LINEAR.format(owner.name))
            if np.isnan([terms.constant, *terms.linear_coefs]).any():
                raise DataError(
                    f"{owner.name} has a missing number. Check the data that it is built from."
                )
            for variable in terms.linear_vars:
                columns.append(self.columns.setdefault(id(variable), len(self.variables)))
                if columns[-1] == len(self.variables):
                    self.variables.append(variable)
            weights += terms.linear_coefs
            starts.append(len(columns))
            constants.append(terms.constant)
        arrays = np.array(weights, float), np.array(columns, int), starts
        return csr_array(arrays, (len(constants), len(self.variables))), np.array(constants, float)


def read(model: Any) -> MatrixForm | None:
    """None unless the model has one objective and something to hold stable."""
    pyo, reader = require("pyomo.environ"), _Reader()
    groups: dict[str, list[Any]] = {}
    for block in model.block_data_objects(active=True):
        if hasattr(block, "stability_rule"):
            groups.setdefault(block.parent_component().name, []).append(block)
            block.cuts.clear()
            if hasattr(block, "shift"):
                block.shift.store_values(0.0)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if not groups or len(objectives) != 1:
        return None
    _refuse_unread(model)
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    matrix, constants = reader.read((row, row.body) for row in rows)
    cost, offset = reader.read([(objectives[0], objectives[0].expr)])
    numbers = {id(row): number for number, row in enumerate(rows)}
    requirements = [_requirement(name, blocks, reader, numbers) for name, blocks in groups.items()]
    variables = reader.variables
    for part in (matrix, cost, *(m for r in requirements for m, _ in r.inputs.values())):
        part.resize(part.shape[0], len(variables))
    for variable in variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise FreqboundError(NOT_LINEAR.format(variable.name))
    hidden = {
        id(variable)
        for blocks in groups.values()
        for block in blocks
        for variable in block.component_data_objects(pyo.Var)
    }

    def store(answer: FinalSolution) -> None:
        for variable, value in zip(variables, answer.values.tolist(), strict=False):
            variable.set_value(value, skip_validation=True)
        for blocks, backoffs, cuts in zip(
            groups.values(), answer.backoffs, answer.cuts, strict=True
        ):
            _store_corrections(blocks, backoffs, cuts)

    def ends(parts: list[Any], side: str, absent: float) -> Floats:
        values = np.array([getattr(part, side) for part in parts], float)
        return np.where(np.isnan(values), absent, values)

    return MatrixForm(
        1 if objectives[0].is_minimizing() else -1,
        cost.toarray()[0],
        float(offset[0]),
        matrix,
        ends(rows, "lb", -np.inf) - constants,
        ends(rows, "ub", np.inf) - constants,
        ends(variables, "lb", -np.inf),
        ends(variables, "ub", np.inf),
        np.array([variable.is_integer() for variable in variables], bool),
        np.array([id(variable) in hidden for variable in variables], bool),
        requirements,
        store,
    )


def _refuse_unread(model: Any) -> None:
    """Any active component that could restrict the solution, but for a plain constraint."""
    pyo = require("pyomo.environ")
    read = pyo.Block, pyo.Constraint, pyo.Objective
    # These restrict nothing by themselves. A port does so only through an arc, which is refused.
    inert = "Var BooleanVar Param Set SetOf RangeSet Expression Suffix BuildAction BuildCheck Port"
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if component.ctype in read or kind in (*inert.split(), "ExternalFunction", "Connector"):
            continue
        if any(getattr(member, "active", True) for member in component.values()):
            raise FreqboundError(
                f"{component.name} is an active {kind}, which solve_stable does not read. Turn it "
                "into linear constraints first, with a Pyomo transformation such as 'gdp.bigm' or "
                "'core.logical_to_linear', or deactivate it."
            )


def _requirement(
    name: str, blocks: list[Any], reader: _Reader, numbers: dict[int, int]
) -> Requirement:
    names = list(blocks[0].point)
    for block in blocks:
        if set(block.point) != set(names):
            raise DataError(f"{block.name}: give it the inputs of {blocks[0].name}, and no others.")
    inputs = {n: reader.read((b.point[n], b.point[n].expr) for b in blocks) for n in names}
    rows = [[numbers.get(id(row), -1) for row in getattr(b, "stable", {}).values()] for b in blocks]
    places, rule = [block.name for block in blocks], blocks[0].stability_rule
    links = np.full((len(blocks), len(names)), -1)
    for row, block in zip(links, blocks, strict=True):
        for position, link in getattr(block, "link", {}).items():
            row[position] = numbers.get(id(link), -1)
    return Requirement(name, rule, pd.Index(places), places, inputs, np.array(rows, np.intp), links)


def _store_corrections(
    blocks: list[Any], backoffs: Floats, cuts: list[tuple[int, dict[str, float], float]]
) -> None:
    """With these, the model states what the loop last solved."""
    for block, row in zip(blocks, backoffs.tolist(), strict=True):
        for entry, value in zip(getattr(block, "shift", {}).values(), row, strict=True):
            entry.set_value(value)
    for hour, weights, bound in cuts:
        point = blocks[hour].point
        blocks[hour].cuts.add(sum(w * point[name] for name, w in weights.items()) <= bound)
