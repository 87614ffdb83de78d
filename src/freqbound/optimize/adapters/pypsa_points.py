"""Read operating points from the schedules that PyPSA networks hold."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack

from freqbound.arrays import Floats, Mask
from freqbound.errors import DataError, FreqboundError
from freqbound.optimize.adapters.linopy_inputs import Terms, flatten, no_missing_numbers
from freqbound.optimize.adapters.pypsa_options import check_network, create_model, snapshots_of

Inputs = Callable[[Any], Mapping[str, Any]]
#: Inputs are rounded to this many decimals. The solver's own rounding would otherwise put a
#: headroom of zero just outside its range.
_DECIMALS = 9
#: A table that is further than this from the model's solution has been edited.
_SAME = 1e-6
#: A status further than this from a whole number is a fraction of a unit.
_FRACTION = 1e-5


def schedule_points(
    networks: Any, inputs: Inputs, count: int | None = None, *, random_seed: int = 0
) -> pd.DataFrame:
    """The operating point of each solved snapshot of one or more networks, as seeds for `sample`.

    Args:
        networks: A solved PyPSA network, or a list of them. Their tables of results are read.
        inputs: As for `optimize_stable`. A variable that it adds, and that has no result, is given
            the tightest value that its constraints allow.
        count: Draw this many points instead, each between two random snapshots. They keep every
            linear relation that all snapshots obey, such as headroom below rating. A column that
            holds only whole numbers stays whole.
        random_seed: Seeds that draw.
    """
    if count is not None and (not isinstance(count, int | np.integer) or count < 1):
        raise FreqboundError(f"count = {count!r}: give a whole number, 1 or more, or None.")
    several = isinstance(networks, Iterable) and not hasattr(networks, "optimize")
    tables = [_points(n, inputs) for n in (networks if several else [networks])]
    if not tables:
        raise DataError("schedule_points needs at least one solved network.")
    table = pd.concat(tables, keys=range(len(tables)), names=["network"]) if several else tables[0]
    if count is None:
        return table
    rng, values = np.random.default_rng(random_seed), table.to_numpy()
    first, second = values[rng.integers(len(values), size=(2, count))]
    mixed = first + rng.random((count, 1)) * (second - first)
    whole = (values % 1 == 0).all(axis=0)
    return pd.DataFrame(np.where(whole, mixed.round(), mixed), columns=table.columns)


def named_inputs(n: Any, inputs: Inputs) -> Mapping[str, Any]:
    """Call the user's function. Returns the inputs of each loss, by its name."""
    if not callable(inputs):
        raise FreqboundError("`inputs` is a function of the network, which returns the mapping.")
    with no_missing_numbers("inputs"):
        given = inputs(n)
    nested = isinstance(given, Mapping) and any(isinstance(v, Mapping) for v in given.values())
    return given if nested else {"frequency": given}


def solved_snapshots(n: Any) -> Mask:
    """PyPSA gives zeros for the snapshots that it has not solved."""
    tables = n.generators_t.p, n.storage_units_t.p, n.stores_t.p
    solved = np.any([t.reindex(n.snapshots).fillna(0).any(axis=1) for t in tables], axis=0)
    if not solved.any():
        raise DataError("The network holds no schedule. Optimise it first.")
    return solved


def fractional_units(n: Any, snapshots: pd.Index | None = None) -> list[str]:
    """A caveat if the commitment was linearized and came out fractional."""
    rows = list(n.snapshots if snapshots is None else snapshots)
    statuses = [table.status.reindex(rows) for table in (n.generators_t, n.links_t)]
    count = sum(int((abs(each - each.round()) > _FRACTION).sum().sum()) for each in statuses)
    if not count:
        return []
    return [
        f"{count:,} statuses are fractions of a unit, and the simulation took them as such. The "
        "schedule is secure only if a unit can be partly online, as a cluster of many can. Solve "
        "without linearized_unit_commitment for one that can be run."
    ]


def _points(n: Any, inputs: Inputs) -> pd.DataFrame:
    check_network(n)
    # A network from a file has no model, and one solved window by window has the last window's.
    model = getattr(n, "_model", None)  # `n.model` would log a warning if there is none.
    solved = np.ones(len(n.snapshots), bool)
    if model is None or model.status != "ok" or len(snapshots_of(model)) < len(n.snapshots):
        solved, periods = solved_snapshots(n), n.has_investment_periods
        n = copy.deepcopy(n, {id(model): None})  # A solver cannot be copied.
        model = create_model(n, snapshots=n.snapshots[solved], multi_investment_periods=periods)
    with _trial(model) as (variables, constraints):
        named = named_inputs(n, inputs)
        flat = {
            name: flatten(model, given, snapshots_of(model), name) for name, given in named.items()
        }
        values = _values(n, solved, model, variables)
        if np.isnan(values).any() and constraints:
            values = _implied(values, [model.variables[name] for name in variables], constraints)
    tables = {name: _table(labels, terms, values) for name, (labels, terms) in flat.items()}
    return pd.concat(tables, names=["constraint"]) if len(tables) > 1 else tables.popitem()[1]


def _table(labels: pd.Index, terms: dict[str, Terms], values: Floats) -> pd.DataFrame:
    columns = {key: part.evaluate(values).round(_DECIMALS) + 0.0 for key, part in terms.items()}
    table = pd.DataFrame(columns, labels)
    for key in table.columns[table.isna().any()]:
        raise DataError(
            f"The network holds no result for a variable in input {key!r}, and its constraints do "
            "not settle it. Optimise the network again, or call the variable after a component, "
            "such as 'Generator-reserve', so that PyPSA keeps it in a table."
        )
    return table


