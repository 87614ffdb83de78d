"""Find assignments that differ only in their variables and constants, to run them as a loop.

A solver does the same to every state and every switch. Unrolled, that would be most of a large
model's code.
"""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass

from freqbound.symbolic.graph import WITH_DATA, Expr, walk

_FEWEST = 6
#: Operations that have their own data or loops.
_WHOLE = (*WITH_DATA, "growing_mode")


@dataclass(frozen=True, eq=False)
class Roll:
    """Evaluate `pattern` for each target, with each of its leaves replaced as `leaves` lists."""

    pattern: Expr
    targets: list[Expr]
    leaves: dict[Expr, list[Expr]]
    #: Parts of the pattern that are the same for every target.
    common: list[Expr]


def rolls(values: dict[Expr, Expr], ready: set[Expr], tangents: Container[Expr]) -> list[Roll]:
    """The loops among `values`. `ready` is computed already; `tangents` are stored apart."""
    owner: dict[Expr, Expr | None] = {}
    for target, value in values.items():
        owner[value] = None if value in owner else target
    for node in reversed(walk(values.values(), ready.__contains__)):
        for arg in node.args:
            owner[arg] = owner[node] if owner.get(arg, owner[node]) is owner[node] else None

    def is_common(node: Expr) -> bool:
        return node in ready or node.op in _WHOLE or (bool(node.args) and owner[node] is None)

    groups = defaultdict(list)
    for target, value in values.items():
        nodes = walk([value], is_common)
        number = {node: index for index, node in enumerate(nodes)}
        shape = tuple((node.op, *(number.get(arg, arg) for arg in node.args)) for node in nodes)
        if nodes:
            kinds = tuple(n if n.op == "truth" else n in tangents for n in (target, *nodes))
            groups[shape, kinds].append((target, [node for node in nodes if not node.args]))
    found = []
    for (shape, _), members in groups.items():
        if len(members) >= _FEWEST:
            targets = [target for target, _ in members]
            leaves = {part[0]: list(part) for part in zip(*(m for _, m in members), strict=True)}
            common = [arg for entry in shape for arg in entry[1:] if isinstance(arg, Expr)]
            common += [leaf for leaf, part in leaves.items() if len(set(part)) == 1]
            leaves = {leaf: part for leaf, part in leaves.items() if len(set(part)) > 1}
            found.append(Roll(values[targets[0]], targets, leaves, common))
    return found
