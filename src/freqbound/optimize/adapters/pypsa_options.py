"""Take the keywords of `n.optimize` as PyPSA does: some build the model, and the rest solve it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from freqbound.errors import DataError, FreqboundError
from freqbound.extras import require
from freqbound.optimize.adapters.linopy_solver import LOUD, OPTION_NAMES
from freqbound.optimize.loop import Settings

#: The checks that `n.optimize` fails on, and that `create_model` only warns of.
_STRICT = ["unknown_buses", "maintenance", "phase_shift_bounds"]


def check_network(n: Any) -> None:
    if not isinstance(n, require("pypsa", "pypsa").Network):
        raise FreqboundError(f"Give a pypsa.Network, not a {type(n).__name__}.")
    if n.has_scenarios:
        raise FreqboundError(
            "The network has scenarios. Call `add_constraint` and `solve_stable` on "
            "`n.optimize.create_model()`, which take inputs over scenarios too."
        )


def split_keywords(
    n: Any, settings: Settings, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], Settings]:
    """The keywords for `create_model`, and `settings` with those for the solver."""
    linopy, given = require("linopy", "pypsa"), dict(keywords)
    defaults = require("pypsa", "pypsa").options.params.optimize

    def take(name: str) -> Any:
        value = given.pop(name, None)
        return getattr(defaults, name) if value is None else value

    def known_to(*functions: Callable[..., Any]) -> dict[str, Any]:
        names = {name for function in functions for name in inspect.signature(function).parameters}
        return {name: given.pop(name) for name in list(given) if name in names}

    solver, options, verbose = take("solver_name"), take("solver_options"), take("log_to_console")
    given.pop("compute_infeasibilities", None)  # A failure is always diagnosed.
    building = dict(take("model_kwargs"))
    building |= known_to(n.optimize.create_model, linopy.Model)
    given |= options
    # A search has many solves, so PyPSA's time limit is for all of them.
    seconds = given.pop(OPTION_NAMES.get(solver, ("", ""))[1] or "", None)
    verbose = given.pop("log_to_console", verbose)
    for_linopy = known_to(linopy.Model.solve)
    if solver == "highs" and (verbose or "log_fn" in for_linopy):
        given = {"output_flag": True, "log_to_console": bool(verbose), **given}
        given |= {"log_file": str(for_linopy.pop("log_fn"))} if "log_fn" in for_linopy else {}
    elif verbose and solver in LOUD:
        given = LOUD[solver] | given
    return building, replace(
        settings,
        solver_name=solver,
        options={**given, **settings.options},
        linopy_options=for_linopy,
        time_limit=settings.time_limit or seconds,
    )


def create_model(n: Any, consistency_check: bool = True, **options: Any) -> Any:
    pypsa = require("pypsa", "pypsa")
    if pypsa.options.params.optimize.include_objective_constant is None:
        # This is PyPSA's default, which it warns of.
        options.setdefault("include_objective_constant", True)
    try:
        if consistency_check:
            n.consistency_check(strict=_STRICT)
    except pypsa.consistency.ConsistencyError as error:
        raise DataError(f"PyPSA's consistency check refuses the network: {error}") from None
    return n.optimize.create_model(consistency_check=False, **options)


def snapshots_of(model: Any) -> pd.Index:
    return model.parameters["snapshots"].to_index()
