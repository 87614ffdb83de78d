"""The learners' view of a model whose units are dispatched."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from freqbound.arrays import Floats
from freqbound.config.classifier import Classifier
from freqbound.constraint.units.correction import corrected
from freqbound.constraint.units.fitting import fit
from freqbound.constraint.units.inputs import Units
from freqbound.constraint.units.network import UnitNetwork
from freqbound.study.labelled import TYPICAL_LOG, Decision, Features, Labelled

#: A step on a small batch does about a tenth as much as a quasi-Newton step on all rows.
_STEPS_AN_ITERATION = 10
#: The network's share of a fit's time, without gradients and with them. The rest is for correcting.
_NETWORK_SHARE = 0.9, 0.8
_BLOCK = 512


def physical(units: Units, features: Features) -> Floats:
    # Rounding error must not switch a unit on.
    return (features * units.spread + units.centre).round(9)


class UnitLearner:
    """Trains the unit network. Each fit goes on from the last, so no round's training is lost."""

    def __init__(self, units: Units, gradients: bool, settings: Classifier, seed: int) -> None:
        self._units, self._gradients, self._seed = units, gradients, seed
        self._steps = _STEPS_AN_ITERATION * settings.mlp_iterations
        self._network: UnitNetwork | None = None

    def fit(self, data: Labelled, quickly: bool = False, seconds: float = math.inf) -> Decision:
        """A quick fit only chooses rows, and the network alone is near enough for that."""
        units, began = self._units, time.process_time()
        slopes = TYPICAL_LOG * data.slopes / units.spread if self._gradients else None
        rows = physical(units, data.features), TYPICAL_LOG * data.margins, slopes
        self._network = network = fit(
            units,
            *rows,
            steps=min(self._steps // 3, 2 * len(data) + 50) if quickly else self._steps,
            seed=self._seed,
            seconds=seconds * (1 if quickly else _NETWORK_SHARE[self._gradients]),
            start=self._network,
        )
        left = seconds - (time.process_time() - began)
        model = network if quickly else corrected(network, *rows, left)
        return lambda features: model(physical(units, features)).max(axis=1) / TYPICAL_LOG


def with_engineers_inputs(
    units: Units, data: Labelled, train: Callable[[Labelled], Decision]
) -> Decision:
    """Train on the inputs that an engineer would add, each scaled to about 1."""

    def inputs(features: Features) -> list[Floats]:
        blocks = np.array_split(physical(units, features), 1 + len(features) // _BLOCK)
        return [np.vstack(part) for part in zip(*map(units.engineers_inputs, blocks), strict=True)]

    totals, rest = inputs(data.features)
    centre = np.append(totals.mean(axis=0), rest.mean(axis=0))
    spread = np.append(np.maximum(totals.std(axis=0), TYPICAL_LOG), np.ones(rest.shape[1]))
    decide = train(replace(data, features=(np.hstack([totals, rest]) - centre) / spread))
    return lambda features: decide((np.hstack(inputs(features)) - centre) / spread)
