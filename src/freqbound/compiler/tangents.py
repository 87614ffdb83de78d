"""FMAD of a whole program: each statement also sets the derivatives of its variables.

On a solver's states this yields that solver's step for the paper's augmented ODE. A tangent that
is zero by structure gets no variable.
"""

from collections import defaultdict
from dataclasses import replace

from freqbound.compiler.statements import (
    DIRECTION,
    Access,
    Assign,
    GradientSquare,
    Program,
    Statement,
    column_of,
    flows,
)
from freqbound.symbolic.calculus import FLAT, JacobianRows, gradient, jvp
from freqbound.symbolic.graph import ONE, ZERO, Expr, dependants, total, var, walk, where

Seeds = dict[Expr, Expr]
_FUNCTIONS = {"pow", "sqrt", "exp", "log", "tanh", "sin", "cos", "arctan"}
_ARITHMETIC = {"add", "sub", "mul", "div", *_FUNCTIONS}
_WEIGHT = var("spread of the direction")


def _readers(program: Program) -> dict[Expr, list[Expr]]:
    """For each node, those that its derivative flows into."""
    readers = defaultdict(list)
    pairs = [p for s in program.statements() if not isinstance(s, GradientSquare) for p in flows(s)]
    for target, value in pairs:
        readers[value].append(target)
    for node in walk(value for _, value in pairs):
        if not node.is_condition and node.op not in FLAT:
            for arg in node.args:
                readers[arg].append(node)
    return readers


def _seeds(readers: dict[Expr, list[Expr]], sources: list[Expr], suffix: str) -> Seeds:
    """A tangent variable for each variable and column that `sources` can reach."""
    found, waiting = dict.fromkeys(sources), list(sources)
    while waiting:
        for node in readers.get(waiting.pop(), ()):
            if node not in found:
                found[node] = None
                waiting.append(node)
    return {node: var(f"{node.data} {suffix}") for node in found if node.op == "var"}


def _jacobian(values: list[Expr], directions: list[Seeds]) -> JacobianRows:
    """The Jacobian of `values`, if forming it once costs less than pushing each tangent through."""
    nodes = walk(values)
    inputs = [node for node in nodes if any(node in seeds for seeds in directions)]
    if len(nodes) * len(inputs) > 20_000:
        return {}
    # Parameters first: their term starts the sum that the others are fused into.
    inputs.sort(key=lambda node: not node.data.startswith("p."))
    rows = {
        value: [(x, by) for x, by in zip(inputs, gradient(value, inputs), strict=True)]
        for value in values
        if value.args
    }

    def size(jacobian: JacobianRows) -> int:
        return len(walk([*values, *(t for s in directions for t in jvp(values, s, jacobian))]))

    return rows if size(rows) < size({}) else {}


def _tangents(values: Seeds, seeds: Seeds, jacobian: JacobianRows | None = None) -> Seeds:
    active = {seeds[target]: value for target, value in values.items() if target in seeds}
    return dict(zip(active, jvp(active.values(), seeds, jacobian), strict=True))


def _columns(access: Access, seeds: Seeds) -> dict[str, Expr]:
    """The tangent columns of an access. Zero is written where a variable has no tangent."""
    cells = {column_of(access.table, name): variable for name, variable in access.columns.items()}
    return {
        seeds[cell].data: seeds.get(variable, ZERO)
        for cell, variable in cells.items()
        if cell in seeds
    }


def without_tangents(program: Program) -> Program:
    return program.mapped(
        lambda s: Assign(dict.fromkeys(s.values, ZERO)) if isinstance(s, GradientSquare) else s
    )


def unrolled_tangents(program: Program, count: int) -> Program:
    """Append the first `count` outputs' derivatives, with separate code for each direction."""
    readers = _readers(program)
    directions = [_seeds(readers, [p], f"by {p.data}") | {p: ONE} for p in program.varying]

    def extend(statement: Statement) -> Statement:
        match statement:
            case Assign(values, dense):
                jacobian = _jacobian(list(values.values()), directions) if dense else {}
                parts = [_tangents(values, seeds, jacobian) for seeds in directions]
                return Assign(values | {k: v for part in parts for k, v in part.items()})
            case GradientSquare(values):
                rows = zip(*(jvp(values.values(), seeds) for seeds in directions), strict=True)
                weights = [spread * spread for spread in program.spreads]
                sums = [total((d * d) * w for d, w in zip(r, weights, strict=True)) for r in rows]
                return Assign(dict(zip(values, sums, strict=True)))
            case Access():
                more = {k: v for s in directions for k, v in _columns(statement, s).items()}
                return replace(statement, columns=statement.columns | more)
        return statement

    tangents = [s.get(output, ZERO) for output in program.outputs[:count] for s in directions]
    return replace(program.mapped(extend), outputs=program.outputs + tangents)


def looped_tangents(program: Program, count: int) -> Program:
    """The same with one copy of the code, in a loop over the directions."""
    seeds = _seeds(_readers(program), program.varying, "by each")

    def extend(statement: Statement) -> Statement:
        match statement:
            case Assign(values):
                return Assign(values, looped=_tangents(values, seeds))
            case GradientSquare(values):
                squares = [(d * _WEIGHT) * (d * _WEIGHT) for d in jvp(values.values(), seeds)]
                return Assign({}, sums=dict(zip(values, squares, strict=True)))
            case Access():
                return replace(statement, looped=_columns(statement, seeds))
        return statement

    ones = [where(abs(DIRECTION - index) < 0.5, 1.0, 0.0) for index in range(len(program.varying))]
    start = {seeds[p]: one for p, one in zip(program.varying, ones, strict=True)}
    start[_WEIGHT] = total(one * spread for one, spread in zip(ones, program.spreads, strict=True))
    extended = program.mapped(extend)
    return replace(
        extended,
        body=[Assign({}, looped=start), *extended.body],
        looped_outputs=[seeds.get(output, ZERO) for output in program.outputs[:count]],
    )


def tangent_operations(values: list[Expr], states: list[Expr], parameters: list[Expr]) -> int:
    """The arithmetic that changes over time in `values` and their tangents by `parameters`."""
    directions = [{x: var(f"{x.data} by {p.data}") for x in states} | {p: ONE} for p in parameters]
    # Directions cost about the same, so a few stand for all.
    some, jacobian = directions[:4], _jacobian(values, directions[:4]) if directions else {}

    def count(roots: list[Expr]) -> int:
        nodes = walk(roots)
        moving = dependants(roots, (n for n in nodes if n.op == "var" and n.data[:2] != "p."))
        costs = (
            2 * len(n.data) if n.op == "dot" else n.op in _ARITHMETIC for n in nodes if n in moving
        )
        return sum(costs)

    plain = count(values)
    both = count([*values, *(t for seeds in some for t in jvp(values, seeds, jacobian))])
    return plain + (both - plain) * len(directions) // max(len(some), 1)
