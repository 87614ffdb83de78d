"""Train a network on labels, on margins, or on margins and their gradients."""

import math
from dataclasses import dataclass

from freqbound.config.classifier import Classifier, Family
from freqbound.study.descent import descend
from freqbound.study.labelled import Labelled
from freqbound.study.losses import label_loss, margin_loss, targets
from freqbound.study.network import Network, columns, largest

_SOFTNESS = 0.25
#: On the squares of the weights, against one row. The second is for the hundreds of inputs of a
#: dispatch. It lies between the best of those tried on two grids, 0.5 and 1.
_PENALTIES = 0.01, 0.7


@dataclass(frozen=True)
class NetworkLearner:
    family: Family
    settings: Classifier
    random_state: int
    dispatched: bool = False

    def fit(self, data: Labelled, quickly: bool = False, seconds: float = math.inf) -> Network:
        """`quickly` is for a round of active learning, and takes a third of the steps.

        Each round starts from new weights: going on from the last keeps its blind spots.
        """
        steps, seed = self.settings.mlp_iterations, self.random_state
        if quickly:
            steps, seed = -(-steps // 3), seed + len(data)
        chosen = largest(targets(data)) if self.family == "sobolev" else None
        if self.family == "mlp":
            sizes, loss = [*self.settings.mlp_layers, 1], label_loss(data)
        else:
            sizes = [*self.settings.margin_layers, data.margins.shape[1]]
            loss = margin_loss(data, chosen)
        network = Network([data.features.shape[1], *sizes], _SOFTNESS, seed)
        objective = network.objective(
            columns(data.features), loss, _PENALTIES[self.dispatched], chosen
        )
        network.vector[:] = descend(objective, network.vector.astype(float), steps, seconds)
        return network
