"""Scenarios side by side as one system M·z' = F(z), in which every signal is an unknown.

So nothing depends on an order of evaluation. A device reads a row of `inputs`, which has the
unknowns and then what is held or looked up during a step: the time, the side of each jump, each
relay's time and each delay's past. It adds to a row of `results`, which has F and then what tells
when those must change.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from freqbound.arrays import Floats, Indices
from freqbound.grids.check.scenario import Key, Scenario, kind_of
from freqbound.grids.check.steady import Family, Wires, families_of, steady_state
from freqbound.grids.devices.definition import SIGNAL, port_of
from freqbound.grids.devices.signals import Rank
from freqbound.models.controls import NEVER
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import NUMPY, Expr, lift, rebuilt, substitute, var, walk, where

#: The step of a difference for the Jacobian, which only guides Newton's method.
_NUDGE = 1e-8
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "gt": ">", "ge": ">="}
#: A bus's two equations, each beside the unknown that it depends on most through a reactance.
_BALANCES = {"injected_im": "terminal_re", "injected_re": "terminal_im"}


def _constant_nodes(roots: list[Expr], moving: Callable[[Expr], bool]) -> dict[Expr, None]:
    found: dict[Expr, None] = {}
    for node in walk(roots):
        if node.op != "label" and not moving(node) and all(arg in found for arg in node.args):
            found[node] = None
    return found


def _changes(node: Expr) -> bool:
    return node.op == "var" and not node.data.startswith("p.")


def _compiled(inputs: list[Expr], constants: dict[Expr, Any], roots: list[Expr]) -> Any:
    """A function that fills its second argument. Straight code is faster than `Function`."""
    names = {node: f"v{n}" for n, node in enumerate([*inputs, *constants])}
    scope = {f"_{op}": f for op, f in NUMPY.items()} | {names[n]: v for n, v in constants.items()}
    lines = [f"[{', '.join(names[node] for node in inputs)}] = inputs"]
    for node in walk(roots, set(names).__contains__):
        names[node], args = f"v{len(names)}", [names[arg] for arg in node.args]
        sign = _OPERATORS.get(node.op)
        if node.data is not None:  # A table of numbers is the operation's first argument.
            scope[f"{names[node]}_table"] = np.array(node.data)
            args.insert(0, f"{names[node]}_table")
        text = sign.join(args) if sign else f"_{node.op}({', '.join(args)})"
        lines.append(f"{names[node]} = {text}")
    lines += [f"results[{row}] = {names[root]}" for row, root in enumerate(roots)]
    exec("def evaluate(inputs, results):\n    " + "\n    ".join(lines), scope)
    return scope["evaluate"]


class _Equations:
    """A family's equations, with its jumps, relays, delays and limits turned into inputs."""

    def __init__(self, family: Family, system: "System", starts: Floats) -> None:
        self.family, self._system, self._starts, traced = family, system, starts, family.traced
        #: The column of each input, and the rows to which each expression is added.
        self.columns: dict[Expr, Indices] = {TIME: np.zeros(family.size, np.intp)}
        self.results: list[tuple[Expr, Indices]] = []
        self._made: dict[Expr, Expr] = {}
        self._relays: dict[tuple[Expr, ...], Expr] = {}
        self._jumps = set(traced.jumps)
        for test, *_ in traced.relays:
            parts = walk([test], lambda node: not node.is_condition)
            self._jumps |= {node for node in parts if node.op in ("gt", "ge")}
        for state, (first, _) in traced.states.items():
            self.columns[state] = system.take(self._at_start(first), unknown=True, mass=1)
        for state, (_, rate) in traced.states.items():
            free, *bounds = rate.args[1:4] if rate.op == "nonwindup" else [rate]
            self.results.append((self.lowered(free), self.columns[state]))
            if bounds:
                rows = [self._result(self.lowered(bound)) for bound in bounds]
                system.lists["limits"].append([self.columns[state], *rows])

    def _at_start(self, node: Expr) -> Floats:
        return self.family.function([node])(self._starts)[0]

    def _result(self, node: Expr, unknown: bool = False, first: Any = 0.0) -> Indices:
        rows = self._system.take(np.zeros(self.family.size) + first, unknown=unknown)
        self.results.append((where(node, 1.0, 0.0) if node.is_condition else node, rows))
        return rows

    def _input(self, first: Any) -> Expr:
        node = var(f"input {len(self.columns)}")
        self.columns[node] = self._system.take(np.zeros(self.family.size) + first)
        return node

    def lowered(self, root: Expr) -> Expr:
        made, lists = self._made, self._system.lists
        for node in walk([root], made.__contains__):
            args = [made[arg] for arg in node.args]
            if node.op in ("fired", "fired_at"):
                if node.args not in self._relays:
                    time = self._relays[node.args] = self._input(NEVER)
                    after = self._system.take(self._at_start(node.args[1]))
                    lists["relays"].append([self.columns[time], self._result(args[0]), after])
                time = self._relays[node.args]
                made[node] = time < NEVER if node.op == "fired" else time
            elif node.op == "delayed" and self._at_start(node.args[1]).any():
                first, waits = map(self._at_start, node.args[:2])
                past, entering = self._input(first), self._result(args[0], True, first)
                lists["delays"].append([self.columns[past], entering, self._system.take(waits)])
                made[node] = where(args[1] > 0, past, args[0])
            elif node.op == "delayed":
                made[node] = args[0]
            elif node in self._jumps and any(map(_changes, walk([node]))):
                side = self._input(self._at_start(node))
                lists["jumps"].append([self.columns[side], self._result(args[0] - args[1])])
                made[node] = side > 0.5
            else:
                made[node] = rebuilt(node, args)
        return made[root]

    def finish(self, places: Indices, signals: Indices) -> None:
        """`places` renumbers the columns, and `signals` has each signal's column."""
        family, roots = self.family, [root for root, _ in self.results]
        for node in walk(roots):
            if port := port_of(node, SIGNAL):
                self.columns[node] = signals[family.wires[port]]
        # A choice that all records make alike need not be made in every step.
        tests = [node for node in _constant_nodes(roots, _changes) if node.is_condition]
        found = zip(tests, family.function(tests)(self._starts), strict=True)
        roots = substitute(roots, {t: lift(bool(v[0])) for t, v in found if (v == v[0]).all()})
        nodes, constant = walk(roots), _constant_nodes(roots, _changes)
        edge = [*roots, *(arg for node in nodes if node not in constant for arg in node.args)]
        kept = [node for node in dict.fromkeys(edge) if node in constant]
        values = zip(kept, family.function(kept)(self._starts), strict=True)
        constants = {n: v > 0 if n.is_condition else v for n, v in values}
        inputs = list(filter(_changes, nodes))
        self.evaluate = _compiled(inputs, constants, roots)
        self.reads = places[
            np.array([self.columns[n] for n in inputs], np.intp).reshape(-1, family.size)
        ]
        self.adds = places[
            np.array([rows for _, rows in self.results], np.intp).reshape(-1, family.size)
        ]
        depends: dict[Expr, set[int]] = {node: {n} for n, node in enumerate(inputs)}
        for node in (node for node in nodes if node not in depends):
            depends[node] = set().union(*(depends[arg] for arg in node.args))
        pairs = [(row, column) for row, root in enumerate(roots) for column in depends[root]]
        self.pairs = np.array(pairs, np.intp).reshape(-1, 2).T


