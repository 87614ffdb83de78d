"""A network's schedule by unit: as the variables of its model, or as the results in its tables."""

from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.errors import DataError
from freqbound.optimize.adapters.linopy_inputs import Terms


class Schedule:
    """With a `model` the decisions are its variables; without, they are numbers."""

    def __init__(self, n: Any, snapshots: pd.Index, model: Any = None) -> None:
        self.n, self.snapshots, self.model = n, snapshots, model
        self._tables: dict[tuple[str, str], pd.DataFrame] = {}

    def numbers(self, values: Floats | float) -> Terms:
        empty = np.zeros((len(self.snapshots), 0))
        return Terms(empty.astype(int), empty, np.zeros(len(self.snapshots)) + values)

    def given(self, component: str, attribute: str) -> pd.DataFrame:
        """(snapshot, name): an input of the network, static or by snapshot."""
        if (component, attribute) not in self._tables:
            table = self.n.get_switchable_as_dense(component, attribute)
            self._tables[component, attribute] = table.loc[list(self.snapshots)]
        return self._tables[component, attribute]

    def active(self, component: str) -> pd.DataFrame:
        """(snapshot, name): 1 where it exists, and 0 where it is inactive, unbuilt or retired."""
        if (component, "") not in self._tables:
            mask = self.n.components[component].get_activity_mask(self.n.snapshots)
            self._tables[component, ""] = mask.loc[list(self.snapshots)].astype(float)
        return self._tables[component, ""]

    def decision(self, component: str, attribute: str, name: str) -> Terms:
        """One unit's variable, by snapshot. It is 0 where the unit has none."""
        if self.model is None:
            return self.numbers(self._result(component, attribute, name))
        key = f"{component}-{attribute}"
        if key not in self.model.variables or name not in self.model[key].indexes["name"]:
            return self.numbers(0.0)
        labels = self.model[key].labels.sel(name=name).values
        labels = np.broadcast_to(labels, len(self.snapshots))[:, None]
        return Terms(labels, (labels >= 0).astype(float), np.zeros(len(labels)))

    def _result(self, component: str, attribute: str, name: str) -> Floats:
        tables = self.n.components[component]
        # A file leaves out the columns that hold their default throughout.
        default = tables.defaults["default"].get(attribute, 0.0)
        table = tables.dynamic[attribute].reindex(list(self.snapshots))
        values = table[name].to_numpy(float) if name in table else np.full(len(table), default)
        for snapshot in self.snapshots[np.isnan(values)]:
            raise DataError(
                f"{component} {name!r} has no {attribute} at {snapshot}. Optimise that snapshot."
            )
        return values

    def status(self, component: str, name: str) -> Terms:
        """A unit that is not committable is on wherever it exists."""
        active = self.active(component)[name].to_numpy()
        if self.n.components[component].static["committable"][name]:
            return self.decision(component, "status", name).times(active)
        return self.numbers(active)
