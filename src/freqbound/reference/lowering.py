"""A model as smooth equations: its comparisons, triggers and delays all become inputs.

Each comparison that moves with time is a *switch*, and the side that it is taken to be on is its
*mode*. Every function here takes the time and four lists:

- the states;
- the modes, then whether each trigger is on;
- when each trigger fired, then the held values, then the loaded entries of long tables;
- the delayed values, then their slopes.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from freqbound.models.tracing import TIME, Equations
from freqbound.reference.source import Source
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import (
    FALSE,
    ONE,
    ZERO,
    Expr,
    apply,
    dependants,
    flag,
    substitute,
    var,
    walk,
    where,
)

#: Added to v in v / |v| or max(v, 0) / v, which then has its mode's value where v is exactly zero.
_TRACE = 1e-200
#: Where the first and the last row of a long table end.
_FAR = 1e30


class UnsolvedError(Exception):
    """The reference has no answer for a point, which says nothing against any other answer."""


@dataclass(frozen=True)
class Table:
    """A long table. The switches `below` and `above` say that its value has left the loaded row."""

    points: tuple[float, ...]
    below: int
    above: int
    #: Each column, by the place of its loaded entry in the third list.
    columns: dict[int, tuple[float, ...]]


class Lowered:
    """`instant` holds the `delayed` nodes whose delay is zero."""

    def __init__(self, equations: Equations, instant: frozenset[Expr]) -> None:
        self._equations, self._instant = equations, instant
        self._switches: dict[tuple[str, Expr, Expr], Expr] = {}
        self._triggers: dict[tuple[Expr, Expr, Expr], tuple[Expr, Expr]] = {}
        #: Each held value's source, and the trigger's flag or the period.
        self._holds: dict[Expr, tuple[Expr, Expr]] = {}
        #: Each long table's value and two modes, and the variable for each column of each.
        self._tables: dict[Expr, tuple[Expr, Expr, Expr]] = {}
        self._entries: dict[tuple[Expr, tuple[float, ...]], Expr] = {}
        self._delays: dict[Expr, tuple[Expr, Expr]] = {}
        self._limits: dict[Expr, list[Expr]] = {}
        self._new: dict[Expr, Expr] = {}
        outputs = list(equations.outputs.values())
        roots = [*equations.rhs, *outputs, *equations.valid]
        self._moving = dependants(roots, [TIME, *equations.states])
        for node in walk(roots):
            self._new[node] = self._lower(node) if node in self._moving else node
        self._rhs = [self._new[node] for node in equations.rhs]
        self._slopes = {past: var(f"slope.{past.data}") for past in self._delays}
        self._seeds = {TIME: ONE, **dict(zip(equations.states, self._rhs, strict=True))}
        self._seeds |= self._slopes
        self._held = self._hold_at_bounds()
        self._rhs = self._closed(self._rhs)
        self._seeds |= zip(equations.states, self._rhs, strict=True)

        #: Whether each switch is `>`, not `>=`.
        self.strict = [op == "gt" for op, _, _ in self._switches]
        self._sides = self._closed(
            [a for _, a, _ in self._switches] + [b for *_, b in self._switches]
        )
        self.switches, self.outputs = len(self.strict), len(outputs)
        self.triggers, self.delays = len(self._triggers), len(self._delays)
        timed = dependants(
            self._sides, [*equations.states, *self._delays, *self._switches.values()]
        )
        #: Whether each switch is a matter of the time alone.
        self.clocked = [timed.isdisjoint(pair) for pair in self._pairs()]
        late = dependants(self._sides, self._delays)
        #: Whether each switch reads a delayed value.
        self.late = [not late.isdisjoint(pair) for pair in self._pairs()]
        self.nesting = _nesting(roots)
        outputs = [self._new[node] for node in outputs]
        values = self._closed([value for value, _ in self._delays.values()])
        tests = self._closed([test for test, _, _ in self._triggers])
        steep, phases = _arguments([*self._rhs, *self._sides, *values])
        gaps = [a - b for a, b in self._pairs()]
        inputs = [TIME, *equations.states, *self._delays]
        slopes = jvp(gaps, {node: var(f"change.{node.data}") for node in inputs})
        varying = dependants(slopes, inputs)
        #: Whether each switch is not linear, and so can be far larger elsewhere than near zero.
        self.curved = [slope in varying for slope in slopes]
        steep += [gap for gap, curved in zip(gaps, self.curved, strict=True) if curved]
        self.steep = len(steep)
        self._list_memory()

        #: The initial states, each trigger's `after`, each delay, and each sampling period.
        self.settings = self._source(
            [
                *equations.initial,
                *(after for _, after, _ in self._triggers),
                *(delay for _, delay in self._delays.values()),
                *(by for _, by in self._holds.values() if not by.is_condition),
            ]
        )
        self.rhs = self._source(self._rhs)
        #: The switches' left and right sides, the values to be delayed, then the triggers' tests
        #: and the model's `valid`.
        valid = [self._new[node] for node in equations.valid]
        self.status = self._source([*self._sides, *values, *tests, *valid])
        #: The switches' sides, the outputs, their rates, the values to be delayed, and last the
        #: arguments of steep functions and of periodic ones.
        self.signals = self._source(
            [*self._sides, *outputs, *jvp(outputs, self._seeds), *values, *steep, *phases]
        )

    def _list_memory(self) -> None:
        flags, modes = [on for on, _ in self._triggers.values()], [*self._switches.values()]
        takers = list(enumerate(by for _, by in self._holds.values()))
        #: The trigger of each value that one holds, and the places of the sampled values.
        self.latches = {at: flags.index(by) for at, by in takers if by.is_condition}
        self.samplers = [at for at, by in takers if not by.is_condition]
        entries = list(enumerate(self._entries, self.triggers + len(takers)))
        self.remembered = self.triggers + len(takers) + len(entries)
        self.tables = [
            Table(
                piece.data,
                modes.index(below),
                modes.index(above),
                {at: column for at, (owner, column) in entries if owner is piece},
            )
            for piece, (_, below, above) in self._tables.items()
        ]
        #: Each trigger's reset, the values that can be held, and each long table's value.
        self.resets = self._source(self._closed([reset for *_, reset in self._triggers]))
        self.sources = self._source(self._closed([value for value, _ in self._holds.values()]))
        self.looked_up = self._source(self._closed([part[0] for part in self._tables.values()]))

    @functools.cached_property
    def motion(self) -> Source:
        """The derivative of each switch's left side less its right, and then of each state."""
        return self._source([*jvp([a - b for a, b in self._pairs()], self._seeds), *self._rhs])

    def _pairs(self) -> list[tuple[Expr, Expr]]:
        return list(zip(self._sides[: self.switches], self._sides[self.switches :], strict=True))

    def _source(self, outputs: Sequence[Expr]) -> Source:
        fired, times = ([pair[k] for pair in self._triggers.values()] for k in (0, 1))
        groups = (
            self._equations.states,
            [*self._switches.values(), *fired],
            [*times, *self._holds, *self._entries.values()],
            [*self._delays, *self._slopes.values()],
        )
        return Source(list(self._equations.parameters.values()), TIME, groups, outputs)

    def _mode(self, op: str, left: Expr, right: Expr) -> Expr:
        return self._switches.setdefault((op, left, right), flag(f"mode.{len(self._switches)}"))

    def _lower(self, node: Expr) -> Expr:
        args = [self._new[arg] for arg in node.args]
        match node.op:
            case "gt" | "ge":
                return self._mode(node.op, *args)
            case "fired" | "fired_at":
                count = len(self._triggers)
                pair = flag(f"fired.{count}"), var(f"fired_at.{count}")
                reset = args[4] if len(args) > 4 else FALSE
                key = args[0] & ~reset, args[1], reset
                return self._triggers.setdefault(key, pair)[node.op == "fired_at"]
            case "held" | "sampled":
                kept = var(f"kept.{len(self._holds)}")
                self._holds[kept] = args[0], args[1]
                return kept
            case "piece":
                low, high = (
                    self._entry(node, c) for c in ((-_FAR, *node.data), (*node.data, _FAR))
                )
                modes = self._mode("gt", low, args[0]), self._mode("ge", args[0], high)
                self._tables[node] = args[0], *modes
                return node
            case "entry":
                return self._entry(node.args[0], node.data)
            case "delayed" if node in self._instant:
                return args[0]
            case "delayed":
                past = var(f"delayed.{len(self._delays)}")
                self._delays[past] = args[0], args[1]
                return past
            case "nonwindup":
                limited = var(f"limited.{len(self._limits)}")
                self._limits[limited] = args[:4]
                return limited
            case "sqrt" if args[0].op == "mul" and args[0].args[0] is args[0].args[1]:
                return self._size(args[0].args[0])
            case "abs":
                return self._size(args[0])
            case "div" if sizes := [arg for arg in args if _is_size(arg)]:
                mode, value, _ = sizes[-1].args
                safe = value + _TRACE
                changes = {value: safe, sizes[-1]: where(mode, safe, -safe)}
                return substitute([args[0] / args[1]], changes)[0]
            case "div" if node.args[1] in self._moving and args[1] in walk(args[:1]):
                return substitute([args[0] / args[1]], {args[1]: args[1] + _TRACE})[0]
        return substitute([node], dict(zip(node.args, args, strict=True)))[0]

    def _entry(self, piece: Expr, column: tuple[float, ...]) -> Expr:
        return self._entries.setdefault((piece, column), var(f"entry.{len(self._entries)}"))

    def _size(self, value: Expr) -> Expr:
        return where(self._mode("gt", value, ZERO), value, -value)

    def _hold_at_bounds(self) -> dict[Expr, Expr]:
        """What each `nonwindup` stands for: a held state moves as its bound does."""
        written = {}
        for limited, (state, rate, low, high) in self._limits.items():
            sinking, rising = jvp([low, high], self._seeds)
            bottom = self._mode("ge", low, state) & self._mode("gt", sinking, rate)
            top = self._mode("ge", state, high) & self._mode("gt", rate, rising)
            written[limited] = where(top, rising, where(bottom, sinking, rate))
        # A bound may move with another limited state, which must then be written out first.
        needs = {key: set(walk([value])) & set(written) for key, value in written.items()}
        closed: dict[Expr, Expr] = {}
        while ready := [key for key in written if key not in closed and needs[key] <= set(closed)]:
            closed |= zip(ready, substitute([written[key] for key in ready], closed), strict=True)
        if len(closed) < len(written):
            raise UnsolvedError("a bound of nonwindup moves with the state that it limits")
        return closed

    def _closed(self, nodes: Sequence[Expr]) -> list[Expr]:
        return substitute(nodes, self._held)


