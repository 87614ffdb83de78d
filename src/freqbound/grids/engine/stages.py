"""A device as the bodies of a few loops: some before the first step, and some in every step.

A step visits a device once for each rank at which it has something new to give. What never changes
is worked out beforehand: by NumPy if it is the same for every point, and else by a loop. So only
the sampled numbers of a record cost a slot in every lane, and a derivative.

A body's columns are `own` for the device's states, `fixed` and `uniform` for its constants, and the
name of a variable (see `devices.definition`) for anything that it shares with others.
"""

import functools
from collections import defaultdict
from dataclasses import dataclass, field

from freqbound.compiler.tables.bodies import Bank, Body, Cell
from freqbound.errors import ModelError
from freqbound.grids.devices.definition import SIGNAL, START, Port, Traced, port_of
from freqbound.grids.devices.signals import Rank, Signal, declare, signal
from freqbound.grids.engine.discrete import Lowered, delay_ports, lowered
from freqbound.grids.engine.stepper import FIRST, MOVING, STEP, advance, own_decay
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import ZERO, Expr, every, substitute, var, walk, where

declare(
    refused=Signal(Rank.CONSTANT, "Devices that cannot start", "point", 0.0, summed=True),
    into_delay=Signal(Rank.FINAL, "What enters a delay line", "delay"),
    delayed=Signal(Rank.STATE, "What leaves it", "delay"),
    delay_s=Signal(Rank.CONSTANT, "Its length", "delay"),
)
#: Starts the name of a column that a body gives, and not reads.
GIVES = "gives "
#: A value of this many operations costs less to store for a later stage than to work out again.
_WORTH_KEEPING = 6
_COSTLY = ("sqrt", "div", "exp", "log", "sin", "cos", "arctan", "tanh", "pow")
# What a value varies with, as bits.
_PACE, _POINT, _TIME = 1, 2, 4


@dataclass(eq=False)
class Stages:
    traced: Traced
    lowered: Lowered
    setup: list[Body] = field(default_factory=list)
    step: dict[Rank, Body] = field(default_factory=dict)
    #: The offset of each value in the device's own slots of three banks.
    own: dict[Expr, int] = field(default_factory=dict)
    fixed: dict[Expr, int] = field(default_factory=dict)
    uniform: dict[Expr, int] = field(default_factory=dict)
    #: The next value of each state and register, after one undivided step.
    step_map: dict[Expr, Expr] = field(default_factory=dict)
    #: The starting values that it gives of its outputs, unless a reader needs another.
    offers: set[Port] = field(default_factory=set)


