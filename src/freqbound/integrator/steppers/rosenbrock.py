"""A linearly implicit step, for stiff models.

The Jacobian comes from the model's graph, and its sparse factorisation is written out as
straight code, so a vector of points is factorised at once.
"""

from freqbound.integrator.steppers.explicit import Stepper, TrialStep, mix
from freqbound.integrator.steppers.tableaux import RODAS
from freqbound.integrator.system import System
from freqbound.models.tracing import TIME
from freqbound.symbolic.calculus import jvp
from freqbound.symbolic.graph import ONE, TRUE, ZERO, Expr, Operand, every, total, walk

Matrix = dict[tuple[int, int], Expr]
_MOST_STATES, _MOST_OPERATIONS = 100, 12_000


def _factorise(matrix: Matrix, size: int) -> tuple[Matrix, list[int]]:
    """L and U in one matrix, with the pivots inverted, and the order of the pivots.

    Rows are not exchanged. A small pivot spoils the error estimate, the step shrinks, and that
    makes the diagonal dominant.
    """
    matrix, left, order = dict(matrix), list(range(size)), []

    def neighbours(k: int) -> tuple[list[int], list[int]]:
        others = [i for i in left if i != k]
        return [i for i in others if (i, k) in matrix], [j for j in others if (k, j) in matrix]

    while left:
        # Markowitz's rule: the pivot that can fill the fewest entries.
        k = min(left, key=lambda k: len((both := neighbours(k))[0]) * len(both[1]))
        rows, columns = neighbours(k)
        matrix[k, k] = 1 / matrix[k, k]
        for i in rows:
            matrix[i, k] = matrix[i, k] * matrix[k, k]
            for j in columns:
                matrix[i, j] = matrix.get((i, j), ZERO) - matrix[i, k] * matrix[k, j]
        left.remove(k)
        order.append(k)
    return matrix, order


def _shifted(jacobian: Matrix, size: int, diagonal: Expr) -> Matrix:
    negated = {place: -entry for place, entry in jacobian.items()}
    return negated | {(i, i): diagonal - jacobian.get((i, i), ZERO) for i in range(size)}


def is_affordable(system: System) -> bool:
    """Whether the factorisation is small enough to write out."""
    size = len(system.states)
    if size > _MOST_STATES or len(jacobian := system.jacobian()) > _MOST_OPERATIONS // 6:
        return False
    return (
        len(walk(_factorise(_shifted(jacobian, size, TIME), size)[0].values())) < _MOST_OPERATIONS
    )


class Rodas(Stepper):
    order = 4

    def attempt(self, h: Expr) -> TrialStep:
        context, b, system = self.context, self.context.b, self.context.system
        size, pace = len(system.states), b.let(1 / h)
        context.go(context.time, context.state)
        drift = b.lets(h * rate for rate in jvp(system.rhs, {TIME: ONE}))
        factors, order = _factorise(
            _shifted(system.jacobian(), size, pace * (1 / RODAS.gamma)), size
        )
        factors = dict(zip(factors, b.lets(factors.values()), strict=True))
        vector = b.scratch(size)

        def solve() -> None:
            x = list(vector)
            for at, i in enumerate(order):
                x[i] = x[i] - total(factors[i, j] * x[j] for j in order[:at] if (i, j) in factors)
            for at, i in reversed(list(enumerate(order))):
                known = total(factors[i, j] * x[j] for j in order[at + 1 :] if (i, j) in factors)
                x[i] = (x[i] - known) * factors[i, i]
            b.put(dict(zip(vector, x, strict=True)))

        solving, valid = b.routine(solve), TRUE
        increments: list[list[Expr]] = []
        for time, by, weights, couplings in zip(
            RODAS.times, RODAS.drifts, RODAS.stages, RODAS.couplings, strict=True
        ):
            if weights:
                context.go(context.time + h * time, mix(weights, increments, context.state))
                valid = every([valid, context.valid()])
            known = mix(
                [by, *b.lets(pace * c for c in couplings)], [drift, *increments], context.rates()
            )
            b.put(dict(zip(vector, known, strict=True)))
            solving()
            increments.append(b.lets(vector))
        rise = b.lets(mix([*RODAS.stages[-1], 1.0], increments))
        context.go(context.time + h, mix([1.0], [rise], context.state))
        stages = [rise, *(b.lets(mix(weights, increments)) for weights in RODAS.dense)]
        # The model's own rates would magnify the error of a fast state by its speed.
        velocity = b.lets(mix([pace, -pace, -pace], stages))
        return TrialStep(
            h,
            context.state,
            b.lets(system.states),
            velocity,
            increments[-1],
            every([valid, context.valid()]),
            stages,
        )

    def within(self, step: TrialStep, theta: Operand) -> list[Expr]:
        weights = self.context.b.lets([theta, theta * (1 - theta), theta * theta * (1 - theta)])
        return mix(weights, step.stages, step.start)

    def terms(self, step: TrialStep) -> list[list[Expr]]:
        return [mix(weights, step.stages) for weights in ((1, 1), (0, -1, 1), (0, 0, -1))]
