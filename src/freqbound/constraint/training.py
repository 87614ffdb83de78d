"""Fit a ReLU network or affine pieces to the margins, most closely where they decide the label."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise, product

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from freqbound.arrays import Floats
from freqbound.config.constraint import Constraint
from freqbound.constraint.network import Layers

# Networks this small cost little more side by side than alone, and some starts end badly.
_STARTS = 4
_BATCH, _LEARNING_RATE, _WARM_UP = 256, 0.03, 100
# The rest are in units of a typical margin.
#: A row this far from the boundary counts half as much as one on it.
_NEAR = 0.05
#: Beyond this a margin need only be predicted as at least this large.
_FAR = 8.0
#: Slopes near a divergence are cut off here.
_STEEPEST = 50.0
#: Errors above this count by their size, not its square, so outliers do not steer the fit.
_SMALL = 0.02
#: What an error in a slope counts, against one in a margin. Five times as much does harm.
_SLOPE_WEIGHT = 0.02
#: Pieces this close to the largest learn with it at first. A hard maximum would strand most.
_FIRST_BLUR = 0.03
#: A piece is idle if it is the largest at less than this much of an even share of the rows.
_IDLE = 0.02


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

    def __call__(self, points: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The outputs, and which units of each hidden layer are active."""
        values, active = points.expand(_STARTS, -1, -1), []
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            values = torch.baddbmm(biases, values, weights).relu()
            active.append(values.detach().sign())
        return torch.baddbmm(self.biases[-1], values, self.weights[-1]), active

    def slopes(self, active: list[Tensor]) -> Tensor:
        """(start, row, output, input), by the chain rule from the outputs back."""
        slopes = self.weights[-1].mT[:, None]
        for weights, on in zip(self.weights[-2::-1], active[::-1], strict=True):
            through = slopes * on[:, :, None]
            slopes = torch.bmm(through.flatten(1, 2), weights.mT).unflatten(1, through.shape[1:3])
        return slopes

    def layers(self, start: int) -> Layers:
        return tuple(
            (weights[start].detach().double().numpy(), biases[start, 0].detach().double().numpy())
            for weights, biases in zip(self.weights, self.biases, strict=True)
        )


