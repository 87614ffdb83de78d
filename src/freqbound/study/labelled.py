"""Simulated rows as the arrays that a learner takes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from freqbound.arrays import Floats, Indices, Mask
from freqbound.constraint.units.inputs import logarithms
from freqbound.datasets.columns import gradient_column
from freqbound.errors import DataError
from freqbound.simulation.problem import Problem

#: (row, sampled parameter), each parameter measured from its centre in units of its spread.
Features = NDArray[np.float64]
#: Gives each row a number: above zero is unstable, and nearer zero is less sure.
Decision = Callable[[Features], Floats]

#: An infeasible row has no label, and an uncertain row's label may be wrong. Where a search gave
#: up the label is true, but such rows pile up on the bounds and teach less than seeds do.
UNUSABLE = ("infeasible", "uncertain", "not_converged")
#: The typical size of log(value/limit). It was 0.2 to 0.5 on three systems.
TYPICAL_LOG = 0.3


def usable(table: pd.DataFrame, boundary_only: bool = False) -> Mask:
    """Which rows may be trained or tested on."""
    keep = ~table["status"].isin(UNUSABLE)
    return (keep & table["role"].isin(["boundary"]) if boundary_only else keep).to_numpy(bool)


def require_whole(key: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{key} = {value!r}: give a whole number of {least} or more.")


@dataclass(frozen=True)
class Labelled:
    """The first axis of each array is the row."""

    features: Features
    unstable: Mask
    #: (row, criterion that has a limit): value/limit − 1, or on a grid or a fleet
    #: log(value/limit), in units of a typical margin. NaN where the point diverged.
    margins: Floats
    #: (row, criterion, sampled parameter): the gradients of `margins`; NaN where unknown.
    slopes: Floats

    def __len__(self) -> int:
        return len(self.unstable)

    def __getitem__(self, rows: slice | Indices | Mask) -> "Labelled":
        return Labelled(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence["Labelled"]) -> "Labelled":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @property
    def has_both_labels(self) -> bool:
        return bool(self.unstable.any() and not self.unstable.all())


class Scaling:
    """Turns one problem's tables into arrays of numbers near 1."""

    def __init__(self, problem: Problem) -> None:
        self.names = list(problem.sampled)
        self.centre = np.array([entry.centre for entry in problem.sampled.values()])
        self.spread = np.array([entry.spread for entry in problem.sampled.values()])
        on = np.isfinite(problem.limits)
        self.criteria, self.limits = np.array(problem.criterion_names)[on], problem.limits[on]
        #: A loss over an inertia, or over a sum of gains, is a difference of logarithms.
        self.logarithmic = problem.tables is not None
        #: Set by the first table, which should hold random draws: a search's margins are near 0.
        self.typical_margin: float | None = TYPICAL_LOG if self.logarithmic else None

    @functools.cached_property
    def slope_columns(self) -> list[str]:
        return [gradient_column(one, name) for one in self.criteria for name in self.names]

    def features(self, table: pd.DataFrame) -> Features:
        return np.ascontiguousarray((table[self.names].to_numpy(float) - self.centre) / self.spread)

    def labelled(self, table: pd.DataFrame) -> Labelled:
        """The usable rows of a table."""
        table = table[usable(table)]
        ratios = table[self.criteria].to_numpy(float, na_value=np.nan) / self.limits
        shape = *ratios.shape, len(self.names)
        slopes = np.broadcast_to(np.nan, shape)
        if table.columns.isin(self.slope_columns).any():
            given = table.reindex(columns=self.slope_columns).to_numpy(float, na_value=np.nan)
            slopes = given.reshape(shape) * self.spread / self.limits[:, None]
        margins = ratios - 1
        if self.logarithmic:
            margins, slopes = logarithms(margins, slopes)
        if self.typical_margin is None:
            sizes = abs(margins[~np.isnan(margins).any(axis=1)].max(axis=1)).clip(max=1)
            self.typical_margin = max(np.sqrt(np.mean(sizes**2)), 1e-6) if len(sizes) else 1.0
        unstable, scale = table["label"].to_numpy(bool), self.typical_margin
        return Labelled(self.features(table), unstable, margins / scale, slopes / scale)
