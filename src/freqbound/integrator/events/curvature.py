"""Find the gaps that are not linear, and the linear values that they are functions of."""

from dataclasses import dataclass

from freqbound.integrator.events.switches import Switch
from freqbound.integrator.system import System
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import ZERO, Expr, substitute, walk

_STEADY, _LINEAR, _CURVED = range(3)


@dataclass(frozen=True, eq=False)
class CurvedGaps:
    """The steps resolve the states and the delayed values, and so anything linear in them."""

    gaps: dict[Switch, Expr]
    inputs: list[Expr]


def curved_gaps(system: System) -> CurvedGaps:
    gaps = [switch.gap for switch in system.switches]
    # An exponential was split to keep it finite. Its bounds are tighter when it is whole.
    gaps = substitute(gaps, {node: ZERO for node in walk(gaps) if node.op == "detach"})
    delayed = (term for delay in system.delays for piece in delay.pieces for term in piece.terms)
    kinds = dict.fromkeys([TIME, *system.states, *delayed], _LINEAR)
    paces = {delay.pace for delay in system.delays}
    for node in walk(gaps, kinds.__contains__):
        parts = [kinds[arg] for arg in node.args]
        if not any(parts) or not paces.isdisjoint(node.args):
            # The place within a piece of history only weighs that piece's terms.
            kinds[node] = _STEADY
        elif node.op in ("add", "sub", "neg", "pack", "dot", "where"):
            kinds[node] = max(parts)
        else:
            kinds[node] = min(sum(parts), _CURVED) if node.op == "mul" else _CURVED
    pairs = zip(system.switches, gaps, strict=True)
    curved = {switch: gap for switch, gap in pairs if kinds[gap] == _CURVED}
    nodes = walk(curved.values(), lambda node: kinds[node] != _CURVED)
    inputs = (arg for node in nodes for arg in node.args if kinds[arg] == _LINEAR)
    return CurvedGaps(curved, list(dict.fromkeys(inputs)))
