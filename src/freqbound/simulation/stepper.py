"""One step of Euler's method or RK4."""

from freqbound.models.calculus import gradient, jvp
from freqbound.models.graph import ONE, TRUE, ZERO, Expr, every, substitute, total, var, walk
from freqbound.simulation.system import System


class Stepper:
    """Builds steps, and collects what their stages have in common.

    `valid` is true while every stage is inside the model's domain. A fixed step can jump a pole
    and land on a plausible number, so checking only its end is not enough.
    """

    def __init__(self, system: System, method: str, parameters: list[Expr]) -> None:
        self.system, self.method = system, method
        self.valid = TRUE
        self.shortcuts: dict[Expr, list[tuple[Expr, Expr]]] = {}
        self._inputs = system.states + parameters
        self._jacobian = self._cheaper_jacobian(parameters)

    def _cheaper_jacobian(self, parameters: list[Expr]) -> list[list[Expr]] | None:
        """The Jacobian, if forming it once costs less than pushing each tangent through."""
        rhs = self.system.rhs
        rows = [gradient(rate, self._inputs) for rate in rhs]
        direct, products = list(rhs), list(rhs)
        for index, parameter in enumerate(parameters):
            seeds = {x: var(f"{index} {x.data}") for x in self.system.states} | {parameter: ONE}
            direct += jvp(rhs, seeds)
            products += [
                total(by * seeds.get(x, ZERO) for x, by in zip(self._inputs, row, strict=True))
                for row in rows
            ]
        return rows if len(walk(products)) < len(walk(direct)) else None

    def rates(self, time: Expr, state: list[Expr]) -> list[Expr]:
        """The right-hand side at one stage."""
        place = self.system.at(time, state)
        rates = substitute(self.system.rhs, place)
        self.check(time, state)
        inputs = substitute(self._inputs, place)
        for rate, row in zip(rates, self._jacobian or [], strict=False):
            if rate not in inputs:
                pairs = zip(inputs, substitute(row, place), strict=True)
                # Parameters first: their term starts the sum that the others are fused into.
                self.shortcuts[rate] = [(x, by) for x, by in pairs if by is not ZERO][::-1]
        return rates

    def check(self, time: Expr, state: list[Expr]) -> None:
        self.valid &= every(substitute(self.system.valid, self.system.at(time, state)))

    def advance(self, time: Expr, h: Expr, k1: list[Expr]) -> list[Expr]:
        """The state after a step of length `h`, given the rates `k1` at its start."""

        def moved(by: Expr, rates: list[Expr]) -> list[Expr]:
            return [x + by * rate for x, rate in zip(self.system.states, rates, strict=True)]

        if self.method == "euler":
            return moved(h, k1)
        half = h * 0.5
        k2 = self.rates(time + half, moved(half, k1))
        k3 = self.rates(time + half, moved(half, k2))
        k4 = self.rates(time + h, moved(h, k3))
        stages = zip(k1, k2, k3, k4, strict=True)
        return moved(h * (1 / 6), [(a + d) + 2 * (b + c) for a, b, c, d in stages])
