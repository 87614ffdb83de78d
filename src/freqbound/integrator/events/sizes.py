"""Say how near to zero a gap is, as a share of the size of the terms that it is made of."""

from collections.abc import Iterable

from freqbound.integrator.context import HORIZON, TOLERANCE, Context
from freqbound.integrator.events.switches import Switch
from freqbound.models.tracing import TIME
from freqbound.symbolic.calculus import partials
from freqbound.symbolic.graph import ZERO, Expr, dependants, detach, dot, rebuilt, total, walk

#: What rounding can leave in a gap: some thousands of times a double's precision.
ROUNDING = 1e-12
#: What locating an event can leave in its gap: the default tolerance.
RESIDUE = 1e-6
#: A gap this near to zero may, in truth, have been on its other side. The error of a whole solve
#: is up to a few dozen tolerances, and this leaves a factor of ten above that.
NEAR = 300 * TOLERANCE
#: Keeps the size of a gap in time above zero at the start, as a share of the horizon.
_EARLY = 0.01


def magnitudes(context: Context, switches: Iterable[Switch]) -> list[Expr]:
    """How far each gap would move if the time and the states each moved by their own size."""
    gaps, system = [switch.gap for switch in switches], context.system
    sizes = {x: abs(x) + context.scale(index) for index, x in enumerate(system.states)}
    sizes[TIME] = TIME + _EARLY * HORIZON
    live = dependants(gaps, sizes)
    sizes |= {delay.corner: ZERO for delay in system.delays}
    for node in walk(gaps, sizes.__contains__):
        parts = [sizes[arg] for arg in node.args]
        if node.is_condition:
            sizes[node] = node
        elif node.op in ("where", "pack"):
            sizes[node] = rebuilt(node, parts)
        elif node.op == "dot":
            sizes[node] = dot(tuple(map(abs, node.data)), parts[0])
        elif node not in live or node.op == "detach":
            sizes[node] = abs(node)
        else:
            terms = zip(partials(node), parts, node.args, strict=True)
            linear = node.op in ("add", "sub", "neg")
            own = ZERO if linear or node.op == "mul" else abs(node)
            sizes[node] = own + total(
                abs(by) * size for by, size, arg in terms if linear or arg in live
            )
    return [detach(sizes[gap]) for gap in gaps]
