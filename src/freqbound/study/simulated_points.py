"""Simulate the points that the study trains and tests on."""

import functools
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.stats import qmc

from freqbound.api.frames import draw_points, evaluate, sample
from freqbound.config import ConfigSource, combine
from freqbound.config.sampling import Sampling
from freqbound.constraint.effort import plain_seconds
from freqbound.constraint.units.inputs import sampled_units
from freqbound.datasets.workload import seconds_a_solve
from freqbound.errors import ConfigError, no_horizon_warnings, suggest
from freqbound.sampling.seeds import quantile, require_sampled
from freqbound.simulation.cost import operations_per_solve
from freqbound.simulation.problem import Problem
from freqbound.simulation.resolve import resolve
from freqbound.study.labelled import Features, Scaling

#: Stream 0 is the dataset's own. Each repeat trains and tests on streams that no other use shares.
_PROBE_STREAM, _FIRST_TRAINING_STREAM, _FIRST_TEST_STREAM = 1, 2, 200
_SOBOL_STREAM, _WEIGHTS_STREAM = 998, 999
_SOBOL_BLOCK = 4096
#: The smaller number is for a model that takes more than so many seconds a solve.
_PROBES, _FEWEST_PROBES, _DEAR_S = 25, 8, 0.1
#: What a figure of a grid or a fleet may take.
_TABLES_S = 3.0
_ROUND_COUNTS = (2000, 5000, 10_000, 20_000, 50_000)


class Sources:
    """Labelled points from one config's distributions."""

    def __init__(self, config: ConfigSource, threads: int = 1) -> None:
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
        self.units = sampled_units(self.problem)
        _require_suitable(self.problem, self.units is not None)
        # Checking an adaptive solve takes its sensitivities, for which a plain one does not pay.
        solver = self.config.solver
        unchecked = solver.model_copy(update={"verify": solver.verify and solver.method != "auto"})
        self._plain = self.config.model_copy(update={"solver": unchecked})
        if self.problem.tables:  # Here no solve is verified, with gradients or without.
            self.config = self._plain
        self.scaling = Scaling(self.problem)
        # These fix the scale of the margins, and load both kernels before anything is timed.
        dear = self.problem.tables and plain_seconds(self.problem) > _DEAR_S
        probes = draw_points(_FEWEST_PROBES if dear else _PROBES, self.config, stream=_PROBE_STREAM)
        self.scaling.labelled(self.evaluate(probes))
        self.evaluate(probes[:1], gradients=True)

    @functools.cached_property
    def solve_cost(self) -> float:
        """What one FMAD solve costs, in plain simulations."""
        plain = max(operations_per_solve(self.problem, gradients=False), 1)
        return max(operations_per_solve(self.problem, gradients=True) / plain, 1.0)

    @property
    def affordable(self) -> int:
        """How many plain simulations take a second or a few, by the size of the equations."""
        if self.problem.tables:
            return round(_TABLES_S / plain_seconds(self.problem))
        most = (1 + len(self.names)) / seconds_a_solve(self.problem)
        return max((count for count in _ROUND_COUNTS if count <= most), default=_ROUND_COUNTS[0])

    def evaluate(self, points: pd.DataFrame, gradients: bool = False) -> pd.DataFrame:
        with self._simulating():
            config = self.config if gradients else self._plain
            return evaluate(points, config, gradients, threads=self.threads)

    def random_state(self, repeat: int) -> int:
        """The seed of a repeat's initial weights."""
        entropy = [self.config.random_seed, _WEIGHTS_STREAM, repeat]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def test_points(self, repeat: int, count: int | None = None) -> pd.DataFrame:
        count = count or self.config.classifier.test_points or self.affordable
        return draw_points(count, self.config, stream=_FIRST_TEST_STREAM + repeat)

    def random_points(self, repeat: int, count: int) -> pd.DataFrame:
        return draw_points(count, self.config, stream=self.training_stream(repeat))

    def training_stream(self, repeat: int) -> int:
        return _FIRST_TRAINING_STREAM + repeat

    def sobol_points(self, repeat: int, count: int) -> pd.DataFrame:
        """The first feasible points of a scrambled Sobol sequence."""
        seed = np.random.default_rng([self.config.random_seed, _SOBOL_STREAM, repeat])
        sequence = qmc.Sobol(len(self.names), seed=seed)
        entries = self.problem.sampled.values()
        parts: list[Features] = []
        # Drawing at random has already refused distributions that are hardly ever feasible.
        while sum(map(len, parts)) < max(count, 1):
            shares = sequence.random(_SOBOL_BLOCK).T.clip(1e-12, 1 - 1e-12)
            points = np.array([quantile(*pair) for pair in zip(entries, shares, strict=True)])
            parts.append(points.T[self.problem.feasible(points)])
        return pd.DataFrame(np.vstack(parts)[:count], columns=self.names)

    def search(self, method: str, seeds: pd.DataFrame, steps: int | None = None) -> pd.DataFrame:
        """A dataset from these seeds."""
        given = self.config.sampling
        sampling = Sampling.model_validate(
            {
                "method": method,
                "target": "both",
                "margin": given.margin,
                "max_iterations": steps or given.max_iterations,
            }
        )
        config = self.config.model_copy(update={"sampling": sampling})
        with self._simulating():
            return sample(seeds, config, threads=self.threads)

    @contextmanager
    def _simulating(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.callback(pa.set_cpu_count, pa.cpu_count())
            pa.set_cpu_count(self.threads)
            # The dataset's own summary reports a short horizon; here it would only be repeated.
            stack.enter_context(no_horizon_warnings())
            yield


def _require_suitable(problem: Problem, has_units: bool) -> None:
    settings = problem.config.classifier
    for key, name, fits, reason in (
        ("families", "units", has_units, "needs a grid or a fleet whose units are dispatched"),
        ("training_sets", "newton_step", problem.tables, "needs a grid or a fleet"),
        ("training_sets", "sobol", not has_units, "gives no dispatch that meets the load"),
    ):
        if name in getattr(settings, key) and not fits:
            raise ConfigError(f"classifier.{key}: {name} {reason}. Remove it.")


def with_spare(count: float) -> int:
    """Enough draws for `count` usable ones, if a few fail."""
    return math.ceil(1.1 * count) + 10