def _is_size(node: Expr) -> bool:
    """Whether `node` is |v|, with its sign chosen by a mode."""
    return node.op == "where" and node.args[0].op == "flag" and node.args[2] is -node.args[1]


def _nesting(roots: Sequence[Expr]) -> int:
    """The most delays and samplers that a value passes through with no state between them."""
    depth: dict[Expr, int] = {}
    for node in walk(roots):
        inner = max((depth[arg] for arg in node.args), default=0)
        depth[node] = inner + (node.op in ("delayed", "sampled"))
    return max(depth.values())


def _arguments(roots: Sequence[Expr]) -> tuple[list[Expr], list[Expr]]:
    """What goes into functions that can hide a pulse between two stages, and into periodic ones."""
    nodes = walk(roots)
    inputs = [node for node in nodes if node.op == "var" and not node.data.startswith("p.")]
    moving = dependants(roots, inputs)
    exponential = dependants(roots, [node for node in nodes if node.op == "exp"])
    steep, phases = [], []
    for node in (node for node in nodes if node.args and node.args[-1] in moving):
        last = node.args[-1]
        if node.op in ("sin", "cos"):
            phases.append(last)
        elif node.op == "pow":
            steep.append(last * apply("log", node.args[0]))
        elif node.op in ("exp", "tanh", "arctan") or (
            node.op in ("div", "sqrt", "log") and last not in exponential
        ):
            steep.append(last)
    steep += [n.args[0] for n in nodes if n.op == "pow" and n.args[0] in moving]
    return list(dict.fromkeys(steep)), list(dict.fromkeys(phases))


@functools.lru_cache(maxsize=256)
def _delays_of(equations: Equations) -> tuple[list[Expr], Source]:
    nodes = [node for node in walk(equations.rhs) if node.op == "delayed"]
    lengths = [node.args[1] for node in nodes]
    return nodes, Source(list(equations.parameters.values()), TIME, [[]], lengths)


_lowered = functools.lru_cache(maxsize=256)(Lowered)


def lower(equations: Equations, parameters: Sequence[float], instant: float) -> Lowered:
    """The equations at these parameters, where a delay shorter than `instant` is none at all."""
    nodes, lengths = _delays_of(equations)
    pairs = zip(nodes, lengths.bind(parameters)(0.0, []), strict=True)
    return _lowered(equations, frozenset(node for node, length in pairs if length < instant))
