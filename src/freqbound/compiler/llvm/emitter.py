"""Write a program's statements as LLVM IR.

    void kernel(double *varying, double *uniform, double *outputs, double *memory,
                int64 stride, int64 count, int64 capacity)

`varying` and `outputs` are row-major with `stride` columns; `count` is a multiple of the lanes.
`memory` holds the frame, room for matrix products, and each lane's tables.
"""

from dataclasses import dataclass
from itertools import pairwise

from freqbound.compiler.llvm.expressions import Module, Writer, double
from freqbound.compiler.llvm.frame import Frame
from freqbound.compiler.llvm.lowering import lower
from freqbound.compiler.llvm.rolling import Roll, rolls
from freqbound.compiler.statements import (
    DIRECTION,
    SCRATCH,
    TRAJECTORY,
    Access,
    Assign,
    Branch,
    Call,
    Program,
    Statement,
)
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import ZERO, Expr, dependants, walk

_SHARED = "ptr noalias %frame, ptr noalias %room, ptr noalias %tables, i64 %capacity"
# An aligned stack keeps a spilled vector within one cache line.
_ATTRIBUTES = 'nounwind noinline alignstack(64) "prefer-vector-width"="512"'


@dataclass(frozen=True)
class Layout:
    """What a caller must know of a kernel."""

    lanes: int
    outputs: int
    #: Vectors of memory before the tables.
    frame: int
    #: Numbers in a row of a lane's tables, and where the table `trajectory` starts in it.
    width: int
    trajectory: int


