"""Decide which variables live in memory, and where."""

from collections.abc import Iterator

from freqbound.compiler.statements import (
    Access,
    Assign,
    Branch,
    Call,
    Program,
    Statement,
    controls,
    flows,
)
from freqbound.symbolic.graph import Expr, walk


class Frame:
    """One vector for each variable that functions share; the others are left to LLVM.

    The variables of each direction follow, in a block of their own. In a `large` program every
    routine is a function and every variable is here, which keeps the time to compile linear.
    """

    def __init__(self, program: Program, large: bool) -> None:
        self.program, self.large = program, large
        self.functions = set(program.routines) if large else set(program.apart)
        bodies = [program.routines[name] for name in self.functions] + [program.body] * large
        reached = list({id(s): s for body in bodies for s in self.reached(body)}.values())
        roots = [node for s in reached for pair in flows(s) for node in pair]
        roots += [node for statement in reached for node in controls(statement)]
        looped = {t for s in reached if isinstance(s, Assign) for t in s.looped}
        looped |= {
            v for s in reached if isinstance(s, Access) and not s.writes for v in s.looped.values()
        }
        variables = [node for node in walk(roots) if node.op in ("var", "flag")]
        variables.sort(key=lambda node: (node.data, node.op))
        self.slots = {v: slot for slot, v in enumerate(v for v in variables if v not in looped)}
        self.looped = {v: slot for slot, v in enumerate(v for v in variables if v in looped)}
        self.directions = len(program.varying)
        self.size = len(self.slots) + self.directions * len(self.looped)

        #: For each table, its plain columns and those of each direction.
        self.tables: dict[str, tuple[list[str], list[str]]] = {}
        for access in program.statements():
            if isinstance(access, Access):
                known = self.tables.setdefault(access.table, ([], []))
                for columns, names in zip(known, (access.columns, access.looped), strict=True):
                    columns += [name for name in names if name not in columns]
        widths = {name: len(a) + self.directions * len(b) for name, (a, b) in self.tables.items()}
        self.starts = {name: sum([*widths.values()][:i]) for i, name in enumerate(widths)}
        #: Numbers in one row of all the tables, side by side.
        self.width = sum(widths.values())

    def reached(self, body: list[Statement]) -> Iterator[Statement]:
        """The statements of `body` and of the routines that it calls."""
        waiting, seen = [body], set()
        while waiting:
            for statement in waiting.pop():
                yield statement
                if isinstance(statement, Branch):
                    waiting.append(statement.body)
                elif isinstance(statement, Call) and statement.routine not in seen:
                    seen.add(statement.routine)
                    waiting.append(self.program.routines[statement.routine])

    def set_in(self, body: list[Statement]) -> dict[Expr, None]:
        return {target: None for s in self.reached(body) for target, _ in flows(s)}
