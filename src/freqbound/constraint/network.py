"""The learned constraint: a ReLU network or a convex function, from points to margins."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from freqbound.api.inputs import as_frame
from freqbound.arrays import Floats
from freqbound.config import Config
from freqbound.errors import DataError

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
    """Predicts value/limit − 1 for each criterion, plus `offset`. All outputs ≤ 0 means stable.

    Attributes:
        layers: Weights and biases in physical units, with the offset folded in. The convex form
            has one layer, which gives the first output's pieces, then the second's, and so on.
        inputs: The names of the sampled parameters.
        units: Each input's unit.
        bounds: Each input's lowest and highest value.
        outputs: The names of the criteria that have a limit.
        offset: What calibration added to every output.
        config: The simulation that it stands in for.
        metrics: What training, calibration and the test measured.
        form: `relu`, or `convex`, in which each output is the largest of its affine pieces.
    """

    layers: Layers = field(repr=False)
    inputs: tuple[str, ...]
    units: tuple[str, ...]
    bounds: tuple[tuple[float, float], ...]
    outputs: tuple[str, ...]
    offset: float
    config: Config = field(repr=False)
    metrics: dict[str, Any] = field(repr=False)
    form: Literal["relu", "convex"] = "relu"

    def margins(self, points: Floats) -> Floats:
        """The outputs, as an array (point, output).

        Args:
            points: An array (point, input), in the order of `inputs`.
        """
        shape = len(points), len(self.outputs), len(self.layers[-1][1]) // len(self.outputs)
        return forward(self.layers, points).reshape(shape).max(axis=2)

    def pieces(self) -> list[Floats]:
        """For each output of the convex form, its distinct pieces: (piece, input weights + 1)."""
        table = np.vstack(self.layers[0]).T
        return [np.unique(part, axis=0) for part in np.split(table, len(self.outputs))]

    def predict(self, points: Any) -> pd.DataFrame:
        """The outputs, as a table with a row for each point.

        Args:
            points: A table with a column for each input.
        """
        frame = as_frame(points)
        try:
            values = frame[list(self.inputs)].to_numpy(float, na_value=np.nan)
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(
                f"points needs a column of numbers for each of {', '.join(self.inputs)}: {error}"
            ) from None
        return pd.DataFrame(self.margins(values), frame.index, list(self.outputs))

    def to_torch(self) -> "torch.nn.Sequential":
        """The same network as a float64 module, from (point, input) to (point, output)."""
        import torch

        modules: list[torch.nn.Module] = []
        for weights, biases in self.layers:
            linear = torch.nn.Linear(len(weights), len(biases), device="meta")
            linear.weight = torch.nn.Parameter(torch.tensor(weights.T))
            linear.bias = torch.nn.Parameter(torch.tensor(biases))
            modules += [linear, torch.nn.ReLU()]
        modules.pop()
        if self.form == "convex":
            modules.append(torch.nn.MaxPool1d(len(self.layers[0][1]) // len(self.outputs)))
        return torch.nn.Sequential(*modules)

    def __deepcopy__(self, memo: dict[int, Any]) -> "LearnedConstraint":
        # Nothing here changes, and a cloned Pyomo model need not copy it for every block.
        return self
