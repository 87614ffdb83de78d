"""Write a constraint into a linopy model, read the model as arrays, and store a solution in it."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from freqbound.arrays import Floats, Indices
from freqbound.constraint.network import LearnedConstraint, with_inputs
from freqbound.errors import FreqboundError
from freqbound.extras import require
from freqbound.optimize.adapters.linopy_arrays import write_columns, write_rows
from freqbound.optimize.adapters.linopy_inputs import Terms, flatten
from freqbound.optimize.inputs import checked_names
from freqbound.optimize.matrix_form import NOT_LINEAR, FinalSolution, MatrixForm, Requirement, Rule
from freqbound.optimize.units.system import UnitSystem

#: What the variables and constraints that a search leaves in the model are called.
_COLUMNS, _ROWS = "stability_auxiliary", "stability_cuts"


@dataclass
class _Added:
    """One call of `add_constraint`. Variables and rows are known by linopy's labels."""

    rule: Rule | UnitSystem
    labels: pd.Index
    places: list[str]
    inputs: dict[str, Terms]
    hidden: list[Indices] = field(default_factory=list)


#: A linopy model takes no attribute of ours.
_added: WeakKeyDictionary[Any, dict[str, _Added]] = WeakKeyDictionary()


def add(model: Any, rule: Rule, inputs: Any, index: Any, name: str) -> Any:
    if name in _added.get(model, {}) or f"{name}_margin" in model.variables:
        raise FreqboundError(f"The model already has a {name!r}. Pass another `name`.")
    labels, given = flatten(model, inputs, index, name)
    numbers = {key: terms.numbers() for key, terms in given.items()}
    places = [name] if list(labels) == [name] else [f"{name}[{label}]" for label in labels]
    names = checked_names(rule, numbers, places)
    added = _Added(rule, labels, places, {key: given[key] for key in names})
    margin = (
        _Writer(model, name, added).embed(rule) if isinstance(rule, LearnedConstraint) else None
    )
    _added.setdefault(model, {})[name] = added
    return margin


def add_system(model: Any, system: UnitSystem, labels: pd.Index, terms: list[Terms]) -> None:
    """As `add`, for the quantities of a fleet or a grid."""
    places = [f"snapshot {label}" for label in labels]
    inputs = dict(zip(system.quantities, terms, strict=True))
    _added.setdefault(model, {})["units"] = _Added(system, labels, places, inputs)


class _Writer:
    """Adds variables and rows (hour, member), all named after the constraint."""

    def __init__(self, model: Any, name: str, added: _Added) -> None:
        self.model, self.name, self.added = model, name, added
        self.hours = pd.RangeIndex(len(added.labels), name=f"{name}_point")

    def _axes(self, part: str, members: Any) -> list[pd.Index]:
        members = range(members) if isinstance(members, int) else members
        return [self.hours, pd.Index(members, name=f"{self.name}_{part}_member")]

    def variables(self, part: str, members: Any, **bounds: Any) -> Indices:
        xarray, axes = require("xarray", "pypsa"), self._axes(part, members)
        for side in {"lower", "upper"} & bounds.keys():
            bounds[side] = xarray.DataArray(bounds[side], axes)
        new = self.model.add_variables(coords=axes, name=f"{self.name}_{part}", **bounds)
        self.added.hidden.append(new.labels.values.ravel())
        return new.labels.values

    def rows(self, part: str, terms: list[tuple[Any, Any]], sign: str, bound: Floats) -> None:
        """`terms` are (weights, variables), which broadcast to (hour, member, term)."""
        xarray, axes = require("xarray", "pypsa"), self._axes(part, bound.shape[1])
        pairs = [np.broadcast_arrays(*pair, bound[..., None])[:2] for pair in terms]
        weights, variables = (np.concatenate(a, axis=2) for a in zip(*pairs, strict=True))
        dims = [*(axis.name for axis in axes), "_term"]
        data = {"coeffs": (dims, weights.astype(float)), "vars": (dims, variables)}
        left = xarray.Dataset(data, {axis.name: axis for axis in axes})
        left = require("linopy", "pypsa").LinearExpression(left, self.model)
        right = xarray.DataArray(np.array(bound), axes)
        self.model.add_constraints(left, sign, right, name=f"{self.name}_{part}")

    def embed(self, constraint: LearnedConstraint) -> Any:
        low, high = np.array(constraint.bounds).T
        centre, half = (low + high) / 2, (high - low) / 2
        # The solver sees inputs between −1 and 1. In physical units it would drop the weights of
        # a large parameter as zeros. A number is a closed range, which makes the big-Ms smaller.
        numbers = np.ma.column_stack([terms.numbers() for terms in self.added.inputs.values()])
        low, high = (((numbers - centre) / half).filled(end) for end in (-1, 1))
        values = self.variables("input", constraint.inputs, lower=low, upper=high)
        for i, terms in enumerate(self.added.inputs.values()):
            # Dividing the row by the root of a large range keeps its coefficients moderate.
            size = min(half[i], np.sqrt(half[i]))
            own = terms.weights[:, None] / size, terms.variables[:, None]
            rest = (centre[i] - terms.constant[:, None]) / size
            self.rows(f"link{i}", [own, (-half[i] / size, values[:, i, None, None])], "=", rest)
        margin = self.variables("margin", constraint.outputs)
        hours = np.ones((len(self.hours), 1))
        if constraint.form == "convex":
            for i, pieces in enumerate(constraint.pieces()):
                weights, biases = pieces[:, :-1] * half, pieces[:, -1] + pieces[:, :-1] @ centre
                terms_ = [(weights, values[:, None]), (-1, margin[:, i, None, None])]
                self.rows(f"pieces{i}", terms_, "<=", -hours * biases)
        else:
            *layers, (weights, biases) = with_inputs(constraint.layers, half, centre)
            for number, layer in enumerate(layers):
                values, low, high = self._relu(f"layer{number}", *layer, values, low, high)
            terms_ = [(weights.T, values[:, None]), (-1, margin[..., None])]
            self.rows("output", terms_, "=", -hours * biases)
        self.rows("stable", [(1, margin[..., None])], "<=", np.zeros(margin.shape))
        return self.model.variables[f"{self.name}_margin"]

    def _relu(
        self, part: str, weights: Floats, biases: Floats, values: Indices, low: Floats, high: Floats
    ) -> tuple[Indices, Floats, Floats]:
        """One layer in big-M form. Returns its units, with their bounds."""
        up, down = np.maximum(weights, 0), np.minimum(weights, 0)
        least, most = low @ up + high @ down + biases, high @ up + low @ down + biases
        low, high, below = np.maximum(least, 0), np.maximum(most, 0), np.minimum(least, 0)
        units = self.variables(part, len(biases), lower=low, upper=high)
        on = self.variables(f"{part}_on", len(biases), binary=True)[..., None]
        excess = [(1, units[..., None]), (-weights.T, values[:, None])]
        self.rows(f"{part}_floor", excess, ">=", biases + 0 * low)
        self.rows(f"{part}_if_on", [*excess, (-below[..., None], on)], "<=", biases - below)
        self.rows(f"{part}_if_off", [excess[0], (-high[..., None], on)], "<=", 0 * low)
        return units, low, high


