"""A Taylor step, for equations that are linear in the states and the time between events.

Most governors, limiters and relays are. Each further order then costs one product with the
Jacobian and no mixing of stages, so long steps of high order beat any Runge–Kutta method.
"""

import math

from freqbound.integrator.steppers.explicit import Stepper, TrialStep, mix
from freqbound.integrator.system import System
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import TRUE, ZERO, Expr, Operand, dependants, detach, walk

#: Higher orders gain little, and their steps grow too long to judge by their ends. This one never
#: damps an oscillation at any stable step. Order 10 does, by up to 80% a step, and so would hold a
#: growing oscillation below the tolerance for ever.
ORDER = 11
#: Values of h|λ|: where the series stops being stable, from where stability is what limits a step
#: (it is accurate up to about 2), and from where a step is taken to be at that limit.
_STABLE, _LIMITED, _AT_LIMIT = 5.45, 3.0, 4.2


def suits(system: System) -> bool:
    watched = [*system.deviations, *(switch.gap for switch in system.switches)]
    plain = not (system.delays or system.valid)
    # A step keeps a vector for each order, and each switch reads them all.
    small = len(system.states) <= 60 and all(node.op != "dot" for node in walk(system.rhs))
    return plain and small and system.is_affine([*system.rhs, *watched])


class Taylor(Stepper):
    """A step's stages are the states' derivatives at its start."""

    order = degree = ORDER
    exact = True

    def attempt(self, h: Expr) -> TrialStep:
        context, b, system = self.context, self.context.b, self.context.system
        context.go(context.time, context.state)
        stages = [context.rates()]
        stages.append(b.lets(system.slopes(system.rhs, stages[0])))
        vector, result = b.scratch(len(system.states)), b.scratch(len(system.states))

        product, matrix = (
            jvp(system.rhs, dict(zip(system.states, vector, strict=True))),
            system.jacobian(),
        )
        # Writing the matrix out pays unless many rows share the terms of a sum.
        if len(matrix) < 1.5 * sum(bool(node.args) for node in walk(product)):
            held = dependants(
                matrix.values(), (node for node in walk(matrix.values()) if node.op == "flag")
            )
            switched = [place for place, entry in matrix.items() if entry in held]
            matrix |= dict(zip(switched, b.lets(matrix[place] for place in switched), strict=True))
            product = [ZERO] * len(vector)
            for (row, column), entry in matrix.items():
                product[row] = product[row] + entry * vector[column]

        def differentiate() -> None:
            b.put(dict(zip(result, product, strict=True)))

        again = b.routine(differentiate)
        while len(stages) < ORDER:
            b.put(dict(zip(vector, stages[-1], strict=True)))
            again()
            stages.append(b.lets(result))
        weights = self._weights(h)
        end = b.lets(mix(weights, stages, context.state))
        context.go(context.time + h, end)
        # The series gives the rates at the end too, but sparse equations give them for less.
        sparse = len(matrix) < ORDER * len(end)
        velocity = b.lets(
            map(detach, system.rhs if sparse else mix(weights, stages[1:], stages[0]))
        )
        # The last term stands for those left out, which are smaller by h|λ| / (ORDER + 1).
        error = b.lets(mix([_STABLE / (ORDER + 1) * weights[-1]], stages[-1:]))
        return TrialStep(h, context.state, end, velocity, error, TRUE, stages)

    def _weights(self, time: Expr) -> list[Expr]:
        """timeⁿ / n!"""
        powers = [time]
        for n in range(2, ORDER + 1):
            powers.append(powers[n // 2 - 1] * powers[n - n // 2 - 1])
        return self.context.b.lets(p * (1 / math.factorial(n)) for n, p in enumerate(powers, 1))

    def within(self, step: TrialStep, theta: Operand) -> list[Expr]:
        return mix(self._weights(step.h * theta), step.stages, step.start)

    def terms(self, step: TrialStep) -> list[list[Expr]]:
        return [
            mix([w], [stage]) for w, stage in zip(self._weights(step.h), step.stages, strict=True)
        ]

    def stiffness(self, step: TrialStep) -> Expr:
        return self.ratio(step.stages[-1], step.stages[-2]) * (step.h * step.h * _LIMITED**-2)

    def at_its_limit(self, step: TrialStep) -> Expr:
        return self.stiffness(step) > (_AT_LIMIT / _LIMITED) ** 2
