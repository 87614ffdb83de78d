"""Join the devices of some scenarios by their signals, and find their steady state."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from freqbound.arrays import Floats, Indices
from freqbound.grids.check.flow import NoAnswerError
from freqbound.grids.check.scenario import Key, Member, Scenario, kind_of
from freqbound.grids.devices.definition import RATING, SIGNAL, START, Port, Traced, port_of
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import Expr, walk

#: A starting value passes from device to device, one in each sweep. No unit has this many.
_MOST_SWEEPS = 30


class Wires:
    """A number for each signal of each scenario. Number 0 is for one that nobody owns."""

    def __init__(self, scenarios: Sequence[Scenario]) -> None:
        self.scenarios, self.numbers = scenarios, dict[tuple[int, str, Hashable], int]()
        self._made = [
            {m.key(port) for m in s.members for port in m.traced.outputs} for s in scenarios
        ]
        #: Each one's starting value, and whether it came from outside the devices.
        self.defaults, self.given = [0.0], [True]

    def number(self, copy: int, key: Key | None) -> int:
        if key is None:
            return 0
        scenario = self.scenarios[copy]
        name, owner = key = scenario.aliases.get(key, key)
        default = kind_of(name).default
        if isinstance(default, str) and key not in self._made[copy]:
            return self.number(copy, (default, owner))
        if (copy, name, owner) not in self.numbers:
            self.numbers[copy, name, owner] = len(self.defaults)
            self.defaults.append(
                scenario.given.get(key, default if isinstance(default, float) else np.nan)
            )
            self.given.append(key in scenario.given)
        return self.numbers[copy, name, owner]


class Family:
    """The devices that have one set of equations, each with the number of its scenario."""

    def __init__(self, traced: Traced, members: list[tuple[int, Member]], wires: Wires) -> None:
        self.traced, self.members, self.size = traced, members, len(members)
        self.initial = {state: first for state, (first, _) in traced.states.items()}
        roots = [*traced.outputs.values(), *traced.needs.values(), *traced.requirements]
        leaves = walk([*roots, *(value for pair in traced.states.values() for value in pair)])
        ports = [port_of(node, prefix) for node in leaves for prefix in (SIGNAL, START)]
        #: The numbers of the signals at each port.
        self.wires: dict[Port, Indices] = {
            port: np.array([wires.number(copy, member.key(port)) for copy, member in members])
            for port in dict.fromkeys([*filter(None, ports), *traced.outputs, *traced.needs])
        }
        self._numbers = {
            node: np.array([_number(node, m, wires.scenarios[copy]) for copy, m in members], float)
            for node in leaves
            if node.op == "var" and node.data.startswith("p.") and not port_of(node, START)
        }

    def function(self, roots: Iterable[Expr]) -> Any:
        """From the starting values of all signals to those of `roots`, as (root, member)."""
        roots = self.traced.at_start(roots, self.initial)
        leaves = [node for node in walk(roots) if node.op == "var"]
        ports, function = [port_of(node, START) for node in leaves], Function(leaves, roots)

        def evaluate(starts: Floats) -> Floats:
            inputs = (
                starts[self.wires[port]] if port else self._numbers[node]
                for node, port in zip(leaves, ports, strict=True)
            )
            found = np.empty((len(roots), self.size))
            for row, value in zip(found, function(*inputs), strict=True):
                row[:] = value
            return found

        return evaluate


def _number(node: Expr, member: Member, scenario: Scenario) -> float:
    if port := port_of(node, RATING):
        return member.places.get(port.link, member.places[()])[port.name]
    if node.data == "p.nominal_hz":
        return member.places[()].get("nominal_hz", scenario.nominal_hz)
    return member.numbers[node.data.removeprefix("p.")]


def families_of(wires: Wires) -> list[Family]:
    groups = defaultdict[Traced, list[tuple[int, Member]]](list)
    for copy, scenario in enumerate(wires.scenarios):
        for member in scenario.members:
            groups[member.traced].append((copy, member))
    return [Family(traced, members, wires) for traced, members in groups.items()]


def steady_state(families: list[Family], wires: Wires) -> Floats:
    """Each signal's starting value: as given, as its reader needs it, or as its devices make it."""
    starts, given = np.array(wires.defaults), np.array(wires.given)
    functions = [
        f.function([*f.traced.outputs.values(), *f.traced.needs.values()]) for f in families
    ]
    ports = [(f, [*f.traced.outputs, *f.traced.needs]) for f in families]
    targets = np.concatenate([f.wires[port] for f, own in ports for port in own])
    needed = np.concatenate(
        [np.repeat(np.arange(len(own)) >= len(f.traced.outputs), f.size) for f, own in ports]
    )
    made = np.bincount(targets[~needed], minlength=len(starts)) > 0
    for _ in range(_MOST_SWEEPS):
        values = np.concatenate([function(starts).ravel() for function in functions])
        found = np.where(made, np.bincount(targets[~needed], values[~needed], len(starts)), starts)
        found[targets[needed]] = values[needed]
        found[given] = starts[given]
        if np.array_equal(found, starts, equal_nan=True):
            break
        starts = found
    for family in families:
        rules = family.traced.requirements
        for holds, rule in zip(family.function(rules)(starts), rules.values(), strict=True):
            if not holds.all():
                raise NoAnswerError(f"a device {family.traced.name} cannot start: {rule}")
    return starts
