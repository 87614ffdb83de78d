"""Correct the unit network by a Gaussian process through its errors in values and in gradients.

The network has the broad shape of a criterion, but a few sums cannot follow each unit's own slope
from one dispatch to the next. The process can, since a gradient gives it an equation for each
parameter. Those equations are too many to factor. Their matrix can be applied by a few products of
(row, row) matrices, though, so MINRES solves them.
"""

import contextlib
import math
import time
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from freqbound.arrays import Floats
from freqbound.constraint.units.fitting import distances
from freqbound.constraint.units.inputs import Array
from freqbound.constraint.units.network import Pass, Scene, UnitNetwork, times, under
from freqbound.constraint.units.slopes import Chain, Slopes

# These were tuned on a grid of 38 units, one of 140 and a fleet of 73, with random_seed 1000.
#: One over the distance, in each input of the head, over which the network's error changes: for a
#: logarithm, a free sum, a number of the tripped unit's own, and another parameter.
_BY_INPUT = 0.2, 0.5, 1.0, 0.4
#: The same for a unit's first three curves. Its others taught the process nothing more.
_BY_CURVE = 0.7, 0.7, 0.35
#: A unit's part in a distance, and the noise in its slopes, go by this power of its size.
_POWER = 0.65
#: The size of the errors that the process is to follow, in the logarithm of a criterion.
_SIZE = 0.02
#: The least noise in a value and in a slope, as shares of that.
_VALUE_NOISE, _SLOPE_NOISE = 0.02, 0.04
#: This share of the network's squared error is noise too. Near a voltage collapse the criteria are
#: rough, and a process that followed them there would be wrong all around.
_ROUGH = 0.1
#: What the slope by `on_` of a unit that is off counts.
_OFF = 0.6
#: Rows farther than this from a criterion's limit, in the logarithm, are left out.
_FAR = 0.2
#: The most rows for a criterion, with gradients and without. The work grows as their square.
_MOST_ROWS = 300, 1200
#: More iterations than this gained under 1%.
_ITERATIONS = 50


