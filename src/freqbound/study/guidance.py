"""Choose the points whose simulation would teach a margin network most.

The network is linearised in its weights, which makes it a Gaussian process: each candidate gets a
variance, and choosing one lowers the variance of those like it before anything is simulated. So
a round spreads along the boundary, and leaves alone the faces that are already pinned down.
"""

import math

import numpy as np
from scipy.special import ndtr
from sklearn.neighbors import NearestNeighbors

from freqbound.arrays import Floats, Indices
from freqbound.study.active_learning import Choose, least_sure
from freqbound.study.labelled import Features, Labelled
from freqbound.study.learners import Learner
from freqbound.study.losses import importance, targets
from freqbound.study.network import Network, largest
from freqbound.study.network_learner import NetworkLearner

#: For each point wanted, this many of the candidates nearest the boundary are weighed.
_SHORTLIST = 15
#: Points are chosen this many at a time, so that the matrices stay small.
_AT_ONCE = 32
#: One over the variance of a weight before any row is seen.
_PRIOR = 10.0
_NEIGHBOURS = 8
_BLOCK = 2048


def guide_for(learner: Learner, among: int, seconds_a_row: float = math.inf) -> Choose:
    """How guided rows are chosen for this learner. A round's fit keeps to `seconds_a_row`.

    Among hundreds of inputs no two candidates are alike, and the nearest to the boundary will do.
    """
    if learner.by_units:
        return least_sure(lambda data: learner.fit(data, True, seconds_a_row * len(data)), among)
    network = NetworkLearner(learner.family, learner.settings, learner.random_state)
    return Guide(network, seconds_a_row)


class Guide:
    """An `active_learning.Choose`."""

    def __init__(self, learner: NetworkLearner, seconds_a_row: float = math.inf) -> None:
        self.seconds_a_row = seconds_a_row
        self.learner, self.rng = learner, np.random.default_rng(learner.random_state)
        self.earlier: Network | None = None

    def __call__(
        self, data: Labelled, tried: Features, candidates: Features, count: int
    ) -> Indices:
        network, margins = (
            self.learner.fit(data, True, self.seconds_a_row * len(data)),
            targets(data),
        )
        # By distance and not by margin: hardly any point has a small margin beside a cliff.
        nearest = np.argsort(network.distance(candidates), kind="stable")[: _SHORTLIST * count]
        nearest = self.rng.permutation(nearest)
        points = candidates[nearest]
        gaps = abs(network.decide(points)) / self.doubt(network, data, points)
        self.earlier = network

        errors = importance(margins) * (network(data.features) - margins)
        covariance = _covariance(network, tried, _PRIOR * (np.mean(errors**2, dtype=float) + 1e-6))
        groups, picked = -(-count // _AT_ONCE), []
        for rows, share in zip(
            *(np.array_split(np.arange(total), groups) for total in (len(points), count)),
            strict=True,
        ):
            slopes = network.by_weights(points[rows], largest(network(points[rows])))
            picked.append(rows[most_telling(slopes, gaps[rows], covariance, len(share))])
        return nearest[np.concatenate(picked)]

    def doubt(self, network: Network, data: Labelled, points: Features) -> Floats:
        """How far off each point's margin may be.

        That goes by how wrong the network is on the nearest rows, and by how far it differs from
        the last round's.
        """
        errors = network.decide(data.features) - targets(data).max(axis=0)
        search = NearestNeighbors(n_neighbors=min(_NEIGHBOURS, len(data))).fit(data.features)
        nearby = np.sqrt((errors[search.kneighbors(points)[1]] ** 2).mean(axis=1))
        change = abs(network.decide(points) - (self.earlier or network).decide(points))
        return nearby / 2 + change + 1e-4


def _covariance(network: Network, tried: Features, prior: float) -> Floats:
    """Of the weights, in units of the noise's variance.

    A point that gave no usable row counts too, or its like would be chosen again and again.
    """
    information: Floats | float = 0.0
    for first in range(0, len(tried), _BLOCK):
        block = tried[first : first + _BLOCK]
        weights = importance(network(block))
        for output in np.eye(len(weights), dtype=np.float32):
            slopes = network.by_weights(block, output[:, None] * weights)
            information = information + slopes @ slopes.T
    return np.linalg.inv(information + prior * np.eye(len(slopes))).astype(float)


def most_telling(slopes: Floats, gaps: Floats, covariance: Floats, count: int) -> list[int]:
    """Pick candidates one by one, and update `covariance` as if they had been simulated.

    `slopes` is (weight, candidate), and `gaps` is the size of each predicted margin, in units of
    its doubt. The next is the one with most information, times the chance that its label is wrong.
    """
    shared = covariance @ slopes
    variances = np.einsum("wc,wc->c", slopes, shared).clip(min=0)
    factor, gains = np.zeros((count, len(gaps))), np.zeros((count, len(slopes)))
    picked: list[int] = []
    for step in range(count):
        worth = np.log1p(variances) * ndtr(-gaps / np.sqrt(variances + 1))
        worth[picked] = -1
        best = int(worth.argmax())
        picked.append(best)
        gains[step] = (shared[:, best] - factor[:step, best] @ gains[:step]) / np.sqrt(
            1 + variances[best]
        )
        factor[step] = gains[step] @ slopes
        variances = np.maximum(variances - factor[step] ** 2, 0)
    covariance -= gains.T @ gains
    return picked
