"""Join a network with the fleet or the grid that its config describes."""

from freqbound.config import ConfigSource, combine
from freqbound.errors import ConfigError
from freqbound.optimize.adapters.linopy_inputs import Terms
from freqbound.optimize.adapters.pypsa_schedule import Schedule
from freqbound.optimize.units.fleet import fleet_system
from freqbound.optimize.units.grid import grid_system
from freqbound.optimize.units.system import UnitSystem


def system_of(schedule: Schedule, source: ConfigSource) -> tuple[UnitSystem, list[Terms]]:
    """The system, and each of its quantities in terms of the schedule."""
    config = combine(source)
    if config.model.fleet is not None:
        return fleet_system(schedule, config)
    if config.model.grid is not None and config.model.grid.raw is not None:
        return grid_system(schedule, config)
    raise ConfigError(
        f"model.name = {config.model.name!r}: this model needs `inputs`, a function that gives its "
        "parameters in terms of the schedule. Only `model.fleet`, and `model.grid` with raw and "
        "dyr files, take them from the network's own units."
    )
