"""From a config with a raw and a dyr file to a grid that can be simulated."""

from collections.abc import Mapping
from pathlib import Path

from freqbound.config import Config
from freqbound.config import grid as keys
from freqbound.errors import ConfigError, DataError, suggest
from freqbound.grids.case import Finding
from freqbound.grids.description import Description
from freqbound.grids.devices.definition import Device
from freqbound.grids.dispatch import dispatch_parameters
from freqbound.grids.equipment import OMIT, match
from freqbound.grids.events import events_in
from freqbound.grids.files import path_of, read_files
from freqbound.grids.formats.dyr import read_dyr
from freqbound.grids.formats.raw import read_raw
from freqbound.grids.formats.report import listing
from freqbound.grids.model import GridModel
from freqbound.grids.parameters import declared
from freqbound.grids.resources import attach
from freqbound.models.loading import run_file

#: A point of this many takes seconds, and a job with reverse gradients some gigabytes.
MAX_UNITS = 5000


def _substitutes(settings: keys.Grid, sources: dict[Path, bytes]) -> dict[str, Device | str]:
    """Adds the files that they come from to `sources`."""
    found: dict[str, Device | str] = {}
    for model, given in settings.substitute.items():
        key, (file, _, name) = f"model.grid.substitute.{model} = {given!r}", given.rpartition(":")
        if given.lower() == OMIT:
            found[model.upper()] = OMIT
            continue
        if not file.endswith(".py") or not path_of(file).is_file():
            raise ConfigError(
                f"{key}: write {OMIT}, or my_model.py:device with the file's path from the config "
                "file's folder or the working folder."
            )
        namespace, dependencies = run_file(file)
        devices = [known for known, value in namespace.items() if isinstance(value, Device)]
        if name not in devices:
            fix = suggest(name, devices) if devices else "Mark its function with @device."
            raise ConfigError(f"{key}: {file} has no device named {name!r}. {fix}")
        found[model.upper()] = namespace[name]
        sources |= dependencies.contents
    return found


def _named(config: Config) -> dict[str, str]:
    """The parameters that the config sets or samples, each with the key that it stands under."""
    named = dict.fromkeys(config.model.parameters, "model.parameters")
    for key, entry in config.contingencies.items():
        named |= dict.fromkeys(keys.overrides_of(entry), f"contingencies.{key}")
    return named


def _describe(
    settings: keys.Grid, named: Mapping[str, str], sources: dict[Path, bytes]
) -> Description:
    raw, dyr = str(settings.raw), str(settings.dyr)
    case = read_raw(sources[path_of(raw)], raw)
    if (count := sum(generator.in_service for generator in case.generators)) > MAX_UNITS:
        raise DataError(
            f"{raw}: {count:,} units in service exceed the limit of {MAX_UNITS:,}. Merge the units "
            "of each plant, or reduce the outer areas to equivalents."
        )
    records, findings = read_dyr(sources[path_of(dyr)], dyr)
    equipment = match(case, records, dyr, _substitutes(settings, sources))
    listed = (
        {(u.bus, u.unit) for u in settings.dispatch}
        if isinstance(settings.dispatch, tuple)
        else set()
    )
    units = [
        unit
        for unit in equipment.units
        if (g := unit.generator).in_service
        or {f"on_{unit.label}", f"mw_{unit.label}"} & named.keys()
        or (str(g.bus), g.id) in listed
    ]
    findings = [*case.findings, *findings, *equipment.findings]
    return Description(case, settings, units, equipment.load_models, findings)


def examine(config: Config) -> tuple[Description, GridModel | None]:
    """Load as much of the grid as its files allow. What is wrong is in the `findings`."""
    settings, named = config.model.grid, _named(config)
    assert settings is not None
    sources = read_files(settings)
    grid = _describe(settings, named, sources)
    if any(finding.fatal for finding in grid.case.findings):
        return grid, None
    if (
        "nominal_hz" in config.model.model_fields_set
        and config.model.nominal_hz != grid.case.nominal_hz
    ):
        raise ConfigError(
            f"model.nominal_hz = {config.model.nominal_hz:g}: {grid.case.file} is at "
            f"{grid.case.nominal_hz:g} Hz. Remove the key."
        )
    if not any(unit.source for unit in grid.units):
        grid.findings.append(
            Finding(str(settings.dyr), 0, "No unit in service has a machine.", True)
        )
        return grid, None
    try:
        grid.events, grid.resources = (
            events_in(grid, config.contingencies),
            attach(settings, grid.bus, named),
        )
        named = dict.fromkeys(dispatch_parameters(grid), "model.grid.dispatch") | named
        grid.parameters = declared(grid, config.contingencies, named)
    except ConfigError:
        if any(finding.fatal for finding in grid.findings):  # The key may name what was not read.
            return grid, None
        raise
    return grid, GridModel(config, grid, sources)


def load_grid(config: Config) -> GridModel:
    grid, model = examine(config)
    if fatal := [finding for finding in grid.findings if finding.fatal]:
        raise DataError(
            f"{listing(fatal)}\n`freqbound inspect RAW DYR` gives the whole report on a case."
        )
    assert model is not None
    return model
