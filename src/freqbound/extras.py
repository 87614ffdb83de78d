"""Import the packages of the `optimize` extra, or say how to get them."""

from importlib import import_module
from typing import Any

from freqbound.errors import FreqboundError


def require(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise FreqboundError(
            f"The learned constraint needs freqbound's `optimize` extra ({error}). "
            'Install it from your clone of freqbound: pip install ".[optimize]"'
        ) from None


def require_all() -> None:
    """Fail before any work is done."""
    for module in ("onnx", "pyomo.environ", "omlt", "highspy"):
        require(module)
