"""Race candidate methods on bare integration with all sensitivities: no peaks and no events.

Each is compiled by freqbound's own engine under one step controller. It is given the cheapest
tolerance at which the deviation at the horizon has the error GOAL, against DOP853 at 1e-13.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import DOP853
from tabulate import tabulate

from freqbound.compiler.builder import Builder
from freqbound.compiler.llvm.kernel import Kernel
from freqbound.compiler.statements import Program
from freqbound.integrator.steppers.explicit import mix
from freqbound.integrator.steppers.tableaux import TSITOURAS
from freqbound.integrator.system import System
from freqbound.sampling.seeds import draw
from freqbound.simulation.problem import Problem
from freqbound.simulation.recipes import recipe_of
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver
from freqbound.symbolic.graph import (
    ONE,
    ZERO,
    Expr,
    apply,
    clamp,
    dependants,
    detach,
    larger,
    smaller,
    substitute,
    total,
    var,
    walk,
)

GOAL, POINTS = 1e-6, 2000
MODELS = {"paper": None, "two_area": Path(__file__).parents[1] / "examples/two_area.yaml"}
Vector = list[Expr]
#: (builder, system, state, its rates, step) → the next state, its rates, and the error.
Method = Callable[[Builder, System, Vector, Vector, Expr], tuple[Vector, Vector, Vector]]


def _rates(b: Builder, system: System, state: Vector) -> Vector:
    b.put(dict(zip(system.states, state, strict=True)))
    rates = b.scratch(len(state))
    b.put(dict(zip(rates, system.rhs, strict=True)), dense=True)
    return b.lets(rates)


def runge_kutta(rows: Sequence[Sequence[float]], errors: Sequence[Sequence[float]]) -> Method:
    def step(
        b: Builder, system: System, x: Vector, first: Vector, h: Expr
    ) -> tuple[Vector, Vector, Vector]:
        stages = [first]
        for row in rows:
            end = b.lets(mix([h * float(weight) for weight in row], stages, x))
            stages.append(_rates(b, system, end))
        error, *rough = ([detach(h * e) for e in mix(map(float, row), stages)] for row in errors)
        if rough:  # DOP853 sharpens its estimate of order 5 with one of order 3.
            error = [
                e * e / apply("sqrt", e * e + 0.01 * r * r + 1e-300)
                for e, r in zip(error, rough[0], strict=True)
            ]
        return end, stages[-1], error

    return step


def taylor(
    order: int, b: Builder, system: System, x: Vector, _: Vector, h: Expr
) -> tuple[Vector, Vector, Vector]:
    """By the recurrences of sums, products and reciprocals on the model's own graph."""
    series = {state: [value] for state, value in zip(system.states, x, strict=True)}
    live = dependants(system.rhs, system.states)
    nodes = [node for node in walk(system.rhs) if node in live and node.args]

    def term(node: Expr, k: int) -> Expr:
        return series[node][k] if node in live else node if k == 0 else ZERO

    for k in range(order):
        for node in nodes:
            left, right = node.args[0], node.args[-1]
            if node.op == "mul":
                new = total(term(left, j) * term(right, k - j) for j in range(k + 1))
            elif node.op == "div" and k:
                new = -(
                    term(node, 0)
                    * total(term(right, j) * term(node, k - j) for j in range(1, k + 1))
                )
            else:
                new = apply(node.op, *(term(arg, k) for arg in node.args))
            series.setdefault(node, []).append(new)
        for state, new in zip(
            system.states, [term(rate, k) * (1 / (k + 1)) for rate in system.rhs], strict=True
        ):
            series[state].append(new)
    powers = [h]
    for n in range(2, order + 1):
        powers.append(powers[n // 2 - 1] * powers[n - n // 2 - 1])
    terms = [[series[state][k] for state in system.states] for k in range(1, order + 1)]
    found = b.lets([*mix(powers, terms, x), *(detach(powers[-1] * last) for last in terms[-1])])
    return found[: len(x)], [ZERO] * len(x), found[len(x) :]


_DOP853 = runge_kutta([*(DOP853.A[i, :i] for i in range(1, 12)), DOP853.B], [DOP853.E5, DOP853.E3])
METHODS: dict[str, tuple[Method, int]] = {
    "Tsitouras 5(4)": (runge_kutta(TSITOURAS.stages, [TSITOURAS.error]), 5),
    "DOP853": (_DOP853, 8),
    **{f"Taylor, order {order}": (partial(taylor, order), order) for order in (6, 8, 10)},
}


def program(problem: Problem, method: Method, order: int) -> Program:
    recipe, b, tolerance = (
        recipe_of(problem, next(iter(problem.cases)), "auto"),
        Builder(),
        var("tolerance"),
    )
    system, horizon = recipe.system, problem.config.solver.horizon_s
    t, h, steps, *x = b.lets([ZERO, 0.1, ZERO, *system.initial])
    rates, size = _rates(b, system, x), b.let(1e-3)
    with b.loop((t < horizon * (1 - 1e-12)) & (steps < 5000)):
        length = b.let(smaller(h, horizon - t))
        end, last, error = method(b, system, x, rates, length)
        b.set({size: detach(larger(*map(abs, end), size))})
        square = b.let(total(e * e for e in error) / (size * size * tolerance * tolerance))
        z = clamp(-0.5 / order * apply("rough_log2", square + 1e-30) - 0.1, -2.5, 2.5) * 0.173
        root = ONE + z * (1 + 0.5 * z)
        b.set({t: t + length} | dict(zip(x + rates, end + last, strict=True)), only=square <= 1)
        b.set({h: length * (root * root) * (root * root), steps: steps + 1})
    [final] = b.lets(substitute(system.deviations[:1], dict(zip(system.states, x, strict=True))))
    parameters = recipe.equations.parameters
    varying, fixed = (
        [parameters[name] for name in names] for names in (problem.sampled, problem.fixed)
    )
    return Program(
        varying, [*fixed, tolerance], b.body, [final, steps], spreads=[ONE] * len(varying)
    )


def race(model: str) -> list[list[object]]:
    problem = resolve(MODELS[model])
    points, fixed = draw(problem, 0, POINTS), problem.fixed | next(iter(problem.cases.values()))
    points = points[:, ~Solver(problem).solve(points, False).failed][:, : POINTS - 16]

    def kernel(name: str) -> Callable[[float], np.ndarray]:
        built = Kernel(
            f"{model} {name} {Path(__file__).read_text()}",
            lambda: program(problem, *METHODS[name]),
            1,
        )
        return lambda tolerance: built(points, np.array([*fixed.values(), tolerance]), 1)[0]

    true, rows = kernel("DOP853")(1e-13)[0], []
    for name in METHODS:
        solve = kernel(name)
        for tolerance in np.geomspace(1e-3, 1e-10, 43):
            final, steps = solve(tolerance)[:2]
            if np.nanquantile(abs(final / true - 1), 0.99) <= GOAL:
                break
        times = []
        for _ in range(20):
            began = time.thread_time()
            solve(tolerance)
            times.append(time.thread_time() - began)
        idle = 1 - steps.mean() / steps.reshape(-1, 4).max(axis=1).mean()
        rows.append(
            [
                model,
                name,
                f"{steps.mean():.0f}",
                f"{idle:.0%}",
                f"{1e6 * min(times) / len(steps):.2f}",
            ]
        )
    return rows


if __name__ == "__main__":
    header = ["Model", "Method", "Steps", "Idle lanes, of 4", "µs a point"]
    print(
        tabulate(
            [row for model in MODELS for row in race(model)],
            header,
            "github",
            disable_numparse=True,
        )
    )
