"""Datasets on the boundary of power-system frequency stability."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from freqbound.errors import ConfigError, DataError, FreqboundError, HorizonWarning, ModelError

if TYPE_CHECKING:
    from freqbound.config import Config
    from freqbound.datasets.frames import draw_points, evaluate, sample, trajectories
    from freqbound.datasets.parquet import read_metadata
    from freqbound.datasets.settings import load_config
    from freqbound.learning.constraint import (
        LearnedConstraint,
        NoStableSolution,
        StableSolution,
        add_constraint,
        learn_constraint,
        load_constraint,
        nearest_stable,
        save_constraint,
        solve_stable,
    )
    from freqbound.learning.mix import training_set
    from freqbound.models.definition import Model, Parameter
    from freqbound.models.ops import (
        clip,
        cos,
        deadband,
        exp,
        log,
        maximum,
        minimum,
        sin,
        sqrt,
        tanh,
        where,
    )
    from freqbound.pipeline.bundle import snakefile
    from freqbound.simulation.augmented import augmented_system

__version__ = "0.1.0"

# Imported on first use, so that a sampling job never waits for pandas, torch or scikit-learn.
_HOMES = {
    "config": ["Config"],
    "datasets.frames": ["draw_points", "evaluate", "sample", "trajectories"],
    "datasets.parquet": ["read_metadata"],
    "datasets.settings": ["load_config"],
    "learning.constraint": [
        "LearnedConstraint",
        "NoStableSolution",
        "StableSolution",
        "add_constraint",
        "learn_constraint",
        "load_constraint",
        "nearest_stable",
        "save_constraint",
        "solve_stable",
    ],
    "learning.mix": ["training_set"],
    "pipeline.bundle": ["snakefile"],
    "simulation.augmented": ["augmented_system"],
    "models.definition": ["Model", "Parameter"],
    "models.ops": [
        "clip",
        "cos",
        "deadband",
        "exp",
        "log",
        "maximum",
        "minimum",
        "sin",
        "sqrt",
        "tanh",
        "where",
    ],
}

__all__ = [
    "Config",
    "ConfigError",
    "DataError",
    "FreqboundError",
    "HorizonWarning",
    "LearnedConstraint",
    "Model",
    "ModelError",
    "NoStableSolution",
    "Parameter",
    "StableSolution",
    "add_constraint",
    "augmented_system",
    "clip",
    "cos",
    "deadband",
    "draw_points",
    "evaluate",
    "exp",
    "learn_constraint",
    "load_config",
    "load_constraint",
    "log",
    "maximum",
    "minimum",
    "nearest_stable",
    "read_metadata",
    "sample",
    "save_constraint",
    "sin",
    "snakefile",
    "solve_stable",
    "sqrt",
    "tanh",
    "training_set",
    "trajectories",
    "where",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"freqbound.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'freqbound' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
