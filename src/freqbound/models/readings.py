"""The ways to read a criterion from the path of one frequency output."""

from collections.abc import Callable
from dataclasses import dataclass

from freqbound.symbolic.graph import Expr, var

#: The keys of `limits` that a criterion's definition reads, as inputs of a solve.
WINDOW, BAND = var("limits.rocof_window_s"), var("limits.band_hz")
SIGNS = {"both": (1, -1), "fall": (-1,), "rise": (1,)}


@dataclass(frozen=True, eq=False)
class Path:
    """One frequency output. `signs` are the directions that the model counts."""

    deviation: Expr
    rate: Expr
    signs: tuple[int, ...]
    windowed: bool


@dataclass(frozen=True, eq=False)
class Reading:
    """The size of `signal` in the directions `signs`, or zero if it never goes that way."""

    signal: Expr
    signs: tuple[int, ...] = (1,)

    def size(self, value: Expr) -> Expr:
        return abs(value) if len(self.signs) == 2 else value * self.signs[0]


class Peak(Reading):
    """Its largest size."""


class PeakMeanRate(Reading):
    """The largest size of its mean rate of change over a sliding WINDOW."""


class Final(Reading):
    """Its size at the horizon."""


class Total(Reading):
    """Its integral up to the horizon."""


@dataclass(frozen=True)
class Criterion:
    """`name` is its column and its key in `limits`."""

    name: str
    unit: str
    meaning: str
    read: Callable[[Path], Reading]
    #: Whether it is computed even where its limit is off.
    always: bool = False
