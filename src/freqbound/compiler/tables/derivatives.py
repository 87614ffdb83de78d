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
    made = Body(dict(body.reads))
    seeds = {node: cell.derivative.variable for node, cell in _varying(body).items()}
    made.reads |= {seeds[node]: cell.derivative for node, cell in _varying(body).items()}
    changes = iter(jvp([*body.writes.values(), *body.adds.values()], seeds))
    made.writes = {cell.derivative: next(changes) for cell in body.writes}
    pairs = ((cell.derivative, next(changes)) for cell in body.adds)
    made.adds = {cell: change for cell, change in pairs if change is not ZERO}
    return made


def adjoint(body: Body) -> Body:
    """It keeps the adjoints of both steps' states in D_NOW."""
    made = Body(dict(body.reads), backwards=True)
    results = [(c.derivative.in_place, value) for c, value in (body.writes | body.adds).items()]
    made.reads |= {cell.variable: cell for cell, _ in results}
    made.writes = {cell.derivative.in_place: ZERO for cell in body.writes}
    inputs = _varying(body)
    shares = vjp(((value, cell.variable) for cell, value in results), list(inputs))
    for cell, share in zip(inputs.values(), shares, strict=True):
        if cell.derivative in made.writes:
            made.writes[cell.derivative] = share
        elif share is not ZERO:
            made.adds[cell.derivative] = share
    return made
