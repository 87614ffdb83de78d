"""Compare the unit network's gradients with the simulated ones."""

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.constraint.units.inputs import Array, Reading
from freqbound.constraint.units.network import Pass, UnitNetwork, outer_sum

#: What an error in a slope counts, over one spread of its parameter, against one in a value.
_WEIGHT = 1.0
#: Errors above this count by their size, and not by its square.
_SMALL = 0.002
#: A gradient longer than this is on the edge of a collapse. It counts as if it had this length.
_STEEP = 1.5
#: The slope by `on_` of a unit that is off tells of a vanishing part of it, and counts this much.
_OFF = 0.2


class Slopes:
    """Simulated gradients by every unit's `on_`, every unit's `mw_`, and the other parameters."""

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
        self._scales = np.tile(units.spread[places] * (places >= 0), (len(given), 1)).astype("f")
        self._scales[:, :count] *= np.where(seen.on > 0, 1, _OFF)
        self._given = (given * self._scales[:, None]).astype("f")
        lengths = np.linalg.norm(self._given, axis=2)
        self._weights = _WEIGHT * self.known.astype("f") / np.maximum(lengths / _STEEP, 1)
        self._scales[:, 2 * count :] = 1  # The network reads these in units of their spread.
        # A change that breaks the balance of power is made up by all the units together. No
        # dispatch differs from another in that way, so the gradient along it is left out.
        normal = np.zeros(self._scales.shape)
        if units.balanced:
            normal[:, : 2 * count] = np.hstack([seen.mw, seen.on]) * self._scales[:, : 2 * count]
            for place, at in enumerate(units.other_places, 2 * count):
                if units.names[at] == "load_scale":
                    load = (seen.on * seen.mw).sum(axis=1)
                    normal[:, place] = -load * units.spread[at] / points[:, at]
            normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-12
        self._normal = normal.astype("f")

    def loss(
        self, rows: Indices, seen: Reading, weights: Array, found: Pass, shares: Array
    ) -> tuple[float, tuple[Array, Array, Array]]:
        """The loss in these rows, and its derivatives for `UnitNetwork.gradient`.

        `seen` and `found` are theirs, the latter under `trips`. `shares` is (row, output).
        """
        network, under = self._network, (np.arange(len(rows))[:, None], self.trips[rows])
        by_sums, by_others = network.head_slopes(found)
        stays, lost = seen.stays[under][:, :, None], seen.lost[under][:, :, None]
        #: (row, on or mw, curve, unit): how a unit's part in the sums changes, and in the loss.
        curves = np.stack([seen.curves, seen.on[:, None] * seen.curve_slopes], axis=1)
        loss = lost * np.stack([abs(seen.mw), np.sign(seen.mw) * seen.on], axis=1)[:, None]
        loss /= network.loss_mw
        shape = *shares.shape, *seen.curves.shape[1:]
        by_curves = (by_sums[..., 1:].reshape(shares.size, -1) @ weights.T).reshape(shape)
        by_units = np.einsum("rocu,rkcu->roku", by_curves, curves) * stays
        by_units += by_sums[..., 0, None, None] * loss
        slopes = np.concatenate([by_units.reshape(*shares.shape, -1), by_others], axis=2)
        scales, normal = self._scales[rows, None], self._normal[rows, None]
        errors = slopes * scales - self._given[rows]
        errors -= (errors @ normal.mT) * normal
        sizes, shares = np.sqrt(errors * errors + _SMALL**2), shares * self._weights[rows]

        back = errors / sizes * shares[..., None]
        back -= (back @ normal.mT) * normal
        back, others = np.split(back * scales, [by_units[0, 0].size], axis=2)
        back = back.reshape(by_units.shape)
        through = np.einsum("roku,rkcu->rocu", back * stays, curves).reshape(shares.size, -1)
        sums = [
            (back * loss).sum(axis=(2, 3))[..., None],
            (through @ weights).reshape(*shares.shape, -1),
        ]
        derivatives = np.concatenate(sums, axis=2), others, outer_sum(through, by_sums[..., 1:])
        return float((sizes.sum(axis=2) * shares).sum()), derivatives
