"""The tangent and the adjoint of a loop's body, which are bodies too.

Both run after the values of the whole step are known, and work out again what lies between the
cells. An adjoint clears the cell that it takes a weight from, as the value was set there anew.
"""

from freqbound.compiler.tables.bodies import Body, Cell
from freqbound.symbolic.adjoint import vjp
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import ZERO, Expr


def _varying(body: Body) -> dict[Expr, Cell]:
    return {node: cell for node, cell in body.reads.items() if cell.bank.has_lanes}


def tangent(body: Body) -> Body:
    made = Body(dict(body.reads), in_place=body.in_place)
    seeds = {node: cell.derivative.variable for node, cell in _varying(body).items()}
    made.reads |= {seeds[node]: cell.derivative for node, cell in _varying(body).items()}
    changes = iter(jvp([*body.writes.values(), *body.adds.values()], seeds))
    made.writes = {cell.derivative: next(changes) for cell in body.writes}
    pairs = ((cell.derivative, next(changes)) for cell in body.adds)
    made.adds = {cell: change for cell, change in pairs if change is not ZERO}
    return made


def adjoint(body: Body) -> Body:
    made = Body(dict(body.reads), in_place=body.in_place, backwards=True)
    results = [*body.writes.items(), *body.adds.items()]
    made.reads |= {cell.derivative.variable: cell.derivative for cell, _ in results}
    inputs = _varying(body)
    shares = vjp(((value, cell.derivative.variable) for cell, value in results), list(inputs))
    for cell, share in zip(inputs.values(), shares, strict=True):
        if cell in body.last_reads or cell in body.writes:
            made.writes[cell.derivative] = share
        elif share is not ZERO:
            made.adds[cell.derivative] = share
    for cell in body.writes:
        if cell not in body.carried:
            made.writes.setdefault(cell.derivative, ZERO)
    return made
