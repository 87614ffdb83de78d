"""Write a loop, and the driver that runs lists of loops, as LLVM IR.

    void loop(int32 *table, int64 rows, double **banks)
    void driver(int64 *loops, int64 count, double **banks, int64 steps)

A table's entries count doubles from the start of a bank. `loops` has the three arguments of each
loop, with its function in place of the banks, and `banks` has every bank's address for each step.
"""

from collections.abc import Sequence

from freqbound.compiler.llvm.expressions import Module, Writer
from freqbound.compiler.llvm.lowering import lower
from freqbound.compiler.tables.bodies import Bank, Body, Cell
from freqbound.symbolic.graph import Expr, var, walk

_ATTRIBUTES = 'nounwind alignstack(64) "prefer-vector-width"="512"'
#: MXCSR's two bits that flush denormal numbers to zero. Derivatives decay through them, and some
#: processors take a hundred times as long over one.
_FLUSH = 0x8040


def emit(name: str, body: Body, columns: Sequence[str], lanes: int) -> str:
    w, number = Writer(Module(lanes)), f"<{lanes} x double>"
    banks = {
        bank: w.emit(f"load ptr, ptr {w.emit(f'getelementptr ptr, ptr %banks, i64 {bank:d}')}")
        for bank in Bank
    }
    before = {cell: var(f"before {cell}") for cell in body.adds}
    sums = {cell: before[cell] + value for cell, value in body.adds.items()}
    results = list(zip([*body.writes, *sums], lower([*body.writes.values(), *sums.values()])))  # noqa: B905
    # Each result is stored as soon as it is known, which frees its register.
    order = {node: n for n, node in enumerate(walk(value for _, value in reversed(results)))}
    results.sort(key=lambda pair: order[pair[1]])
    cells = body.reads | {node: cell for cell, node in before.items()}

    with w.counting("%rows") as index:
        if body.backwards:
            index = w.emit(f"sub i64 {w.emit('sub i64 %rows, 1')}, {index}")

        def address(cell: Cell) -> str:
            at = (
                f"[{len(columns)} x i32], ptr %table, i64 {index}, i64 {columns.index(cell.column)}"
            )
            entry = w.emit(f"load i32, ptr {w.emit(f'getelementptr {at}')}")
            start = w.emit(f"zext i32 {entry} to i64")
            base = w.emit(f"getelementptr double, ptr {banks[cell.bank]}, i64 {start}")
            kind = number if cell.bank.has_lanes else "double"
            return w.emit(f"getelementptr {kind}, ptr {base}, i64 {cell.offset}")

        def read(node: Expr) -> str:
            cell = cells[node]
            if cell.bank.has_lanes:
                return w.fresh(f"load {number}, ptr {address(cell)}")
            return w.broadcast(w.fresh(f"load double, ptr {address(cell)}"))

        names: dict[Expr, str] = {}
        overwritten = {cell: node for node, cell in body.reads.items() if node in order}
        for cell, result in results:
            # The old value is loaded first if anything is still to be made from it.
            value, *_ = w.compute([result, overwritten.get(cell.in_place, result)], names, read)
            w.lines.append(f"store {number} {value}, ptr {address(cell)}")
    head = (
        f"define void @{name}(ptr noalias %table, i64 %rows, ptr noalias %banks) {_ATTRIBUTES} {{"
    )
    return "\n".join([head, *w.lines, "ret void\n}", *w.module.declarations])


def emit_driver(name: str, x86: bool) -> str:
    w = Writer(Module(1))

    def control(action: str, cell: str) -> None:
        w.lines += [f"call void @llvm.x86.sse.{action}mxcsr(ptr {cell})"] * x86

    usual, flushing = w.fresh("alloca i32"), w.fresh("alloca i32")
    control("st", usual)
    bits = w.fresh(f"or i32 {w.fresh(f'load i32, ptr {usual}')}, {_FLUSH}")
    w.lines.append(f"store i32 {bits}, ptr {flushing}")
    control("ld", flushing)
    with w.counting("%steps") as step:
        banks = w.emit(f"getelementptr [{len(Bank)} x ptr], ptr %banks, i64 {step}")
        with w.counting("%count") as index:
            places = (
                f"getelementptr [3 x i64], ptr %loops, i64 {index}, i64 {n}" for n in range(3)
            )
            table, rows, function = (
                w.fresh(f"load {kind}, ptr {w.emit(place)}")
                for kind, place in zip(("ptr", "i64", "ptr"), places, strict=True)
            )
            w.lines.append(f"call void {function}(ptr {table}, i64 {rows}, ptr {banks})")
    control("ld", usual)
    head = f"define void @{name}(ptr %loops, i64 %count, ptr %banks, i64 %steps) nounwind {{"
    declared = [f"declare void @llvm.x86.sse.{action}mxcsr(ptr)" for action in ("st", "ld")]
    return "\n".join([head, *w.lines, "ret void\n}", *declared * x86])
