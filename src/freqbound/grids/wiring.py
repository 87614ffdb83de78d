"""Put a grid's devices, loads and network together, as they are once some branches are open."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.errors import ModelError
from freqbound.grids import connections
from freqbound.grids.circuit import GridCircuit
from freqbound.grids.description import Description
from freqbound.grids.devices.signals import Rank
from freqbound.grids.engine.assembly import Assembly, Part
from freqbound.grids.engine.circuit import Output
from freqbound.grids.equipment import Fitted, Unit
from freqbound.grids.network import Network
from freqbound.grids.power_flow import PowerFlow
from freqbound.grids.resources import as_device
from freqbound.grids.topology import Place, Topology, links_of, traced_of

#: Passes that settle the voltages after the event. Each gains a factor of ten or more away from
#: the nose of the curve, and a finer solve doubles them.
_SETTLING = 16


@dataclass(frozen=True)
class Choices:
    """`values` has each parameter's one value, or the largest of one that is `varying`."""

    values: Mapping[str, float]
    varying: Collection[str]
    #: The records that take several short steps in each.
    substeps: Mapping[Fitted, int]


class _Wiring:
    def __init__(
        self, grid: Description, flow: PowerFlow, choices: Choices, opened: frozenset[int]
    ) -> None:
        self._grid, self._flow, self._choices, self._opened = grid, flow, choices, opened
        self.assembly = assembly = Assembly(grid.case.nominal_hz)
        self._inputs = assembly.fixed.take(len(flow.inputs))
        self._named = dict(zip(grid.parameters, self._inputs.tolist(), strict=False))
        self._switches = assembly.fixed.take(
            len(grid.units) + len(grid.case.links) + len(grid.steps)
        )
        self._topology = topology = Topology(grid, opened)
        self.findings, self._records = topology.findings, dict[Part, Fitted]()
        self._islands, self._units = topology.islands, topology.units
        first = self._inputs[flow.buses[[grid.places[bus] for bus in self._islands]]]
        self._network = Network(assembly, list(self._islands), first)
        self._loaded = dict[int, None]()

    def _numbers(self, numbers: Mapping[str, float], names: Mapping[str, str]) -> tuple[dict, dict]:
        """The numbers as the config has them, and the slots of those that vary."""
        values, varying = self._choices.values, self._choices.varying
        return (
            {key: values.get(names[key], value) for key, value in numbers.items()},
            {key: self._named[name] for key, name in names.items() if name in varying},
        )

    def _add_record(self, fitted: Fitted, own: Place, name: str, source: bool = False) -> None:
        try:
            traced = traced_of(fitted, source)
            links = links_of(traced)
            places = {
                link: self._topology.linked(fitted, link, own) if link else own for link in links
            }
        except ModelError as error:
            return self._topology.fault(fitted, str(error), "records that cannot be simulated")
        except LookupError as error:
            text = f"it names {error}, which is not in service. Correct the record."
            return self._topology.fault(fitted, text, "records that name what is not there")
        numbers, varying = self._numbers(
            fitted.numbers, {n: fitted.parameter(n) for n in fitted.numbers}
        )
        part = Part(name, traced, numbers, places, varying, self._choices.substeps.get(fitted, 1))
        self._records[part] = fitted
        return self.assembly.add(part)

    def _add_unit(self, index: int, unit: Unit) -> None:
        assembly, named, place, label = (
            self.assembly,
            self._named,
            self._topology.at_unit(index),
            unit.label,
        )
        powers = self._inputs[self._flow.units[index]]
        slots = {
            "start_power": powers,
            "start_reactive": powers + 1,
            "tripped": self._switches[index],
        }
        slots["online"] = named.get(
            f"on_{label}", assembly.fixed.constant(1.0 * unit.generator.in_service)
        )
        slots["headroom_pu"] = named.get(f"headroom_pu_{label}", named.get("headroom_pu"))
        if own := {
            f"own_{n}": named[f"{n}_{label}"] for n in connections.SCALES if f"{n}_{label}" in named
        }:
            assembly.add(Part(label, connections.scales.traced(), {}, {(): place}))
        slots |= own or {name: named.get(name) for name in connections.SCALES}
        assembly.starts |= {(name, index): slot for name, slot in slots.items() if slot is not None}
        if unit.source is None:
            traced = connections.negative_load.traced((), connections.connect)
            assembly.add(Part(label, traced, {}, {(): place}))
        for fitted in unit.devices.values():
            self._add_record(fitted, place, f"{fitted.model}_{label}", fitted is unit.source)

    def _add_consumer(
        self, key: Any, bus: int, slots: dict, controlled: bool = False, **given: float
    ) -> None:
        shares, settings = self._grid.settings.shares, self._grid.settings
        numbers = {
            "power": shares.power,
            "current": shares.current,
            "damping": settings.load_damping,
        }
        numbers |= {"before": 1.0, "after": 1.0} | given
        if controlled:
            form = 3
        elif numbers["current"]:
            form = 2
        else:
            form = int(bool(numbers["power"] or numbers["damping"]))
        if bus in self._islands:
            self.assembly.starts |= {(name, key): slot for name, slot in slots.items()}
            traced, place = (
                connections.consumer.traced((("form", form),)),
                self._topology.at_bus(bus),
            )
            self.assembly.add(
                Part(f"load at bus {bus}", traced, numbers, {(): place | {"load": key}})
            )

    def _add_loads(self) -> None:
        grid, case, fixed = self._grid, self._grid.case, self.assembly.fixed
        controlled = {place for _, places in grid.load_models for place in places}
        for place, (load, slot) in enumerate(
            zip(case.loads, self._inputs[self._flow.loads], strict=True)
        ):
            self._add_consumer(
                place, load.bus, {"demand_p": slot, "demand_q": slot + 1}, place in controlled
            )
            self._loaded |= {load.bus: None} if load.bus in self._islands else {}
        for fitted, places in grid.load_models:
            for place in (place for place in places if case.loads[place].bus in self._islands):
                load = case.loads[place]
                name = f"{fitted.model}_{load.bus}_{load.id}"
                self._add_record(fitted, self._topology.at_bus(load.bus) | {"load": place}, name)
        switches = iter(self._switches[len(grid.units) :])
        for link, switch in zip(case.links, switches, strict=False):
            for end, (bus, power) in enumerate(link.injections):
                [slot] = fixed.holding(-power.real / case.mva, -power.imag / case.mva)
                slots = {"demand_p": slot, "demand_q": slot + 1, "switched": switch}
                self._add_consumer(
                    (switch, end), bus, slots, power=1, current=0, damping=0, after=0
                )
        for (bus, size), switch in zip(grid.steps, switches, strict=True):
            slots = {"demand_p": self._named[size], "switched": switch}
            self._add_consumer(size, bus, slots, before=0, after=1 / case.mva)

    def _add_resources(self) -> None:
        for resource in (r for r in self._grid.resources if int(r.bus) in self._islands):
            device, place = as_device(resource), self._topology.at_bus(int(resource.bus))
            names = {key: f"{resource.name}_{key}" for key in device.numbers}
            numbers, varying = self._numbers(dict.fromkeys(names, 0.0), names)
            self.assembly.add(Part("", device.traced(), numbers, {(): place}, varying))

    def _add_meters(self, everywhere: bool) -> None:
        assembly, branches = self.assembly, self._grid.case.branches
        for place, forwards, sign in assembly.unmet("flow_power", "flow_reactive"):
            b = branches[place]
            own, across = (b.from_from, b.from_to) if forwards else (b.to_to, b.to_from)
            own, across = sign * own, sign * across
            near, far = (b.start, b.end)[:: 1 if forwards else -1]
            values = own.real, own.imag, across.real, across.imag, float(place not in self._opened)
            places = {
                (): self._topology.at_bus(near) | {"branch": (place, forwards, sign)},
                ("bus", "far"): self._topology.at_bus(far),
            }
            numbers = dict(zip(connections.flow.numbers, values, strict=True))
            assembly.add(Part("branch", connections.flow.traced(), numbers, places))
        real = [bus for bus in self._islands if bus > 0 and everywhere]
        for bus in dict.fromkeys([*real, *assembly.unmet("frequency")]):
            assembly.add(
                Part("meter", connections.meter.traced(), {}, {(): self._topology.at_bus(bus)})
            )

    def _outputs(self) -> list[Output]:
        assembly, kind, one = (
            self.assembly,
            self._grid.settings.frequency,
            self.assembly.fixed.constant(1.0),
        )

        def output(name: str, owner: int, signals: tuple[str, str], counts: int = one) -> Output:
            deviation, rate = (assembly.value((signal, owner)) for signal in signals)
            return Output(name, deviation, rate, self._grid.case.nominal_hz, counts)

        if kind == "buses":
            return [
                output(f"bus_{b}", b, ("frequency", "frequency_rate"))
                for b in self._islands
                if b > 0
            ]
        if kind == "machines":
            return [
                output(
                    f"machine_{unit.label}",
                    n,
                    ("speed", "acceleration"),
                    assembly.start(("running", n)),
                )
                for n, unit in self._units.items()
                if self._topology.has_speed(unit)
            ]
        islands = list(dict.fromkeys(self._islands.values()))
        names = [f"island_{island}" for island in islands] if len(islands) > 1 else ["frequency"]
        return [
            output(*pair, ("mean_speed", "mean_rate")) for pair in zip(names, islands, strict=True)
        ]

    def finish(self, metered: bool) -> GridCircuit:
        assembly, grid = self.assembly, self._grid
        for index, unit in self._units.items():
            self._add_unit(index, unit)
        self._add_loads()
        self._add_resources()
        self._add_meters(metered or grid.settings.frequency == "buses")
        assembly.starts |= {
            (f"all_{n}", 0): self._named[n] for n in connections.SCALES if n in self._named
        }
        anchored = {
            self._islands[unit.terminal] for unit in self._units.values() if unit.is_infinite_bus
        }
        islands = set(self._islands.values())
        for island in islands:
            assembly.aliases["centre", island] = "mean_speed", island
            # In the frame of the centre of inertia the voltages hardly turn, and are easy to guess.
            assembly.aliases["frame", island] = "mean_speed", None if island in anchored else island
        assembly.link()
        for part, text in dict.fromkeys(assembly.faults):
            if part not in self._records:
                raise ModelError(f"{part.name}: {text}.")
            advice = "Add the record that it works with, or remove it."
            self._topology.fault(
                self._records[part], f"{text}. {advice}", "devices that do not fit together"
            )
        branches = [b for n, b in enumerate(grid.case.branches) if n not in self._opened]
        moving, live = assembly.uniform.one(), [b for b in branches if b.start in self._islands]
        setup, opening, network = self._network.loops(live, grid.case.shunts, moving)
        return GridCircuit(
            assembly,
            self._inputs,
            self._switches,
            self._outputs(),
            moving,
            setup,
            opening,
            network,
            settling=_SETTLING if any(assembly.stages(Rank.NETWORK, Rank.NETWORK)) else 1,
            watched=[assembly.value(("slip", 0))],
            islands=self._islands,
            voltages=self._network.voltages,
            loaded=np.array(
                [assembly.value(("terminal_re", bus)) for bus in self._loaded], np.intp
            ),
            inertias=[assembly.start(("kinetic", island)) for island in sorted(islands - anchored)],
            records=self._records,
            findings=self.findings,
        )


def wire(
    grid: Description,
    flow: PowerFlow,
    choices: Choices,
    opened: frozenset[int],
    metered: bool = False,
) -> GridCircuit:
    """With `metered`, every bus has its frequency measured."""
    wiring = _Wiring(grid, flow, choices, opened)
    if any(finding.fatal for finding in wiring.findings):
        raise ModelError(f"{grid.case.file}: no island has a machine that sets its frequency.")
    return wiring.finish(metered)
