"""Load a config, and check all that can be checked before any work starts."""

from pathlib import Path

from freqbound.config import Config, ConfigSource, combine
from freqbound.datasets.columns import describe
from freqbound.datasets.seed_files import files_of
from freqbound.errors import ConfigError
from freqbound.sampling.seeds import check_distribution
from freqbound.simulation.recipes import check_model
from freqbound.simulation.resolve import resolve


def load_config(source: ConfigSource = None, *overrides: ConfigSource) -> Config:
    """Read a config, and check it and its model.

    Args:
        source: The path of a YAML or JSON file, a mapping, a `Config`, or None for the defaults.
            The working folder's `config.yaml` is read only if you name it.
        *overrides: More of the same, each laid over those before it, key by key.

    Returns:
        A `Config`, with every key filled in.

    Raises:
        ConfigError: A key is unknown or has a bad value. The message gives the key and the fix.
        ModelError: The model cannot be loaded. The message gives the line and the fix.
    """
    config = combine(source, *overrides)
    if config.model.fleet is not None and config.model.fleet.network is None:
        return config  # It is checked against the network that it is used with.
    problem = resolve(config)
    describe(problem)
    check_model(problem)
    file = config.seeds.file
    if file is not None and not files_of(Path(file)):
        if Path(file).is_dir():
            raise ConfigError(
                f"seeds.file = {file!r}: this folder holds no raw file. Give a table of operating "
                "points, or for a grid a folder of its snapshots."
            )
        raise ConfigError(
            f"seeds.file = {file!r}: there is no such file. "
            "Give its path from the config file's folder or the working folder."
        )
    if problem.sampled:
        check_distribution(problem)
    return config
