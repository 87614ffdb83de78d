"""Put a fleet's devices together. One circuit serves all its contingencies."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from freqbound.arrays import Floats, Mask
from freqbound.errors import ConfigError, ModelError
from freqbound.grids.engine.assembly import Assembly, Part
from freqbound.grids.engine.circuit import Cause, Circuit, Output
from freqbound.grids.fleet import devices
from freqbound.grids.fleet.description import UNLIMITED, Fleet, Unit
from freqbound.grids.fleet.responses import SWITCHES, defaults_of


@dataclass(eq=False)
class FleetCircuit(Circuit):
    """Its switches are each unit's trip, and then each load step."""

    #: (area, 4): the FIXED slots of its two kinetic energies, its load and its loss.
    balances: list[list[int]] = field(default_factory=list)

    def verdict(self, fixed: Floats, last: Floats, watched: Floats) -> list[tuple[Cause, Mask]]:
        """An area with no inertia has no frequency. That is no harm if nothing flows in it."""
        energy, extra, load, loss = fixed[np.transpose(self.balances)]
        dark = (energy + extra <= devices.NO_ENERGY) & ((load > 0) | (loss != 0))
        return [(Cause.NO_MACHINE_LEFT, dark.any(axis=0)[None])]


def _responder(unit: Unit, place: dict[str, Any]) -> Part:
    assert unit.block is not None
    # A plain zero lets the block leave out a delay line or a meter. The other numbers go into a
    # table, so that units which differ only in them share their code.
    defaults, numbers = defaults_of(unit.block), dict[str, float]()
    given: dict[str, Any] = {}
    for name, value in unit.arguments.items():
        if name in SWITCHES:
            given[name] = int(value)
        elif isinstance(value, list) or value == defaults[name] == 0:
            given[name] = value
        else:
            given[name], numbers[devices.ARGUMENT + name] = None, value
    numbers |= {
        "size": unit.size_mw,
        "direction": unit.direction,
        "feeds": unit.feeds[unit.area],
        "floor": unit.floor,
        "ceiling": unit.ceiling,
        "capacity": unit.capacity_mwh,
        "per_stored": unit.per_stored,
        "per_free": unit.per_free,
    }
    try:
        kind = unit.block, json.dumps(given), unit.stored is not None, len(unit.feeds) > 1
        return Part(unit.label, devices.responder(*kind).traced(), numbers, {(): place})
    except ModelError as error:
        raise ConfigError(f"model.fleet.carriers.{unit.carrier}, for {unit}: {error}") from None


def _add_unit(assembly: Assembly, fleet: Fleet, index: int, slots: Mapping[str, int]) -> None:
    unit, constant = fleet.units[index], assembly.fixed.constant
    starts = {
        "online": slots[f"on_{unit.label}"],
        "scheduled": slots[f"mw_{unit.label}"],
        "least": slots[unit.least] if unit.least else constant(unit.min_mw),
        "most": slots[unit.most] if unit.most else constant(unit.max_mw),
    } | ({"stored": slots[unit.stored]} if unit.stored else {})
    assembly.starts |= {(name, index): slot for name, slot in starts.items()}
    own = {"unit": index, "area": unit.area, "nominal_hz": fleet.areas[unit.area].nominal_hz}
    numbers = {"kinetic": unit.kinetic_mws, "at_once": 1.0 if unit.modular else UNLIMITED}
    assembly.add(Part(unit.label, devices.mass.traced(), numbers, {(): own}))
    if unit.block:
        assembly.add(_responder(unit, own))
    for area, feeds in unit.feeds.items():
        ends = [devices.infeed, *[devices.far_end] * bool(unit.block and area != unit.area)]
        for end in ends:
            assembly.add(
                Part(unit.label, end.traced(), {"feeds": feeds}, {(): own | {"area": area}})
            )


def wire(fleet: Fleet, parameters: list[str], steps: list[tuple[int, str]]) -> FleetCircuit:
    """Each of the load `steps` is an area, and the parameter that is its size."""
    assembly = Assembly(fleet.areas[0].nominal_hz)
    inputs = assembly.fixed.take(len(parameters))
    switches = assembly.fixed.take(len(fleet.units) + len(steps))
    slots = dict(zip(parameters, inputs.tolist(), strict=True))
    for index in range(len(fleet.units)):
        assembly.starts["tripped", index] = switches[index]
        _add_unit(assembly, fleet, index, slots)
    for index, (area, size) in enumerate(steps, len(fleet.units)):
        assembly.starts |= {("leaving", index): switches[index], ("scheduled", index): slots[size]}
        place = {"unit": index, "area": area}
        assembly.add(Part(size, devices.infeed.traced(), {"feeds": 1.0}, {(): place}))
    for index, each in enumerate(fleet.areas):
        assembly.starts["area_load", index] = slots[each.load]
        assembly.starts["area_extra", index] = slots[each.extra]
        numbers = {"damping": each.load_damping}
        assembly.add(Part(each.name, devices.swing.traced(), numbers, {(): {"area": index}}))
    assembly.link()
    assert not assembly.faults, assembly.faults
    outputs = [
        Output(
            each.name if len(fleet.areas) > 1 else "frequency",
            assembly.value(("area_speed", index)),
            assembly.value(("area_rate", index)),
            each.nominal_hz,
            assembly.fixed.constant(1.0),
            each.weights,
        )
        for index, each in enumerate(fleet.areas)
    ]
    balances = [
        [assembly.start((f"area_{name}", index)) for name in ("energy", "extra", "load", "loss")]
        for index in range(len(fleet.areas))
    ]
    moving = assembly.uniform.one()
    return FleetCircuit(assembly, inputs, switches, outputs, moving, balances=balances)
