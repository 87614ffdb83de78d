"""Devices wired together in memory: a slot for each signal, and a table for each kind of device."""

import functools
import graphlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.compiler.tables.bodies import Bank, Body, Loop, Slots, clear, copy
from freqbound.errors import ModelError
from freqbound.grids.devices.definition import RATING, SIGNAL, START, Port, Traced, port_of
from freqbound.grids.devices.signals import Rank, signal
from freqbound.grids.engine.stages import GIVES, Stages, stages_of
from freqbound.models.tracing import TIME
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import Expr, var, walk

#: A signal's name, and which unit, bus or other owner of its scope has it.
Key = tuple[str, Hashable]


@dataclass(frozen=True, eq=False)
class Part:
    """One device in a system.

    `places` has, for the device itself `()` and for each of its links, the owner in each scope
    and the RATINGS. `varying` gives the FIXED slot of each number that differs between points.
    """

    name: str
    traced: Traced
    numbers: Mapping[str, float]
    places: Mapping[tuple[str, ...], Mapping[str, Any]]
    varying: Mapping[str, int] = field(default_factory=dict)
    substeps: int = 1


class Table:
    """The parts that share one set of loops."""

    def __init__(self, stages: Stages, parts: list[Part], assembly: "Assembly") -> None:
        self.stages, self.parts, self._assembly = stages, parts, assembly
        sizes = {"own": stages.own, "fixed": stages.fixed, "uniform": stages.uniform}
        banks = assembly.frame, assembly.fixed, assembly.uniform
        #: The slots of each column.
        self.columns: dict[str, Any] = {
            name: bank.take(len(parts), len(used))
            for (name, used), bank in zip(sizes.items(), banks, strict=True)
        }
        self.columns[TIME.data] = 0
        self.columns |= {f"p.{n}": [part.varying[n] for part in parts] for n in parts[0].varying}

    def evaluate(
        self, roots: list[Expr], given: Mapping[Expr, Any], fixed: Floats | None = None
    ) -> list[Floats]:
        """For each part, from its numbers, `given`, and one lane of the bank FIXED."""

        def value(node: Expr) -> Any:
            if node in given:
                return given[node]
            if fixed is not None and node.data in self.columns:
                return fixed[self.columns[node.data]]
            if fixed is not None and (port := port_of(node, START)):
                keys = (self._assembly.key(part, port) for part in self.parts)
                keys = (key and self._assembly.meant(key) for key in keys)
                known = self._assembly.starts
                return np.array(
                    [fixed[known[key]] if key and key in known else 0.0 for key in keys]
                )
            if port := port_of(node, RATING):
                places = (part.places.get(port.link, part.places[()]) for part in self.parts)
                return np.array([place[port.name] for place in places], float)
            name = node.data.removeprefix("p.")
            if name == "nominal_hz":
                return np.array(
                    [p.places[()].get(name, self._assembly.nominal_hz) for p in self.parts]
                )
            return np.array([part.numbers[name] for part in self.parts], float)

        inputs = [node for node in walk(roots) if node.op == "var"]
        results = Function(inputs, roots)(*map(value, inputs))
        return [
            result + np.zeros(len(self.parts), result.dtype) for result in map(np.asarray, results)
        ]


