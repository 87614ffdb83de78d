"""The study's learners. Their settings are the same for every training set."""

import functools
import math

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.svm import SVC

from freqbound.arrays import Floats
from freqbound.config.classifier import Classifier, Family
from freqbound.constraint.units.inputs import Units
from freqbound.study.labelled import Decision, Features, Labelled
from freqbound.study.losses import importance, targets
from freqbound.study.network_learner import NetworkLearner
from freqbound.study.unit_learner import UnitLearner, with_engineers_inputs

#: The SVM's predictions go through in blocks of this many numbers, which stay in the cache.
_BLOCK = 2**16


class Learner:
    """One of `classifier.families`."""

    def __init__(
        self, family: Family, settings: Classifier, random_state: int, units: Units | None = None
    ) -> None:
        """With `units`, `sobolev` is the unit network, and the rest get the engineer's inputs."""
        self.family, self.settings, self.random_state = family, settings, random_state
        self._network = NetworkLearner(family, settings, random_state, units is not None)
        self._units, self.by_units = units, None
        if units and family in ("units", "sobolev"):
            self.by_units = UnitLearner(units, family == "sobolev", settings, random_state)

    def fit(self, data: Labelled, quickly: bool = False, seconds: float = math.inf) -> Decision:
        """Train in full, or `quickly` for a round of active learning. A network keeps to `seconds`.

        A learner of labels that has seen a single one gives it everywhere.
        """
        if self.by_units:
            return self.by_units.fit(data, quickly, seconds)
        train = functools.partial(self._fit, quickly=quickly, seconds=seconds)
        return with_engineers_inputs(self._units, data, train) if self._units else train(data)

    def _fit(self, data: Labelled, quickly: bool, seconds: float) -> Decision:
        if self.family in ("mlp", "svm") and not data.has_both_labels:
            value = 1.0 if data.unstable.all() else -1.0
            return lambda features: np.full(len(features), value)
        if self.family == "svm":
            gamma = 1 / data.features.shape[1]
            machine = SVC(C=self.settings.svm_penalty, gamma=gamma, cache_size=50)
            return svm_decision(machine.fit(data.features, data.unstable))
        if self.family == "trees":
            return self._trees(data, self.settings.trees // (3 if quickly else 1) or 1)
        return self._network.fit(data, quickly, seconds).decide

    def _trees(self, data: Labelled, count: int) -> Decision:
        margin = targets(data).max(axis=0, keepdims=True)
        trees = HistGradientBoostingRegressor(
            learning_rate=0.2,
            max_iter=count,
            max_leaf_nodes=12,
            min_samples_leaf=5,
            early_stopping=False,
            random_state=self.random_state,
        )
        return trees.fit(data.features, margin[0], sample_weight=importance(margin)[0]).predict


def svm_decision(machine: SVC) -> Decision:
    """`machine.decision_function` by matrix products, which is several times faster."""
    vectors, gamma = machine.support_vectors_, machine.gamma
    # −γ|x − v|² is the product of (x, |x|², 1) and γ·(2v, −1, −|v|²).
    right = gamma * np.vstack([2 * vectors.T, -np.ones(len(vectors)), -(vectors**2).sum(axis=1)])
    size = max(16, _BLOCK // len(vectors))

    def distance(values: Features) -> Floats:
        kernel = np.column_stack([values, (values**2).sum(axis=1), np.ones(len(values))]) @ right
        return np.exp(kernel, out=kernel) @ machine.dual_coef_[0] + machine.intercept_[0]

    def decide(features: Features) -> Floats:
        starts = range(0, max(len(features), 1), size)
        return np.concatenate([distance(features[first : first + size]) for first in starts])

    return decide
