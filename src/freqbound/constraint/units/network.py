"""The network: sums over the units that a trip leaves, and a small head that reads them.

A unit adds to each sum by curves of its output. Their weights follow from what is known of it and
from a few numbers of its own, by one map that all units share. One head serves every trip, and a
criterion is the largest over the trips. The first sums start as the engineer's totals. The others
are free to become what a grid needs besides, such as the flow over a weak tie.

Its derivatives are written out, since torch's dispatch would take longer than the arithmetic.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.constraint.units.inputs import CURVES, Array, Reading, Units

#: The numbers that a unit has of its own, as a part of the totals and as the one that trips.
_OWN, _OWN_AS_TRIP = 6, 4
_FLOWS, _HIDDEN = 8, 32
#: Totals are scaled to about 1, and their logarithm turns into a straight line below this.
_FLOOR = 0.02
#: These make a step of the same length about as telling in every weight.
_MAP_SCALE, _FLOW_SCALE, _OTHER_SCALE = 0.5, 2.0, 0.3
#: The output under a trip that does not happen.
_NEVER = -30.0
#: The head's first inputs are logarithms: of the loss, and of the totals.
_LOGS = 1 + CURVES
_BLOCK = 256
#: Each logarithm reaches the head with this spread, unless its own is below the second number.
_STRETCH, _LEAST_SPREAD = 0.7, 0.15


class Scene(NamedTuple):
    """Points under trips. The first two axes are the point, and a trip or else an output."""

    #: (..., curve and unit): what the units that are left put into the sums.
    left: Array
    loss: Array
    #: The first unit that trips.
    tripped: Array
    others: Array


class Pass(NamedTuple):
    """The head's values in a scene."""

    sums: Array
    #: The derivative of each sum's input to the head, by that sum.
    gains: Array
    inputs: Array
    hidden: Array


Parts = TypeVar("Parts", Scene, Pass)


def under(parts: Parts, trips: Indices) -> Parts:
    """Those parts under each point's own (point, any number) of trips."""
    return type(parts)(*(part[np.arange(len(trips))[:, None], trips] for part in parts))


