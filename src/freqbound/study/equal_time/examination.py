"""Test points for a dear model: many are drawn, and mostly those near the boundary are simulated.

A good learner mislabels one point in several hundred, and nearly all of those lie near the
boundary. So a point is simulated with a known chance, and then stands for one over that chance
(Horvitz and Thompson's estimate). The chances come from a network that no method shares. If it is
poor, the estimate is noisier, but it is still unbiased.
"""

from dataclasses import dataclass

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.config.classifier import Family
from freqbound.study.labelled import Decision, Features, usable
from freqbound.study.learners import Learner
from freqbound.study.results import NEAR
from freqbound.study.scoring import Record, score
from freqbound.study.simulated_points import Sources

#: The shares of the simulations that train that network, and that are spread evenly.
_SCOUTING, _EVEN = 0.15, 0.2
#: Draws for each simulation: with fewer than the first number all are simulated.
_FEWEST_DRAWS, _MOST_DRAWS = 2, 20


def chances_of(distances: Floats, count: float) -> Floats:
    """Chances that add up to `count`, and fall with the distance from the boundary."""
    even, ends = _EVEN * count / len(distances), np.array([-20.0, 20.0])
    for _ in range(30):
        chances = np.clip(np.exp(ends.mean()) / (distances + 1e-9) ** 2, even, 1)
        ends[int(chances.sum() > count)] = ends.mean()
    return chances


@dataclass(frozen=True)
class Examination:
    features: Features
    unstable: Mask
    near: Mask
    weights: Floats

    @classmethod
    def of(cls, sources: Sources, simulations: int, draws_a_solve: float) -> "Examination":
        """`draws_a_solve` says how many draws take as long as one simulation."""
        each = min(draws_a_solve / 2, _MOST_DRAWS)
        scouts = int(_SCOUTING * simulations) if each >= _FEWEST_DRAWS else 0
        points = sources.test_points(0, int(each * simulations) if scouts else simulations)
        chances = np.ones(len(points) - scouts)
        if scouts:
            seen, points = (
                sources.scaling.labelled(sources.evaluate(points[:scouts])),
                points[scouts:],
            )
            distances = np.ones(len(points))
            if len(seen):
                family: Family = "units" if sources.units else "margin"
                scout = Learner(family, sources.config.classifier, 0, sources.units)
                distances = abs(scout.fit(seen, quickly=True)(sources.scaling.features(points)))
            chances = chances_of(distances, simulations - scouts)
        taken = np.random.default_rng(sources.config.random_seed).random(len(points)) < chances
        table = sources.evaluate(points[taken])
        table, weights = table[usable(table)], 1 / chances[taken][usable(table)]
        near = (table["margin"].abs() <= NEAR).to_numpy()
        return cls(sources.scaling.features(table), table["label"].to_numpy(bool), near, weights)

    @property
    def has_both_labels(self) -> bool:
        return bool(self.unstable.any() and not self.unstable.all())

    def scores(self, decide: Decision | None) -> list[Record]:
        """A record for each test set."""
        called = decide(self.features) > 0 if decide and len(self.features) else None
        return [
            {"test_set": name}
            | score(
                self.unstable[rows], None if called is None else called[rows], self.weights[rows]
            )
            for name, rows in (("all", np.ones_like(self.near)), ("near", self.near))
        ]
