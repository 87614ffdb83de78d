"""Steps that end on a model's kinks.

A step across a kink, such as the edge of a deadband, leaves an error of first order in the
gradients. So every comparison that can change over time becomes a mode, held for a whole step.
If a step crosses one, it is taken again up to the crossing, where the mode flips. Each point
keeps its own clock.
"""

from freqbound.models.continuity import comparisons
from freqbound.models.graph import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Expr,
    apply,
    dependants,
    detach,
    flag,
    some,
    substitute,
    var,
    where,
)
from freqbound.models.tracing import TIME
from freqbound.simulation.hermite import Cubic
from freqbound.simulation.system import System

#: This step ends on a kink, after the time CUT.
LANDING, CUT = flag("landing"), var("cut")
#: This step compares at each stage instead of holding modes. It is the way out where modes
#: chatter, or where a held branch has no value beyond its kink, like sqrt(max(x, 0)).
LOOSE = flag("loose")
#: The last step ended at a fixed time, where the right-hand side may have jumped.
JUMPED = flag("jumped")
_RETRIES = var("retries")
_SAME_MOMENT = 1e-9
_NEVER = 2.0


class Switches:
    """The modes of `system`, which is the original with its comparisons replaced by them."""

    def __init__(self, system: System, parameters: list[Expr], dt: Expr) -> None:
        self._tests = comparisons(system.rhs, [TIME, *system.states])
        self._modes = [flag(f"mode {index}") for index in range(len(self._tests))]
        self._aims = [flag(f"aim {index}") for index in range(len(self._tests))]
        self._dt = dt
        held: dict[Expr, Expr] = {}
        self._gaps = []
        for test, mode in zip(self._tests, self._modes, strict=True):
            left, right = substitute(test.args, held)
            held[test] = where(LOOSE, apply(test.op, left, right), mode)
            self._gaps.append(left - right)
        self.system = system.rewritten(held)
        self._slopes = self.system.rates(self._gaps)
        movable = dependants(self._tests, system.states + parameters)
        self._timed = [test not in movable for test in self._tests]

    def __bool__(self) -> bool:
        return bool(self._tests)

    def _settled(self, place: dict[Expr, Expr], kept: list[tuple[Expr, Expr]]) -> list[Expr]:
        """The modes just after `place`; each (condition, mode) in `kept` overrides that."""
        known = place | {LOOSE: FALSE}
        guess = place | {LOOSE: TRUE}
        for index, (test, mode) in enumerate(zip(self._tests, self._modes, strict=True)):
            [gap] = substitute([self._gaps[index]], known)
            [slope] = substitute([self._slopes[index]], guess)
            ahead = gap + where(abs(slope) < 1e300, (_SAME_MOMENT * self._dt) * slope, 0.0)
            known[mode] = where(*kept[index], apply(test.op, ahead, 0.0))
        return [known[mode] for mode in self._modes]

    def start(self) -> dict[Expr, Expr]:
        place = self.system.at(ZERO, self.system.initial)
        modes = self._settled(place, [(FALSE, FALSE)] * len(self._modes))
        return {
            **dict(zip(self._modes, modes, strict=True)),
            **dict.fromkeys([LANDING, LOOSE, JUMPED, *self._aims], FALSE),
            **dict.fromkeys([CUT, _RETRIES], ZERO),
        }

    def delay(self, end: dict[Expr, Expr]) -> Expr:
        """Zero, but with the derivative of the time of the kink that this step lands on."""
        delay = ZERO
        gaps, slopes = substitute(self._gaps, end), substitute(self._slopes, end)
        for aim, gap, slope in zip(self._aims, gaps, slopes, strict=True):
            # Reverse mode multiplies by a branch that is not taken, so it must be finite too.
            counts = aim & (abs(slope) > 1e-100)
            late = (detach(gap) - gap) * detach(1 / where(counts, slope, 1.0))
            delay = where(counts, late, delay)
        return delay

    def _crossings(self, end: dict[Expr, Expr], h: Expr) -> tuple[Expr, list[Expr]]:
        """Whether any mode may change within the step, and the fraction at which each does."""
        suspects, fractions = [], []
        ends = zip(substitute(self._gaps, end), substitute(self._slopes, end), strict=True)
        for mode, *at_start, at_end in zip(
            self._modes, self._gaps, self._slopes, ends, strict=True
        ):
            # Signed so that the mode is right while the value is positive.
            a, slope_a, b, slope_b = (where(mode, v, -v) for v in (*at_start, *at_end))
            cubic = Cubic.through(a, slope_a, b, slope_b, h)
            turn = cubic.turning_point()
            may_dip = (slope_a < 0) & (slope_b > 0) & (b < h * slope_b)
            dips = may_dip & (cubic(turn) < 0)
            low = where((slope_a > 0) & (slope_b < 0), turn, 0.0)
            fractions.append(where((b < 0) | dips, cubic.root(low, where(dips, turn, ONE)), _NEVER))
            suspects.append((b < 0) | may_dip)
        return some(suspects), fractions

    def step(
        self, end: dict[Expr, Expr], h: Expr, target: Expr, running: Expr, finite: Expr
    ) -> tuple[Expr, Expr, dict[Expr, Expr], list[Expr]]:
        """Judge a step towards the grid time `target`.

        Returns whether it stands, whether it reaches the grid, the registers' next values, and
        the conditions among them that are rare.
        """
        suspect, fractions = self._crossings(end, h)
        suspect = suspect & running & ~LANDING & ~LOOSE
        fractions = [where(suspect, detach(fraction), _NEVER) for fraction in fractions]
        first = fractions[0]
        for fraction in fractions[1:]:
            first = where(fraction < first, fraction, first)
        crosses = first <= 1
        loosen = running & ~LOOSE & (~finite | (crosses & (2 * len(fractions) + 4 < _RETRIES)))
        landing = crosses & ~loosen
        stands = running & ~crosses & ~loosen
        left = target - end[TIME]
        on_grid = stands & (~LANDING | (left < _SAME_MOMENT * self._dt))
        jumped = stands & some(a for a, timed in zip(self._aims, self._timed, strict=True) if timed)
        changes = stands & (LANDING | LOOSE)
        kept = [
            (aim | ~(jumped | LOOSE), where(aim, ~mode, mode))
            for aim, mode in zip(self._aims, self._modes, strict=True)
        ]
        registers = {
            LANDING: landing,
            LOOSE: loosen,
            JUMPED: jumped | (JUMPED & ~stands),
            CUT: first * h,
            _RETRIES: where(on_grid, 0.0, _RETRIES + 1),
        }
        for mode, new in zip(self._modes, self._settled(end, kept), strict=True):
            registers[mode] = apply("where", changes, new, mode)
        for aim, fraction in zip(self._aims, fractions, strict=True):
            registers[aim] = landing & (fraction <= first + _SAME_MOMENT)
        return stands, on_grid, registers, [suspect, changes]
