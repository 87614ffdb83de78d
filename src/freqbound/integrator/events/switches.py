"""Turn a model's comparisons into modes, which are held from one event to the next.

A step across a kink leaves an error of first order in the gradients, and a step across a jump
misses the effect of moving it. With every mode held, the equations are smooth.

A comparison's *gap* is its switching function: one side less the other. An event is a gap's root.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from freqbound.symbolic.graph import (
    FALSE,
    ONE,
    TRUE,
    Expr,
    dependants,
    flag,
    some,
    substitute,
    walk,
    where,
)

Surface = frozenset[tuple[Expr, float]]


@dataclass(frozen=True, eq=False)
class Switch:
    """`mode` says that `gap` is above zero. Where the gap stays at zero, it is `tie`."""

    mode: Expr
    gap: Expr
    tie: bool
    #: Whether the mode matters, given the other modes.
    needed: Expr
    #: Whether crossing can make the equations jump.
    abrupt: bool = False
    #: Whether a near miss matters: at a jump, or at a limiter, whose touch wipes a sensitivity.
    graze_matters: bool = False
    #: Whether the solution slides along it.
    sliding: Expr = FALSE


@dataclass(frozen=True, eq=False)
class Slide:
    """The solution slides along the surface of `switch` while both sides push towards it."""

    on: Expr
    switch: Expr
    pushed_up: Expr
    pushed_down: Expr


def _linear_form(root: Expr) -> dict[Expr, float]:
    """`root` as a sum of other nodes times numbers. The constant term is that of ONE."""
    weights = {root: 1.0}
    form: dict[Expr, float] = {}

    def is_linear(node: Expr) -> bool:
        scaled = node.op == "mul" and any(arg.op == "const" for arg in node.args)
        return scaled or node.op in ("add", "sub", "neg")

    for node in reversed(walk([root], lambda node: not is_linear(node))):
        weight, (a, b) = weights.pop(node), (node.args[0], node.args[-1])
        if node.op == "mul":
            shares = [(b, a.data)] if a.op == "const" else [(a, b.data)]
        else:
            shares = {"add": [(a, 1), (b, 1)], "sub": [(a, 1), (b, -1)], "neg": [(a, -1)]}[node.op]
        for arg, share in shares:
            weights[arg] = weights.get(arg, 0.0) + weight * share
    for node, weight in weights.items():
        term, weight = (ONE, weight * node.data) if node.op == "const" else (node, weight)
        form[term] = form.get(term, 0.0) + weight
    return {term: weight for term, weight in form.items() if weight}


def relevance(roots: Iterable[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    """For each node, the condition under which it affects a root that has its own condition."""
    roots = list(roots)
    needed: dict[Expr, Expr] = {}

    def add(node: Expr, condition: Expr) -> None:
        needed[node] = needed.get(node, FALSE) | condition

    for root, condition in roots:
        add(root, condition)
    for node in reversed(walk(root for root, _ in roots)):
        here, gates = needed[node], [TRUE] * len(node.args)
        # As in Python, the second operand counts only where the first leaves the answer open.
        if node.op in ("where", "and", "or"):
            first = node.args[0]
            gates[1:] = {"where": [first, ~first], "and": [first], "or": [~first]}[node.op]
        for arg, gate in zip(node.args, gates, strict=True):
            add(arg, here & gate)
    return needed


class Switches:
    """Call `with_slides`, `hold` and `finish`, in that order."""

    def __init__(self, moving: list[Expr], slopes: Callable[..., list[Expr]]) -> None:
        self._moving, self._slopes = moving, slopes
        #: Terms in the order in which they were met. The earliest of a gap gives its sign.
        self._order: dict[Expr, int] = {}
        self._slides: dict[Surface, tuple[Expr, Expr, Expr, Expr]] = {}
        self._modes: dict[Expr, Expr] = {}
        self._switches: dict[tuple[Surface, bool], Switch] = {}

    def _comparisons(self, roots: list[Expr]) -> list[Expr]:
        live = dependants(roots, self._moving)
        return [node for node in walk(roots) if node.op in ("gt", "ge") and node in live]

    def _surface(self, test: Expr) -> tuple[Surface, bool]:
        """Where `test` changes, however it is written, and whether it holds above there."""
        form = _linear_form(test.args[0] - test.args[1]) or {test: 1.0}
        lead = form[min(form, key=lambda term: self._order.setdefault(term, len(self._order)))]
        return frozenset((term, float(f"{by / lead:.14g}")) for term, by in form.items()), lead > 0

    def _gap(self, test: Expr) -> Expr:
        left, right = test.args
        return left - right if self._surface(test)[1] else right - left

    def with_slides(self, flows: list[Expr], states: int, jumps: list[Expr]) -> list[Expr]:
        """Add Filippov's solution for each of `jumps` that can act on its own gap.

        It is the mix of the two sides that keeps the gap still. The first `states` flows are rates.
        """
        tests = {test: self._surface(test) for test in self._comparisons(flows)}
        result = flows
        for surface, jump in {tests[test][0]: test for test in jumps if test in tests}.items():
            coincident = {test: above for test, (other, above) in tests.items() if other == surface}
            below, above = (
                substitute(
                    flows, {test: TRUE if up == side else FALSE for test, up in coincident.items()}
                )
                for side in (False, True)
            )
            up, down = (
                self._slopes([self._gap(jump)], side[:states])[0] for side in (below, above)
            )
            if up is down:
                continue
            on = flag(f"slide {len(self._slides)}")
            self._slides[surface] = on, jump, up > 0, down < 0
            share = up * (1 / where(on, up - down, 1.0))
            result = [
                now if a is b else where(on, now + ((a + share * (b - a)) - plain), now)
                for now, plain, a, b in zip(result, flows, below, above, strict=True)
            ]
        return result

    def hold(
        self,
        roots: list[tuple[Expr, Expr]],
        jumps: list[Expr],
        relays: list[Expr],
        bounds: list[Expr],
    ) -> dict[Expr, Expr]:
        """Make the modes. Returns the relevance of each node, both in terms of them."""
        for on, _, *pushes in self._slides.values():
            roots = roots + [(push, on) for push in pushes]
        needed, tests = relevance(roots), self._comparisons([root for root, _ in roots])
        abrupt = {*jumps, *walk(relays, lambda node: not node.is_condition)}
        groups: dict[tuple[Surface, bool], list[Expr]] = {}
        for test in tests:
            surface, above = self._surface(test)
            key = surface, (test.op == "ge") == above
            groups.setdefault(key, []).append(test)
            if key not in self._switches:
                mode = flag(f"mode {len(self._switches):04d}")
                self._switches[key] = Switch(mode, self._gap(test), key[1], TRUE)
            self._modes[test] = self._switches[key].mode if above else ~self._switches[key].mode
        for key, members in groups.items():
            self._switches[key] = replace(
                self._switches[key],
                needed=some(needed[test] for test in members),
                abrupt=not abrupt.isdisjoint(members),
                graze_matters=not abrupt.union(bounds).isdisjoint(members),
                sliding=self._slides.get(key[0], [FALSE])[0],
            )
        held: dict[Expr, Expr] = {}
        for node, condition in zip(self.held(needed), self.held(needed.values()), strict=True):
            held[node] = held.get(node, FALSE) | condition
        return held

    def held(self, values: Iterable[Expr]) -> list[Expr]:
        return substitute(values, self._modes)

    def finish(self, changes: dict[Expr, Expr]) -> tuple[list[Switch], list[Slide]]:
        """The switches and slides in terms of the modes, with `changes` made in their gaps."""
        found = list(self._switches.values())
        gaps = substitute(self.held(switch.gap for switch in found), changes)
        needs = self.held(switch.needed for switch in found)
        switches = [replace(s, gap=g, needed=n) for s, g, n in zip(found, gaps, needs, strict=True)]
        slides = []
        for on, jump, *pushes in self._slides.values():
            [mode] = (node for node in walk(self.held([jump])) if not node.args)
            slides.append(Slide(on, mode, *self.held(pushes)))
        return switches, slides
