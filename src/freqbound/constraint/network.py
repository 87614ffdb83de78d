"""The learned constraint: a ReLU network from operating points to margins."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from freqbound.api.inputs import as_frame
from freqbound.config import Config
from freqbound.errors import DataError
from freqbound.simulation.problem import Floats

if TYPE_CHECKING:
    import torch

#: Weights (inputs, outputs) and biases (outputs,) of each layer.
Layers = tuple[tuple[Floats, Floats], ...]
#: The top-level config keys that say what a constraint stands in for.
SIMULATION_KEYS = ("model", "limits", "contingencies", "solver")


def forward(layers: Layers, points: Floats) -> Floats:
    """(point, input) → (point, output)"""
    for weights, biases in layers[:-1]:
        points = np.maximum(points @ weights + biases, 0)
    return points @ layers[-1][0] + layers[-1][1]


def with_inputs(layers: Layers, scale: Floats, shift: Floats) -> Layers:
    """The network that gives for `x` what `layers` gives for `scale·x + shift`."""
    (weights, biases), *rest = layers
    return ((scale[:, None] * weights, biases + shift @ weights), *rest)


def with_outputs(layers: Layers, scale: float, shift: float) -> Layers:
    """The network that gives `scale·y + shift` where `layers` gives `y`."""
    *rest, (weights, biases) = layers
    return (*rest, (scale * weights, scale * biases + shift))


@dataclass(frozen=True, eq=False)
class LearnedConstraint:
    """Predicts value/limit − 1 for each criterion, plus `offset`. All outputs ≤ 0 means stable."""

    #: In physical units, with the offset folded in.
    layers: Layers = field(repr=False)
    inputs: tuple[str, ...]
    units: tuple[str, ...]
    #: Each input's lowest and highest value.
    bounds: tuple[tuple[float, float], ...]
    outputs: tuple[str, ...]
    offset: float
    #: The simulation that it stands in for.
    config: Config = field(repr=False)
    #: What training, calibration and the test measured.
    metrics: dict[str, Any] = field(repr=False)

    def predict(self, points: Any) -> pd.DataFrame:
        """The outputs for each row of `points`, which has a column for each input."""
        frame = as_frame(points)
        try:
            values = frame[list(self.inputs)].to_numpy(float, na_value=np.nan)
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(
                f"points needs a column of numbers for each of {', '.join(self.inputs)}: {error}"
            ) from None
        return pd.DataFrame(forward(self.layers, values), frame.index, list(self.outputs))

    def to_torch(self) -> "torch.nn.Sequential":
        """The same network as a float64 module, from (point, input) to (point, output)."""
        import torch

        modules: list[torch.nn.Module] = []
        for weights, biases in self.layers:
            linear = torch.nn.Linear(len(weights), len(biases), device="meta")
            linear.weight = torch.nn.Parameter(torch.tensor(weights.T))
            linear.bias = torch.nn.Parameter(torch.tensor(biases))
            modules += [linear, torch.nn.ReLU()]
        return torch.nn.Sequential(*modules[:-1])

    def __deepcopy__(self, memo: dict[int, Any]) -> "LearnedConstraint":
        # Nothing here changes, and a cloned Pyomo model need not copy it for every block.
        return self