def _matern(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """Matérn's kernel of order 5/2, and its first two derivatives by −distance²/2."""
    squares = (left * left).sum(axis=1)[:, None] + (right * right).sum(axis=1) - 2 * left @ right.T
    reach = np.sqrt(5 * np.maximum(squares, 0))
    fall = np.exp(-reach)
    return (1 + reach + reach * reach / 3) * fall, 5 / 3 * (1 + reach) * fall, 25 / 3 * fall


def _solved(apply: Callable[[Array], Array], given: Array, noise: Array, deadline: float) -> Array:
    """Solve (kernel + noise)·x = given. An early stop only leaves the process smoother."""
    scales, latest = 1 / np.sqrt(noise), np.zeros(given.size)

    def scaled(vector: Floats) -> Array:
        return (scales * apply(scales * vector.reshape(given.shape).astype("f"))).ravel() + vector

    def keep(vector: Floats) -> None:
        latest[:] = vector
        if time.process_time() > deadline:
            raise StopIteration

    matrix = LinearOperator((given.size, given.size), scaled, dtype=np.float32)
    with contextlib.suppress(StopIteration):
        keep(
            minres(matrix, (scales * given).ravel(), maxiter=_ITERATIONS, rtol=1e-9, callback=keep)[
                0
            ]
        )
    return (scales * latest.reshape(given.shape)).astype("f")


class _Process:
    """The correction of one criterion. Its features are a scene's curves and the head's inputs."""

    def __init__(
        self,
        network: UnitNetwork,
        output: int,
        points: Floats,
        logs: Floats,
        slopes: Floats | None,
        deadline: float,
    ) -> None:
        self._network, units, self._weights = network, network.units, network.weights()
        self._sizes = units.size**_POWER / np.linalg.norm(units.size**_POWER)
        self._by_curve = np.outer(_BY_CURVE, self._sizes).ravel().astype("f")
        self._by_input = np.repeat(_BY_INPUT, network.input_counts).astype("f")
        seen = units.read(points)
        scene = network.scene(seen)
        found = network.run(self._weights, scene)
        outputs = network.outputs(found, seen)[..., output]
        trips = outputs.argmax(axis=1, keepdims=True)
        given = None if slopes is None else Slopes(network, points, seen, slopes)
        if given:
            trips = np.where(given.known[:, [output]], given.trips[:, [output]], trips)
        scene, found = under(scene, trips), under(found, trips)
        outputs, happens = (np.take_along_axis(x, trips, 1) for x in (outputs, seen.happens))
        errors = (happens * (logs[:, [output]] - outputs)).astype("f")
        noise = _VALUE_NOISE**2 + _ROUGH * (errors / _SIZE) ** 2

        features = self._features(scene, found)
        self._centre = features.mean(axis=0)
        self._known = features - self._centre
        #: What each row adds: a weight for the kernel, and one for its slope by each feature.
        self._value_weights, self._slope_weights = errors[:, 0], np.zeros_like(features)
        if not given:
            kernel = _matern(self._known, self._known)[0] + np.diag(noise[:, 0])
            self._value_weights = np.linalg.solve(kernel, errors[:, 0])
            return
        sizes = np.append(np.tile(self._sizes, 2), np.ones(len(units.other_places)))
        scales = given.spreads / sizes.clip(1e-3) * np.where(given.off, _OFF, 1)
        scales = (scales * given.known[:, [output]]).astype("f")
        chain = Chain(seen, trips, network.loss_mw, scales, given.normals(scales))
        own = network.by_inputs(found)[1][:, output] / self._by_input
        tilts = chain.projected(given.given[:, [output]] * scales[:, None])[:, 0]
        tilts -= self._by_parameters(chain, found, np.pad(own, [(0, 0), (len(self._by_curve), 0)]))
        rough = _ROUGH * (tilts / _SIZE) ** 2
        noise = np.hstack([noise, _SLOPE_NOISE**2 + rough + rough.mean(axis=1, keepdims=True)])
        self._fit(chain, found, np.hstack([errors, tilts]), noise, deadline)

    def _features(self, scene: Scene, found: Pass) -> Array:
        """(point, feature), for a scene with one trip."""
        curves = scene.left[:, 0, : len(self._by_curve)] * self._by_curve
        return np.hstack([curves, found.inputs[:, 0] * self._by_input], dtype="f")

    def _by_parameters(self, chain: Chain, found: Pass, by_features: Array) -> Array:
        curves, inputs = np.split(by_features[:, None], [len(self._by_curve)], axis=2)
        by_sums, by_others = self._network.by_sums(found, inputs * self._by_input)
        by_left = times(by_sums[..., 1:], self._weights.T)
        by_left[..., : len(self._by_curve)] += curves * self._by_curve
        return chain.forward(by_left, by_sums[..., 0], by_others)[:, 0]

    def _changed_features(self, chain: Chain, found: Pass, change: Array) -> Array:
        """The transpose of `_by_parameters`."""
        left, loss, others = chain.backward(change[:, None])
        sums = np.concatenate([loss[..., None], times(left, self._weights)], axis=2)
        inputs = self._network.changed_inputs(found, sums, others)[:, 0] * self._by_input
        return np.hstack([left[:, 0, : len(self._by_curve)] * self._by_curve, inputs])

    def _fit(self, chain: Chain, found: Pass, errors: Array, noise: Array, deadline: float) -> None:
        """`errors` and `noise` have a column for the value, and then one for each parameter."""
        known = self._known
        kernel, slope, bend = _matern(known, known)

        def apply(weights: Array) -> Array:
            values, slopes = weights[:, 0], self._changed_features(chain, found, weights[:, 1:])
            along = known @ slopes.T - np.einsum("rf,rf->r", known, slopes)
            pulls = slope * values + bend * along
            by_features = pulls @ known - pulls.sum(axis=1, keepdims=True) * known + slope @ slopes
            at_rows = kernel @ values + np.einsum("rs,rs->r", slope, along)
            return np.column_stack([at_rows, self._by_parameters(chain, found, by_features)])

        weights = _solved(apply, errors, noise, deadline)
        self._value_weights = weights[:, 0]
        self._slope_weights = self._changed_features(chain, found, weights[:, 1:])

    def __call__(self, scene: Scene, found: Pass) -> Array:
        """(point,), for a scene with one trip."""
        features, slopes = self._features(scene, found) - self._centre, self._slope_weights
        kernel, slope, _ = _matern(features, self._known)
        along = features @ slopes.T - np.einsum("rf,rf->r", self._known, slopes)
        return kernel @ self._value_weights + np.einsum("ps,ps->p", slope, along)


def corrected(
    network: UnitNetwork,
    points: Floats,
    logs: Floats,
    slopes: Floats | None,
    seconds: float = math.inf,
) -> Callable[[Floats], Floats]:
    """What `network` gives, with each criterion corrected. The arguments are as for `fit`."""
    end, processes = time.process_time() + seconds, dict[int, _Process]()
    for output, distance in enumerate(distances(logs).T):
        count = min((distance < _FAR).sum(), _MOST_ROWS[slopes is None])
        if (rows := np.argsort(distance, kind="stable")[:count]).size:
            now = time.process_time()
            deadline = now + (end - now) / (logs.shape[1] - output)
            given = points[rows], logs[rows], None if slopes is None else slopes[rows]
            processes[output] = _Process(network, output, *given, deadline)

    def predict(points: Floats) -> Floats:
        blocks = [np.empty((0, logs.shape[1] + 1))]
        for scene, found, outputs in network.in_blocks(points):
            trips, worst = outputs.argmax(axis=1), outputs.max(axis=1)
            for output, process in processes.items():
                own = trips[:, [output]]
                worst[:, output] += process(under(scene, own), under(found, own))
            blocks.append(worst)
        return np.vstack(blocks)

    return predict
