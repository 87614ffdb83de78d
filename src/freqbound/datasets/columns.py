"""The columns of freqbound's tables, and how solved points fill them."""

import functools
import itertools
import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from freqbound.errors import ConfigError
from freqbound.sampling.rows import REASONS, Reason, Rows
from freqbound.sampling.trips import tripped_under, trips_largest, unit_labels
from freqbound.simulation.criteria import CRITERIA
from freqbound.simulation.problem import Problem
from freqbound.simulation.relays import fired_names, has_relays
from freqbound.simulation.row_warnings import WARNINGS, warning_codes
from freqbound.simulation.solution import largest, pick

STATUSES = ("ok", "infeasible", "diverged", "not_converged", "uncertain")
CARRIED_PREFIX = "input_"
#: Up to here, plain Python is faster than the fixed cost of a call into Arrow.
FEW_ROWS = 100
#: Unit and meaning of the columns that do not depend on the model.
COLUMNS = {
    "seed_id": ("", "Number of the seed that the row came from."),
    "role": ("", "`seed` or `boundary`."),
    **{criterion.name: (criterion.unit, criterion.meaning) for criterion in CRITERIA},
    "margin": ("", "The largest value/limit − 1. Above zero is unstable."),
    "label": ("", "0 stable, 1 unstable; null if infeasible."),
    "binding": ("", "The criterion that sets `margin`."),
    "contingency": ("", "The contingency that sets `margin`, or under which the row failed."),
    "tripped": ("", "The unit that this contingency trips. Only with `trip: {largest: k}`."),
    "fired": ("", "The triggers that fired under that contingency. Only for a model with any."),
    "status": ("", "`ok`, `infeasible`, `diverged`, `not_converged` or `uncertain`."),
    "reason": ("", "Why the search gave up; null otherwise."),
    "cliff": (
        "",
        "True on a boundary row that lies at a jump in the margin, such as a relay that trips or "
        "one whole unit more, and so may be far from the limit.",
    ),
    "warning": ("", "Set where the horizon ends too early, or says why the row is uncertain."),
    "solver_error": ("", "Bound on the solver's error in `margin`; null without `solver.verify`."),
    "solves": ("", "Solves with gradients spent on the row. It sums to the search's cost."),
}
# Tells pandas to keep `label` whole-numbered when it has nulls.
_LABEL = {"name": "label", "field_name": "label", "pandas_type": "int8", "numpy_type": "Int8"}


def gradient_column(criterion: str, parameter: str) -> str:
    return f"d_{criterion}_d_{parameter}"


def describe(problem: Problem) -> dict[str, tuple[str, str]]:
    """Unit and meaning of every column that a table of this problem can have."""
    declared = problem.parameters
    absent = {criterion.name for criterion in CRITERIA} - {*problem.criterion_names}
    absent |= set() if has_relays(problem) else {"fired"}
    absent |= set() if trips_largest(problem) else {"tripped"}
    described = {name: entry for name, entry in COLUMNS.items() if name not in absent}
    for criterion in problem.criterion_names:
        for name in problem.sampled:
            unit = f"({COLUMNS[criterion][0]})/({declared[name].unit or 1})"
            described[gradient_column(criterion, name)] = (
                unit,
                f"Change of {criterion} with {name}.",
            )
    for name in problem.sampled:
        if name in described:
            raise ConfigError(
                f"model.parameters.{name}: an output column has this name too. "
                "Rename the parameter in the model."
            )
        described[name] = declared[name].unit, declared[name].description or "Sampled parameter."
    return described


def carried_names(problem: Problem, names: Iterable[str]) -> list[str]:
    """What users' own columns are called in the output: prefixed where they would clash."""
    names = list(names)
    # SQL engines ignore case, so `Status` beside `status` is a clash too.
    reserved = {name.lower() for name in describe(problem).keys() - problem.sampled.keys()}
    taken, result = set(names) | problem.sampled.keys(), []
    for name in names:
        if str(name).lower() in reserved:
            while name in taken:
                name = CARRIED_PREFIX + name
            taken.add(name)
        result.append(name)
    return result


class Words(NamedTuple):
    """A column that holds `words[code]`, or null for a negative code."""

    codes: np.ndarray
    words: tuple[str, ...]


class Labels(NamedTuple):
    """A column of 0 and 1, with nulls."""

    values: np.ndarray
    missing: np.ndarray


Column = np.ndarray | Words | Labels


def numbers(values: np.ndarray, missing: np.ndarray | None = None) -> pa.Array:
    """Wrap an array without copying it. `pyarrow.array` would import pandas, which is slow."""
    values = np.ascontiguousarray(values)
    valid = None
    if missing is not None and np.count_nonzero(missing):
        valid = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(data)])


def _strings(ends: np.ndarray, letters: bytes) -> pa.Array:
    # pandas holds text in this type, and would have to convert any other.
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(letters)]
    return pa.Array.from_buffers(pa.large_string(), len(ends) - 1, buffers)


@functools.lru_cache(maxsize=64)
def _dictionary(words: tuple[str, ...]) -> pa.Array:
    encoded = [word.encode() for word in words]
    return _strings(np.cumsum([0, *map(len, encoded)], dtype=np.int64), b"".join(encoded))


