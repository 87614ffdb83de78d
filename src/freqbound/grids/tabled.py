"""What the rest of freqbound knows of a model that is simulated from tables of devices."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from freqbound.arrays import Floats, Indices, Mask
from freqbound.config import Distribution
from freqbound.errors import ConfigError
from freqbound.models.definition import Parameter
from freqbound.symbolic.graph import Expr

if TYPE_CHECKING:  # Jobs of other models need not load the engine.
    import pandas as pd

    from freqbound.grids.engine.circuit import Circuit


@dataclass(eq=False)
class Start:
    """What a circuit starts from in one vector of points. This one is the parameters themselves."""

    #: (input, lane)
    inputs: Floats
    #: (lane,): a `Cause` where there is no start.
    cause: NDArray[np.int8]

    def forward(self, changes: Floats) -> Floats:
        """The change of the inputs for this change of the parameters."""
        return changes

    def reverse(self, weights: Floats) -> Floats:
        """The gradient by the parameters, from that by the inputs."""
        return weights


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitRow:
    """What a scheduler knows of a unit. Its sizes are those at `on_` = 1."""

    #: As in its parameters `on_<label>` and `mw_<label>`, and their values if there are none.
    label: str
    on: float
    mw: float
    #: The name under which its response is priced.
    service: str
    #: The place of the area that has its inertia and its response.
    area: int
    #: The MW that enter each area for each MW of its `mw_`. A link takes them from one.
    feeds: dict[int, float]
    min_mw: float
    max_mw: float
    kinetic_mws: float
    #: Its steady response beyond the deadband. For a relay's service this is only a rough figure.
    gain_mw_hz: float
    deadband_hz: float = 0.0
    #: Bounds on the MW by which it can raise, and lower, what it feeds its area. Each is a weighted
    #: sum over its parameters, of which all but `on_` are first multiplied by `on_`. The first
    #: is its range of output, which only a wind farm's inertial response can leave.
    room_up: list[dict[str, float]]
    room_down: list[dict[str, float]]
    #: Whether it makes up a grid's power flow.
    swing: bool = False


@dataclass(frozen=True)
class Trip:
    """The units that one contingency takes out, by their places among the rows."""

    #: Its key under `contingencies`.
    key: str
    units: tuple[int, ...] = ()
    #: In place of `units`: of the `candidates`, the one with this rank, counted from 0, in what it
    #: feeds `area`.
    rank: int | None = None
    candidates: tuple[int, ...] = ()
    area: int = 0


class TableModel(ABC):
    """A grid or a fleet. It has no single system of equations, as a model written by hand has.

    Values are arrays of (parameter, point), with a row for each of `parameters`.
    """

    parameters: dict[str, Parameter]
    #: The parameters that it samples unless the config says otherwise.
    sampled: dict[str, Distribution]
    #: Each contingency's overrides.
    cases: dict[str, dict[str, float]]
    nominal_hz: float
    #: What the parameters, as the variables `p.name`, must meet for a simulation to start.
    domain: list[Expr]
    #: Changes with anything that changes a result, but for the parameters' values.
    digest: str
    #: The names of its relays.
    relays: list[str]
    #: What was left out of its files, or changed.
    notes: list[str]
    #: The content of those files.
    sources: dict[Path, bytes]
    #: The longest step at which it is stable.
    step_s: float

    @functools.cached_property
    def relay_places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.relays)}

    def is_current(self, name: str) -> bool:
        """Whether loading it now would give this model again."""
        return all(
            path.is_file() and path.read_bytes() == old for path, old in self.sources.items()
        )

    @abstractmethod
    def seconds_a_solve(self, horizon_s: float) -> float:
        """A guess at one point under every contingency, without gradients, from sizes alone."""

    @abstractmethod
    def circuit(self, case: str) -> "Circuit":
        """The system after this contingency."""

    @abstractmethod
    def switches(self, cases: dict[str, Floats]) -> dict[str, tuple[Indices, Mask]]:
        """For the values under each of these contingencies, what happens at each point.

        That is (any number, point) places among the circuit's switches, with −1 for none, and
        whether nothing happens at all, as when the unit that is to trip is off.
        """

    def start(self, values: Floats) -> Start:
        """For one vector of points."""
        return Start(values, np.zeros(values.shape[1], np.int8))

    def points(self, network: Any) -> "pd.DataFrame":
        """In each solved snapshot of a PyPSA network or its file, what a schedule sets."""
        raise ConfigError("seeds.file: this model takes no PyPSA network. Give a table instead.")

    def draw(self, points: dict[str, Floats], rng: np.random.Generator) -> dict[str, Floats]:
        """Given independent draws of the sampled parameters, those that it draws together."""
        return {}