class _Pieces:
    """Several maxima of affine pieces, used as `_Networks` is."""

    def __init__(self, rows: "_Rows", pieces: int, generator: torch.Generator) -> None:
        self.rows, self.generator, self.blur = rows, generator, _FIRST_BLUR
        self.points, margins = rows.columns[:2]
        self.shape = margins.shape[1], pieces
        # All start near the best single plane. A level piece would fit the boundary rows too well
        # ever to tilt, and would leave no room for the safety offset.
        ones = torch.nn.functional.pad(self.points, (0, 1), value=1).double()
        plane = torch.linalg.pinv(ones.T @ ones) @ ones.T @ margins.clamp(-1, 1).double()
        planes = plane.float().repeat_interleave(pieces, dim=1).repeat(_STARTS, 1, 1)
        planes *= 1 + 0.3 * torch.randn(planes.shape, generator=generator)
        self.weights, self.biases = planes[:, :-1].clone(), planes[:, -1:].clone()
        self.parameters = [self.weights.requires_grad_(), self.biases.requires_grad_()]

    def prepare(self, step: int, steps: int) -> None:
        """Sharpen the maximum as training goes on, and early on put idle pieces back to work."""
        self.blur = _FIRST_BLUR * max(1 - 1.25 * step / steps, 0) ** 2
        if 0 < step <= steps / 2 and step % max(steps // 20, 1) == 0:
            with torch.no_grad():
                self._revive()

    def _revive(self) -> None:
        """Move each idle piece to a row whose margin is underrated, as its tangent if known."""
        sample = torch.randint(len(self.points), (4096,), generator=self.generator)
        points, margins, weight, *_, slopes, known = (c[sample] for c in self.rows.columns)
        values, winners = self._values(points).max(dim=3)
        weights, biases = (
            self.weights.unflatten(2, self.shape),
            self.biases.unflatten(2, self.shape),
        )
        for start, output in product(range(_STARTS), range(self.shape[0])):
            value, winner, near = (
                values[start, :, output],
                winners[start, :, output],
                weight[:, output],
            )
            use = torch.zeros(self.shape[1]).index_add_(0, winner, near)
            idle = torch.nonzero(use < _IDLE * use.mean())[:, 0]
            if len(idle):
                short = (margins[:, output] - value).clamp(0, 1)
                at = torch.multinomial(
                    near * short + 1e-12, len(idle), True, generator=self.generator
                )
                guess = weights[start, :, output, winner[at]].T
                guess = guess + 0.05 * torch.randn(guess.shape, generator=self.generator)
                tangent = torch.where(known[at, output, None] > 0, slopes[at, output], guess)
                weights[start, :, output, idle] = tangent.T
                biases[start, 0, output, idle] = value[at] - (tangent * points[at]).sum(dim=1)

    def _values(self, points: Tensor) -> Tensor:
        """(start, row, output, piece)"""
        values = torch.baddbmm(self.biases, points.expand(_STARTS, -1, -1), self.weights)
        return values.unflatten(2, self.shape)

    def __call__(self, points: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The outputs, and each piece's share in them."""
        values = self._values(points)
        below = values.detach() - values.detach().amax(dim=3, keepdim=True)
        shares = (below / max(self.blur, 1e-9)).clamp(min=-20).exp()
        shares = shares / shares.sum(dim=3, keepdim=True)
        return (shares * values).sum(dim=3), [shares]

    def slopes(self, active: list[Tensor]) -> Tensor:
        return torch.einsum("srop,siop->sroi", active[0], self.weights.unflatten(2, self.shape))

    def layers(self, start: int) -> Layers:
        """A piece that is the largest at no row becomes a copy of one that is."""
        used = torch.zeros(self.shape, dtype=torch.bool)
        for points in self.points.split(4096):
            used.scatter_(1, self._values(points)[start].argmax(dim=2).T, True)
        own = torch.arange(used.numel()).reshape(self.shape)
        kept = torch.where(used, own, (own * used).amax(dim=1, keepdim=True)).flatten()
        weights, biases = self.weights[start][:, kept], self.biases[start, 0][kept]
        return ((weights.detach().double().numpy(), biases.detach().double().numpy()),)


class _Rows:
    """The training rows, and the loss of each network on some of them."""

    def __init__(self, points: Floats, margins: Floats, slopes: Floats | None) -> None:
        if slopes is None:
            slopes = np.full((*margins.shape, 1), np.nan)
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
            np.nan_to_num(slopes).clip(-_STEEPEST, _STEEPEST),
            weight * np.isfinite(slopes).all(axis=2),
        )
        self.has_slopes = bool(columns[-1].any())
        self.columns = [torch.tensor(column, dtype=torch.float32) for column in columns]

    def loss(self, networks: _Networks | _Pieces, rows: Tensor) -> Tensor:
        points, margins, weight, floor, cap, least, slopes, slope_weight = (
            column.index_select(0, rows) for column in self.columns
        )
        values, active = networks(points)
        loss = _size(weight * (values.clamp(floor, cap) - margins))
        if self.has_slopes:
            errors = slope_weight[..., None] * (networks.slopes(active) - slopes)
            loss = loss + _SLOPE_WEIGHT * _size(errors)
        if isinstance(networks, _Pieces):
            # Each row pulls on one piece alone, so every criterion must get its own sign right.
            simulated = weight > 0
            wrong = simulated * margins.sign() * (margins / 10 - values)
            loss = loss + wrong.relu().sum(dim=(1, 2))
            least = torch.where(simulated[:, 0], -torch.inf, least)
        return loss + (least - values.amax(dim=2)).relu().sum(dim=1)


def _size(errors: Tensor) -> Tensor:
    """(start, ...) → (start,)"""
    sizes = smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=_SMALL)
    return sizes.flatten(1).sum(dim=1)


def train(
    points: Floats, margins: Floats, slopes: Floats | None, settings: Constraint, seed: int
) -> Layers:
    """Fit `margins` (row, output) and their `slopes` (row, output, input) at `points` (row, input).

    All are scaled to about 1. A margin of NaN marks a diverged row, and a slope of NaN is unknown.
    """
    with _one_thread():
        generator = torch.Generator().manual_seed(seed)
        rows, steps = _Rows(points, margins, slopes), settings.steps
        networks = (
            _Pieces(rows, settings.pieces, generator)
            if settings.form == "convex"
            else _Networks([points.shape[1], *settings.hidden, margins.shape[1]], generator)
        )
        optimiser = torch.optim.Adam(networks.parameters, betas=(0.9, 0.99), fused=True)
        for step in range(steps):
            schedule = min((step + 1) / _WARM_UP, 1) * (1 - step / steps) ** 2
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * schedule
            if isinstance(networks, _Pieces):
                networks.prepare(step, steps)
            batch = torch.randint(len(points), (_BATCH,), generator=generator)
            optimiser.zero_grad()
            (rows.loss(networks, batch).sum() / _BATCH).backward()
            optimiser.step()
        with torch.no_grad():
            batches = torch.arange(len(points)).split(4096)
            losses = torch.stack([rows.loss(networks, batch) for batch in batches])
        return networks.layers(int(losses.sum(dim=0).argmin()))
