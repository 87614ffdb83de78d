"""Replace a model's controls and long tables by comparisons and variables."""

import math
from functools import partial

from freqbound.errors import ModelError
from freqbound.integrator.events.relays import relays_of
from freqbound.integrator.memory import Clock, Delay, Hold, Relay, Table
from freqbound.integrator.system import System
from freqbound.models.tracing import TIME, Equations
from freqbound.symbolic.graph import TRUE, ZERO, Expr, apply, substitute, var, walk, where

#: How long a chain of limiters may be, each with a bound that moves with the one before.
_LONGEST_CHAIN = 8
#: Where the first and the last row of a table end: beyond any value, with a finite square.
_FAR = math.ldexp(1, 100)


class Controls:
    def __init__(self, system: System, equations: Equations) -> None:
        self._system, self._equations = system, equations
        self._relays: dict[tuple[Expr, ...], Relay] = {}
        self._delays: dict[Expr, Delay] = {}
        self._clocks: dict[tuple[Expr, int], Clock] = {}
        #: For each held value, how many clocks it has passed through.
        self._depths: dict[Expr, int] = {}
        #: The tests of whether a limiter's state is on a bound.
        self.bounds: list[Expr] = []
        #: Stand for the states' rates in the slopes of moving bounds, until those are known.
        self._rates = [var(f"rate of {state.data}") for state in system.states]

    def expand(self, roots: list[Expr]) -> list[Expr]:
        """`roots` begin with the right-hand side. Returns what the others become."""
        system, order = self._system, list(relays_of(self._equations))
        new = substitute([*roots, *(part for key in order for part in key)], {}, self._build)
        operands = iter(new[len(roots) :])
        system.relays = [self._relays[tuple(next(operands) for _ in key)] for key in order]
        system.delays = list(self._delays.values())
        system.clocks = sorted(self._clocks.values(), key=lambda clock: clock.depth)
        system.rhs, rest = new[: len(system.rhs)], new[len(system.rhs) : len(roots)]
        for _ in range(_LONGEST_CHAIN):
            if set(self._rates).isdisjoint(walk([*system.flows, *system.tests])):
                return rest
            known = dict(zip(self._rates, system.rhs, strict=True))
            system.rewrite(partial(substitute, values=known))
            rest = substitute(rest, known)
        place = next(
            text
            for node, text in self._equations.places.items()
            if node.op == "nonwindup"
            and not {*self._equations.states}.isdisjoint(walk(node.args[2:4]))
        )
        raise ModelError(
            f"{place}: a bound of nonwindup moves with the state that it holds. "
            "Make the bound from time, parameters or other states."
        )

    def _build(self, op: str, *args: Expr) -> Expr:
        if op in ("fired", "fired_at"):
            if args not in self._relays:
                test, after, _, _, *reset = args
                relay = self._relays[args] = Relay.named(f"relay {len(self._relays)}", test, *reset)
                relay.due = TRUE if after is ZERO else TIME - relay.since > after
            return self._relays[args].on if op == "fired" else self._relays[args].time
        if op == "held":
            [relay] = (relay for relay in self._relays.values() if relay.on is args[1])
            return self._hold(relay.holds, args[0], 0)
        if op == "sampled":
            value, period, _ = args
            depth = max(self._depths.get(node, 0) for node in walk([value]))
            ticks = var(f"clock {len(self._clocks)} ticks")
            new = Clock(ticks, ticks * period <= TIME, depth)
            return self._hold(self._clocks.setdefault((period, depth), new).holds, value, depth + 1)
        if op == "delayed":
            value, seconds, _ = args
            if seconds is ZERO:
                return value
            delay = self._delays.setdefault(seconds, Delay(f"delay {len(self._delays)}", seconds))
            delay.due = TIME - seconds > delay.corner
            return delay.read(value)
        if op == "nonwindup":
            state, rate, low, high, _ = args
            falling, rising = self._system.slopes([low, high], self._rates)
            self.bounds += [state <= low, state >= high]
            rate_above_low = where((state <= low) & (rate < falling), falling, rate)
            return where((state >= high) & (rate > rising), rising, rate_above_low)
        return apply(op, *args)

    def _hold(self, holds: list[Hold], source: Expr, depth: int) -> Expr:
        holds.append(Hold(var(f"hold {len(self._depths)}"), source))
        self._depths[holds[-1].value] = depth
        return holds[-1].value


def load_tables(system: System, moving: set[Expr], others: list[Expr]) -> list[Expr]:
    """Give each long table whose value is `moving` a loaded row. Returns what `others` become."""
    tables: dict[Expr, Table] = {}
    loaded: dict[Expr, Expr] = {}
    for node in walk([*system.flows, *system.tests]):
        if node.op == "piece" and node in moving:
            name, points, value = f"table {len(tables)}", node.data, node.args[0]
            low, high = var(f"{name} low"), var(f"{name} high")
            ends = {(-_FAR, *points): low, (*points, _FAR): high}
            tables[node] = Table(points, value, var(name), value < low, value >= high, ends)
        elif node.op == "entry" and (table := tables.get(node.args[0])):
            column = var(f"{table.row.data} column {len(table.entries)}")
            loaded[node] = table.entries.setdefault(node.data, column)
    if not tables:
        return others
    system.tables = list(tables.values())
    system.rewrite(partial(substitute, values=loaded))
    return substitute(others, loaded)
