"""Flatten a user's linopy expressions, Series and numbers into one row for each hour."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats, Indices
from freqbound.errors import DataError
from freqbound.extras import require
from freqbound.optimize.inputs import as_mapping


@dataclass(frozen=True)
class Terms:
    """Σ weights·variables + constant. The last axis of the first two is the term."""

    #: linopy's labels of the variables, or −1 for none.
    variables: Indices
    weights: Floats
    constant: Floats

    def numbers(self) -> Any:
        """The constants, masked where there is a variable too."""
        return np.ma.array(self.constant, mask=(self.variables >= 0).any(axis=-1))

    def times(self, factors: Floats | float) -> "Terms":
        """With one factor for each hour, or one for all."""
        factors = np.broadcast_to(factors, self.constant.shape)
        weights = self.weights * factors[..., None]
        return Terms(np.where(weights == 0, -1, self.variables), weights, self.constant * factors)

    def plus(self, other: "Terms") -> "Terms":
        variables = np.concatenate([self.variables, other.variables], axis=-1)
        weights = np.concatenate([self.weights, other.weights], axis=-1)
        return Terms(variables, weights, self.constant + other.constant)

    def evaluate(self, values: Floats) -> Floats:
        """`values` has the value of each variable, by label."""
        taken = np.where(self.variables >= 0, values[self.variables], 0)
        return self.constant + (self.weights * taken).sum(axis=-1)


@contextmanager
def no_missing_numbers(place: str) -> Iterator[None]:
    """Around a user's function that builds inputs. linopy would read a NaN in it as 0 or as 1."""
    notice = require("linopy.config", "pypsa").LinopySemanticsWarning
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "NaN in ", notice)
        try:
            yield
        except notice as error:
            if not str(error).startswith("NaN in "):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "linopy" not in Path(frame.filename).parts][-1]
            raise DataError(
                f"{place}: a weight or a number is missing (NaN) in line {own.lineno} of "
                f"{own.filename}: `{own.line}`. Fill it in, with `.fillna(0)` if zero is meant."
            ) from None


def flatten(model: Any, inputs: Any, index: Any, place: str) -> tuple[pd.Index, dict[str, Terms]]:
    """The hours' labels, and each input's terms (hour, term)."""
    if index is not None:
        index = index.to_index() if hasattr(index, "to_index") else index
        index = index if isinstance(index, pd.Index) else pd.Index(list(index))
        if index.empty:
            raise DataError(f"{place}: `index` is empty. Give it at least one member.")
    if not callable(inputs):
        return _broadcast(model, as_mapping(place, inputs), index, place)
    members: list[dict[str, Terms]] = []
    for key in index:
        here = f"{place}[{key}]"
        with no_missing_numbers(here):
            given = as_mapping(here, inputs(*key) if isinstance(key, tuple) else inputs(key))
        labels, terms = _broadcast(model, given, None, here)
        if len(labels) > 1 or (members and terms.keys() != members[0].keys()):
            raise DataError(f"{here}: give the same inputs for each member, with one value each.")
        members.append(terms)
    return index, {name: _stack([member[name] for member in members]) for name in members[0]}


def _stack(parts: list[Terms]) -> Terms:
    shape = len(parts), max(part.variables.shape[1] for part in parts)
    variables, weights = np.full(shape, -1), np.zeros(shape)
    for row, part in enumerate(parts):
        count = part.variables.shape[1]
        variables[row, :count], weights[row, :count] = part.variables[0], part.weights[0]
    return Terms(variables, weights, np.concatenate([part.constant for part in parts]))


