"""Find the models that freqbound has."""

import functools
import importlib
import pkgutil

from freqbound.grids import devices
from freqbound.grids.devices.definition import Device


@functools.cache
def library() -> dict[str, Device]:
    """Every model in the packages of `devices`, under each name that a dyr file may give it."""
    found: dict[str, Device] = {}
    for entry in pkgutil.walk_packages(devices.__path__, f"{devices.__name__}."):
        for value in vars(importlib.import_module(entry.name)).values():
            if isinstance(value, Device):
                found |= dict.fromkeys([value.name, *value.aliases], value)
    return dict(sorted(found.items()))
