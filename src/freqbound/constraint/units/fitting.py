"""Train the unit network on the logarithm of each criterion, and on all of its gradients."""

import math
import time

import numpy as np
from scipy.special import expit

from freqbound.arrays import Floats, Indices
from freqbound.constraint.units.inputs import Array, Reading, Units
from freqbound.constraint.units.network import UnitNetwork, under
from freqbound.constraint.units.slopes import Slopes
from freqbound.constraint.units.soap import Soap

# These were tuned on a grid of 38 units, one of 140 and a fleet of 73, with random_seed 1000.
#: A row this far from the boundary, in the logarithm, counts half as much as one on it.
_NEAR = 0.08
#: Errors above this count by their size, and not by its square.
_SMALL = 0.005
#: What the label of divergence counts against a criterion, and its logit for an output of 1.
_DIVERGENCE, _LOGIT = 0.04, 5.0
#: The penalties on the squares of the shared weights and of a unit's own, against one row.
_PENALTY, _OWN_PENALTY, _FLOW_PENALTY = 0.003, 0.03, 0.1
#: The last layer learns at this share of the rate, since its noise goes straight to the outputs.
_LAST_PACE = 0.3
#: The rate rises to its full size over the first steps, and then falls straight to zero.
_BATCH, _LEARNING_RATE, _WARM_UP = 32, 0.02, 20


def distances(logs: Floats) -> Floats:
    """(row, criterion): small where it is near its limit and no other is far beyond theirs."""
    return np.nan_to_num(np.maximum(abs(logs), logs.max(axis=1, keepdims=True)), nan=np.inf)


class Examples:
    """Simulated rows, and the loss on some of them."""

    def __init__(
        self, network: UnitNetwork, points: Floats, logs: Floats, slopes: Floats | None
    ) -> None:
        self._network, self._seen = network, network.units.read(points)
        self._diverged = np.isnan(logs.sum(axis=1))
        self._logs = np.nan_to_num(np.pad(logs, [(0, 0), (0, 1)])).astype("f")
        shares = np.pad(_NEAR / (_NEAR + distances(logs)), [(0, 0), (0, 1)])
        shares[:, -1] = _DIVERGENCE * _LOGIT * self._diverged.any()
        #: Rows are drawn by how much they count, which makes a batch's gradient less noisy.
        self.chances = shares.max(axis=1) / shares.max(axis=1).sum()
        self._shares = (shares / (len(logs) * self.chances[:, None])).astype("f")
        self._slopes = None if slopes is None else Slopes(network, points, self._seen, slopes)

    def loss(self, rows: Indices) -> tuple[float, Array]:
        """Its sum over the rows, and its gradient by the network's weights."""
        network, seen = self._network, Reading(*(part[rows] for part in self._seen))
        weights, scene, logs = network.weights(), network.scene(seen), self._logs[rows]
        found, shares = network.run(weights, scene), self._shares[rows]
        outputs = network.outputs(found, seen)
        trips = outputs.argmax(axis=1)
        if slopes := self._slopes:
            # The worst trip is known, but another that is put above its value must come down.
            told = slopes.known[rows] & (outputs.max(axis=1) <= logs)
            trips = np.where(told, slopes.trips[rows], trips)
        values = np.take_along_axis(outputs, trips[:, None], 1)[:, 0]
        shares = shares * np.take_along_axis(seen.happens, trips, 1)
        sizes = np.sqrt((values - logs) ** 2 + _SMALL**2)
        back, sides = (values - logs) / sizes, np.where(self._diverged[rows], -1, 1)
        wrongness = _LOGIT * sides * values[:, -1]
        sizes[:, -1], back[:, -1] = np.logaddexp(0, wrongness) / _LOGIT, sides * expit(wrongness)
        scene, found = under(scene, trips), under(found, trips)
        tilt, by_slopes = 0.0, None
        if slopes:
            same = trips == slopes.trips[rows]
            tilt, by_slopes = slopes.loss(rows, seen, weights, found, shares * same)
        gradient = network.gradient(scene, found, back * shares, by_slopes)
        return float((sizes * shares).sum()) + tilt, gradient


def fit(
    units: Units,
    points: Floats,
    logs: Floats,
    slopes: Floats | None,
    *,
    steps: int,
    seed: int,
    seconds: float = math.inf,
    start: UnitNetwork | None = None,
) -> UnitNetwork:
    """Train for so many steps, or for so much processor time if that ends sooner.

    `points` is (row, sampled parameter) in physical units. `logs` is (row, criterion), each
    log(value/limit), or NaN where the point diverged; `slopes` has their gradients. A network to
    `start` from is changed in place.
    """
    began, rng = time.process_time(), np.random.default_rng([seed, len(points)])
    network = start or UnitNetwork(units, units.read(points), logs.shape[1], seed)
    if start is None:
        network.parts["last_bias"][:] = [*np.nan_to_num(logs).mean(axis=0), -1]
    examples = Examples(network, points, logs, slopes)
    penalties = network.split(decay := np.full_like(network.vector, _PENALTY))
    penalties["own"][:] = penalties["as_trip"][:] = _OWN_PENALTY
    penalties["flows"][:], penalties["last_bias"][:] = _FLOW_PENALTY, 0
    paces = network.split(pace := np.ones_like(decay))
    paces["last"][:] = paces["direct"][:] = paces["last_bias"][:] = _LAST_PACE
    decay *= 2 * _BATCH / len(points)
    soap = Soap(len(decay), lambda vector: network.split(vector).values())
    bounds = examples.chances.cumsum()
    for step in range(1, steps + 1):
        done = max((step - 1) / steps, (time.process_time() - began) / seconds)
        if done >= 1:
            break
        rows = np.searchsorted(bounds[:-1], rng.random(_BATCH))
        gradient = examples.loss(rows)[1] + decay * network.vector
        rate = _LEARNING_RATE * min(step / _WARM_UP, 1) * (1 - done)
        network.vector -= rate * pace * soap.step(gradient)
    return network
