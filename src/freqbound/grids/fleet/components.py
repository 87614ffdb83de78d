"""Read the tables of a PyPSA network."""

import functools
import logging
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.errors import DataError, FreqboundError
from freqbound.extras import require

#: The components that can be units.
COMPONENTS = ("Generator", "StorageUnit", "Link")


def read_network(path: Path, key: str) -> Any:
    pypsa, log = require("pypsa", "pypsa"), logging.getLogger("pypsa")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return pypsa.Network(path)
    except Exception as error:  # PyPSA passes on whatever its readers raise.
        reason = str(error).strip().partition("\n")[0]
        raise DataError(
            f"{key}: PyPSA cannot read it ({reason}). Write it with `n.export_to_netcdf`."
        ) from None
    finally:
        log.setLevel(level)


class Tables:
    """A network's components, without those that are never active."""

    def __init__(self, network: Any) -> None:
        if not isinstance(network, require("pypsa", "pypsa").Network):
            raise FreqboundError(f"Give a pypsa.Network, not a {type(network).__name__}.")
        if network.has_scenarios:
            raise DataError("The network has scenarios. Give one, from `n.get_scenario(name)`.")
        self.network, self.snapshots = network, network.snapshots
        self.static = functools.cache(self._static)
        self._dense = functools.cache(self._whole_table)

    def _static(self, component: str) -> pd.DataFrame:
        if component not in self.network.all_components:
            return pd.DataFrame()
        table = self.network.components[component].static
        return table[table["active"].astype(bool)] if "active" in table else table

    def _whole_table(self, component: str, attribute: str) -> tuple[dict[str, int], Floats]:
        tables, static = self.network.components[component], self.static(component)
        if attribute == "active":
            dense = tables.get_activity_mask().reindex(columns=static.index).to_numpy(float)
        else:
            # A file leaves out the columns that hold their default throughout.
            usual = static.get(attribute, tables.defaults["default"].get(attribute, np.nan))
            dense = np.full((len(self.snapshots), len(static)), np.asarray(usual, float))
            varying = tables.dynamic.get(attribute, pd.DataFrame()).reindex(self.snapshots)
            given = static.index.isin(varying.columns)
            dense[:, given] = varying[static.index[given]].to_numpy(float)
        return {name: place for place, name in enumerate(static.index)}, dense

    def series(self, component: str, attribute: str, name: str) -> Floats:
        """One attribute in each snapshot, whether or not it varies. `active` is 1 or 0."""
        places, dense = self._dense(component, attribute)
        return dense[:, places[name]]

    def finite(self, component: str, attribute: str, name: str) -> Floats:
        values = self.series(component, attribute, name)
        for place in np.flatnonzero(~np.isfinite(values)):
            raise DataError(
                f"{component} {name!r} has {attribute} = {values[place]} in snapshot "
                f"{self.snapshots[place]}. Give it a finite number."
            )
        return values

    def is_piecewise(self, component: str, attribute: str, name: str) -> bool:
        curves = getattr(self.network.components[component], "piecewise", {}).get(attribute)
        return curves is not None and name in curves.columns.get_level_values(0)

    def is_own_column(self, component: str, column: str) -> bool:
        """Whether the user added it. A link's `delay` is PyPSA's, and no block's."""
        known = self.network.components[component].defaults.index
        return column in self.static(component) and column not in known

    def own_number(self, component: str, row: Any, column: str) -> float | None:
        """What a column that the user added holds for this unit, if anything."""
        if not self.is_own_column(component, column) or pd.isna(row[column]) or row[column] == "":
            return None
        value = pd.to_numeric(row[column], errors="coerce")
        if not np.isfinite(value):
            raise DataError(
                f"{component} {row.name!r} has {row[column]!r} in its column {column}. Give a "
                "number, or NaN for its carrier's."
            )
        return float(value)

    def ports(self, row: Any) -> dict[str, str]:
        """The buses of a unit, by the columns that name them."""
        columns = (column for column in row.index if re.fullmatch(r"bus\d*", str(column)))
        return {c: row[c] for c in sorted(columns) if isinstance(row[c], str) and row[c]}
