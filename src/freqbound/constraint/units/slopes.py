"""Compare the unit network's gradients with the simulated ones.

A gradient here is by every unit's `on_`, then every unit's `mw_`, and then the other parameters.
"""

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.constraint.units.inputs import Array, Reading
from freqbound.constraint.units.network import Pass, UnitNetwork, outer_sum, times

#: What an error in a slope counts, over one spread of its parameter, against one in a value.
_WEIGHT = 1.0
#: Errors above this count by their size, and not by its square.
_SMALL = 0.0005
#: A gradient longer than this is on the edge of a collapse. It counts as if it had this length.
_STEEP = 1.5
#: The slope by `on_` of a unit that is off tells of a vanishing part of it, and counts this much.
_OFF = 0.2


class Chain:
    """The chain rule from what the units put into the sums to the parameters, and its transpose.

    Arrays are (row, output, ...), each output under its own one of `trips`. A gradient comes out
    multiplied by `scales`, and with no part along the orthonormal `normals`.
    """

    def __init__(
        self, seen: Reading, trips: Indices, loss_mw: float, scales: Array, normals: Array
    ) -> None:
        under = np.arange(len(trips))[:, None], trips
        self._scales, self._normals, self._stays = scales[:, None], normals, seen.stays[under]
        #: (row, on or mw, curve, unit): how a unit's part in the sums changes, and in the loss.
        self._curves = np.stack([seen.curves, seen.on[:, None] * seen.curve_slopes], axis=1)
        by_own = np.stack([abs(seen.mw), np.sign(seen.mw) * seen.on], axis=1) / loss_mw
        self._loss = seen.lost[under][:, :, None] * by_own[:, None]

    def projected(self, slopes: Array) -> Array:
        if not self._normals.size:
            return slopes
        return slopes - (slopes @ self._normals.mT) @ self._normals

    def forward(self, by_left: Array, by_loss: Array, by_others: Array) -> Array:
        """The gradient of something with these derivatives by the parts of a `Scene`."""
        by_left = by_left.reshape(*by_loss.shape, *self._curves.shape[2:])
        by_units = np.einsum("rocu,rkcu->roku", by_left, self._curves) * self._stays[:, :, None]
        by_units += by_loss[..., None, None] * self._loss
        slopes = np.concatenate([by_units.reshape(*by_loss.shape, -1), by_others], axis=2)
        return self.projected(slopes * self._scales)

    def backward(self, change: Array) -> tuple[Array, Array, Array]:
        """The change in those three parts for a change in the parameters."""
        change, count = self.projected(change) * self._scales, self._loss[0, 0].size
        units = change[..., :count].reshape(self._loss.shape)
        left = np.einsum("roku,rkcu->rocu", units * self._stays[:, :, None], self._curves)
        loss = np.einsum("roku,roku->ro", units, self._loss)
        return left.reshape(*loss.shape, -1), loss, change[..., count:]


class Slopes:
    """Simulated gradients, and the network's errors in them."""

    def __init__(self, network: UnitNetwork, points: Floats, seen: Reading, given: Floats) -> None:
        """`given` is (point, criterion, sampled parameter), and NaN where it is unknown."""
        self._network, units = network, network.units
        places, count = np.append(units.places, units.other_places), len(units.size)
        known = np.isfinite(given.sum(axis=2))
        given = np.where(known[..., None], given, 0)[..., places] * (places >= 0)
        given = np.pad(given, [(0, 0), (0, 1), (0, 0)])  # Divergence has no gradient.
        # The gradient tells which trip was the worst: a criterion grows with that unit's output.
        by_mw = given[..., count : 2 * count] * seen.mw[:, None]
        growth = np.where(units.places[1] >= 0, by_mw, given[..., :count]).mT
        growth = growth[np.arange(len(given))[:, None, None], seen.tripped].sum(axis=2)
        #: (point, output): that trip, and whether there is a gradient to tell it by.
        self.trips = np.where(seen.happens[..., None], growth, -np.inf).argmax(axis=1)
        self.known = np.pad(known, [(0, 0), (0, 1)])
        # The network reads the other parameters in units of their spread.
        spreads = units.spread[places] * (places >= 0)
        read_in = np.where(np.arange(len(places)) < 2 * count, places >= 0, spreads)
        self.given = (given * read_in).astype("f")
        #: One spread of each parameter, as the network reads it.
        self.spreads = np.where(np.arange(len(places)) < 2 * count, spreads, 1).astype("f")
        #: (point, parameter): whether it is the `on_` of a unit that is off.
        self.off = np.pad(seen.on <= 0, [(0, 0), (0, len(places) - count)])
        # A change that breaks the balance of power is made up by all the units together. No
        # dispatch differs from another in that way, so the gradient along it is left out.
        self._normals = units.normals(points)[..., places] * read_in
        self._scales = self.spreads * np.where(self.off, np.float32(_OFF), np.float32(1))
        self._orthonormal = self.normals(self._scales)
        lengths = np.linalg.norm(self.given * self._scales[:, None], axis=2)
        self._weights = _WEIGHT * self.known.astype("f") / np.maximum(lengths / _STEEP, 1)

    def normals(self, scales: Array) -> Array:
        """The directions to leave out of the gradients, once those are so scaled."""
        basis, sizes = np.linalg.qr((self._normals * scales[:, None]).mT)
        return (basis.mT * (np.diagonal(sizes, axis1=1, axis2=2)[..., None] != 0)).astype("f")

    def loss(
        self, rows: Indices, seen: Reading, weights: Array, found: Pass, shares: Array
    ) -> tuple[float, tuple[Array, Array, Array]]:
        """The loss in these rows, and its derivatives for `UnitNetwork.gradient`.

        `seen` and `found` are theirs, the latter under `trips`. `shares` is (row, output).
        """
        network, scales = self._network, self._scales[rows]
        chain = Chain(seen, self.trips[rows], network.loss_mw, scales, self._orthonormal[rows])
        by_sums, by_others = network.by_sums(found, network.by_inputs(found)[1])
        errors = chain.forward(times(by_sums[..., 1:], weights.T), by_sums[..., 0], by_others)
        errors -= chain.projected(self.given[rows] * scales[:, None])
        sizes, shares = np.sqrt(errors * errors + _SMALL**2), shares * self._weights[rows]

        left, loss, others = chain.backward(errors / sizes * shares[..., None])
        sums = np.concatenate([loss[..., None], times(left, weights)], axis=2)
        derivatives = sums, others, outer_sum(left, by_sums[..., 1:])
        return float((sizes.sum(axis=2) * shares).sum()), derivatives