class _Function(Writer):
    def __init__(self, module: Module, frame: Frame, lowered: dict[Assign, Assign]) -> None:
        super().__init__(module)
        self.frame, self.lowered = frame, lowered
        #: The value of each variable outside the frame, and of those loaded from it.
        self.values: dict[Expr, str] = {}
        self.direction = ""

    def _place(self, variable: Expr, slot: int | str | None = None) -> str:
        frame = self.frame
        if variable not in frame.looped:
            return self.vector_at("%frame", frame.slots[variable] if slot is None else slot)
        block = self.emit(f"mul i64 {self.direction}, {len(frame.looped)}")
        base = self.vector_at(self.vector_at("%frame", len(frame.slots)), block)
        return self.vector_at(base, frame.looped[variable] if slot is None else slot)

    def _in_frame(self, variable: Expr) -> bool:
        return variable in self.frame.slots or variable in self.frame.looped

    # A flag is kept with all its bits set, which is how most processors hold it.
    def _widened(self, variable: Expr, value: str) -> str:
        module = self.module
        return (
            self.emit(f"sext {module.mask} {value} to {module.integers}")
            if variable.op == "flag"
            else value
        )

    def _narrowed(self, variable: Expr, value: str) -> str:
        if variable.op != "flag":
            return value
        return self.emit(f"icmp slt {self.module.integers} {value}, zeroinitializer")

    def _stored_kind(self, variable: Expr) -> str:
        return self.module.integers if variable.op == "flag" else self.module.number

    def _load(self, variable: Expr, slot: str | None = None) -> str:
        place = self._place(variable, slot)
        return self._narrowed(
            variable, self.fresh(f"load {self._stored_kind(variable)}, ptr {place}")
        )

    def _store(self, variable: Expr, value: str, slot: str | None = None) -> None:
        value, place = self._widened(variable, value), self._place(variable, slot)
        self.lines.append(f"store {self._stored_kind(variable)} {value}, ptr {place}")

    def read(self, variable: Expr) -> str:
        if variable is DIRECTION:
            return self.broadcast(self.emit(f"sitofp i64 {self.direction} to double"))
        return self._load(variable) if self._in_frame(variable) else self.values[variable]

    def write(self, variable: Expr, value: str) -> None:
        if self._in_frame(variable):
            self._store(variable, value)
        else:
            self.values[variable] = value

    def run(self, body: list[Statement]) -> None:
        for statement in body:
            if self.frame.large:
                self.known = {}
            match statement:
                case Assign():
                    self._assign(statement)
                case Access():
                    self._access(statement)
                case Branch():
                    self._branch(statement)
                case Call(routine) if routine in self.frame.functions:
                    self.lines.append(f"call void @{routine}({_SHARED.replace(' noalias', '')})")
                case Call(routine):
                    before = set(self.values)
                    self.run(self.frame.program.routines[routine])
                    self.values = {
                        v: name for v, name in self.values.items() if v in before or _is_scratch(v)
                    }

    def _assign(self, assign: Assign) -> None:
        if assign not in self.lowered:
            parts = (assign.values, assign.looped, assign.sums)
            new = iter(lower(value for part in parts for value in part.values()))
            values, looped, sums = ({target: next(new) for target in part} for part in parts)
            self.lowered[assign] = Assign(values, False, looped, sums)
        assign = self.lowered[assign]
        names: dict[Expr, str] = {}
        each = [*assign.looped.values(), *assign.sums.values()]
        if each:
            # What is the same in every direction comes first, while its variables are unchanged.
            nodes = walk(each)
            moving = dependants(each, [DIRECTION, *(n for n in nodes if n in self.frame.looped)])
            steady = [*each, *(arg for node in nodes if node in moving for arg in node.args)]
            steady = [n for n in steady if n not in moving and n.args and n.op != "pack"]
            list(self.compute(steady, names, self.read))
            self._set(dict.fromkeys(assign.sums, ZERO), {})
            with self.counting(self.frame.directions) as self.direction:
                self._set(assign.looped | {k: k + v for k, v in assign.sums.items()}, dict(names))
        self._set(assign.values, names)

    def _set(self, values: dict[Expr, Expr], names: dict[Expr, str]) -> None:
        read = set(walk(values.values(), names.__contains__))
        crossed = [target for target in values if target in read]
        # Where each variable reads no other's old value, each can be stored as soon as it is known.
        at_once = self.frame.large and all(
            set(crossed).intersection(walk([value], names.__contains__)) <= {target}
            for target, value in (values.items() if crossed else ())
        )
        if not at_once:
            results = list(self.compute(values.values(), names, self.read))
            for target, result in zip(values, results, strict=True):
                self.write(target, result)
            return
        loops = rolls(values, {node for node in names if node.args}, self.frame.looped)
        rolled = {target for loop in loops for target in loop.targets}
        single = {target: value for target, value in values.items() if target not in rolled}
        common = [node for loop in loops for node in loop.common]
        coming = self.compute([*single.values(), *common], names, self.read)
        for target, result in zip(single, coming, strict=False):
            self.write(target, result)
        list(coming)
        for loop in loops:
            self._roll(loop, {node: names[node] for node in loop.common})

    def _roll(self, roll: Roll, names: dict[Expr, str]) -> None:
        frame = self.frame

        def entry(kind: str, items: list[str]) -> str:
            at = self.emit(f"getelementptr {kind}, ptr {self.module.constant(items)}, i64 {index}")
            return self.emit(f"load {kind}, ptr {at}")

        def slot(variables: list[Expr]) -> str:
            slots = [frame.looped[v] if v in frame.looped else frame.slots[v] for v in variables]
            strides = {b - a for a, b in pairwise(slots)}
            if len(strides) > 1:
                return entry("i64", [f"i64 {slot}" for slot in slots])
            return self.emit(
                f"add i64 {self.emit(f'mul i64 {index}, {strides.pop()}')}, {slots[0]}"
            )

        with self.counting(len(roll.targets)) as index:
            for leaf, leaves in roll.leaves.items():
                if leaf.op == "const":
                    names[leaf] = self.broadcast(entry("double", [double(c.data) for c in leaves]))
                else:
                    names[leaf] = self._load(leaf, slot(leaves))
            [result] = self.compute([roll.pattern], names, self.read)
            self._store(roll.targets[0], result, slot(roll.targets))

    def _access(self, access: Access) -> None:
        module, frame = self.module, self.frame
        plain, looped = frame.tables[access.table]
        whole = f"<{module.lanes} x i32>"
        rows = self.emit(f"fptosi {module.number} {self.read(access.row)} to {whole}")
        rows = self.emit(f"freeze {whole} {rows}")
        mask, bases = self.read(access.mask), []
        for lane in range(module.lanes):
            row = self.emit(
                f"zext i32 {self.emit(f'extractelement {whole} {rows}, i64 {lane}')} to i64"
            )
            row = self.emit(f"and i64 {row}, {self.emit('sub i64 %capacity, 1')}")
            if access.writes:  # A lane outside the mask writes to a spare row.
                here = self.emit(f"extractelement {module.mask} {mask}, i64 {lane}")
                row = self.emit(f"select i1 {here}, i64 {row}, i64 %capacity")
            start = (lane * frame.width) + frame.starts[access.table]
            cells = f"[{frame.width * module.lanes} x double]"
            bases.append(self.emit(f"getelementptr {cells}, ptr %tables, i64 {row}, i64 {start}"))

        def move(variable: Expr, column: int | str) -> None:
            places = [self.emit(f"getelementptr double, ptr {b}, i64 {column}") for b in bases]
            vector = next(self.compute([variable], {}, self.read)) if access.writes else "poison"
            for lane, place in enumerate(places):
                if access.writes:
                    value = self.emit(f"extractelement {module.number} {vector}, i64 {lane}")
                    self.lines.append(f"store double {value}, ptr {place}")
                else:
                    value = self.fresh(f"load double, ptr {place}")
                    vector = self.emit(
                        f"insertelement {module.number} {vector}, double {value}, i64 {lane}"
                    )
            if not access.writes:
                self.write(variable, vector)

        for name, variable in access.columns.items():
            move(variable, plain.index(name))
        if access.looped:
            with self.counting(frame.directions) as self.direction:
                first = self.emit(f"mul i64 {self.direction}, {len(looped)}")
                for name, variable in access.looped.items():
                    move(variable, self.emit(f"add i64 {first}, {len(plain) + looped.index(name)}"))

    def _branch(self, branch: Branch) -> None:
        changed = [v for v in self.frame.set_in(branch.body) if v in self.values]
        lost = [v for v in changed if _is_scratch(v)]
        merged = [v for v in changed if not _is_scratch(v)]
        tag, starts = len(self.lines), [self._widened(v, self.values[v]) for v in merged]

        def phis() -> int:
            first = len(self.lines)
            names = [self.fresh("") for _ in merged]
            self.values |= {v: self._narrowed(v, n) for v, n in zip(merged, names, strict=True)}
            for variable in lost:
                del self.values[variable]
            return first

        before = self.block
        if branch.repeats:
            self.lines.append(f"br label %test{tag}")
            self.label(f"test{tag}")
            first = phis()
        test = self.any(self.read(branch.test))
        weights = "!0" if branch.rare else "!1"
        self.lines.append(f"br i1 {test}, label %body{tag}, label %after{tag}, !prof {weights}")
        outside = dict(self.values), dict(self.known)
        self.label(f"body{tag}")
        self.run(branch.body)
        ends, inside = [self._widened(v, self.values[v]) for v in merged], self.block
        self.lines.append(f"br label %{'test' if branch.repeats else 'after'}{tag}")
        self.values, self.known = outside
        self.label(f"after{tag}")
        first = first if branch.repeats else phis()
        for line, (variable, start, end) in enumerate(
            zip(merged, starts, ends, strict=True), first
        ):
            self.lines[line] += (
                f"phi {self._stored_kind(variable)} [{start}, %{before}], [{end}, %{inside}]"
            )