class Assembly:
    """Add parts, bind what comes from outside, `link`, and then ask for loops."""

    def __init__(self, nominal_hz: float) -> None:
        self.nominal_hz = nominal_hz
        self.uniform, self.fixed, self.frame = Slots(), Slots(), Slots()
        #: The slot of each signal in a frame, and of each starting value or constant in FIXED.
        self.values: dict[Key, int] = {}
        self.starts: dict[Key, int] = {}
        #: Signals that are another under a second name.
        self.aliases: dict[Key, Key] = {}
        self.zero, self._unused, self._unused_start = (
            self.frame.one(),
            self.frame.one(),
            self.fixed.one(),
        )
        self.tables: list[Table] = []
        #: What cannot be wired: a part, and why.
        self.faults: list[tuple[Part, str]] = []
        self._groups = defaultdict[Stages, list[Part]](list)
        self._givers: dict[Key, Part] = {}
        self._needed: set[Key] = set()
        self._started: set[Key] = set()
        self._summed: list[int] = []
        self._held: dict[int, int] = {}

    def add(self, part: Part) -> None:
        stages = stages_of(part.traced, frozenset(part.varying), part.substeps)
        self._groups[stages].append(part)
        for port in stages.lowered.outputs:
            if key := self.key(part, port):
                other = self._givers.setdefault(key, part)
                if other is not part and not signal(port.name).summed:
                    self.faults.append((part, f"{other.name} gives its signal {port.name} too"))

    def key(self, part: Part, port: Port) -> Key | None:
        scope = signal(port.name).scope
        if scope in ("point", "delay"):
            return port.name, (part, port.link) if port.link else 0
        owner = part.places.get(port.link, {}).get(scope)
        return None if owner is None else (port.name, owner)

    def meant(self, key: Key) -> Key:
        """The signal that stands in for one that no device gives."""
        key, default = self.aliases.get(key, key), signal(key[0]).default
        stands_in = isinstance(default, str) and key not in self._givers
        return self.meant((str(default), key[1])) if stands_in else key

    def unmet(self, *names: str) -> list[Any]:
        """The owners whose signal of one of these names is read, and given by no device."""
        found: dict[Hashable, None] = {}
        for stages, parts in self._groups.items():
            columns = {c for body in (*stages.setup, *stages.step.values()) for c in body.columns}
            ports = {
                port_of(var(column), prefix) for column in columns for prefix in (SIGNAL, START)
            }
            for port in sorted(port for port in ports if port and port.name in names):
                keys = (self.key(part, port) for part in parts)
                found |= {key[1]: None for key in keys if key and key not in self._givers}
        return list(found)

    def start(self, key: Key) -> int:
        """The slot of a constant, or of a signal's starting value. KeyError if it has none."""
        key, default = self.meant(key), signal(self.meant(key)[0]).default
        if key not in self.starts:
            if key in self._started:
                self.starts[key] = self.fixed.one()
            elif isinstance(default, float):
                return self.fixed.constant(default)
        return self.starts[key]

    def value(self, key: Key) -> int:
        """The slot of a signal in a frame. KeyError if it has none."""
        key = self.meant(key)
        if key not in self.values:
            if key in self._givers or key[0] == "delayed":
                self.values[key] = self.frame.one()
                self._summed += [self.values[key]] * (signal(key[0]).summed or key[0] == "delayed")
            elif (start := self.start(key)) == self.fixed.constant(0.0):
                return self.zero
            else:
                self.values[key] = self._held.setdefault(start, self.frame.size)
                self.frame.size += self.values[key] == self.frame.size
        return self.values[key]

    def _slot(self, stages: Stages, part: Part, column: str) -> int:
        port, gives, starting = _parsed(column)
        if (key := self.key(part, port)) is None:
            if gives:
                return self._unused_start if starting else self._unused
            return self.fixed.constant(0.0) if starting else self.zero
        if starting and gives and port in stages.offers and key in self._needed:
            return self._unused_start
        try:
            return self.start(key) if starting else self.value(key)
        except KeyError:
            mine = self._givers.get(key) is part
            what = "no device of its unit takes" if mine else "no device of its unit gives"
            self.faults.append((part, f"{what} the signal {port.name}"))
            return 0

    def link(self) -> None:
        for stages, parts in self._groups.items():
            columns = {column for body in stages.setup for column in body.columns}
            for port in filter(None, (port_of(var(column), GIVES + START) for column in columns)):
                keys = {self.meant(key) for part in parts if (key := self.key(part, port))}
                self._started |= keys
                self._needed |= keys if port in stages.traced.needs else set()
        self._started.add(("refused", 0))
        self.refused = self.start(("refused", 0))
        for stages, parts in self._groups.items():
            table, traced = Table(stages, parts, self), stages.traced
            used = [c for body in (*stages.setup, *stages.step.values()) for c in body.columns]
            tests = walk([*traced.requirements, *traced.cautions])
            for column in [*used, *(node.data for node in tests if port_of(node, START))]:
                if column not in table.columns:
                    table.columns[column] = np.array([self._slot(stages, p, column) for p in parts])
            self.tables.append(table)

    def setup(self) -> list[Loop]:
        """The loops before the first step, each after those whose results it reads."""
        loops = [body.over(table.columns) for table in self.tables for body in table.stages.setup]
        writers = defaultdict[int, set[Loop]](set)
        for loop in loops:
            for slot in _fixed_slots(loop, [*loop.body.writes, *loop.body.adds]):
                writers[slot].add(loop)
        places = {loop: place for place, loop in enumerate(loops)}
        order = graphlib.TopologicalSorter[Loop]()
        for loop in loops:
            read = _fixed_slots(loop, list(loop.body.reads.values()))
            before = {writer for slot in read for writer in writers.get(slot, ())} - {loop}
            order.add(loop, *sorted(before, key=places.__getitem__))
        try:
            return list(order.static_order())
        except graphlib.CycleError:
            raise ModelError(
                "two devices each make a starting value from the other's. Give one of them "
                "outright, with `needs`."
            ) from None

    def opening(self) -> list[Loop]:
        """What a step starts with: sums are cleared, and constant signals put in place."""
        held = {"from": list(self._held), "to": list(self._held.values())}
        return [clear(Bank.NOW).over({"to": self._summed}), copy(Bank.FIXED, Bank.NOW).over(held)]

    def stages(self, first: Rank, last: Rank) -> Iterator[tuple[Body, Table]]:
        for rank in map(Rank, range(first, last + 1)):
            for table in self.tables:
                if rank in table.stages.step:
                    yield table.stages.step[rank], table

    def loops(self, first: Rank, last: Rank) -> list[Loop]:
        return [body.over(table.columns) for body, table in self.stages(first, last)]

    def failing(self, fixed: Floats) -> Iterator[tuple[Part, str, bool]]:
        """Each caution and each broken requirement, and whether it is the second, in one lane."""
        for table in self.tables:
            traced = table.stages.traced
            for tests, fatal in ((traced.requirements, True), (traced.cautions, False)):
                # What is asked of a sampled number makes some points infeasible, and no case unfit.
                varying = {var(f"p.{name}") for name in table.parts[0].varying}
                tests = {t: text for t, text in tests.items() if varying.isdisjoint(walk([t]))}
                results = table.evaluate(list(tests), {}, fixed)
                for holds, text in zip(results, tests.values(), strict=True):
                    yield from (
                        (table.parts[n], text, fatal) for n in np.flatnonzero(holds != fatal)
                    )

    def states(self) -> Indices:
        """The slots of the continuous states."""
        slots = [
            table.columns["own"] + table.stages.own[state]
            for table in self.tables
            for state in table.stages.traced.states
        ]
        return np.concatenate([np.zeros(0, np.intp), *slots])


@functools.cache
def _parsed(column: str) -> tuple[Port, bool, bool]:
    """A shared column's port, whether the body gives it, and whether it is a starting value."""
    node = var(column.removeprefix(GIVES))
    port = port_of(node, START) or port_of(node, SIGNAL)
    assert port is not None
    return port, column.startswith(GIVES), node.data.startswith(START)


def _fixed_slots(loop: Loop, cells: list[Any]) -> set[int]:
    shared = [cell for cell in cells if cell.bank == Bank.FIXED and cell.column != "fixed"]
    return {slot for cell in shared for slot in loop.slots(cell).tolist()}
