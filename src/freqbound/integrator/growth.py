"""Keep the implicit method from damping a mode that in truth grows.

Rodas damps every mode that is too fast for its step, which is what makes it good on stiff models.
Error control does not object while the mode is smaller than the tolerance, so an oscillation that
should grow from there never appears. The only sign of it is in the Jacobian's eigenvalues. So they
are checked whenever the Jacobian has changed, and the steps are kept short while a mode grows.
"""

from freqbound.integrator.context import HORIZON, IN_DEFAULT_TOLERANCES, Context
from freqbound.integrator.system import System
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import (
    FALSE,
    INFINITY,
    TRUE,
    ZERO,
    Expr,
    apply,
    dependants,
    detach,
    larger,
    some,
    walk,
    where,
)
from freqbound.symbolic.spectrum import SQUARINGS

#: The check looks two horizons ahead, so it finds a mode that grows by about 3 to 15 times in one.
_HALF_STEP = HORIZON * 2.0**-SQUARINGS
#: Radians of the mode in one step, at a tolerance of 1e-6. Rodas's error goes with their fifth
#: power, and so they shrink with the fifth root of the tolerance.
_RADIANS = 0.5 * apply("exp", apply("log", IN_DEFAULT_TOLERANCES) * (1 / 5))
#: An entry of the Jacobian has changed if it moved by this share of the largest that it has been.
#: Slow drift counts too, from the smaller share on, but only so often, as a share of the horizon.
_CHANGE, _DRIFT, _DRIFT_INTERVAL = 0.05, 1e-4, 1 / 8
#: A check costs about as much as one step for every so many entries of the full matrix.
_ENTRIES_PER_STEP = 50
#: So checks of a large model are that many steps apart, but at most this share of the horizon.
_LONGEST_PAUSE = 1 / 32
#: A point waits for a check for at most so many times its cost. Longer idles more than it saves.
_WAIT = 8
#: The most states for which one check costs little beside a solve by an explicit method.
_FEW_STATES = 30
#: The radians in a step from which an explicit method's error in a mode can add up to a percent.
_COARSE = 0.5


def _growing_speed(jacobian: dict[tuple[int, int], Expr], size: int) -> Expr:
    """The radians that a growing mode covers in `_HALF_STEP`, or zero if there is none."""
    places = ((row, column) for row in range(size) for column in range(size))
    packed = apply("pack", *(detach(jacobian.get(place, ZERO) * _HALF_STEP) for place in places))
    return ZERO if packed is ZERO else apply("growing_mode", packed)


def left_growing(system: System, h: Expr) -> Expr:
    """Whether events have left the model with a growing mode that is fast for steps of `h`.

    Where stability sets an explicit method's step, a small mode gets the same coarse steps at two
    tolerances. No step's error shows that, and the two solves agree on a wrong size for it.
    """
    if not system.switches or len(system.states) > _FEW_STATES:
        return FALSE
    return _growing_speed(system.jacobian(), len(system.states)) * h > _COARSE * _HALF_STEP


class GrowingModes:
    def __init__(self, context: Context) -> None:
        b, system = context.b, context.system
        self._context, self._jacobian = context, system.jacobian()
        entries = list(self._jacobian.values())
        leaves = (node for node in walk(entries) if node.op in ("var", "flag"))
        moving = dependants(entries, (n for n in leaves if not n.data.startswith("p.")))
        self._moving = [entry for entry in dict.fromkeys(entries) if entry in moving]
        #: Those entries at the last check, and the largest that they have been at one.
        self._checked, self._largest = (b.lets([ZERO] * len(self._moving)) for _ in range(2))
        self.due = b.let(context.running)
        #: The steps that a check costs, and the most attempts that a point waits for one.
        self._cost = len(system.states) ** 2 // _ENTRIES_PER_STEP
        self.wait = _WAIT * (1 + self._cost)
        #: The longest step that follows the growing mode.
        self._longest = b.let(INFINITY)
        #: The time of the last check, the steps since, and the length of the last of them.
        self._time, self._steps, self._last = b.lets([ZERO] * 3)

    def check(self) -> None:
        context, b = self._context, self._context.b
        context.go(context.time, context.state)
        speed = b.let(_growing_speed(self._jacobian, len(context.state)))
        entries = b.lets(map(detach, self._moving))
        b.set({k: larger(abs(new), k) for k, new in zip(self._largest, entries, strict=True)})
        b.set(dict(zip(self._checked, entries, strict=True)))
        b.set({self._longest: where(speed > 0, _RADIANS * _HALF_STEP / speed, INFINITY)})
        b.set({self.due: FALSE, self._time: context.time, self._steps: ZERO})
        # The mode may have begun to grow within the last step.
        b.set({context.growing: TRUE}, only=self._last > self._longest)

    def limited(self, h: Expr) -> Expr:
        """`h`, or a shorter step. Earlier errors grow with the mode, so that calls for a check."""
        too_long = self._context.b.let(h > self._longest)
        self._context.b.set({self._context.growing: TRUE}, only=too_long)
        return where(too_long, self._longest, h)

    def follow(self, h: Expr) -> None:
        """Call after each accepted step, once its event is settled."""
        if not self._moving:
            return
        context, b = self._context, self._context.b
        context.go(context.time, context.state)
        since = TIME - self._time
        late = (since > _DRIFT_INTERVAL * HORIZON) | ~context.running
        share = where(late, _DRIFT, _CHANGE)
        parts = zip(self._moving, self._checked, self._largest, strict=True)
        changed = some(b.lets(abs(new - old) > share * size for new, old, size in parts))
        allowed = (self._steps >= self._cost) | (since > _LONGEST_PAUSE * HORIZON) | late
        b.set({self.due: changed & allowed, self._steps: self._steps + 1, self._last: h})
