"""The network in a time step: one sparse complex matrix, factored once for each point.

Currents that follow the voltage are found by iteration, from a voltage that is carried on from the
last two steps. Its error is of second order in the step, like the stepper's own.
"""

from collections.abc import Iterable

import numpy as np

from freqbound.arrays import Indices
from freqbound.compiler.tables.bodies import Bank, Body, Loop, Pass, body_of, clear, copy
from freqbound.compiler.tables.sparse import COMPLEX, SparseMatrix
from freqbound.grids.case import Branch, Shunt
from freqbound.grids.devices.definition import SIGNAL
from freqbound.grids.devices.signals import Rank
from freqbound.grids.engine.assembly import Assembly
from freqbound.grids.engine.stages import GIVES

#: Solves in a step, where some current follows the voltage.
ITERATIONS = 2


@body_of
def _add_to_diagonal(row: Body) -> None:
    row.add(Bank.FIXED, "to", row.read(Bank.FIXED, "from", COMPLEX))


@body_of
def _predict(row: Body) -> None:
    """A bus remembers its guess for the next step, and then its last voltage."""
    now, before = row.read(Bank.NOW, "voltage", 2), row.read(Bank.NOW, "memory", 2, first=2)
    [moving] = row.read(Bank.UNIFORM, "moving")
    guess = [value + moving * (value - old) for value, old in zip(now, before, strict=True)]
    row.write(Bank.NEXT, "memory", [*guess, *now])


class Network:
    """Binds the signals of `buses` in an assembly. Once that is linked, it gives the loops."""

    def __init__(self, assembly: Assembly, buses: list[int], first_voltages: Indices) -> None:
        self._assembly, self._first = assembly, first_voltages
        self._places = {number: place for place, number in enumerate(buses)}
        #: Each bus's pair of slots. It collects the currents, and is then solved for the voltage.
        self.voltages = assembly.frame.take(len(buses), 2)
        self._grounds = assembly.fixed.take(len(buses), 2)
        for offset, part in enumerate(("re", "im")):
            for place, number in enumerate(buses):
                for name in ("terminal", "source", "iterated"):
                    assembly.values[f"{name}_{part}", number] = self.voltages[place] + offset
                assembly.starts[f"terminal_{part}", number] = first_voltages[place] + offset
                assembly.starts[f"ground_{part}", number] = self._grounds[place] + offset

    def _matrix(self, branches: list[Branch], shunts: Iterable[Shunt]) -> SparseMatrix:
        ends = [(self._places[branch.start], self._places[branch.end]) for branch in branches]
        start, end = np.array(ends, np.intp).reshape(-1, 2).T
        grounded = [shunt for shunt in shunts if shunt.bus in self._places]
        at = np.array([self._places[shunt.bus] for shunt in grounded], np.intp)
        parts = "from_from", "from_to", "to_from", "to_to"
        values = [getattr(branch, part) for part in parts for branch in branches]
        entries = np.array([*values, *(shunt.admittance for shunt in grounded)], complex)
        rows, columns = (
            np.hstack([start, start, end, end, at]),
            np.hstack([start, end, start, end, at]),
        )
        symmetric, fixed = all(b.from_to == b.to_from for b in branches), self._assembly.fixed
        matrix = SparseMatrix(fixed, COMPLEX, len(self._places), (start, end), symmetric=symmetric)
        stored, totals = matrix.stores(rows, columns), np.zeros(fixed.size)
        slots = matrix.slots(rows[stored], columns[stored])
        np.add.at(totals, slots, entries[stored].real)
        np.add.at(totals, slots + 1, entries[stored].imag)
        fixed.fill(matrix.span, totals[matrix.span])
        return matrix

    def loops(
        self, branches: list[Branch], shunts: Iterable[Shunt], moving: int
    ) -> tuple[list[Loop], list[Loop], list[Loop]]:
        """Those before the first step, at the start of each step, and at its rank NETWORK."""
        assembly, voltages, nodes = self._assembly, self.voltages, np.arange(len(self._places))
        matrix = self._matrix(branches, shunts)

        def buses_in(
            loops: Iterable[tuple[dict, Iterable[str]]], name: str, slots: Indices
        ) -> Indices:
            found = [table[c] for table, columns in loops for c in columns if name in c]
            return np.flatnonzero(np.isin(slots, np.concatenate([np.zeros(0, np.intp), *found])))

        grounded = buses_in(
            ((t.columns, t.columns) for t in assembly.tables), "ground_re", self._grounds
        )
        diagonal = {"from": self._grounds, "to": matrix.slots(nodes, nodes)}
        setup = [_add_to_diagonal().over(diagonal, Pass.VALUES), *matrix.factoring()]
        opening = [clear(Bank.NOW, 2).over({"to": voltages})]
        stages = list(assembly.stages(Rank.NETWORK, Rank.NETWORK))
        read = buses_in(((t.columns, body.columns) for body, t in stages), "terminal_re", voltages)
        guesses, step = np.full(len(nodes), assembly.zero), []
        guesses[read] = memory = assembly.frame.take(len(read), 4)
        setup.append(copy(Bank.FIXED, Bank.NOW, 2).over({"from": self._first[read], "to": memory}))
        for left in reversed(range(ITERATIONS if stages else 1)):
            found = assembly.frame.take(len(nodes), 2) if left else voltages
            if left:
                step.append(copy(Bank.NOW, Bank.NOW, 2).over({"from": voltages, "to": found}))
            for body, table in stages:
                columns = dict(table.columns)
                for name in body.columns:
                    if name.startswith((f"{SIGNAL}terminal_", f"{GIVES}{SIGNAL}iterated_")):
                        bus, part = np.divmod(columns[name] - voltages[0], 2)
                        columns[name] = (found if name.startswith(GIVES) else guesses)[bus] + part
                step.append(body.over(columns))
            step += matrix.solving(Bank.NOW, found, grounded, self._grounds[grounded])
            guesses = found
        step.append(
            _predict().over({"voltage": voltages[read], "memory": memory, "moving": moving})
        )
        return setup, opening, step
