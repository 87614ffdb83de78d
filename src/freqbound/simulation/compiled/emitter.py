"""Write a program as LLVM IR on explicit vectors, one point to a lane.

    void kernel(double *varying, double *uniform, double *outputs, int64 stride, int64 count)

`varying` and `outputs` are row-major with `stride` columns; `count` is a multiple of the lanes.
"""

import struct
from collections import ChainMap
from collections.abc import Iterable

from freqbound.models.graph import Expr, dependants, usual_operands, walk
from freqbound.simulation.compiled.lowering import lower
from freqbound.simulation.program import Program

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_LOGIC = {"gt": "fcmp ogt", "ge": "fcmp oge", "and": "and", "or": "or"}
_INTRINSICS = {"abs": "fabs", "fma": "fmuladd", "fms": "fmuladd", "fnma": "fmuladd"}
_NEGATED_OPERAND = {"fms": 2, "fnma": 0}


class _Writer:
    """Emits expressions, each at most once in a scope."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.number, self.mask = f"<{lanes} x double>", f"<{lanes} x i1>"
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.names: ChainMap[Expr, str] = ChainMap()
        self.rare: frozenset[Expr] = frozenset()
        self.block = ""

    def kind(self, node: Expr) -> str:
        return self.mask if node.is_condition else self.number

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    def any(self, mask: str) -> str:
        bits = self.emit(f"bitcast {self.mask} {mask} to i{self.lanes}")
        return self.emit(f"icmp ne i{self.lanes} {bits}, 0")

    def values(self, roots: Iterable[Expr]) -> list[str]:
        roots = list(roots)
        choices = [node for node in walk(roots, self.names.__contains__) if self._is_rare(node)]
        # What is needed anyway comes first, so that no rare branch has to compute it as well.
        late = dependants(roots, choices)
        for node in self._always_needed(roots):
            if node not in late:
                self._define(node)
        for node in self._always_needed(roots):
            if node not in self.names and self._is_rare(node):
                self._branch(node.args[0], [c for c in choices if c.args[0] is node.args[0]], node)
            elif node not in self.names:
                self._define(node)
        return [self.names[root] for root in roots]

    def _is_rare(self, node: Expr) -> bool:
        return node.op == "where" and node.args[0] in self.rare

    def _always_needed(self, roots: list[Expr]) -> list[Expr]:
        return walk(roots, self.names.__contains__, usual_operands(self.rare))

    def _branch(self, condition: Expr, choices: list[Expr], first: Expr) -> None:
        """Emit the choices on `condition` behind one test of whether any lane needs them."""
        choices = [choice for choice in choices if choice not in self.names]
        nested = dependants([choice.args[2] for choice in choices], choices)
        choices = [choice for choice in choices if choice is first or choice.args[2] not in nested]
        others = self.values(choice.args[2] for choice in choices)
        left = {c: o for c, o in zip(choices, others, strict=True) if c not in self.names}
        choices, others = list(left), list(left.values())
        tag, test = len(self.lines), self.any(self.names[condition])
        before = self.block
        self.lines.append(f"br i1 {test}, label %rare{tag}, label %after{tag}, !prof !0")
        self.label(f"rare{tag}")
        self.names, rare, self.rare = self.names.new_child(), self.rare, self.rare - {condition}
        chosen = self.values(choices)
        self.names, self.rare, inside = self.names.parents, rare, self.block
        self.lines.append(f"br label %after{tag}")
        self.label(f"after{tag}")
        for choice, new, old in zip(choices, chosen, others, strict=True):
            phi = f"phi {self.kind(choice)} [{new}, %{inside}], [{old}, %{before}]"
            self.names[choice] = self.emit(phi)

    def _define(self, node: Expr) -> None:
        self.names[node] = self._operation(node, [self.names[arg] for arg in node.args])

    def _operation(self, node: Expr, args: list[str]) -> str:
        op, number, integers = node.op, self.number, f"<{self.lanes} x i64>"
        if op == "const":
            return f"splat (double 0x{struct.pack('>d', node.data).hex()})"
        if op == "truth":
            return f"splat (i1 {str(node.data).lower()})"
        if op == "detach":
            return args[0]
        if op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[op]} {number} {', '.join(args)}")
        if op in _LOGIC:
            return self.emit(f"{_LOGIC[op]} {self.kind(node.args[0])} {', '.join(args)}")
        if op == "not":
            return self.emit(f"xor {self.mask} {args[0]}, splat (i1 true)")
        if op == "where":
            kind = self.kind(node)
            return self.emit(f"select {self.mask} {args[0]}, {kind} {args[1]}, {kind} {args[2]}")
        if op == "two_to_the":
            bits = self.emit(f"bitcast {number} {args[0]} to {integers}")
            bits = self.emit(f"add {integers} {bits}, splat (i64 1023)")
            bits = self.emit(f"shl {integers} {bits}, splat (i64 52)")
            return self.emit(f"bitcast {integers} {bits} to {number}")
        if op in _NEGATED_OPERAND:
            args[_NEGATED_OPERAND[op]] = self.emit(f"fneg {number} {args[_NEGATED_OPERAND[op]]}")
        function = f"{number} @llvm.{_INTRINSICS.get(op, op)}.v{self.lanes}f64"
        self.declarations[f"declare {function}({', '.join([number] * len(args))})"] = None
        return self.emit(f"call {function}({', '.join(f'{number} {arg}' for arg in args)})")

    def address(self, array: str, row: int) -> str:
        offset = self.emit(f"mul i64 %stride, {row}")
        offset = self.emit(f"add i64 {offset}, %first")
        return self.emit(f"getelementptr double, ptr {array}, i64 {offset}")


def emit(program: Program, lanes: int) -> str:
    registers, rare = list(program.step), list(program.rare)
    lowered = lower([*program.step.values(), *rare], registers)
    updates = lowered[: len(registers)]
    w = _Writer(lanes)
    w.label("entry")
    w.lines.append("br label %points")
    w.label("points")
    w.lines.append("%first = phi i64 [0, %entry], [%following, %finish]")
    for row, node in enumerate(program.varying):
        w.names[node] = w.emit(f"load {w.number}, ptr {w.address('%varying', row)}, align 8")
    for index, node in enumerate(program.uniform):
        address = w.emit(f"getelementptr double, ptr %uniform, i64 {index}")
        value = w.emit(f"load double, ptr {address}")
        lane = w.emit(f"insertelement {w.number} poison, double {value}, i64 0")
        zeros = f"<{lanes} x i32> zeroinitializer"
        w.names[node] = w.emit(f"shufflevector {w.number} {lane}, {w.number} poison, {zeros}")
    starts = w.values(program.start[register] for register in registers)
    moving = dependants(updates, registers)
    w.values(node for node in walk(updates) if node not in moving)
    before = w.block
    w.lines.append("br label %check")

    w.label("check")
    phis = len(w.lines)
    w.names.update({register: w.emit("") for register in registers})
    test = w.any(*w.values([program.running]))
    w.lines.append(f"br i1 {test}, label %step, label %done, !prof !1")
    w.label("step")
    w.names, w.rare = w.names.new_child(), frozenset(lowered[len(registers) :])
    nexts = w.values(updates)
    w.names, w.rare = w.names.parents, frozenset()
    for index, (register, start, new) in enumerate(zip(registers, starts, nexts, strict=True)):
        w.lines[phis + index] += f"phi {w.kind(register)} [{start}, %{before}], [{new}, %{w.block}]"
    w.lines.append("br label %check")

    w.label("done")
    for row, value in enumerate(w.values(program.outputs)):
        w.lines.append(f"store {w.number} {value}, ptr {w.address('%outputs', row)}, align 8")
    w.lines.append("br label %finish")
    w.label("finish")
    return "\n".join(
        [
            *w.declarations,
            # An aligned stack keeps a spilled vector within one cache line.
            "define void @kernel(ptr %varying, ptr %uniform, ptr %outputs, i64 %stride, i64 %count)"
            ' nounwind alignstack(64) "prefer-vector-width"="512" {',
            *w.lines,
            f"%following = add i64 %first, {lanes}",
            "%more = icmp slt i64 %following, %count",
            "br i1 %more, label %points, label %exit",
            "exit:\nret void\n}",
            '!0 = !{!"branch_weights", i32 1, i32 10}',
            '!1 = !{!"branch_weights", i32 400, i32 1}',
        ]
    )
