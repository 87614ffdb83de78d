"""Datasets on the boundary of power-system frequency stability."""

import lazy_loader

from freqbound import locks as _locks  # noqa: F401  A fork must wait for the imports below.

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each is imported on first use, so that a sampling
# job never waits for pandas, torch or scikit-learn.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
