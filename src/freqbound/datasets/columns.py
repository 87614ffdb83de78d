"""The columns of freqbound's tables, and how solved points fill them."""

import json
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from freqbound.errors import ConfigError
from freqbound.sampling.rows import REASONS, Reason, Rows
from freqbound.simulation.criteria import CRITERIA
from freqbound.simulation.horizon import HORIZON_WARNINGS, horizon_warnings
from freqbound.simulation.problem import Problem
from freqbound.simulation.solution import largest, pick

STATUSES = ("ok", "infeasible", "diverged", "not_converged", "uncertain")
CARRIED_PREFIX = "input_"
#: Unit and meaning of the columns that do not depend on the model.
COLUMNS = {
    "seed_id": ("", "Number of the seed that the row came from."),
    "role": ("", "`seed` or `boundary`."),
    **{criterion.name: (criterion.unit, criterion.meaning) for criterion in CRITERIA},
    "margin": ("", "The largest value/limit − 1. Above zero is unstable."),
    "label": ("", "0 stable, 1 unstable; null if infeasible."),
    "binding": ("", "The criterion that sets `margin`."),
    "contingency": ("", "The contingency that sets `margin`, or under which the row failed."),
    "status": ("", "`ok`, `infeasible`, `diverged`, `not_converged` or `uncertain`."),
    "reason": ("", "Why the search gave up; null otherwise."),
    "warning": ("", "Set where the horizon ends too early for a criterion."),
    "solver_error": ("", "Bound on the solver's error in `margin`; null without `solver.verify`."),
    "solves": ("", "FMAD solves spent on the row. The column sums to the search's cost."),
}
# Tells pandas to keep `label` whole-numbered when it has nulls.
_LABEL = {"name": "label", "field_name": "label", "pandas_type": "int8", "numpy_type": "Int8"}


def gradient_column(criterion: str, parameter: str) -> str:
    return f"d_{criterion}_d_{parameter}"


def describe(problem: Problem) -> dict[str, tuple[str, str]]:
    """Unit and meaning of every column that a table of this problem can have."""
    declared = problem.equations.model.parameters
    absent = {criterion.name for criterion in CRITERIA} - {*problem.criterion_names}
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


def numbers(values: np.ndarray, missing: np.ndarray | None = None) -> pa.Array:
    """Wrap an array without copying it. `pyarrow.array` would import pandas, which is slow."""
    values = np.ascontiguousarray(values)
    valid = None
    if missing is not None and missing.any():
        valid = pa.py_buffer(np.packbits(~missing, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [valid, pa.py_buffer(values)])


def _floats(values: np.ndarray) -> pa.Array:
    return numbers(values, np.isnan(values))


def _words(codes: np.ndarray, words: Sequence[str]) -> pa.Array:
    """`words[code]`, or null for a negative code."""
    encoded = [word.encode() for word in words]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    # pandas holds text in this type, and would have to convert any other.
    dictionary = pa.Array.from_buffers(pa.large_string(), len(words), buffers)
    return dictionary.take(numbers(codes, codes < 0))


def status_codes(rows: Rows) -> np.ndarray:
    """Each row's position in STATUSES."""
    status = np.zeros(rows.seed.size, np.int8)
    status[rows.reason != Reason.NONE] = STATUSES.index("not_converged")
    status[rows.solution.failed] = STATUSES.index("diverged")
    status[rows.solution.uncertain] = STATUSES.index("uncertain")
    status[rows.solution.infeasible] = STATUSES.index("infeasible")
    return status


def to_table(
    problem: Problem, rows: Rows, gradients: bool, first_id: int | None = None
) -> pa.Table:
    """The rows as a table. With `first_id`, the number of seed 0, it has a dataset's columns."""
    solution, is_dataset = rows.solution, first_id is not None
    channels = [largest(values) for values in solution.values]
    values = solution.values.max(axis=1)
    ratios = values / problem.limits[:, None]
    margin, binding = ratios.max(axis=0) - 1, largest(ratios - np.isinf(problem.limits)[:, None])
    failed, infeasible = solution.failed, solution.infeasible
    binding[failed] = -1

    columns: dict[str, pa.Array] = {}
    if first_id is not None:
        columns["seed_id"] = numbers(rows.seed.astype(np.int64) + first_id)
        is_boundary = np.diff(rows.seed, prepend=-1) == 0
        columns["role"] = _words(is_boundary.astype(np.int8), ("seed", "boundary"))
    columns |= {name: numbers(row) for name, row in zip(problem.sampled, rows.points, strict=True)}
    columns |= {
        name: _floats(row) for name, row in zip(problem.criterion_names, values, strict=True)
    }
    columns["margin"] = _floats(margin)
    columns["label"] = numbers((~(margin <= 0)).astype(np.int8), infeasible)
    columns["binding"] = _words(binding, problem.criterion_names)
    if problem.config.contingencies:
        case = pick(np.array(channels), binding) // len(problem.equations.outputs)
        columns["contingency"] = _words(
            np.where(failed, solution.worst_case, case), [*problem.cases]
        )
    columns["status"] = _words(status_codes(rows), STATUSES)
    if is_dataset:
        columns["reason"] = _words(rows.reason, REASONS)
    columns["warning"] = _words(horizon_warnings(problem, solution), [*HORIZON_WARNINGS])
    columns["solver_error"] = _floats(solution.error)
    if is_dataset:
        columns["solves"] = numbers(rows.solves.astype(np.int32))
    if gradients:
        for criterion, slopes, channel in zip(
            problem.criterion_names, solution.gradients, channels, strict=True
        ):
            for name, row in zip(problem.sampled, pick(slopes, channel), strict=True):
                columns[gradient_column(criterion, name)] = _floats(row)
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def pandas_hints(schema: pa.Schema) -> str:
    """Parquet's `pandas` metadata for a dataset, given the schema of the columns it carries."""
    carried = (schema.pandas_metadata or {}).get("columns", [])
    kept = [column for column in carried if column.get("field_name") in schema.names]
    kept = [c for c in kept if c["field_name"] != "label" and c["name"] == c["field_name"]]
    columns = [*kept, _LABEL | {"metadata": None}]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})
