"""Load a config, and check all that can be checked before any work starts."""

from pathlib import Path

from freqbound.config import Config, ConfigSource, combine
from freqbound.datasets.columns import describe
from freqbound.errors import ConfigError
from freqbound.sampling.seeds import check_distribution
from freqbound.simulation.recipes import check_model
from freqbound.simulation.resolve import resolve


def load_config(source: ConfigSource = None, *overrides: ConfigSource) -> Config:
    """Return the config given by a path, a mapping or nothing, with `overrides` applied in turn.

    Raises ConfigError or ModelError with the key or line at fault, and the fix.
    """
    config = combine(source, *overrides)
    problem = resolve(config)
    describe(problem)
    check_model(problem)
    file = config.seeds.file
    if file is not None and not Path(file).is_file():
        raise ConfigError(
            f"seeds.file = {file!r}: there is no such file. "
            "Give its path from the config file's folder or the working folder."
        )
    if problem.sampled:
        check_distribution(problem)
    return config
