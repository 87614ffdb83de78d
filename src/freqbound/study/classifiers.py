"""The study's classifiers. Their settings are the same for every training set."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

from freqbound.config.classifier import Classifier, Family

#: (row, sampled parameter), each parameter measured from its centre in units of its spread.
Features = NDArray[np.float64]
#: Gives each row a number: above zero is unstable, and nearer zero is less sure.
Decision = Callable[[Features], NDArray[np.float64]]

#: Predictions go through in blocks of this many numbers, which stay in the processor's cache.
_BLOCK = 2**16


@dataclass(frozen=True)
class Labelled:
    """Points and whether each is unstable."""

    features: Features
    unstable: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.unstable)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Labelled":
        return Labelled(self.features[rows], self.unstable[rows])

    @property
    def has_both_labels(self) -> bool:
        return bool(self.unstable.any() and not self.unstable.all())


def fit(family: Family, data: Labelled, settings: Classifier, random_state: int) -> Decision:
    """Train a classifier. One that has seen a single label gives it everywhere."""
    if not data.has_both_labels:
        value = 1.0 if data.unstable.all() else -1.0
        return lambda features: np.full(len(features), value)
    if family == "svm":
        machine = SVC(C=settings.svm_penalty, gamma=1 / data.features.shape[1], cache_size=50)
        return svm_decision(machine.fit(data.features, data.unstable))
    # Adam's noisy steps cannot part two rows that lie 0.1% apart; full-batch L-BFGS can.
    network = MLPClassifier(
        settings.mlp_layers,
        solver="lbfgs",
        max_iter=settings.mlp_iterations,
        max_fun=20 * settings.mlp_iterations,
        tol=1e-7,
        random_state=random_state,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The iterations are a fixed budget.
        return mlp_decision(network.fit(data.features, data.unstable))


def mlp_decision(network: MLPClassifier) -> Decision:
    """The network's logit. Its probability saturates, and so cannot rank points or be contoured."""

    def logit(values: Features) -> NDArray[np.float64]:
        for weights, bias in zip(network.coefs_[:-1], network.intercepts_[:-1], strict=True):
            values = np.maximum(values @ weights + bias, 0)
        return values @ network.coefs_[-1][:, 0] + network.intercepts_[-1][0]

    return _in_blocks(logit, max(network.hidden_layer_sizes))


def svm_decision(machine: SVC) -> Decision:
    """`machine.decision_function` by matrix products, which is several times faster."""
    vectors, gamma = machine.support_vectors_, machine.gamma
    # −γ|x − v|² is the product of (x, |x|², 1) and γ·(2v, −1, −|v|²).
    right = gamma * np.vstack([2 * vectors.T, -np.ones(len(vectors)), -(vectors**2).sum(axis=1)])

    def distance(values: Features) -> NDArray[np.float64]:
        kernel = np.column_stack([values, (values**2).sum(axis=1), np.ones(len(values))]) @ right
        return np.exp(kernel, out=kernel) @ machine.dual_coef_[0] + machine.intercept_[0]

    return _in_blocks(distance, len(vectors))


def _in_blocks(decide: Decision, width: int) -> Decision:
    size = max(16, _BLOCK // width)

    def blocked(features: Features) -> NDArray[np.float64]:
        starts = range(0, max(len(features), 1), size)
        return np.concatenate([decide(features[first : first + size]) for first in starts])

    return blocked
