"""Import the packages of an optional extra, or say how to get them."""

from importlib import import_module
from typing import Any

from freqbound.errors import FreqboundError


def require(module: str, extra: str = "optimize") -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise FreqboundError(
            f"This needs freqbound's `{extra}` extra ({error}). "
            f'Install it from your clone of freqbound: pip install ".[{extra}]"'
        ) from None


def require_all() -> None:
    """Fail before any work is done on a learned constraint."""
    for module in ("onnx", "pyomo.environ", "omlt", "highspy"):
        require(module)