def _is_scratch(variable: Expr) -> bool:
    """The model's own time and states are scratch too: they say where it is being evaluated."""
    return variable.data.startswith((SCRATCH, "x.", "t ")) or variable is TIME


def _kernel(w: _Function, program: Program) -> None:
    number, lanes = w.module.number, w.module.lanes

    def address(array: str, row: int | str) -> str:
        offset = w.emit(f"add i64 {w.emit(f'mul i64 %stride, {row}')}, {first}")
        return w.emit(f"getelementptr double, ptr {array}, i64 {offset}")

    def output(node: Expr, row: int | str) -> None:
        [value] = w.compute([node], {}, w.read)
        w.lines.append(f"store {number} {value}, ptr {address('%outputs', row)}, align 8")

    for index, node in enumerate(program.uniform):
        place = w.emit(f"getelementptr double, ptr %uniform, i64 {index}")
        w.write(node, w.broadcast(w.emit(f"load double, ptr {place}")))
    with w.counting(w.emit(f"udiv i64 %count, {lanes}")) as vector:
        first = w.emit(f"mul i64 {vector}, {lanes}")
        for row, node in enumerate(program.varying):
            w.write(node, w.emit(f"load {number}, ptr {address('%varying', row)}, align 8"))
        w.run(program.body)
        for row, node in enumerate(program.outputs):
            output(node, row)
        if program.looped_outputs:
            with w.counting(w.frame.directions) as w.direction:
                for index, node in enumerate(program.looped_outputs):
                    row = len(program.outputs) + index * w.frame.directions
                    output(node, w.emit(f"add i64 {w.direction}, {row}"))


def emit(program: Program, lanes: int, large: bool) -> tuple[str, Layout]:
    module, frame = Module(lanes), Frame(program, large)
    lowered: dict[Assign, Assign] = {}
    texts = []
    for name in sorted(frame.functions):
        w = _Function(module, frame, lowered)
        w.run(program.routines[name])
        texts += [
            f"define internal void @{name}({_SHARED}) {_ATTRIBUTES} {{",
            *w.lines,
            "ret void\n}",
        ]
    w = _Function(module, frame, lowered)
    _kernel(w, program)
    size = frame.size + module.room
    texts += [
        "define void @kernel(ptr %varying, ptr %uniform, ptr %outputs, ptr %frame, i64 %stride,"
        f" i64 %count, i64 %capacity) {_ATTRIBUTES} {{",
        w.lines[0],
        f"%room = getelementptr {module.number}, ptr %frame, i64 {frame.size}",
        f"%tables = getelementptr {module.number}, ptr %frame, i64 {size}",
        *w.lines[1:],
        "ret void\n}",
        *module.declarations,
        *(f"{name} = internal constant {text}" for text, name in module.constants.items()),
        '!0 = !{!"branch_weights", i32 1, i32 10}',
        '!1 = !{!"branch_weights", i32 20, i32 1}',
    ]
    outputs = len(program.outputs) + len(program.looped_outputs) * frame.directions
    return "\n".join(texts), Layout(
        lanes, outputs, size, frame.width, frame.starts.get(TRAJECTORY, 0)
    )