class System:
    """`watched` has, for each scenario, the signals that are wanted though no device reads them."""

    def __init__(self, scenarios: Sequence[Scenario], watched: Sequence[Sequence[Key]]) -> None:
        self._wires = wires = Wires(scenarios)
        families = families_of(wires)
        buses = [
            np.array(
                [[wires.number(n, (part, bus)) for bus in s.buses] for part in _BALANCES.values()],
                np.intp,
            )
            for n, s in enumerate(scenarios)
        ]
        read = {wires.number(copy, key) for copy, keys in enumerate(watched) for key in keys}
        self._starts = starts = steady_state(families, wires)
        self._taken: list[Floats] = []
        self.lists: dict[str, list[list[Indices]]] = {
            n: [] for n in ("limits", "jumps", "relays", "delays")
        }
        self._count = 0
        _, unused = self.take(np.zeros(2))  # The first is the time.
        equations = [_Equations(family, self, starts) for family in families]
        outputs = [
            (own, port, own.lowered(value))
            for own in equations
            for port, value in own.family.traced.outputs.items()
            if kind_of(port.name).rank > Rank.CONSTANT
        ]
        for own in equations:
            roots = [root for root, _ in own.results] + [v for e, _, v in outputs if e is own]
            for port in filter(None, (port_of(node, SIGNAL) for node in walk(roots))):
                read.update(own.family.wires[port].tolist())
        moves, voltages = np.zeros(len(starts), bool), np.concatenate(buses, axis=1)
        for own, port, _ in outputs:
            moves[own.family.wires[port]] = True
        moves &= np.isin(np.arange(len(starts)), list(read - {0}))
        moves[voltages] = True
        self._signals = signals = self.take(starts, unknown=moves)
        rows = np.where(moves, signals, unused)
        for (copy, name, owner), number in wires.numbers.items():
            if name in _BALANCES:
                rows[number] = signals[wires.numbers[copy, _BALANCES[name], owner]]
        for own, port, value in outputs:
            if (rows[own.family.wires[port]] != unused).any():
                own.results.append((value, rows[own.family.wires[port]]))

        first, unknown, mass = np.concatenate(self._taken, axis=1)
        order = np.argsort(unknown == 0, kind="stable")
        self._places = places = np.argsort(order)
        self.size, self.first, self.time = int(unknown.sum()), first[order], int(places[0])
        self.mass = mass[order][: self.size]
        for own in equations:
            own.finish(places, signals)
        self._equations = [own for own in equations if own.results]
        adds = np.concatenate([own.adds.ravel() for own in self._equations])
        shape = len(first), len(adds)
        self._totals = sparse.csr_array((np.ones(len(adds)), (adds, range(len(adds)))), shape)
        self.voltages = places[signals[voltages]]
        self._linear = self._network(scenarios, self.voltages)

    def take(self, first: Floats, unknown: Any = False, mass: float = 0) -> Indices:
        """New columns, which start at `first`. Each has the row of the same number."""
        self._taken.append(np.array(np.broadcast_arrays(first, unknown, mass), float))
        self._count += len(first)
        return np.arange(self._count - len(first), self._count)

    def _network(self, scenarios: Sequence[Scenario], voltages: Indices) -> sparse.csr_array:
        """Takes each signal from what its devices give, and the network's currents from theirs."""
        own = np.setdiff1d(np.flatnonzero(self.mass == 0), voltages)
        entries = [(own, own, np.ones(len(own)))]
        if matrices := [s.admittances for s in scenarios if s.admittances is not None]:
            y, (re, im) = sparse.block_diag(matrices, "coo"), voltages
            entries += [(re[y.row], re[y.col], y.data.imag), (re[y.row], im[y.col], y.data.real)]
            entries += [(im[y.row], re[y.col], y.data.real), (im[y.row], im[y.col], -y.data.imag)]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((-values, (rows, columns)), (len(self.first),) * 2)

    def listed(self, name: str, width: int) -> Indices:
        """(field, entry): the columns of the limits, the jumps, the relays or the delays."""
        return self._places[np.hstack([np.zeros((width, 0), np.intp), *self.lists[name]])]

    def column(self, copy: int, key: Key) -> int:
        return int(self._places[self._signals[self._wires.number(copy, key)]])

    def results(self, inputs: Floats) -> Floats:
        """(any number, column) → (the same, row)"""
        found, at = np.empty((self._totals.shape[1], len(inputs))), 0
        for own in self._equations:
            part = found[at : (at := at + own.adds.size)].reshape(*own.adds.shape, -1)
            own.evaluate(inputs[:, own.reads].swapaxes(0, 1), part.swapaxes(1, 2))
        return (self._totals @ found + self._linear @ inputs.T).T

    def pattern(self) -> sparse.csr_array:
        """Where the Jacobian of F may have entries, with any states held at their limits."""
        rows = np.concatenate([own.adds[own.pairs[0]].ravel() for own in self._equations])
        columns = np.concatenate([own.reads[own.pairs[1]].ravel() for own in self._equations])
        owners, (states, low, high) = np.arange(len(self.first)), self.listed("limits", 3)
        owners[low] = owners[high] = states
        found = sparse.csr_array((np.ones(len(rows)), (owners[rows], columns)), self._linear.shape)
        return (found + abs(self._linear))[: self.size, : self.size]

    def jacobian(self, inputs: Floats) -> sparse.csr_array:
        """Of all rows, by the unknowns."""
        entries = []
        for own in self._equations:
            values, (rows, columns) = inputs[own.reads], own.pairs
            nudges, count = _NUDGE * (1 + abs(values)), len(values)
            found = np.empty((len(own.adds), count + 1, own.family.size))
            own.evaluate(
                values[:, None] + np.eye(count, count + 1)[..., None] * nudges[:, None], found
            )
            slopes = (found[rows, columns] - found[rows, -1]) / nudges[columns]
            entries.append((own.adds[rows].ravel(), own.reads[columns].ravel(), slopes.ravel()))
        rows, columns, slopes = map(np.concatenate, zip(*entries, strict=True))
        found = sparse.csr_array((np.nan_to_num(slopes), (rows, columns)), self._linear.shape)
        return (found + self._linear)[:, : self.size]
