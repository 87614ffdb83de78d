"""Bound each gap that is not linear over a whole step, so that no crossing can hide in it.

Events are found on a polynomial through a few values of the gap. That is enough for a linear gap,
which is as smooth as the states. Any other, such as 1 − ((t − 40) / 0.1)⁸, can do anything between
those values. So interval arithmetic bounds it and its slope, and the step is accepted only if

- the gap cannot reach zero, or
- it is so nearly straight that the polynomial can be trusted.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from freqbound.integrator.context import Context
from freqbound.integrator.dense import DenseOutput, Ends
from freqbound.integrator.events.sizes import NEAR, RESIDUE, magnitudes
from freqbound.integrator.events.switches import Switch
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import (
    ZERO,
    Expr,
    detach,
    larger,
    smaller,
    var,
    walk,
    where,
)
from freqbound.symbolic.intervals import Interval, enclose

#: A gap is nearly straight if its slope varies by no more than its least value. Or, where it turns,
#: by this share of its moving terms: it then leaves its chord by a quarter of that at most, and the
#: polynomial follows that bulge far more closely still.
_TURNING = 0.01
#: The bounds grow much faster than the step, so they can only say that it is too long by so much.
_TOO_LONG = 2.0


@dataclass(frozen=True, eq=False)
class Bounds:
    #: The step's length, as a share of the longest that the gaps allow.
    length: Expr
    #: For each gap that is not linear: whether it stays away from zero, and its size at the end.
    clear: dict[Switch, Expr]
    sizes: dict[Switch, Expr]


def _hulls(ends: Ends) -> tuple[Interval, Interval]:
    """The cubic through the ends, and its slope, lie within the hull of their Bézier points."""
    middle = 3 * (ends.b - ends.a) - ends.left - ends.right
    inner = ends.a + ends.left * (1 / 3), ends.b - ends.right * (1 / 3)
    return Interval.around(ends.a, *inner, ends.b), Interval.around(ends.left, middle, ends.right)


def _moving_terms(gap: Expr, found: Mapping[Expr, Interval]) -> Expr:
    """The least that the sizes of the terms in a sum add up to, leaving out the steady ones."""
    sizes: dict[Expr, Expr] = {}
    for node in walk([gap], lambda node: node not in found):
        if found[node].is_point or node.is_condition or node.op == "pack":
            sizes[node] = ZERO
        elif node.op in ("add", "sub") and all(arg in sizes for arg in node.args):
            sizes[node] = sizes[node.args[0]] + sizes[node.args[1]]
        else:
            sizes[node] = found[node].least_size
    return sizes[gap]


def bound_gaps(context: Context, dense: DenseOutput, watched: Mapping[Switch, Expr]) -> Bounds:
    """The model must be at the end of the step."""
    b, curved = context.b, context.curved
    sizes = dict(zip(curved.gaps, b.lets(magnitudes(context, curved.gaps)), strict=True))
    if (
        not context.adaptive
    ):  # A fixed step cannot be shortened, and is checked against one that can.
        return Bounds(ZERO, {}, sizes)
    inputs: dict[Expr, Interval] = {}
    seeds = {value: var(f"slope of input {n}") for n, value in enumerate(curved.inputs)}
    for value, seed in seeds.items():
        hulls = (Interval(*b.lets(map(detach, hull))) for hull in _hulls(dense.ends(value)))
        inputs[value], inputs[seed] = hulls
    gaps = list(curved.gaps.values())
    slopes = jvp(gaps, seeds)
    found = enclose([*gaps, *slopes], inputs)
    clear, lengths = [], []
    for (switch, gap), slope in zip(curved.gaps.items(), slopes, strict=True):
        ends, size, rate = dense.ends(switch.gap), sizes[switch], found[slope]
        # Turn the gap so that the held mode needs it to be positive.
        least = where(switch.mode, found[gap].low, -found[gap].high)
        fall, rise = (
            where(switch.mode, rate.low, -rate.high),
            where(switch.mode, rate.high, -rate.low),
        )
        first, last = (where(switch.mode, end, -end) for end in (ends.a, ends.b))
        margin = NEAR * size if switch.graze_matters else ZERO
        by_slope = larger(first + smaller(fall, 0.0), last - larger(rise, 0.0))
        clear.append((least >= margin) | (by_slope >= margin) | (fall >= 0))
        allowed = rate.least_size + _TURNING * _moving_terms(gap, found) + RESIDUE * size
        length = where(rate.width < _TOO_LONG * allowed, rate.width / allowed, _TOO_LONG)
        lengths.append(where(watched[switch] & ~clear[-1], length, 0.0))
    *clear, longest = b.lets([*clear, detach(larger(ZERO, *lengths))])
    return Bounds(longest, dict(zip(curved.gaps, clear, strict=True)), sizes)