def _read(model: Any, value: Any, place: str) -> tuple[dict[Any, pd.Index], Terms]:
    """The value's dimensions, and its terms along them."""
    linopy, xarray = require("linopy", "pypsa"), require("xarray", "pypsa")
    value = value.to_linexpr() if hasattr(value, "to_linexpr") else value
    if type(value) is linopy.LinearExpression:
        if value.model is not model:
            raise DataError(f"{place} has the variables of another model. Use this one's.")
        dims = value.const.dims
        variables, weights = (a.transpose(*dims, ...).values for a in (value.vars, value.coeffs))
        variables = np.where(weights == 0, -1, variables)
        terms = Terms(variables, np.where(variables < 0, 0.0, weights), value.const.values)
        return {dim: value.const.get_index(dim) for dim in dims}, terms
    if isinstance(value, pd.Series):
        indexes = {value.index.name: value.index}
    elif isinstance(value, xarray.DataArray):
        indexes = {dim: value.get_index(dim) for dim in value.dims}
    elif isinstance(value, int | float | np.number):
        indexes = {}
    else:
        raise DataError(
            f"{place} is of type {type(value).__name__}. "
            "Give a linopy variable or linear expression, a Series or a number."
        )
    try:
        constant = np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{place} must hold numbers only: {error}") from None
    empty = np.zeros((*constant.shape, 0))
    return indexes, Terms(empty.astype(int), empty, constant)


def _broadcast(
    model: Any, inputs: dict[str, Any], index: pd.Index | None, place: str
) -> tuple[pd.Index, dict[str, Terms]]:
    """With `index`, that is the only dimension allowed."""
    parts = {
        name: _read(model, value, f"{place}: input {name!r}") for name, value in inputs.items()
    }
    axes: dict[Any, pd.Index] = {} if index is None else {index.name: index}
    # A Series need not name its index, so the dimensions that have names are met first.
    for name in sorted(parts, key=lambda name: isinstance(inputs[name], pd.Series)):
        indexes, terms = parts[name]
        renamed = {}
        for dim, labels in indexes.items():
            alike = [
                a for a, own in axes.items() if len(own) == len(labels) and own.isin(labels).all()
            ]
            if dim not in axes and (isinstance(inputs[name], pd.Series) or index is not None):
                lone = len(axes) == len(indexes) == 1 and None in (dim, *axes)
                dim = alike[0] if alike else next(iter(axes)) if lone else dim
            if dim not in axes and index is not None:
                raise DataError(
                    f"{place}: input {name!r} also runs over {dim!r}. Sum over that, as in "
                    f".sum({dim!r}), or select one member."
                )
            axes.setdefault(dim, labels)
            renamed[dim] = labels
        parts[name] = renamed, terms
    flat = {
        name: _laid_out(indexes, terms, axes, f"{place}: input {name!r}")
        for name, (indexes, terms) in parts.items()
    }
    if len(axes) > 1:
        frames = [axis.to_frame(index=False) for axis in axes.values()]
        grid = np.indices([len(frame) for frame in frames]).reshape(len(frames), -1)
        rows = [f.iloc[at].reset_index(drop=True) for f, at in zip(frames, grid, strict=True)]
        labels = pd.MultiIndex.from_frame(pd.concat(rows, axis=1))
    else:
        labels = next(iter(axes.values()), pd.Index([place]))
    for name, terms in flat.items():
        for hour in np.flatnonzero(~np.isfinite(terms.weights.sum(axis=1) + terms.constant)):
            raise DataError(
                f"{place}: input {name!r} has a missing or infinite number at {labels[hour]}. "
                "Check the data that it is built from."
            )
    return labels, flat


def _laid_out(
    indexes: dict[Any, pd.Index], terms: Terms, axes: dict[Any, pd.Index], place: str
) -> Terms:
    """Lay the terms out over all of `axes`, matched by label, and flatten those."""
    shape = [len(axis) for axis in axes.values()]
    grid = dict(zip(axes, np.indices(shape), strict=True))
    source = np.zeros(shape, np.intp)
    for dim, labels in indexes.items():
        if labels.has_duplicates:
            raise DataError(f"{place} has {labels[labels.duplicated()][0]} twice. Drop one.")
        positions = labels.get_indexer(axes[dim])
        for absent in axes[dim][positions < 0]:
            raise DataError(f"{place} has no value at {absent}. Give it the others' index.")
        if len(labels) > len(positions) and terms.variables.shape[-1]:
            extra = labels.difference(axes[dim])[0]
            raise DataError(f"{place} has {extra}, which the others lack. Give all one index.")
        source = source * len(labels) + positions[grid[dim]]
    rows, flat = source.ravel(), (terms.constant.size, terms.variables.shape[-1])
    return Terms(
        terms.variables.reshape(flat)[rows],
        terms.weights.reshape(flat)[rows],
        terms.constant.astype(float).ravel()[rows],
    )
