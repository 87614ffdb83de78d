"""Simulate the points that the study trains and tests on."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from freqbound.api.frames import draw_points, evaluate, sample
from freqbound.config import ConfigSource, combine
from freqbound.config.sampling import Sampling
from freqbound.errors import ConfigError, no_horizon_warnings, suggest
from freqbound.sampling.seeds import quantile, require_sampled
from freqbound.simulation.cost import operations_per_step
from freqbound.simulation.resolve import resolve
from freqbound.study.classifiers import Features, Labelled
from freqbound.study.recommended_mix import usable
from freqbound.study.results import NEAR
from freqbound.study.scoring import Holdout

#: Stream 0 is the dataset's own. Each repeat trains on a stream that no other use shares.
TEST_STREAM, FIRST_TRAINING_STREAM, SOBOL_STREAM, WEIGHTS_STREAM = 1, 2, 998, 999
_SOBOL_BLOCK = 4096


class Sources:
    """Labelled points from one config's distributions."""

    def __init__(self, config: ConfigSource, threads: int) -> None:
        # The engines agree to rounding, and torch would need hours for this many points.
        self.problem, self.threads = resolve(combine(config).compiled()), threads
        self.config, self.names = self.problem.config, list(self.problem.sampled)
        require_sampled(self.problem)
        for name in self.config.classifier.slice_parameters or ():
            if name not in self.names:
                raise ConfigError(
                    f"classifier.slice_parameters: {name!r} is not a sampled parameter. "
                    + suggest(name, self.names)
                )
        self.centre = np.array([entry.centre for entry in self.problem.sampled.values()])
        self.spread = np.array([entry.spread for entry in self.problem.sampled.values()])
        plain = max(operations_per_step(self.problem, gradients=False), 1)
        #: What one FMAD solve costs, in plain simulations.
        self.solve_cost = max(operations_per_step(self.problem, gradients=True) / plain, 1.0)

    def features(self, table: pd.DataFrame) -> Features:
        return np.ascontiguousarray((table[self.names].to_numpy(float) - self.centre) / self.spread)

    def labelled(self, table: pd.DataFrame) -> Labelled:
        """The usable rows of a table."""
        table = table[usable(table)]
        return Labelled(self.features(table), table["label"].to_numpy(bool))

    def evaluate(self, points: pd.DataFrame, gradients: bool = False) -> pd.DataFrame:
        with self._simulating():
            return evaluate(points, self.config, gradients, threads=self.threads)

    def holdout(self) -> Holdout:
        count = self.config.classifier.test_points
        table = self.evaluate(draw_points(count, self.config, stream=TEST_STREAM))
        table = table[usable(table)]
        return Holdout(self.labelled(table), (table["margin"].abs() <= NEAR).to_numpy())

    def random_state(self, repeat: int) -> int:
        """The seed of a repeat's initial weights."""
        entropy = [self.config.random_seed, WEIGHTS_STREAM, repeat]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def random_points(self, repeat: int, count: int) -> pd.DataFrame:
        return draw_points(count, self.config, stream=FIRST_TRAINING_STREAM + repeat)

    def sobol_points(self, repeat: int, count: int) -> pd.DataFrame:
        """The first feasible points of a scrambled Sobol sequence."""
        seed = np.random.default_rng([self.config.random_seed, SOBOL_STREAM, repeat])
        sequence = qmc.Sobol(len(self.names), seed=seed)
        entries = self.problem.sampled.values()
        parts: list[Features] = []
        # Drawing at random has already refused distributions that are hardly ever feasible.
        while sum(map(len, parts)) < max(count, 1):
            shares = sequence.random(_SOBOL_BLOCK).T.clip(1e-12, 1 - 1e-12)
            points = np.array([quantile(*pair) for pair in zip(entries, shares, strict=True)])
            parts.append(points.T[self.problem.feasible(points)])
        return pd.DataFrame(np.vstack(parts)[:count], columns=self.names)

    def search(self, method: str, repeat: int, seeds: int) -> pd.DataFrame:
        """A dataset whose seeds are the first of this repeat's random points."""
        given = self.config.sampling
        sampling = Sampling.model_validate(
            {
                "method": method,
                "target": "both",
                "gradients": False,
                "margin": given.margin,
                "max_iterations": given.max_iterations,
            }
        )
        config = self.config.model_copy(update={"sampling": sampling})
        with self._simulating():
            return sample(self.random_points(repeat, seeds), config, threads=self.threads)

    @contextmanager
    def _simulating(self) -> Iterator[None]:
        """Keep every library within the threads given."""
        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            stack.callback(pa.set_cpu_count, pa.cpu_count())
            pa.set_cpu_count(self.threads)
            # The dataset's own summary reports a short horizon; here it would only be repeated.
            stack.enter_context(no_horizon_warnings())
            yield


def with_spare(count: float) -> int:
    """Enough draws for `count` usable ones, if a few fail."""
    return math.ceil(1.1 * count) + 10
