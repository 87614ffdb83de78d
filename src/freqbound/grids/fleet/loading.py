"""From a config and a PyPSA network, or the file of one, to a fleet that can be simulated."""

import hashlib
import json
import pickle
from pathlib import Path
from typing import Any

import numpy as np

from freqbound.compiler.cache import cached, code_digest
from freqbound.config import Config
from freqbound.config.fleet import NETWORK_SUFFIXES
from freqbound.errors import ConfigError
from freqbound.grids.fleet.components import Tables, read_network
from freqbound.grids.fleet.model import FleetModel
from freqbound.grids.fleet.units import describe


def fleet_of(network: Any, config: Config) -> FleetModel:
    if config.model.fleet is None:
        raise ConfigError("model.fleet is not set. List the network's carriers there.")
    return FleetModel(config, describe(Tables(network), config), {})


def load_fleet(config: Config) -> FleetModel:
    assert config.model.fleet is not None
    if (name := config.model.fleet.network) is None:
        raise ConfigError(
            "model.fleet.network: give the file of the PyPSA network, from `n.export_to_netcdf`. "
            "Only `optimize_stable` and `audit` take the network itself."
        )
    path, key = Path(name).expanduser().absolute(), f"model.fleet.network = {name!r}"
    if path.suffix.lower() not in NETWORK_SUFFIXES:
        raise ConfigError(f"{key}: give a .nc or .h5 file, as from `n.export_to_netcdf`.")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ConfigError(
            f"{key}: it cannot be read ({error.strerror}). Give its path from the config file's "
            "folder or the working folder."
        ) from None

    def described() -> bytes:
        return pickle.dumps(describe(Tables(read_network(path, key)), config))

    # Importing PyPSA takes longer than many a job, so only the first job reads the file.
    code = code_digest("config", "blocks", "grids")
    identity = json.dumps(
        [hashlib.sha256(content).hexdigest(), config.plain("model"), code, np.__version__]
    )
    return FleetModel(config, pickle.loads(cached(identity, described)), {path: content})