def read(model: Any) -> MatrixForm | None:
    """None unless the model has an objective and something to hold stable."""
    if model not in _added or model.objective.expression.empty:
        return None
    _remove_extension(model)
    indicators = [name for name, rows in model.constraints.items() if rows.is_indicator]
    for name in (*model.variables.sos, *model.variables.semi_continuous, *indicators):
        raise FreqboundError(NOT_LINEAR.format(name))
    model.constraints.sanitize_infinities()
    arrays = model.matrices
    count = len(arrays.vlabels)
    columns, rows = pd.Index(arrays.vlabels), pd.Index(arrays.clabels)

    def matrix(terms: Terms) -> csr_array:
        hour, term = np.nonzero(terms.variables >= 0)
        column = columns.get_indexer(terms.variables[hour, term])
        if (column < 0).any():
            raise FreqboundError("An input of `add_constraint` has a variable that was removed.")
        weights = terms.weights[hour, term] / arrays.var_scaling[column]
        return csr_array((weights, (hour, column)), (len(terms.constant), count))

    requirements, hidden = [], np.zeros(count, bool)
    for name, added in _added[model].items():
        outputs = len(added.rule.outputs) if isinstance(added.rule, LearnedConstraint) else 0
        stable = np.full((len(added.labels), outputs), -1)
        if outputs and f"{name}_stable" in model.constraints:
            labels = model.constraints[f"{name}_stable"].labels.values
            stable = rows.get_indexer(labels.ravel()).reshape(stable.shape)
        inputs = {key: (matrix(terms), terms.constant) for key, terms in added.inputs.items()}
        links = np.full((len(added.labels), len(inputs)), -1)
        for i, terms in enumerate(added.inputs.values()):
            if f"{name}_link{i}" in model.constraints:
                labels = model.constraints[f"{name}_link{i}"].labels.values.ravel()
                links[:, i] = np.where(terms.numbers().mask, rows.get_indexer(labels), -1)
        requirements.append(
            Requirement(name, added.rule, added.labels, added.places, inputs, stable, links)
        )
        for labels in added.hidden:
            hidden |= columns.isin(labels)

    def store(answer: FinalSolution) -> None:
        constants = require("linopy.constants", "pypsa")
        scaling, more = model.objective.scaling, answer.extension
        # With these in the model, solving it again without freqbound gives a secure result too.
        columns = write_columns(model, _COLUMNS, more.low, more.high, more.whole)
        columns = np.append(arrays.vlabels, columns)
        unscaled = more.matrix * np.append(arrays.var_scaling, np.ones(len(more.low)))
        rows = write_rows(model, _ROWS, csr_array(unscaled), columns, more.row_low, more.row_high)
        values = _by_label(model.variables, columns, answer.values)
        rows = np.append(arrays.clabels, rows.max(axis=0))
        duals = _by_label(model.constraints, rows[rows >= 0], answer.duals[rows >= 0] * scaling)
        status = constants.Status.process("ok", answer.termination)
        model.reset_solution()
        solution = constants.Solution(values, duals, answer.objective * scaling)
        model.assign_result(constants.Result(status, solution))

    return MatrixForm(
        1 if model.objective.sense == "min" else -1,
        arrays.c / model.objective.scaling,
        0.0,
        csr_array((0, count)) if arrays.A is None else csr_array(arrays.A),
        np.where(arrays.sense == "<", -np.inf, arrays.b),
        np.where(arrays.sense == ">", np.inf, arrays.b),
        arrays.lb,
        arrays.ub,
        arrays.vtypes != "C",
        hidden,
        requirements,
        store,
        None
        if arrays.Q is None or not arrays.Q.nnz
        else csr_array(arrays.Q) / model.objective.scaling,
    )


def _remove_extension(model: Any) -> None:
    """Take out the cuts that an earlier search left."""
    model.remove_constraints([name for name in model.constraints if name.startswith(f"{_ROWS}_")])
    for name in [name for name in model.variables if name.startswith(_COLUMNS)]:
        model.remove_variables(name)


def _by_label(container: Any, labels: Indices, values: Floats) -> Floats:
    result = np.full(max((part.range[1] for _, part in container.items()), default=0), np.nan)
    result[labels] = values
    return result
