"""The ODE that is integrated, and the signals whose peaks are the criteria."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from freqbound.models.calculus import jvp
from freqbound.models.graph import ONE, Expr, apply, substitute, var, where
from freqbound.models.tracing import TIME, Equations

WINDOW = var("window")


@dataclass(frozen=True, eq=False)
class System:
    """`deviations` and `rocofs` have one entry for each frequency output."""

    states: list[Expr]
    rhs: list[Expr]
    initial: list[Expr]
    deviations: list[Expr]
    rocofs: list[Expr]
    valid: list[Expr]
    direction: str

    def rates(self, values: Iterable[Expr]) -> list[Expr]:
        """Time derivatives along the solution."""
        return jvp(values, {TIME: ONE, **dict(zip(self.states, self.rhs, strict=True))})

    def at(self, time: Expr, state: Iterable[Expr]) -> dict[Expr, Expr]:
        """The substitution that evaluates an expression at a time and state."""
        return {TIME: time, **dict(zip(self.states, state, strict=True))}

    def size(self, value: Expr) -> Expr:
        """How far a signal has gone in the direction that counts."""
        return {"both": abs(value), "fall": -value, "rise": value}[self.direction]

    def rewritten(self, values: Mapping[Expr, Expr]) -> "System":
        return replace(
            self, rhs=substitute(self.rhs, values), rocofs=substitute(self.rocofs, values)
        )


def _with_reciprocals(op: str, *args: Expr) -> Expr:
    # Division is slow. One reciprocal serves a value and all its tangents, and that of a
    # parameter is computed once, before the loop.
    return args[0] * (1 / args[1]) if op == "div" else apply(op, *args)


def build_system(equations: Equations, windowed: bool) -> System:
    deviations = list(equations.outputs.values())
    rhs = substitute(equations.rhs, {}, _with_reciprocals)
    system = System(
        states=equations.states,
        rhs=rhs,
        initial=equations.initial,
        deviations=deviations,
        rocofs=[],
        valid=equations.valid,
        direction=equations.model.direction,
    )
    if not windowed:
        return replace(system, rocofs=system.rates(deviations))
    # A second copy of the model starts one window late, so that it holds x(t − window) for a
    # window of any length, with no history to store or interpolate.
    late = [var(f"late.{state.data}") for state in system.states]
    earlier = system.at(TIME - WINDOW, late)
    pairs = zip(deviations, substitute(deviations, earlier), strict=True)
    return replace(
        system,
        states=system.states + late,
        rhs=rhs + [where(TIME > WINDOW, rate, 0.0) for rate in substitute(rhs, earlier)],
        initial=system.initial * 2,
        rocofs=[(now - then) * (1 / WINDOW) for now, then in pairs],
    )