class _Splitter:
    def __init__(self, traced: Traced, varying: frozenset[str], substeps: int) -> None:
        self._traced, self._low = traced, lowered(traced)
        self._varying = {var(f"p.{name}") for name in varying}
        self._varies: dict[Expr, int] = {}
        self.stages = Stages(traced, self._low)
        self._initial = {x: initial for x, (initial, _) in traced.states.items()}
        self._following = self._updates()
        self.stages.step_map = dict(self._following)
        if substeps > 1:
            self._subdivide(substeps)
        self.stages.own = {x: offset for offset, x in enumerate(self._initial)}
        self._write_step()
        self._write_setup()

    def _updates(self) -> dict[Expr, Expr]:
        """The next value of each state and register."""
        following, low = {}, self._low
        leaves = [n for n in walk(rate for rate, _ in low.rates.values()) if n.op == "var"]
        numbers = {n for n in leaves if n.data.startswith("p.") and not port_of(n, START)}
        for state, (rate, limits) in low.rates.items():
            decay = self._traced.decays.get(state, own_decay(rate, state, numbers))
            memory = var(f"{state.data} before")
            following[state], following[memory] = advance(state, memory, rate, decay, limits)
            self._initial[memory] = ZERO
        for register, (initial, value) in low.registers.items():
            self._initial[register], following[register] = initial, value
        return following

    def _subdivide(self, count: int) -> None:
        """Take `count` short steps in one, along straight lines through the inputs."""
        one, trends = dict(self._following), {}
        for node in walk(one.values()):
            if port_of(node, SIGNAL):
                before = var(f"x.{node.data} before")
                self._initial[before], trends[node] = ZERO, (node - before) * (MOVING - FIRST)
                self._following[before] = node
        values = {STEP: STEP / count}
        for taken in range(count):
            values |= {node: node + trend * (taken / count) for node, trend in trends.items()}
            values |= dict(zip(one, substitute(one.values(), values), strict=True)) | {FIRST: ZERO}
        self._following |= {state: values[state] for state in one}

    def _kinds(self, roots: list[Expr]) -> dict[Expr, int]:
        for node in walk(roots, self._varies.__contains__):
            kind = 0
            if node is MOVING or node is FIRST:
                kind = _PACE
            elif node in self._varying or port_of(node, START):
                kind = _POINT
            elif node.op == "var" and node is not STEP and not node.data.startswith("p."):
                kind = _TIME
            for arg in node.args:
                kind |= self._varies[arg]
            self._varies[node] = kind
        return self._varies

    def _fill(self, body: Body, results: dict[Cell, Expr], summed: set[Cell], once: bool) -> None:
        """Put `results` into `body`, reading whatever is known before it runs."""
        kinds, stages, cells = self._kinds(list(results.values())), self.stages, {}

        def is_read(node: Expr) -> bool:
            ready = kinds[node] <= _PACE or (kinds[node] == _POINT and not once)
            return node.op == "var" or (ready and bool(node.args))

        inner = walk(results.values(), is_read)
        edge = [*results.values(), *(arg for node in inner for arg in node.args)]
        for node in dict.fromkeys(filter(is_read, edge)):
            value = where(node, 1.0, 0.0) if node.is_condition else node
            if kinds[node] <= _PACE:
                cell = Cell(
                    Bank.UNIFORM, "uniform", stages.uniform.setdefault(value, len(stages.uniform))
                )
            elif node.args:
                cell = Cell(Bank.FIXED, "fixed", stages.fixed.setdefault(value, len(stages.fixed)))
            elif node in stages.own:
                cell = Cell(Bank.NOW, "own", stages.own[node])
            else:
                bank = Bank.FIXED if kinds[node] == _POINT else Bank.NOW
                cell = Cell(Bank.CLOCK if node is TIME else bank, node.data)
            body.reads[cell.variable] = cell
            cells[node] = cell.variable > 0.5 if node.is_condition else cell.variable
        for cell, value in zip(results, substitute(results.values(), cells), strict=True):
            (body.adds if cell in summed else body.writes)[cell] = value

    def _by_rank(self) -> dict[Rank, dict[Cell, Expr]]:
        """Each result in the earliest stage that can work it out."""
        own, found = self.stages.own, defaultdict[Rank, dict[Cell, Expr]](dict)
        wanted = [
            (signal(port.name).rank, Cell(Bank.NOW, GIVES + port.variable(SIGNAL).data), value)
            for port, value in self._low.outputs.items()
            if signal(port.name).rank > Rank.CONSTANT
        ]
        for latest, cell, value in sorted(wanted, key=lambda entry: entry[0]):
            ports = [port for node in walk([value]) if (port := port_of(node, SIGNAL))]
            last = max(ports, key=lambda port: signal(port.name).rank, default=None)
            after = signal(last.name).rank if last else Rank.CONSTANT
            iterated = latest == Rank.NETWORK
            if last and (after > latest or (after == latest and not iterated)):
                raise ModelError(
                    f"{self._traced.name}: {cell.column.removeprefix(GIVES + SIGNAL)} follows "
                    f"{last.name} at once, which a step works out later. Put a State between them."
                )
            earlier = [rank for rank in found if after < rank <= latest and rank != Rank.NETWORK]
            found[latest if iterated else min(earlier, default=latest)][cell] = value
        # All states move in the last stage, so that none is overwritten before it has been read.
        read = (port_of(node, SIGNAL) for node in walk(self._following.values()))
        after = max((signal(port.name).rank for port in read if port), default=Rank.CONSTANT)
        final = max(found, default=Rank.FINAL)
        for state, value in self._following.items():
            stage = final if after < final != Rank.NETWORK else Rank.FINAL
            found[stage][Cell(Bank.NEXT, "own", own[state])] = value
        return dict(sorted(found.items()))

    def _write_step(self) -> None:
        stages, by_rank = self.stages, self._by_rank()
        kinds = self._kinds([value for results in by_rank.values() for value in results.values()])
        known: dict[Expr, Rank] = {}
        kept: dict[Expr, Expr] = {}
        needed: dict[Rank, list[Expr]] = {}
        for rank, results in by_rank.items():
            # The network's stage sees other voltages than those that come after it.
            usable = {n for n, at in known.items() if at != Rank.NETWORK and _is_costly(n, kinds)}
            nodes = walk(results.values(), usable.__contains__)
            edge = [*results.values(), *(arg for node in nodes for arg in node.args)]
            needed[rank] = [node for node in dict.fromkeys(edge) if node in usable]
            for node in needed[rank]:
                if node not in kept:
                    kept[node] = var(f"x.kept {len(kept)}")
                    stages.own[kept[node]] = len(stages.own)
                    by_rank[known[node]][Cell(Bank.NOW, "own", stages.own[kept[node]])] = node
            known |= {n: rank for n in nodes if known.get(n, Rank.NETWORK) == Rank.NETWORK}
        for rank, results in by_rank.items():
            values = substitute(results.values(), {node: kept[node] for node in needed[rank]})
            ports = {cell: port_of(var(cell.column), GIVES + SIGNAL) for cell in results}
            summed = {cell for cell, port in ports.items() if port and signal(port.name).summed}
            stages.step[rank] = Body()
            self._fill(stages.step[rank], dict(zip(results, values, strict=True)), summed, False)

    def _write_setup(self) -> None:
        traced, stages = self._traced, self.stages
        given = dict(traced.needs)
        starts = traced.at_start(traced.outputs.values(), self._initial)
        for port, value in zip(traced.outputs, starts, strict=True):
            kind = signal(port.name)
            if kind.rank == Rank.CONSTANT:
                given[port] = value
            elif not (kind.summed or port in given or port.variable(START) in walk([value])):
                given[port] = value
                stages.offers.add(port)
        entering = [node.args[0] for node in self._low.delays]
        for index, value in enumerate(traced.at_start(entering, self._initial)):
            into = delay_ports(index)[0]
            given |= {into: value, Port("delay_s", into.link): self._low.delays[index].args[1]}
        # Two devices may each need a starting value from the other, so results that wait for
        # different things get different loops.
        groups = defaultdict[frozenset[Port], dict[Cell, Expr]](dict)
        summed = set()
        for port, value in given.items():
            read = {p for node in walk([value]) if (p := port_of(node, START))}
            late = frozenset(
                p for p in read if signal(p.name).rank not in (Rank.CONSTANT, Rank.NETWORK)
            )
            cell = Cell(Bank.FIXED, GIVES + port.variable(START).data)
            groups[late][cell] = value
            summed |= {cell} if signal(port.name).summed else set()
        last = {Cell(Bank.FIXED, "fixed", offset): value for value, offset in stages.fixed.items()}
        last |= {Cell(Bank.NOW, "own", stages.own[x]): v for x, v in self._initial.items()}
        kinds = self._kinds(list(traced.requirements))
        if tests := [test for test in traced.requirements if kinds[test]]:
            cell = Cell(Bank.FIXED, GIVES + Port("refused").variable(START).data)
            last[cell] = where(every(tests), 0.0, 1.0)
            summed.add(cell)
        for results in filter(None, [*groups.values(), last]):
            stages.setup.append(Body())
            self._fill(stages.setup[-1], results, summed, True)


def _is_costly(node: Expr, kinds: dict[Expr, int]) -> bool:
    if node.is_condition or not kinds[node] & _TIME:
        return False
    moving = [part for part in walk([node], lambda part: not kinds[part] & _TIME) if part.args]
    return len(moving) >= _WORTH_KEEPING or any(part.op in _COSTLY for part in moving)


@functools.lru_cache(maxsize=1024)
def stages_of(traced: Traced, varying: frozenset[str], substeps: int) -> Stages:
    """`varying` names the record's numbers that differ from point to point."""
    return _Splitter(traced, varying, substeps).stages
