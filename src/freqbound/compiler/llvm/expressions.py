"""Write expressions as LLVM IR on explicit vectors, one point to a lane."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from freqbound.compiler.llvm.spectrum import Spectrum
from freqbound.symbolic.graph import Expr, walk

_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_LOGIC = {"gt": "fcmp ogt", "ge": "fcmp oge", "and": "and", "or": "or"}
_INTRINSICS = {"abs": "fabs", "fma": "fmuladd", "fms": "fmuladd", "fnma": "fmuladd"}
_NEGATED_OPERAND = {"fms": 2, "fnma": 0}
#: Rows of a matrix product that are summed side by side, enough to hide an addition's latency.
_ROWS_AT_ONCE = 8


def double(value: float) -> str:
    return f"double 0x{struct.pack('>d', value).hex()}"


def splat(value: float) -> str:
    return f"splat ({double(value)})"


NOUGHT = splat(0.0)


class Module:
    """What the functions of one kernel share."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.number, self.mask, self.integers = (
            f"<{lanes} x {t}>" for t in ("double", "i1", "i64")
        )
        self.declarations: dict[str, None] = {}
        self.constants: dict[str, str] = {}
        self._columns: dict[tuple[float, ...], str] = {}
        #: Vectors of room that matrix products need, at the start of the frame.
        self.room = 0

    def constant(self, items: list[str]) -> str:
        """The address of an array of constants, each given with its type."""
        text = f"[{len(items)} x {items[0].split()[0]}] [{', '.join(items)}]"
        return self.constants.setdefault(text, f"@c{len(self.constants)}")

    def column(self, values: tuple[float, ...]) -> str:
        """The address of a table's column, whose text is made only once."""
        if values not in self._columns:
            self._columns[values] = self.constant([double(value) for value in values])
        return self._columns[values]


