"""A small dense network, with the derivatives that training on values and slopes needs.

A study makes hundreds of fits of a few hundred rows. At that size torch spends its time on
dispatch, and scikit-learn's networks take neither slopes nor a loss of one's own.
Arrays are (unit, row), in single precision.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from freqbound.arrays import Floats
from freqbound.study.descent import Objective

Array = NDArray[np.float32]
#: Outputs and slopes → the loss, and its derivatives by each. Slopes may be None.
Loss = Callable[[Array, Array | None], tuple[float, Array, Array | None]]

#: Predictions go through in blocks of rows that stay in the processor's cache.
_BLOCK = 2048
#: `by_weights` leaves out a matrix of more weights than this.
_LARGEST_PART = 1200


def columns(rows: Floats) -> Array:
    """(row, unit) → (unit, row)"""
    return np.ascontiguousarray(rows.T, np.float32)


def largest(outputs: Array) -> Array:
    """1 at each row's largest output, and 0 at the others."""
    return (np.arange(len(outputs))[:, None] == outputs.argmax(axis=0)).astype(np.float32)


class Network:
    """Hidden layers, then a linear layer that also sees the inputs.

    A hidden unit gives (z + √(z² + softness²))/2: a ReLU with its corner rounded.
    """

    def __init__(self, sizes: Sequence[int], softness: float, seed: int) -> None:
        self._floor = softness**2
        self._shapes = [(b, a) for a, b in pairwise(sizes)]
        self._shapes += [(sizes[-1], sizes[0]), *((units, 1) for units in sizes[1:])]
        self._ends = np.cumsum([0, *(a * b for a, b in self._shapes)]).tolist()
        self.vector = np.zeros(self._ends[-1], np.float32)
        self.weights, self.direct, self.biases = self._parts(self.vector)
        rng = np.random.default_rng(seed)
        for weights, biases in zip(self.weights, self.biases, strict=True):
            weights[:] = rng.normal(0, 0.5 / np.sqrt(weights.shape[1]), weights.shape)
            biases[:] = rng.normal(0, 0.3, biases.shape)

    def _parts(self, vector: Array) -> tuple[list[Array], Array, list[Array]]:
        spans = zip(pairwise(self._ends), self._shapes, strict=True)
        parts = [vector[first:last].reshape(shape) for (first, last), shape in spans]
        layers = len(parts) // 2
        return parts[:layers], parts[layers], parts[layers + 1 :]

    def _forward(self, inputs: Array) -> tuple[list[Array], list[Array], Array]:
        """What each layer receives, each hidden unit's square root, and the outputs."""
        layers, roots = [inputs], []
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            sums = weights @ layers[-1]
            sums += biases
            root = sums * sums
            root += self._floor
            roots.append(np.sqrt(root, out=root))
            sums += root
            sums *= 0.5
            layers.append(sums)
        return layers, roots, self.weights[-1] @ layers[-1] + self.direct @ inputs + self.biases[-1]

    def _backward(self, gains: list[Array], chosen: Array) -> tuple[list[Array], Array]:
        """Derivatives of the outputs' sum, weighted by `chosen`, by each layer's z and inputs."""
        sums = [chosen]
        for weights, gain in zip(self.weights[:0:-1], gains[::-1], strict=True):
            sums.insert(0, (weights.T @ sums[0]) * gain)
        return sums, self.weights[0].T @ sums[0] + self.direct.T @ chosen

    def __call__(self, features: Floats) -> Array:
        """(row, input) → (output, row)"""
        return np.hstack([self._forward(block)[2] for block in _blocks(features)])

    def decide(self, features: Floats) -> Floats:
        """Each row's largest output."""
        return self(features).max(axis=0).astype(float)

    def distance(self, features: Floats) -> Array:
        """How far each row is from where the largest output is zero, to first order."""
        parts = []
        for block in _blocks(features):
            layers, roots, outputs = self._forward(block)
            slopes = self._backward(_gains(layers, roots), largest(outputs))[1]
            parts.append(abs(outputs.max(axis=0)) / (np.linalg.norm(slopes, axis=0) + 1e-12))
        return np.concatenate(parts)

    def by_weights(self, features: Floats, chosen: Array) -> Floats:
        """(weight, row): derivatives of the outputs' sum, weighted by `chosen`."""
        layers, roots, _ = self._forward(columns(features))
        sums = self._backward(_gains(layers, roots), chosen)[0]
        products = [
            (after[:, None] * before).reshape(len(after) * len(before), -1)
            for after, before in (*zip(sums, layers, strict=True), (chosen, layers[0]))
            if len(after) * len(before) <= _LARGEST_PART
        ]
        return np.vstack([*products, *sums], dtype=float)

    def objective(
        self, inputs: Array, loss: Loss, penalty: float, chosen: Array | None = None
    ) -> Objective:
        """`chosen` marks with a 1 the output of each row whose slopes the loss is to be given."""
        gradient = np.zeros_like(self.vector)
        by_weights, by_direct, by_biases = self._parts(gradient)
        ones, penalised = np.ones((inputs.shape[1], 1), np.float32), self._ends[len(by_weights)]

        def evaluate(vector: Floats) -> tuple[float, Floats]:
            self.vector[:], gradient[:] = vector, 0
            layers, roots, outputs = self._forward(inputs)
            gains, bends = _gains(layers, roots), []
            sums, slopes = ([], None) if chosen is None else self._backward(gains, chosen)
            value, back, through = loss(outputs, slopes)
            by_direct[:] = back @ inputs.T
            if through is not None:
                # The slopes came from a pass backwards, so their derivative passes forwards.
                by_direct[:] += sums[-1] @ through.T
                for layer, gain in enumerate(gains):
                    by_weights[layer] += sums[layer] @ through.T
                    through = self.weights[layer] @ through
                    # The activation's second derivative over its first is 2·(1 − gain)/root.
                    bends.append(2 * (1 - gain) / roots[layer] * through * sums[layer])
                    through *= gain
                by_weights[-1] += sums[-1] @ through.T
            for layer in reversed(range(len(by_weights))):
                by_weights[layer] += back @ layers[layer].T
                by_biases[layer][:] = back @ ones
                if layer:
                    back = self.weights[layer].T @ back
                    back *= gains[layer - 1]
                    if bends:
                        back += bends[layer - 1]
            result, weights = gradient.astype(float), vector[:penalised]
            result[:penalised] += penalty * weights
            return value + penalty / 2 * float(weights @ weights), result

        return evaluate


def _gains(layers: list[Array], roots: list[Array]) -> list[Array]:
    """The derivative of each hidden unit's activation."""
    return [layer / root for layer, root in zip(layers[1:], roots, strict=True)]


def _blocks(features: Floats) -> Iterator[Array]:
    for first in range(0, max(len(features), 1), _BLOCK):
        yield columns(features[first : first + _BLOCK])
