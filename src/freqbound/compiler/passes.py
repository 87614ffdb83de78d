"""Take needless work out of a program."""

from collections import defaultdict
from dataclasses import replace

from freqbound.compiler.statements import (
    TRAJECTORY,
    Access,
    Assign,
    GradientSquare,
    Program,
    Statement,
    column_of,
    controls,
    flows,
)
from freqbound.symbolic.graph import Expr, flag, substitute, var, walk


def pruned(program: Program) -> Program:
    """Drop the variables and columns that no output needs."""
    sources = defaultdict(list)
    roots = [*program.outputs, *program.looped_outputs]
    for statement in program.statements():
        roots += controls(statement)
        if isinstance(statement, Access) and statement.table == TRAJECTORY:
            roots += [column for column, _ in flows(statement)]
        for target, value in flows(statement):
            sources[target].append(value)
    needed: set[Expr] = set()
    while roots:
        nodes = walk(roots, needed.__contains__)
        needed.update(nodes)
        roots = [value for node in nodes for value in sources.get(node, ())]

    def kept(values: dict[Expr, Expr]) -> dict[Expr, Expr]:
        return {target: value for target, value in values.items() if target in needed}

    def prune(statement: Statement) -> Statement | None:
        match statement:
            case Assign(values, dense, looped, sums):
                statement = Assign(kept(values), dense, kept(looped), kept(sums))
            case GradientSquare(values):
                statement = GradientSquare(kept(values))
            case Access(table, row, mask, writes, columns, looped):
                columns, looped = (
                    {
                        n: v
                        for n, v in part.items()
                        if (column_of(table, n) if writes else v) in needed
                    }
                    for part in (columns, looped)
                )
                statement = Access(table, row, mask, writes, columns, looped)
            case _:
                return statement
        return statement if any(True for _ in flows(statement)) else None

    return program.mapped(prune)


def hoisted(program: Program, prefix: str) -> Program:
    """Compute what depends on the inputs alone once, at the start."""
    assigns = [s for s in program.statements() if isinstance(s, Assign)]
    roots = [value for statement in assigns for _, value in flows(statement)]
    steady = {*program.varying, *program.uniform}
    names: dict[Expr, Expr] = {}
    nodes = walk(roots)
    for node in nodes:
        if node.op in ("const", "truth") or (node.args and steady.issuperset(node.args)):
            steady.add(node)
    for node in [*roots, *(arg for user in nodes if user not in steady for arg in user.args)]:
        if node in steady and node.args and node.op != "pack" and node not in names:
            names[node] = (flag if node.is_condition else var)(f"{prefix} {len(names):06d}")
    new = dict(zip(roots, substitute(roots, names), strict=True))

    def hoist(statement: Statement) -> Statement:
        if not isinstance(statement, Assign):
            return statement
        values, looped, sums = (
            {target: new[value] for target, value in part.items()}
            for part in (statement.values, statement.looped, statement.sums)
        )
        return Assign(values, statement.dense, looped, sums)

    program = program.mapped(hoist)
    return replace(program, body=[Assign({v: k for k, v in names.items()}), *program.body])