class UnitNetwork:
    """It has an output for each criterion, log(value/limit), and a last one for divergence."""

    def __init__(self, units: Units, typical: Reading, criteria: int, seed: int) -> None:
        """`typical` holds some points, which set the scales."""
        self.units, count, rng = units, len(units.size), np.random.default_rng(seed)
        size, areas = units.size * (np.arange(count) < count - 1), units.area.max() + 1
        usual = (typical.on[:, None] * typical.curves).mean(axis=0) / areas
        totals = np.einsum("cu,cut->t", usual, units.totals)
        self._start = (units.totals / np.where(totals > 0, totals, 1)).astype("f")
        self._share = (_MAP_SCALE * size / max(size @ usual[0], 1e-9)).astype("f")[:, None]
        self._reach = (_FLOW_SCALE * size / np.linalg.norm(size)).astype("f")[:, None]
        self._usual = usual.ravel().astype("f")
        self.loss_mw = max(float(typical.loss.max(axis=1).mean()), 1e-3 * size.max())
        per_mw = np.column_stack([units.kinetic_mws, units.gain_mw_hz]) / units.size[:, None]
        services = np.array(units.services)[:, None] == np.unique(units.services)
        known = np.hstack([per_mw / (size @ per_mw / size.sum() + 1e-9), services])
        self._known, self.sums = known.clip(max=10).astype("f"), _LOGS + _FLOWS
        #: The head's inputs: logarithms, free sums, the tripped unit's own, other parameters.
        self.input_counts = _LOGS, _FLOWS, _OWN_AS_TRIP, len(units.other_places)
        inputs = sum(self.input_counts)
        #: Each part's shape, and the spread of its first weights.
        self._layout = {
            "own": ((count, _OWN), 0.0),
            "as_trip": ((count, _OWN_AS_TRIP), 0.0),
            "flows": ((2, count, _FLOWS), 0.03),
            "by_own": ((CURVES, _OWN, self.sums - 1), 0.7),
            "by_known": ((CURVES, known.shape[1], self.sums - 1), 0.0),
            "first": ((inputs, _HIDDEN), 1 / np.sqrt(inputs)),
            "first_bias": ((_HIDDEN,), 0.5),
            "last": ((criteria + 1, _HIDDEN), 0.02),
            "direct": ((criteria + 1, inputs), 0.0),
            "last_bias": ((criteria + 1,), 0.0),
        }
        drawn = [rng.normal(0, spread, shape).ravel() for shape, spread in self._layout.values()]
        self.vector = np.concatenate(drawn).astype("f")
        self.parts = self.split(self.vector)
        self._centre, self._stretch = np.zeros(_LOGS, "f"), np.ones(_LOGS, "f")
        logs = self.run(self.weights(), self.scene(typical)).inputs[:, 0, :_LOGS]
        low, self._centre, high = np.quantile(logs, [0.16, 0.5, 0.84], axis=0).astype("f")
        self._stretch = _STRETCH / np.maximum((high - low) / 2, _LEAST_SPREAD)
        self.parts["direct"][:-1, 0] = 1 / self._stretch[0]  # All criteria grow with the loss.

    def split(self, vector: Array) -> dict[str, Array]:
        """Views of a vector like `vector`, by the name of the part."""
        shapes = {name: shape for name, (shape, _) in self._layout.items()}
        pieces = np.split(vector, np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1])
        return {n: piece.reshape(shapes[n]) for n, piece in zip(shapes, pieces, strict=True)}

    def weights(self) -> Array:
        """(curve and unit, sum), for all the sums but the loss."""
        parts = self.parts
        learned = parts["own"] @ parts["by_own"] + self._known @ parts["by_known"]
        weights = self._share * learned
        weights[..., :CURVES] += self._start
        weights[:2, :, CURVES:] += self._reach * parts["flows"]
        return weights.reshape(-1, self.sums - 1)

    def scene(self, seen: Reading) -> Scene:
        left = (seen.on[:, None] * seen.curves)[:, None] * seen.stays[:, :, None]
        others = np.repeat(_OTHER_SCALE * seen.others[:, None], seen.loss.shape[1], axis=1)
        loss = seen.loss / np.float32(self.loss_mw)
        return Scene(left.reshape(*loss.shape, -1), loss, seen.tripped[..., 0], others)

    def run(self, weights: Array, scene: Scene) -> Pass:
        sums = np.concatenate([scene.loss[..., None], times(scene.left, weights)], axis=2)
        sums[..., _LOGS:] -= self._usual @ weights[:, CURVES:]
        logs, gains = sums[..., :_LOGS], np.ones_like(sums)
        gains[..., :_LOGS] = self._stretch / np.sqrt(logs * logs + _FLOOR**2)
        own = self.parts["as_trip"][scene.tripped]
        inputs = np.concatenate([sums, own, scene.others], axis=2)
        inputs[..., :_LOGS] = self._stretch * (np.arcsinh(logs / _FLOOR) - self._centre)
        hidden = np.tanh(times(inputs, self.parts["first"]) + self.parts["first_bias"])
        return Pass(sums, gains, inputs, hidden)

    def outputs(self, found: Pass, seen: Reading) -> Array:
        """(point, trip, output)"""
        parts = self.parts
        outputs = times(found.hidden, parts["last"].T) + times(found.inputs, parts["direct"].T)
        return np.where(seen.happens[..., None], outputs + parts["last_bias"], np.float32(_NEVER))

    def in_blocks(self, points: Floats) -> Iterator[tuple[Scene, Pass, Array]]:
        """For a few of the points at a time: their scene, the head's values, and `outputs`."""
        weights = self.weights()
        for first in range(0, len(points), _BLOCK):
            scene = self.scene(seen := self.units.read(points[first : first + _BLOCK]))
            found = self.run(weights, scene)
            yield scene, found, self.outputs(found, seen)

    def __call__(self, points: Floats) -> Floats:
        """(point, sampled parameter) in physical units → (point, output)"""
        worst = [outputs.max(axis=1) for *_, outputs in self.in_blocks(points)]
        return np.vstack([np.empty((0, len(self.parts["last"]))), *worst])

    # In what follows the second axis is the output, each under a trip of its own.

    def by_inputs(self, found: Pass) -> tuple[Array, Array]:
        """The derivatives of each output by the head's hidden sums, and by its inputs."""
        through = (1 - found.hidden * found.hidden) * self.parts["last"]
        return through, times(through, self.parts["first"].T) + self.parts["direct"]

    def by_sums(self, found: Pass, by_inputs: Array) -> tuple[Array, Array]:
        """From derivatives by the head's inputs, those by the sums and by the other parameters."""
        others = _OTHER_SCALE * by_inputs[..., self.sums + _OWN_AS_TRIP :]
        return by_inputs[..., : self.sums] * found.gains, others

    def changed_inputs(self, found: Pass, sums: Array, others: Array) -> Array:
        """The change in the head's inputs for a change in those two: the transpose of `by_sums`."""
        own = np.zeros((*sums.shape[:-1], _OWN_AS_TRIP), "f")
        return np.concatenate([sums * found.gains, own, _OTHER_SCALE * others], axis=-1)

    def gradient(
        self,
        scene: Scene,
        found: Pass,
        by_outputs: Array,
        by_slopes: tuple[Array, Array, Array] | None = None,
    ) -> Array:
        """A loss's gradient by `vector`.

        `by_slopes` holds its derivatives by both results of `by_sums`, and by `weights` as far
        as the slopes use those directly.
        """
        parts, hidden, back = self.parts, found.hidden, by_outputs[..., None]
        result = self.split(vector := np.zeros_like(self.vector))
        result["last_bias"][:] = by_outputs.sum(axis=0)
        by_last, by_direct, by_hidden = back * hidden, back * found.inputs, back * parts["last"]
        by_sums = np.zeros_like(found.sums)
        by_weights: Array = np.zeros((), "f")
        if by_slopes:
            through, slopes = self.by_inputs(found)
            tilt = self.changed_inputs(found, *by_slopes[:2])
            bend = (
                tilt[..., : self.sums]
                * slopes[..., : self.sums]
                * found.sums
                / (found.sums**2 + _FLOOR**2)
            )
            by_sums[..., :_LOGS], by_weights = -bend[..., :_LOGS], by_slopes[2]
            result["first"] += outer_sum(tilt, through)
            by_through = times(tilt, parts["first"])
            by_last += by_through * (1 - hidden * hidden)
            by_direct += tilt
            by_hidden -= 2 * hidden * by_through * parts["last"]
        result["last"][:], result["direct"][:] = by_last.sum(axis=0), by_direct.sum(axis=0)
        by_hidden *= 1 - hidden * hidden
        result["first"] += outer_sum(found.inputs, by_hidden)
        result["first_bias"][:] = by_hidden.sum(axis=(0, 1))
        by_inputs = times(by_hidden, parts["first"].T) + back * parts["direct"]
        own = by_inputs[..., self.sums : self.sums + _OWN_AS_TRIP]
        np.add.at(result["as_trip"], scene.tripped, own)
        by_sums += by_inputs[..., : self.sums] * found.gains
        by_weights = by_weights + outer_sum(scene.left, by_sums[..., 1:])
        centring = np.outer(self._usual, by_sums[..., _LOGS:].sum(axis=(0, 1)))
        by_weights[:, CURVES:] -= centring
        by_weights = by_weights.reshape(CURVES, -1, self.sums - 1)
        result["flows"][:] = self._reach * by_weights[:2, :, CURVES:]
        learned = self._share * by_weights
        result["own"][:] = (learned @ parts["by_own"].mT).sum(axis=0)
        result["by_own"][:], result["by_known"][:] = (
            parts["own"].T @ learned,
            self._known.T @ learned,
        )
        return vector


def times(array: Array, matrix: Array) -> Array:
    """`array @ matrix` as one product, where NumPy would make one for each point."""
    return (array.reshape(-1, len(matrix)) @ matrix).reshape(*array.shape[:-1], -1)


def outer_sum(left: Array, right: Array) -> Array:
    """The sum of the outer products along the last axis."""
    return left.reshape(-1, left.shape[-1]).T @ right.reshape(-1, right.shape[-1])
