"""What is still live once some branches are open, and where each record's links lead."""

import functools
from typing import Any

from freqbound.errors import ModelError
from freqbound.grids import connections
from freqbound.grids.case import Finding
from freqbound.grids.description import Description
from freqbound.grids.devices.definition import Port, Traced
from freqbound.grids.equipment import Fitted, Unit

Place = dict[str, Any]


@functools.lru_cache(maxsize=1024)
def links_of(traced: Traced) -> set[tuple[str, ...]]:
    return {(), *(port.link for port in (*traced.ports(), *traced.outputs))}


def traced_of(fitted: Fitted, source: bool) -> Traced:
    return fitted.device.traced(fitted.switches, connections.connect if source else None)


class Topology:
    def __init__(self, grid: Description, opened: frozenset[int]) -> None:
        self._grid, self._opened, self.findings = grid, opened, list[Finding]()
        #: The live buses, each with its island, and the units at them.
        self.islands = self._live_islands()
        self.units = {n: u for n, u in enumerate(grid.units) if u.terminal in self.islands}
        self._by_name = {(str(u.generator.bus), u.generator.id): n for n, u in self.units.items()}

    def _live_islands(self) -> dict[int, int]:
        """An island needs something that sets its frequency, and a load if any other has one."""
        grid, islands = self._grid, self._grid.islands(self._opened)
        fed = {islands[unit.terminal] for unit in grid.units if self.has_speed(unit)}
        used = {islands[load.bus] for load in grid.case.loads}
        used |= {islands[bus] for link in grid.case.links for bus, _ in link.injections}
        used |= {islands[unit.terminal] for unit in grid.units if unit.is_infinite_bus}
        live = fed & used or fed
        for island in sorted(set(islands.values()) - live):
            lost = sum(u.generator.mw for u in grid.units if islands[u.terminal] == island)
            load = sum(
                (x.power + x.current + x.impedance).real
                for x in grid.case.loads
                if islands[x.bus] == island
            )
            text = (
                f"The island of bus {island} has no {'load' if island in fed else 'machine'}, "
                f"so it goes dark with its {lost:.0f} MW of generation and {load:.0f} MW of load."
            )
            self.findings.append(Finding(grid.case.file, 0, text, not live, "islands that go dark"))
        return {bus: island for bus, island in islands.items() if island in live}

    def has_speed(self, unit: Unit) -> bool:
        try:
            return unit.source is not None and Port("speed") in traced_of(unit.source, True).outputs
        except ModelError:  # It is reported when the device is added.
            return True

    def at_bus(self, bus: int) -> Place:
        place = {"system_mva": self._grid.case.mva, "mva": self._grid.case.mva}
        return place | ({"bus": bus, "island": self.islands[bus]} if bus in self.islands else {})

    def at_unit(self, index: int) -> Place:
        unit, generator = self._grid.units[index], self._grid.units[index].generator
        ratings = generator.mva, generator.impedance.real, generator.impedance.imag
        named = zip(("mva", "resistance", "reactance"), ratings, strict=True)
        return self.at_bus(unit.terminal) | dict(named) | {"unit": index}

    def linked(self, fitted: Fitted, link: tuple[str, ...], own: Place) -> Place:
        """Raises LookupError with what the record names and the case lacks."""
        kind, names = link[0], [fitted.names[name] for name in link[1:]]
        # A minus before a branch's first bus measures there, and turns the flow round.
        sign, (bus, *rest) = 1 - 2 * names[0].startswith("-"), [n.removeprefix("-") for n in names]
        if bus == "0":
            return own if kind == "bus" else {"mva": own["mva"]}
        if kind == "bus" and int(bus) not in self.islands:
            text = f"bus {bus} is not in service, so it reads its own bus, as in PSS/E."
            self.fault(fitted, text, "records whose remote bus is not in service", fatal=False)
            return own
        if kind == "bus":
            return self.at_bus(int(bus))
        if int(bus) not in self._grid.places:
            raise LookupError(f"bus {bus}")
        if kind == "unit":
            if (bus, rest[0]) in self._by_name:
                return self.at_unit(self._by_name[bus, rest[0]])
            if int(bus) in self.islands:
                raise LookupError(f"unit {rest[0]} at bus {bus}")
            return {"mva": own["mva"]}
        for place, branch in enumerate(self._grid.case.branches):
            ends = {*(branch.windings or (branch.start, branch.end))}
            is_it = {int(bus), int(rest[0])} <= ends and int(bus) in (branch.start, branch.end)
            if is_it and branch.circuit == rest[1]:
                return self.at_bus(int(bus)) | {"branch": (place, branch.start == int(bus), sign)}
        raise LookupError(f"circuit {rest[1]} from bus {bus} to bus {rest[0]}")

    def fault(self, fitted: Fitted, text: str, topic: str, fatal: bool = True) -> None:
        file, what = str(self._grid.settings.dyr), f"{fitted.model} of {fitted.label}"
        self.findings.append(Finding(file, fitted.record.line, f"{what}: {text}", fatal, topic))
