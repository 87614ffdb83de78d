"""Name a model's triggers."""

import functools

from freqbound.models.tracing import Equations
from freqbound.symbolic.graph import Expr, walk

#: A solve reports fired relays as the bits of whole numbers, so many to a float.
BITS = 50


@functools.lru_cache(maxsize=256)
def relays_of(equations: Equations) -> dict[tuple[Expr, ...], str]:
    """The name of each trigger, by its operands, in the order in which the model made them."""
    used = {node.args for node in walk(equations.rhs) if node.op in ("fired", "fired_at")}
    made = [node.args for node in equations.places if node.op == "fired" and node.args in used]
    return {args: args[2].data or f"trigger {n}" for n, args in enumerate(made, 1)}
