"""Loops over tables, their derivative rules and their sparse solves, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve

from freqbound.compiler.tables.bodies import Bank, Body, Pass, Slots, body_of
from freqbound.compiler.tables.machine import Schedule, addresses, lanes, memory
from freqbound.compiler.tables.newton import Newton
from freqbound.compiler.tables.sparse import COMPLEX, SparseMatrix
from freqbound.grids.engine.stepper import FIRST, MOVING, STEP, advance, own_decay
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import apply, var, where

FIXED = Bank.FIXED


def run(loops, values, passes=Pass.VALUES, changes=None):
    banks = {FIXED: values} | ({} if changes is None else {Bank.D_FIXED: changes})
    Schedule(loops).run(addresses(1, banks), passes)


def filled(size, rng):
    values = memory(size)
    values[:] = rng.normal(size=values.shape)
    return values


@body_of
def mixed(row: Body):
    [a], [b] = row.read(FIXED, "a"), row.read(FIXED, "b")
    # The branch that is not taken has no finite slope.
    row.add(FIXED, "sum", [apply("sin", a * b) + where(a > 0, apply("log", a), a * a)])


def test_a_loop_its_tangent_and_its_adjoint():
    rng = np.random.default_rng(0)
    a, b, into = rng.integers(0, 6, 40), rng.integers(0, 6, 40), rng.integers(6, 9, 40)
    loops, start = [mixed().over({"a": a, "b": b, "sum": into})], filled(9, rng)

    def expected(x):
        result = x.copy()
        np.add.at(
            result, into, np.sin(x[a] * x[b]) + np.where(x[a] > 0, np.log(abs(x[a])), x[a] ** 2)
        )
        return result

    values, direction, weights = memory(9), filled(9, rng), filled(9, rng)
    values[:], tangent, adjoint = start, memory(9), memory(9)
    tangent[:], adjoint[:] = direction, weights
    run(loops, values)
    run(loops, values, Pass.TANGENTS, tangent)
    run(loops, values, Pass.ADJOINTS, adjoint)
    difference = (expected(start + 1e-7 * direction) - expected(start - 1e-7 * direction)) / 2e-7
    np.testing.assert_allclose(values, expected(start), rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(tangent, difference, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose((adjoint * direction).sum(0), (weights * tangent).sum(0))


@settings(max_examples=12)
@given(st.integers(1, 40), st.booleans(), st.integers(0, 1000))
def test_a_sparse_solve_and_its_derivative_rule(count, symmetric, seed):
    rng, slots = np.random.default_rng(seed), Slots()
    first, second = rng.integers(0, count, (2, 3 * count))
    unknowns, parts, nodes = slots.take(count, 2), slots.take(count, 2), np.arange(count)
    matrix = SparseMatrix(slots, COMPLEX, count, (first, second), [0], symmetric)
    dense = np.zeros((lanes(), count, count), complex)
    for rows, columns in ((first, second), (second, first)):
        dense[:, rows, columns] = rng.normal(size=(lanes(), 3 * count, 2)) @ [1, 1j]
    dense = (dense + dense.transpose(0, 2, 1) if symmetric else dense) + 30j * np.eye(count)
    values, (rows, columns) = filled(slots.size, rng), np.nonzero(dense[0])
    values[matrix.span] = 0
    values[matrix.slots(rows, columns)] = dense[:, rows, columns].real.T
    values[matrix.slots(rows, columns) + 1] = dense[:, rows, columns].imag.T

    def phasors(array, at):
        return (array[at] + 1j * array[at + 1]).T[..., None]

    loops = [*matrix.factoring(), *matrix.solving(FIXED, unknowns, nodes, parts)]
    solution = np.linalg.solve(dense, phasors(values, unknowns))
    tangent, adjoint = filled(slots.size, rng), filled(slots.size, rng)
    direction, weights = tangent.copy(), adjoint.copy()
    run(loops, values)
    run(loops, values, Pass.TANGENTS, tangent)
    run(loops, values, Pass.ADJOINTS, adjoint)
    moved = phasors(direction, unknowns) - phasors(direction, parts) * solution
    np.testing.assert_allclose(phasors(values, unknowns), solution, atol=1e-12)
    np.testing.assert_allclose(
        phasors(tangent, unknowns), np.linalg.solve(dense, moved), atol=1e-12
    )
    np.testing.assert_allclose((adjoint * direction).sum(0), (weights * tangent).sum(0))


@body_of
def ring(row: Body):
    (x, y), (next_x, _), [load] = (
        row.read(FIXED, *c) for c in (("own", 2), ("next", 2), ("load",))
    )
    row.add(FIXED, "residual", [3 * x + apply("sin", next_x) + y - load, 2 * y + x * x * y - 1])


def test_newtons_method_and_the_derivative_of_its_solution():
    slots, count = Slots(), 5
    loads, unknowns, residuals = slots.take(count), slots.take(count, 2), slots.take(count, 2)
    table = {"own": unknowns, "next": np.roll(unknowns, -1), "load": loads, "residual": residuals}
    newton = Newton(slots, unknowns, residuals, [ring().over(table)], ("own", "next"), [])
    values, changes = memory(slots.size), memory(slots.size)
    values[loads], changes[loads[2]] = np.linspace(0, 2, count)[:, None], 1
    for _ in range(8):
        values[newton.unknowns] += newton.step(values, addresses(1, {FIXED: values}))
    run(newton.derivative_rule, values, Pass.TANGENTS, changes)

    def solved(shift):
        def equations(z):
            x, y, load = z[::2], z[1::2], values[loads, 0] + shift * (np.arange(count) == 2)
            return np.ravel([3 * x + np.sin(np.roll(x, -1)) + y - load, 2 * y + x * x * y - 1], "F")

        return fsolve(equations, np.zeros(2 * count), xtol=1e-13)

    np.testing.assert_allclose(values[newton.unknowns, 0], solved(0), atol=1e-11)
    slopes = (solved(1e-5) - solved(-1e-5)) / 2e-5
    np.testing.assert_allclose(changes[newton.unknowns, 0], slopes, atol=1e-7)


@pytest.mark.parametrize("T", [10.0, 0.05, 1e-3, 1e-7])
def test_the_stepper_is_of_second_order_for_a_lag_of_any_length(T):
    x, remembered, u, lag = map(var, ("x", "remembered", "u", "T"))
    rate = (u - x) / lag
    following = advance(x, remembered, rate, own_decay(rate, x, {lag}), ())
    step = Function([x, remembered, u, lag, STEP, MOVING, FIRST], following)

    def error(steps):
        state = [0.0, 0.0]
        for n in range(steps):
            state = step(*state, np.sin(n / steps), T, 1 / steps, 1.0, float(n == 0))
        return state[0] - (np.sin(1) - T * np.cos(1) + T * np.exp(-1 / T)) / (1 + T * T)

    assert abs(error(100)) < 2e-4
    assert error(100) / error(200) > 3.6
