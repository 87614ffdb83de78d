"""The rule that moves one state: the two-step Adams–Bashforth method in its exponential form.

With a the rate at which the state decays by itself, z = a·h, and f its derivative, the step is

    d = h·φ₁(z)·f + h·φ₂(z)·(f − f_before + a·d_before)

(Cox and Matthews, J. Comput. Phys. 176, 2002). It is of second order whatever a is, it needs one
evaluation and so one network solve, and it is stable for a lag of any length.
"""

from collections.abc import Container

from freqbound.symbolic.graph import ONE, ZERO, Expr, apply, larger, var, walk, where

STEP = var("step")
#: Zero while the voltages settle after the event, with the states held, and one from then on.
MOVING = var("moving")
#: One in the first step, which has no step before it.
FIRST = var("first")
#: Below this z the closed forms of φ lose more digits than five terms of their series do.
_SMALL = 0.01


def own_decay(rate: Expr, state: Expr, numbers: Container[Expr]) -> Expr:
    """The part of −∂rate/∂state that is made from `numbers` alone, with no limit in force."""
    nodes, plain, slopes = walk([rate]), set[Expr](), {state: ONE}
    for node in nodes:
        if node in numbers or (node.op != "var" and plain.issuperset(node.args)):
            plain.add(node)
    for node in nodes:
        if node.is_condition or slopes.keys().isdisjoint(node.args):
            continue
        a, b = node.args[0], node.args[-1]
        da, db = slopes.get(a, ZERO), slopes.get(b, ZERO)
        match node.op:
            case "add" | "sub":
                slopes[node] = apply(node.op, da, db)
            case "neg":
                slopes[node] = -da
            case "mul":
                slopes[node] = (da * b if b in plain else ZERO) + (db * a if a in plain else ZERO)
            case "div" if b in plain:
                slopes[node] = da / b
            case "where":
                then = slopes.get(node.args[1], ZERO)
                slopes[node] = where(a if a in plain else abs(then) > abs(db), then, db)
    return larger(-slopes.get(rate, ZERO), 0.0)


def advance(
    state: Expr, memory: Expr, rate: Expr, decay: Expr, limits: tuple[Expr, ...]
) -> tuple[Expr, Expr]:
    """The next state, and what the next step must remember of this one."""
    z = decay * STEP
    large = larger(z, _SMALL)
    series = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z / 720)))
    second = where(z < _SMALL, series, (apply("exp", -large) - 1 + large) / (large * large))
    first = 1 - z * second
    change = (STEP * (first + second * (1 - FIRST)) * MOVING) * rate + memory
    following = state + change
    if limits:
        low, high = limits
        following = where(following > high, high, where(following < low, low, following))
        change = following - state
    return following, (z * second) * change - (STEP * second * MOVING) * rate