def texts(column: Words) -> pa.Array:
    codes, count = column.codes, len(column.codes)
    if count <= FEW_ROWS and min(listed := codes.tolist(), default=0) >= 0:
        encoded = [word.encode() for word in column.words]
        cells = [encoded[code] for code in listed]
        ends = np.array([0, *itertools.accumulate(map(len, cells))], np.int64)
        return _strings(ends, b"".join(cells))
    if np.count_nonzero(codes != codes[0]):
        return _dictionary(column.words).take(numbers(codes, codes < 0))
    # Most of a table's columns of words hold only one, which needs no look-up for each row.
    if codes[0] < 0:
        return pa.nulls(count, pa.large_string())
    word = column.words[codes[0]].encode()
    return _strings(np.arange(count + 1, dtype=np.int64) * len(word), word * count)


def status_codes(rows: Rows) -> np.ndarray:
    """Each row's position in STATUSES."""
    status = (rows.reason != int(Reason.NONE)) * np.int8(STATUSES.index("not_converged"))
    status[rows.solution.failed] = STATUSES.index("diverged")
    status[rows.solution.uncertain] = STATUSES.index("uncertain")
    status[rows.solution.infeasible] = STATUSES.index("infeasible")
    return status


@functools.lru_cache(maxsize=64)
def _gradient_columns(problem: Problem) -> list[list[str]]:
    return [[gradient_column(c, name) for name in problem.sampled] for c in problem.criterion_names]


def plain_columns(
    problem: Problem, rows: Rows, gradients: bool, first_id: int | None = None
) -> dict[str, Column]:
    """The rows' columns. With `first_id`, the number of seed 0, they are a dataset's."""
    solution, is_dataset = rows.solution, first_id is not None
    channels: np.ndarray | None
    if solution.values.shape[1] == 1:
        values, channels = solution.values[:, 0], None
    else:
        values = solution.values.max(axis=1)
        channels = np.array([largest(each) for each in solution.values])
    limits = problem.limits[:, None]
    ratios = values / limits
    margin, binding = ratios.max(axis=0) - 1, largest(ratios - np.isinf(limits))
    failed = solution.failed
    binding[failed] = -1

    columns: dict[str, Column] = {}
    if first_id is not None:
        columns["seed_id"] = rows.seed.astype(np.int64) + first_id
        is_boundary = np.diff(rows.seed, prepend=-1) == 0
        columns["role"] = Words(is_boundary.astype(np.int8), ("seed", "boundary"))
    columns.update(zip(problem.sampled, rows.points, strict=True))
    columns.update(zip(problem.criterion_names, values, strict=True))
    columns["margin"] = margin
    columns["label"] = Labels((~(margin <= 0)).view(np.int8), solution.infeasible)
    columns["binding"] = Words(binding, problem.criterion_names)
    if problem.config.contingencies or has_relays(problem):
        case = 0 if channels is None else pick(channels, binding) // len(problem.outputs)
        cases = np.where(failed, solution.worst_case, case)
        if problem.config.contingencies:
            columns["contingency"] = Words(cases, (*problem.cases,))
        if trips_largest(problem):
            units = np.where(solution.infeasible, -1, tripped_under(problem, rows.points, cases))
            columns["tripped"] = Words(units, unit_labels(problem))
        if has_relays(problem):
            codes, words = fired_names(problem, solution, cases)
            columns["fired"] = Words(codes, (*words,))
    columns["status"] = Words(status_codes(rows), STATUSES)
    if is_dataset:
        columns["reason"] = Words(rows.reason, (*REASONS,))
        columns["cliff"] = rows.cliff
    columns["warning"] = Words(warning_codes(problem, solution), (*WARNINGS,))
    columns["solver_error"] = solution.error
    if is_dataset:
        columns["solves"] = rows.solves.astype(np.int32)
    if gradients:
        for index, names in enumerate(_gradient_columns(problem)):
            slopes = solution.gradients[index]
            worst = slopes[0] if channels is None else pick(slopes, channels[index])
            columns.update(zip(names, worst, strict=True))
    return columns


def to_table(
    problem: Problem, rows: Rows, gradients: bool, first_id: int | None = None
) -> pa.Table:
    """`plain_columns` as a table, with nulls for results that are NaN."""
    arrays = {}
    for name, column in plain_columns(problem, rows, gradients, first_id).items():
        if isinstance(column, Words):
            arrays[name] = texts(column)
        elif isinstance(column, Labels):
            arrays[name] = numbers(*column)
        else:
            is_result = column.dtype == float and name not in problem.sampled
            arrays[name] = numbers(column, np.isnan(column) if is_result else None)
    return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def pandas_hints(schema: pa.Schema) -> str:
    """Parquet's `pandas` metadata for a dataset, given the schema of the columns it carries."""
    carried = (schema.pandas_metadata or {}).get("columns", [])
    kept = [column for column in carried if column.get("field_name") in schema.names]
    kept = [c for c in kept if c["field_name"] != "label" and c["name"] == c["field_name"]]
    columns = [*kept, _LABEL | {"metadata": None}]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})
