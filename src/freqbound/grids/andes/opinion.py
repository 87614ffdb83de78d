"""ANDES's full simulation of a raw and a dyr file, as a second opinion on our own."""

from collections.abc import Iterator

import numpy as np

from freqbound.config import Config
from freqbound.errors import ConfigError
from freqbound.grids.andes.case import take_inventory
from freqbound.grids.andes.full import Failure, Run, simulate
from freqbound.grids.andes.inventory import Unit
from freqbound.grids.andes.loading import beyond_andes
from freqbound.grids.andes.scenario import Point, Scenario, Step
from freqbound.grids.description import Description
from freqbound.grids.model import GridModel
from freqbound.grids.parameters import MACHINE_PARAMETERS, fitted_devices

_SPEED_TERM = (
    "ANDES does not divide the mechanical power by the speed, as PSS/E and freqbound do. That "
    "term damps the frequency, and makes a nadir several per cent shallower."
)
#: What ANDES 2.0.0 makes of a record, where that is not what PSS/E does.
_MISREAD = {
    "HYGOV": "leaves out Tr, and takes Tw and Dturb on the system's base",
    "GGOV1": "keeps the droop R alone",
    "IEESGO": "takes K1 on the system's base",
    "REPCA1": "takes the droop and the limits on the system's base",
    "EXDC2": "multiplies the field voltage by the speed",
    "IEEEG1": "scales K1 to K8 to sum to 1, and has no second shaft",
    **dict.fromkeys(("ESST1A", "ESAC1A", "AC8B"), "reads the values in another order"),
    **dict.fromkeys(("SCRX", "ESAC6A", "EXPIC1", "GENSAL"), "puts another model in its place"),
}


def known_differences(grid: Description) -> Iterator[str]:
    """Those that touch this case."""
    yield _SPEED_TERM
    case, models = grid.case, [fitted.model for fitted in fitted_devices(grid)]
    for model in (model for model in _MISREAD if model in models):
        yield f"For {models.count(model)} {model} record(s), ANDES {_MISREAD[model]}."
    if case.mva != 100:
        yield f"ANDES takes the lines on 100 MVA, and the case's base is {case.mva:g} MVA."
    if case.links:
        yield f"ANDES drops the {len(case.links)} DC line(s) and FACTS device(s)."
    if count := sum(bool(load.generation) for load in case.loads):
        yield f"ANDES drops the generation within {count} load(s)."
    if any(branch.windings for branch in case.branches):
        yield "ANDES ignores a three-winding transformer's status, and its ratios in kV."
    if grid.settings.reactive_limits:
        yield "ANDES's power flow has no reactive limits."
    if grid.settings.loads == "power":
        yield "ANDES keeps a load's power at any voltage, and freqbound only above 0.7 p.u."


class SecondOpinion:
    """Raises a FreqboundError if ANDES is not installed, or cannot take the config or the files."""

    def __init__(self, model: GridModel, config: Config) -> None:
        self._model, self._horizon_s, settings = model, config.solver.horizon_s, model.grid.settings
        for key in beyond_andes(settings):
            raise ConfigError(
                f"model.grid.{key}: ANDES is not run with this setting. Remove it to compare the "
                "two. The `quality` rule checks any grid with another solver."
            )
        self._inventory = take_inventory(settings)
        self.notes = [*known_differences(model.grid), *self._inventory.notes]

    def _event(self, values: Point, case: str) -> Unit | Step | Failure:
        grid, column = self._model.grid, np.array([[values[n]] for n in self._model.parameters])
        event, [(switches, _)] = grid.events[case], self._model.switches({case: column}).values()
        if event.branches or event.links or (switches >= 0).sum() != 1:
            return Failure("ANDES is run only for the trip of one unit, or for a load step")
        if event.step:
            return Step(str(event.step[0]), event.step[1])
        label = grid.units[switches.max()].label
        found = [unit for unit in self._inventory.units if unit.label.upper() == label]
        return found[0] if found else Failure(f"ANDES has no unit {label}")

    def simulate(self, values: Point, case: str) -> tuple[Scenario, Run] | Failure:
        """`values` has every parameter's."""
        grid, declared = self._model.grid, self._model.parameters
        resources = tuple(f"{resource.name}_" for resource in grid.resources)
        steps = {event.step[1] for event in grid.events.values() if event.step}
        own = {
            n: p
            for n, p in declared.items()
            if n in steps or n.startswith(tuple(MACHINE_PARAMETERS))
        }
        for name, parameter in declared.items():
            if not (name in own or name.startswith(resources) or values[name] == parameter.default):
                return Failure(f"ANDES is run only with {name} = {parameter.default:g}")
        if isinstance(event := self._event(values, case), Failure):
            return event
        scenario = Scenario(
            grid.settings, self._inventory, event, grid.resources, own, self._horizon_s
        )
        run = simulate(scenario, values)
        return run if isinstance(run, Failure) else (scenario, run)
