"""Fit a ReLU network to the margins, most closely where they decide the label."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from freqbound.learning.constraint.network import Layers
from freqbound.simulation.problem import Floats

# Networks this small cost little more side by side than alone, and some starts end badly.
_STARTS = 4
_BATCH, _LEARNING_RATE, _WARM_UP = 256, 0.03, 100
# The rest are in units of a typical margin.
#: A row this far from the boundary counts half as much as one on it.
_NEAR = 0.05
#: Beyond this a margin need only be predicted as at least this large.
_FAR = 8.0
#: Errors above this count by their size, not its square, so outliers do not steer the fit.
_SMALL = 0.02


@contextmanager
def _one_thread() -> Iterator[None]:
    """More threads are no faster at this size, and would change the rounding."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(before)


class _Networks:
    """Several networks of one shape. Tensors are (start, row, unit)."""

    def __init__(self, sizes: Sequence[int], generator: torch.Generator) -> None:
        def uniform(*shape: int) -> Tensor:
            return torch.rand(_STARTS, *shape, generator=generator, dtype=torch.float32)

        self.weights = [(2 * uniform(a, b) - 1) * (1.5 / a) ** 0.5 for a, b in pairwise(sizes)]
        self.biases = [uniform(1, size) / 2 for size in sizes[1:]]
        self.parameters = [tensor.requires_grad_() for tensor in (*self.weights, *self.biases)]

    def __call__(self, points: Tensor) -> Tensor:
        values = points.expand(_STARTS, -1, -1)
        for number, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = torch.baddbmm(biases, values.relu() if number else values, weights)
        return values

    def layers(self, start: int) -> Layers:
        return tuple(
            (weights[start].detach().double().numpy(), biases[start, 0].detach().double().numpy())
            for weights, biases in zip(self.weights, self.biases, strict=True)
        )


class _Rows:
    """The training rows, and the loss of each network on some of them."""

    def __init__(self, points: Floats, margins: Floats) -> None:
        diverged = np.isnan(margins).any(axis=1, keepdims=True)
        margins = np.where(diverged, _FAR, margins).clip(-_FAR, _FAR)
        worst = margins.max(axis=1, keepdims=True)
        # A criterion's error matters where it is near its limit and no other is far beyond theirs.
        weight = ~diverged * _NEAR / (_NEAR + np.maximum(abs(margins), worst))
        columns = (
            points,
            margins,
            weight,
            np.where(margins <= -_FAR, -_FAR, -np.inf),
            np.where(margins >= _FAR, _FAR, np.inf),
            # What the largest output must at least reach: no unstable row may look safe.
            np.where(diverged, 1, np.where(worst > 0, worst / 10, -np.inf))[:, 0],
        )
        self.columns = [torch.tensor(column, dtype=torch.float32) for column in columns]

    def loss(self, networks: _Networks, rows: Tensor) -> Tensor:
        points, margins, weight, floor, cap, least = (
            column.index_select(0, rows) for column in self.columns
        )
        values = networks(points)
        errors = weight * (values.clamp(floor, cap) - margins)
        fit = smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=_SMALL)
        return (fit.sum(dim=2) + (least - values.amax(dim=2)).relu()).sum(dim=1)


def train(points: Floats, margins: Floats, hidden: Sequence[int], steps: int, seed: int) -> Layers:
    """Fit `margins` (row, output) at `points` (row, input).

    Both are scaled to about 1, and NaN marks a diverged row. Fitting the stored gradients as well
    gives no measurable gain, so they are not used.
    """
    with _one_thread():
        generator = torch.Generator().manual_seed(seed)
        rows = _Rows(points, margins)
        networks = _Networks([points.shape[1], *hidden, margins.shape[1]], generator)
        optimiser = torch.optim.Adam(networks.parameters, betas=(0.9, 0.99), fused=True)
        for step in range(steps):
            schedule = min((step + 1) / _WARM_UP, 1) * (1 - step / steps) ** 2
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * schedule
            batch = torch.randint(len(points), (_BATCH,), generator=generator)
            optimiser.zero_grad()
            (rows.loss(networks, batch).sum() / _BATCH).backward()
            optimiser.step()
        with torch.no_grad():
            batches = torch.arange(len(points)).split(4096)
            losses = torch.stack([rows.loss(networks, batch) for batch in batches])
        return networks.layers(int(losses.sum(dim=0).argmin()))
