"""Train a network on labels, on margins, or on margins and their gradients."""

from freqbound.config.classifier import Classifier, Family
from freqbound.study.descent import Objective, descend
from freqbound.study.labelled import Labelled
from freqbound.study.losses import label_loss, margin_loss, targets
from freqbound.study.network import Network, columns, largest

_SOFTNESS = 0.5
_PENALTY = 0.01


class NetworkLearner:
    def __init__(self, family: Family, settings: Classifier, random_state: int) -> None:
        self.family, self.settings, self.random_state = family, settings, random_state
        self._last: Network | None = None

    def start(self, data: Labelled) -> Network:
        """An untrained network."""
        sizes = [*self.settings.margin_layers, data.margins.shape[1]]
        if self.family == "mlp":
            sizes = [*self.settings.mlp_layers, 1]
        return Network([data.features.shape[1], *sizes], _SOFTNESS, self.random_state)

    def objective(self, network: Network, data: Labelled, share: float = 1.0) -> Objective:
        """`share` is the part of all the rows that `data` is."""
        chosen = largest(targets(data)) if self.family == "sobolev" else None
        loss = label_loss(data) if self.family == "mlp" else margin_loss(data, chosen)
        return network.objective(columns(data.features), loss, share * _PENALTY, chosen)

    def fit(self, data: Labelled, quickly: bool = False) -> Network:
        """`quickly` takes a third of the steps, and goes on from the last such fit."""
        network, steps = self.start(data), self.settings.mlp_iterations
        if quickly:
            network = self._last = self._last or network
            steps = -(-steps // 3)
        start = network.vector.astype(float)
        network.vector[:] = descend(self.objective(network, data), start, steps)
        return network