@contextmanager
def _trial(model: Any) -> Iterator[tuple[list[str], list[Any]]]:
    """Let `inputs` add variables and constraints that the model may have already, and undo it.

    Yields the names of those variables, and those constraints.
    """
    kind, before = type(model), set(model.variables)
    variables: list[str] = []
    constraints: list[Any] = []

    def add_variables(self: Any, *arguments: Any, **keywords: Any) -> Any:
        name = keywords.get("name", arguments[3] if len(arguments) > 3 else None)
        added = (
            self.variables[name]
            if name in before
            else kind.add_variables(self, *arguments, **keywords)
        )
        variables.append(added.name)
        return added

    def add_constraints(self: Any, *arguments: Any, **keywords: Any) -> Any:
        keywords["name"] = f"freqbound_trial_{len(constraints)}"
        constraints.append(kind.add_constraints(self, *arguments[:3], **keywords))
        return constraints[-1]

    # A linopy model has slots, so its methods can be replaced only through its class.
    methods = {"add_variables": add_variables, "add_constraints": add_constraints}
    model.__class__ = type(kind.__name__, (kind,), {"__slots__": (), **methods})
    try:
        yield variables, constraints
    finally:
        model.__class__ = kind
        model.remove_constraints([constraint.name for constraint in constraints])
        for name in set(variables) - before:
            model.variables.remove(name)


def _values(n: Any, solved: Mask, model: Any, added: list[str]) -> Floats:
    """Each variable's value by label, or NaN. The network's tables come first.

    What they lack is taken from the model's solution, unless they have been edited since.
    """
    size = max(variable.range[1] for _, variable in model.variables.items())
    stored, solution = np.full((2, size), np.nan)
    for name, variable in model.variables.items():
        stored[slice(*variable.range)] = np.ravel(_stored(n, solved, name, variable))
        if "solution" in variable.data:
            solution[slice(*variable.range)] = variable.solution.values.ravel()
    edited = (abs(stored - solution) > _SAME * (1 + abs(solution))).any()
    if edited:
        for name in added:
            stored[slice(*model.variables[name].range)] = np.nan
    return stored if edited else np.where(np.isnan(stored), solution, stored)


def _implied(values: Floats, variables: list[Any], constraints: list[Any]) -> Floats:
    """Give the variables that `inputs` adds the values that the schedule implies for them.

    One that the schedule bounds from below, such as the largest loss, is made as small as it can
    be. One that it bounds from above, such as a reserve, is made as large.
    """
    parts = [variable.flat for variable in variables]
    flat = pd.concat(parts).query("labels >= 0") if parts else pd.DataFrame({"labels": []})
    unknown = flat[np.isnan(values[flat["labels"].to_numpy(int)])]
    if unknown.empty:
        return values
    terms, labels = (
        pd.concat([c.to_polars().to_pandas() for c in constraints]),
        unknown["labels"].to_numpy(),
    )
    number, _ = pd.factorize(terms["labels"])
    rows = terms.groupby(number).first()
    matrix = csr_array((terms["coeffs"], (number, terms["vars"])), (len(rows), len(values)))
    known, own = values.copy(), matrix[:, labels]
    known[labels] = 0
    room, signs = rows["rhs"].to_numpy() - matrix @ known, rows["sign"].to_numpy()
    used = np.isfinite(room) & (np.diff(own.indptr) > 0)
    below, above = used & (signs != ">="), used & (signs != "<=")
    sided = csr_array(vstack([own[below], -own[above]]))
    # Only the rows that have a part of the schedule in them say which way a variable is pushed.
    tied = np.diff(matrix.indptr) > np.diff(own.indptr)
    pushing = sided[np.concatenate([(tied & (signs != "="))[side] for side in (below, above)])]
    capped, floored = ((sign * pushing > 0).sum(axis=0) > 0 for sign in (1, -1))
    equated = abs(own[used & (signs == "=")]).sum(axis=0) > 0
    bounds = unknown[["lower", "upper"]].to_numpy()
    limits = np.concatenate([room[below], -room[above]])
    found = linprog(floored * 1.0 - capped, sided, limits, bounds=bounds)
    if found.success:
        known[labels] = np.where(equated | (capped != floored), found.x, np.nan)
    return known if found.success else values


def _stored(n: Any, solved: Mask, name: str, variable: Any) -> Any:
    """A variable's values, from the tables that PyPSA writes its results to. NaN if absent."""
    component, _, attribute = name.partition("-")
    if component not in n.all_components or "name" not in variable.dims:
        return np.nan
    tables, members = n.components[component], variable.indexes["name"]
    if attribute == "n_mod":
        nominal = (
            "e_nom" if component == "Store" else "p_nom" if "p_nom" in tables.static else "s_nom"
        )
        return (tables.static[f"{nominal}_opt"] / tables.static[f"{nominal}_mod"])[members]
    if "snapshot" not in variable.dims:
        return tables.static.reindex(index=members, columns=[f"{attribute}_opt"])
    attribute = {"s": "p0"}.get(attribute, attribute)
    if attribute not in tables.dynamic:
        return np.nan
    # A file leaves out the columns that hold their default throughout.
    default = tables.defaults["default"].get(attribute, np.nan)
    table = (
        tables.dynamic[attribute].reindex(n.snapshots).reindex(columns=members, fill_value=default)
    )
    table = table[solved]
    return table.to_numpy(float).transpose([("snapshot", "name").index(d) for d in variable.dims])