class Writer:
    """The instructions of one function. One that is known already is not written again."""

    splat = staticmethod(splat)

    def __init__(self, module: Module) -> None:
        self.module = module
        self.lines: list[str] = []
        self.known: dict[str, str] = {}
        self.block = ""
        self.label("entry")

    def kind(self, node: Expr) -> str:
        return self.module.mask if node.is_condition else self.module.number

    def fresh(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def emit(self, instruction: str) -> str:
        if instruction not in self.known:
            self.known[instruction] = self.fresh(instruction)
        return self.known[instruction]

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")
        self.block = name

    def any(self, mask: str) -> str:
        lanes = self.module.lanes
        return self.emit(
            f"icmp ne i{lanes} {self.emit(f'bitcast <{lanes} x i1> {mask} to i{lanes}')}, 0"
        )

    def broadcast(self, value: str) -> str:
        number = self.module.number
        lane = self.emit(f"insertelement {number} poison, double {value}, i64 0")
        zeros = f"<{self.module.lanes} x i32> zeroinitializer"
        return self.emit(f"shufflevector {number} {lane}, {number} poison, {zeros}")

    def vector_at(self, base: str, index: int | str) -> str:
        return self.emit(f"getelementptr {self.module.number}, ptr {base}, i64 {index}")

    @contextmanager
    def counting(self, count: int | str, sums: list[str] | None = None) -> Iterator[str]:
        """A loop that runs at least once. `sums` are running values, which the body replaces."""
        tag, before, known = len(self.lines), self.block, dict(self.known)
        self.lines.append(f"br label %count{tag}")
        self.label(f"count{tag}")
        first, sums = len(self.lines), [] if sums is None else sums
        index, starts = self.fresh(""), list(sums)
        sums[:] = [self.fresh("") for _ in sums]
        yield index
        following = self.fresh(f"add i64 {index}, 1")
        self.lines[first] += f"phi i64 [0, %{before}], [{following}, %{self.block}]"
        for line, (start, end) in enumerate(zip(starts, sums, strict=True), first + 1):
            self.lines[line] += (
                f"phi {self.module.number} [{start}, %{before}], [{end}, %{self.block}]"
            )
        more = self.fresh(f"icmp slt i64 {following}, {count}")
        self.lines.append(f"br i1 {more}, label %count{tag}, label %counted{tag}")
        self.label(f"counted{tag}")
        self.known = known

    def compute(
        self, roots: Iterable[Expr], names: dict[Expr, str], read: Callable[[Expr], str]
    ) -> Iterator[str]:
        """Yield each root's name in turn, adding what it needs to `names`."""
        roots = list(roots)
        products = defaultdict(list)
        for node in walk(roots, names.__contains__):
            if node.op == "dot":
                products[node.args[0]].append(node)
        for root in roots:
            for node in walk([root], names.__contains__):
                if node in names or node.op == "pack":
                    continue
                if node.op == "dot":
                    rows, vector = products[node.args[0]], [names[x] for x in node.args[0].args]
                    names.update(zip(rows, self._product(rows, vector), strict=True))
                elif node.op == "growing_mode":
                    entries = [names[x] for x in node.args[0].args]
                    names[node] = Spectrum(self, entries).growing_mode()
                elif node.op in ("var", "flag"):
                    names[node] = read(node)
                else:
                    names[node] = self._operation(node, [names[arg] for arg in node.args])
            yield names[root]

    def _product(self, rows: list[Expr], vector: list[str]) -> list[str]:
        number, width = self.module.number, min(_ROWS_AT_ONCE, len(rows))
        used = [column for column, name in enumerate(vector) if name != NOUGHT]
        if not used:
            return [NOUGHT] * len(rows)
        padded = rows + rows[: -len(rows) % width]
        groups = [padded[first : first + width] for first in range(0, len(padded), width)]
        matrix = self.module.constant(
            [double(row.data[column]) for group in groups for column in used for row in group]
        )
        self.module.room = max(self.module.room, len(used) + len(padded))
        for slot, column in enumerate(used):
            self.lines.append(
                f"store {number} {vector[column]}, ptr {self.vector_at('%room', slot)}"
            )
        with self.counting(len(groups)) as group:
            sums = [NOUGHT] * width
            with self.counting(len(used), sums) as index:
                value = self.fresh(f"load {number}, ptr {self.vector_at('%room', index)}")
                cell = self.emit(f"add i64 {self.emit(f'mul i64 {group}, {len(used)}')}, {index}")
                for row in range(width):
                    at = self.emit(
                        f"getelementptr [{width} x double], ptr {matrix}, i64 {cell}, i64 {row}"
                    )
                    factor = self.broadcast(self.emit(f"load double, ptr {at}"))
                    sums[row] = self.call("fmuladd", [factor, value, sums[row]])
            base = self.vector_at("%room", self.emit(f"mul i64 {group}, {width}"))
            for row, value in enumerate(sums, len(used)):
                self.lines.append(f"store {number} {value}, ptr {self.vector_at(base, row)}")
        places = [self.vector_at("%room", len(used) + row) for row in range(len(rows))]
        return [self.fresh(f"load {number}, ptr {place}") for place in places]

    def _entry(self, column: tuple[float, ...], row: str) -> str:
        """A lane outside the mask may hold any row, so rows are kept within the column."""
        number, lanes = self.module.number, self.module.lanes
        row = self.call("minnum", [self.call("maxnum", [row, NOUGHT]), splat(len(column) - 1)])
        rows, vector = self.emit(f"fptosi {number} {row} to <{lanes} x i32>"), "poison"
        for lane in range(lanes):
            index = self.emit(f"extractelement <{lanes} x i32> {rows}, i64 {lane}")
            at = self.emit(f"getelementptr double, ptr {self.module.column(column)}, i32 {index}")
            value = self.emit(f"load double, ptr {at}")
            vector = self.emit(f"insertelement {number} {vector}, double {value}, i64 {lane}")
        return vector

    def _piece(self, points: tuple[float, ...], value: str) -> str:
        """A binary search, which finds one bit of the count in each round."""
        number, mask, bits = self.module.number, self.module.mask, len(points).bit_length()
        running = [NOUGHT, splat(2 ** (bits - 1))]
        with self.counting(bits, running):
            count, stride = running
            more = self.emit(f"fadd {number} {count}, {stride}")
            point = self._entry(points, self.emit(f"fsub {number} {more}, {splat(1)}"))
            beyond = self.emit(f"fcmp oge {number} {value}, {point}")
            running[0] = self.emit(f"select {mask} {beyond}, {number} {more}, {number} {count}")
            running[1] = self.emit(f"fmul {number} {stride}, {splat(0.5)}")
        return self.call("minnum", [running[0], splat(len(points))])

    def _operation(self, node: Expr, args: list[str]) -> str:
        op, number, integers = node.op, self.module.number, self.module.integers
        if op == "const":
            return splat(node.data)
        if op == "truth":
            return f"splat (i1 {str(node.data).lower()})"
        if op in ("entry", "piece"):
            return (self._entry if op == "entry" else self._piece)(node.data, args[0])
        if op in _NEGATED_OPERAND:
            args[_NEGATED_OPERAND[op]] = self._negated(args[_NEGATED_OPERAND[op]])
        # Tangents that are zero at this call of a routine cost nothing.
        if NOUGHT in args[:2] and op in ("mul", "fma", "fms", "fnma"):
            return NOUGHT if op == "mul" else args[2]
        if op == "neg":
            return self._negated(args[0])
        if op in _ARITHMETIC:
            return self.emit(f"{_ARITHMETIC[op]} {number} {', '.join(args)}")
        if op in _LOGIC:
            return self.emit(f"{_LOGIC[op]} {self.kind(node.args[0])} {', '.join(args)}")
        if op == "not":
            return self.emit(f"xor {self.module.mask} {args[0]}, splat (i1 true)")
        if op == "where":
            kind = self.kind(node)
            return self.emit(
                f"select {self.module.mask} {args[0]}, {kind} {args[1]}, {kind} {args[2]}"
            )
        if op not in ("two_to_the", "rough_log2"):
            return self.call(_INTRINSICS.get(op, op), args)
        bits = self.emit(f"bitcast {number} {args[0]} to {integers}")
        if op == "two_to_the":
            bits = self.emit(f"add {integers} {bits}, splat (i64 1023)")
            bits = self.emit(f"shl {integers} {bits}, splat (i64 52)")
            return self.emit(f"bitcast {integers} {bits} to {number}")
        # The exponent and the mantissa, moved down, become the mantissa of a number near 2¹².
        bits = self.emit(f"lshr {integers} {bits}, splat (i64 12)")
        bits = self.emit(f"or {integers} {bits}, splat (i64 {(1023 + 12) << 52})")
        value = self.emit(f"bitcast {integers} {bits} to {number}")
        return self.emit(f"fsub {number} {value}, {splat(4096 + 1023)}")

    def _negated(self, value: str) -> str:
        return value if value == NOUGHT else self.emit(f"fneg {self.module.number} {value}")

    def call(self, intrinsic: str, args: list[str]) -> str:
        number = self.module.number
        function = f"{number} @llvm.{intrinsic}.v{self.module.lanes}f64"
        self.module.declarations[f"declare {function}({', '.join([number] * len(args))})"] = None
        return self.emit(f"call {function}({', '.join(f'{number} {arg}' for arg in args)})")
