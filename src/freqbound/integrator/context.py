"""What the parts of the integrator share: the inputs, the clock, the state, and the model.

The model's own time and states are scratch variables. To evaluate the model somewhere, a part
first moves them there with `go`.
"""

from collections.abc import Callable, Iterable

from freqbound.compiler.builder import Builder
from freqbound.integrator.events.curvature import curved_gaps
from freqbound.integrator.outcomes import Outcome
from freqbound.integrator.system import System
from freqbound.models.readings import Peak
from freqbound.models.tracing import TIME
from freqbound.symbolic.graph import (
    FALSE,
    TRUE,
    ZERO,
    Expr,
    Operand,
    apply,
    detach,
    every,
    larger,
    var,
    where,
)

HORIZON, DT, STEPS, TOLERANCE = (
    var(f"solver.{n}") for n in ("horizon", "dt", "steps", "tolerance")
)
#: The tuned numbers were found at the default tolerance, and some are scaled from there.
IN_DEFAULT_TOLERANCES = TOLERANCE * 1e6
#: Two times closer than this are one moment.
INSTANT = 1e-12 * HORIZON


class Context:
    def __init__(self, system: System, feasible: Expr, adaptive: bool) -> None:
        self.b = b = Builder()
        self.system = system
        self.running, self.outcome = b.lets(
            [feasible, where(feasible, 0.0, float(Outcome.INFEASIBLE))]
        )
        self.time, *self.state = b.lets([ZERO, *system.initial])
        #: Each state's error is relative to its scale, or to the floor if that is larger.
        self.scales, self.floor = b.lets([ZERO] * len(system.states)), b.let(ZERO)
        #: The largest that a frequency output has been, at the ends of steps.
        self.peak = b.let(ZERO)
        #: Whether an error that no step shows may have changed the path: it came so close to a
        #: jump that it may have taken the wrong side, or explicit steps ended on a growing mode.
        self.close = b.let(False)
        #: Whether the implicit method met a mode that grows.
        self.growing = b.let(False)
        #: How much jumps have magnified the error. Above 1, the point is solved again.
        self.magnified = b.let(ZERO)
        #: Called after each move, to load the history that the model reads there.
        self.after_move: list[Callable[[], None]] = []

        self._rates = b.scratch(len(system.states))
        self._evaluate = b.routine(self._evaluate_rates)
        self.adaptive, self.curved = adaptive, curved_gaps(system)
        #: The signals whose peaks are read, and all that is looked at between steps.
        self.signals = list(dict.fromkeys(r.signal for r in system.readings if isinstance(r, Peak)))
        self.tracked = list(
            dict.fromkeys(
                [
                    *self.signals,
                    *(switch.gap for switch in system.switches),
                    *(feature.argument for feature in system.features),
                    *system.resolved[len(system.states) :],
                    *(self.curved.inputs if adaptive else ()),
                ]
            )
        )
        self._velocity = b.scratch(len(system.states))
        self._seen = b.scratch(2 * len(self.tracked))
        self._look = b.routine(self._look_around)

    def _evaluate_rates(self) -> None:
        self.b.put(dict(zip(self._rates, self.system.rhs, strict=True)), dense=True)

    def _look_around(self) -> None:
        values = [*self.tracked, *self.system.slopes(self.tracked, self._velocity)]
        self.b.put(dict(zip(self._seen, map(detach, values), strict=True)))

    def go(self, time: Operand, state: Iterable[Expr] | None) -> None:
        """Move the model to a time, and to a state unless that is None."""
        self.b.put(
            {TIME: time} | dict(zip(self.system.states, state, strict=True) if state else {})
        )
        for action in self.after_move:
            action()

    def rates(self) -> list[Expr]:
        self._evaluate()
        return self.b.lets(self._rates)

    def look(self, velocity: list[Expr] | None) -> tuple[dict[Expr, Expr], dict[Expr, Expr]]:
        """Each tracked value, and its slope if the states move at `velocity`. No tangents."""
        moving = map(detach, velocity) if velocity else [ZERO] * len(self._velocity)
        self.b.put(dict(zip(self._velocity, moving, strict=True)))
        self._look()
        seen, count = self.b.lets(self._seen), len(self.tracked)
        return dict(zip(self.tracked, seen[:count], strict=True)), dict(
            zip(self.tracked, seen[count:], strict=True)
        )

    def valid(self) -> Expr:
        """Whether the model is inside its domain, where it is now."""
        return self.b.let(every(self.system.valid)) if self.system.valid else TRUE

    def scale(self, index: int) -> Expr:
        return larger(self.scales[index], self.floor)

    def stop(self, test: Expr, outcome: Outcome | Expr) -> None:
        """End the solve of the points that meet `test`."""
        code = outcome if isinstance(outcome, Expr) else float(outcome)
        if test is not FALSE:
            self.b.set({self.outcome: code, self.running: False}, only=test & self.running)


def choose(test: Expr, then: Operand, otherwise: Operand) -> Expr:
    """`where`, as one operation for conditions too."""
    return apply("where", test, then, otherwise)
