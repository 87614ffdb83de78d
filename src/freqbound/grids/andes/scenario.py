"""One contingency of a case: which machines are left, and what each parameter changes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freqbound.config.grid import Grid
from freqbound.grids.andes import governors
from freqbound.grids.andes.inventory import Inventory, Unit
from freqbound.grids.parameters import MACHINE_PARAMETERS, is_multiplier
from freqbound.grids.resources import Attached
from freqbound.models.definition import Parameter

Floats = NDArray[np.float64]
Point = dict[str, float]


def machine_parameters(inventory: Inventory) -> dict[str, Parameter]:
    """All those that would have an effect in this case."""
    found: dict[str, Parameter] = {}
    for name, parameter in MACHINE_PARAMETERS.items():
        reached = [m for m in inventory.machines if m.governor or name == "inertia_scale"]
        if reached:
            found |= dict.fromkeys([name, *(f"{name}_{m.label}" for m in reached)], parameter)
    return found


@dataclass(frozen=True)
class Step:
    """A load step, whose size in MW is the parameter `size`."""

    bus: str
    size: str


@dataclass(frozen=True, eq=False)
class Scenario:
    """Its methods take the parameters `p` by name, as numbers or as symbols."""

    grid: Grid
    inventory: Inventory
    event: Unit | Step
    resources: list[Attached]
    #: The model's parameters, but for those that the resources' blocks add.
    parameters: dict[str, Parameter]
    horizon_s: float

    @cached_property
    def machines(self) -> list[Unit]:
        return [machine for machine in self.inventory.machines if machine is not self.event]

    @cached_property
    def shares(self) -> Floats:
        """Each machine's share of the inertia in the files. Angles are measured from this mean."""
        inertias = np.array([machine.inertia for machine in self.machines])
        return inertias / inertias.sum()

    @property
    def each_machine(self) -> bool:
        return self.grid.frequency == "machines"

    @property
    def ports(self) -> list[str]:
        """The buses at which power is injected: each resource's, and last a load step's."""
        step = [self.event.bus] if isinstance(self.event, Step) else []
        return [*(resource.bus for resource in self.resources), *step]

    def step_injection(self, p: Any) -> list[Any]:
        """What the last port injects, if it is a load step's, on the system's base."""
        return [-p[self.event.size] / self.inventory.mva] if isinstance(self.event, Step) else []

    def size(self, p: Any) -> Any:
        """What the event's effects are roughly in proportion to."""
        return (self.step_injection(p) or [1.0])[0]

    def has_own(self, name: str, machine: Unit) -> bool:
        return f"{name}_{machine.label}" in self.parameters

    def _own(self, p: Any, name: str, machine: Unit) -> Any:
        return p[f"{name}_{machine.label}"] if self.has_own(name, machine) else 1.0

    def relative_inertias(self, p: Any) -> list[Any]:
        return [m.inertia * self._own(p, "inertia_scale", m) for m in self.machines]

    def inertias(self, p: Any) -> list[Any]:
        return [inertia * p["inertia_scale"] for inertia in self.relative_inertias(p)]

    def centre(self, p: Any, speeds: Sequence[Any]) -> Any:
        """The speed of the centre of inertia."""
        inertias = self.relative_inertias(p)
        whole = sum(inertias)
        return sum(speed * (own / whole) for own, speed in zip(inertias, speeds, strict=True))

    def tuning(self, p: Any, machine: Unit) -> governors.Tuning:
        cap = f"headroom_pu_{machine.label}" if self.has_own("headroom_pu", machine) else None
        return governors.Tuning(
            p["droop_scale"] * self._own(p, "droop_scale", machine),
            p["headroom_scale"] * self._own(p, "headroom_scale", machine),
            p[cap or "headroom_pu"],
        )

    def turbine(self, p: Any, machine: Unit, speed_hz: Any) -> Any:
        """A machine's change in mechanical power, inside a model's `rhs`."""
        if machine.governor is None:
            return 0.0
        name = f"governor_{machine.label}"
        return governors.power(machine.governor, self.tuning(p, machine), speed_hz, name)

    def injections(self, centre_hz: Any) -> list[Any]:
        """Each resource's power on the system's base, inside a model's `rhs`."""
        return [resource.megawatts(centre_hz) / self.inventory.mva for resource in self.resources]

    def feasible(self, p: Any) -> list[Any]:
        names = [name for name in self.parameters if name.startswith(tuple(MACHINE_PARAMETERS))]
        return [p[name] > 0 if is_multiplier(name) else p[name] >= 0 for name in names]

    def reads(self, names: Collection[str]) -> list[str]:
        """Those of `names` that matter here: not another step's size, nor a lost machine's own."""
        step = self.event.size if isinstance(self.event, Step) else None
        lost = self.event.label if isinstance(self.event, Unit) else None
        idle = {name for name, p in self.parameters.items() if p.unit == "MW" and name != step}
        idle |= {f"{name}_{lost}" for name in MACHINE_PARAMETERS}
        return [name for name in names if name not in idle]

    def frequencies(self, p: Point, speeds_hz: Floats) -> Floats:
        """(time, output): what the criteria are read from, given (time, machine)."""
        if self.each_machine:
            return speeds_hz
        return self.centre(p, list(speeds_hz.T))[:, None]
