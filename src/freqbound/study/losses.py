"""What the study's networks minimise."""

import numpy as np

from freqbound.study.labelled import Labelled
from freqbound.study.network import Array, Loss, columns

# These are in units of a typical margin.
#: A row this far from the boundary counts half as much as one on it.
_NEAR = 0.3
#: Margins are cut off here, and a diverged row is taken to be this far.
_FAR = 4.0
#: Errors above this count by their size, not its square, so that a cliff does not steer the fit.
_SMALL = 0.01
#: A row should be predicted this far on its own side of the boundary, or half its margin.
_CLEAR = 0.02
#: What an error in a slope counts, against one in a margin.
_SLOPE_WEIGHT = 0.3


def label_loss(data: Labelled) -> Loss:
    """The cross-entropy of a single output, read as a logit."""
    sides = np.where(data.unstable, -1, 1).astype(np.float32)

    def loss(outputs: Array, _: Array | None) -> tuple[float, Array, None]:
        wrongness = sides * outputs
        # Smaller numbers would be subnormal, which processors multiply very slowly.
        small = np.exp(-np.minimum(abs(wrongness), 30))
        value = (np.maximum(wrongness, 0) + np.log1p(small)).sum(dtype=float)
        return float(value), sides * np.where(wrongness > 0, 1, small) / (1 + small), None

    return loss


def targets(data: Labelled) -> Array:
    """(criterion, row)"""
    return columns(np.nan_to_num(data.margins, nan=_FAR).clip(-_FAR, _FAR))


def importance(margins: Array) -> Array:
    """A criterion's error matters where it is near its limit and no other is far beyond theirs."""
    return _NEAR / (_NEAR + np.maximum(abs(margins), margins.max(axis=0)))


def margin_loss(data: Labelled, chosen: Array | None) -> Loss:
    """The error in each criterion's margin, in the label, and in the slopes of those `chosen`."""
    margins = targets(data)
    weights = importance(margins) * np.isfinite(data.margins.T)
    sides = np.where(data.unstable, 1, -1).astype(np.float32)
    clear = np.minimum(abs(margins.max(axis=0)) / 2, _CLEAR)
    if chosen is not None:
        given = data.slopes[np.arange(len(data)), chosen.argmax(axis=0)]
        known = abs(given).max(axis=1) < 1e6
        slopes = columns(np.where(known[:, None], given, 0))
        slope_weights = _SLOPE_WEIGHT * (weights * chosen).sum(axis=0) * known

    def loss(outputs: Array, found: Array | None) -> tuple[float, Array, Array | None]:
        value, back = _size(weights * (outputs - margins))
        top = outputs.max(axis=0)
        wrong_side, push = _size(np.maximum(clear - sides * top, 0))
        back = back * weights - (outputs == top) * (push * sides)
        if found is None:
            return value + wrong_side, back, None
        tilt, through = _size(slope_weights * (found - slopes))
        return value + wrong_side + tilt, back, through * slope_weights

    return loss


def _size(errors: Array) -> tuple[float, Array]:
    """The pseudo-Huber loss, and its derivatives."""
    roots: Array = np.sqrt(errors * errors + np.float32(_SMALL**2))
    return float((roots - _SMALL).sum(dtype=float)), errors / roots
