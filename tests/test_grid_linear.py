"""The linear algebra of the reduction, against transfer functions worked out directly."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from freqbound.grids.andes.full import Jacobian
from freqbound.grids.andes.interpolation import Interpolation, Range
from freqbound.grids.andes.linear import Linear, network, with_rotors
from freqbound.grids.andes.reduction import Loop
from freqbound.grids.andes.rotors import Rotors


def transfer(system, s):
    return system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D


@given(st.integers(0, 10**6))
def test_state_space_from_equations_with_zero_time_constants(seed):
    """Two rotors, four lags, two algebraic variables, and a second-order filter of zeros."""
    random = np.random.default_rng(seed)
    matrix = 0.15 * random.normal(size=(12, 12)) - np.eye(12)
    matrix[:, 1] = -matrix[:, 0]
    # x10′ = x11 and 0 = x4 − x10: the algebraic equation does not hold its own variable.
    matrix[10:], matrix[:, 11] = 0, 0
    matrix[10, 11], matrix[11, 4], matrix[11, 10] = 1, 1, -1
    lags = np.array([1, 1, 1, 1, *random.uniform(0.1, 5, 4), 0, 0, 1, 0])
    none, shares, s = np.zeros(0, int), np.array([0.3, 0.7]), 0.5 + 3j
    places = [np.array(part) for part in ([0, 1], [2, 3])]
    jacobian = Jacobian(sparse.csr_array(matrix), lags, *places, none, none, np.array([8]))
    inputs = np.column_stack([matrix[4:, :4] / [1, 1, 60, 60], -np.eye(8)[4]])
    truth = matrix[2:4, 4:] @ np.linalg.solve(s * np.diag(lags[4:]) - matrix[4:, 4:], inputs)
    truth[:, :4] += matrix[2:4, :4] / [1, 1, 60, 60]
    truth = np.hstack([truth[:, :4], np.eye(2), truth[:, 4:]])
    np.testing.assert_allclose(transfer(network(jacobian, shares, 60), s), truth, atol=1e-7)


def test_a_growing_swing_is_damped_without_touching_the_centre():
    shares, gains = np.array([0.25, 0.75]), np.array([3.0, 1.0])
    D = np.array([[-4.0, 4.0, 0.2, -0.2, 1, 0], [4.0, -4.0, -0.2, 0.2, 0, 1]])
    grid = Linear(np.zeros((0, 0)), np.zeros((0, 6)), np.zeros((2, 0)), D)
    none = Linear(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((2, 0)), np.zeros((2, 2)))
    rotors = Rotors(np.eye(2), shares)
    loop, swings = Loop(grid, rotors, none, (1 / gains, 0.5 / gains), np.ones(2), False).calmed(2)
    calmed = loop.grid
    assert np.linalg.eigvals(with_rotors(calmed, 2 * gains, rotors)[0]).real.max() < 0.02
    np.testing.assert_allclose(swings[0], np.sqrt(2 * np.pi * 4 * 8) / (2 * np.pi), rtol=0.01)
    np.testing.assert_allclose(calmed.D[:, :4].sum(axis=0), 0, atol=1e-12)


@given(st.floats(0.5, 1.5))
def test_interpolation_meets_its_runs_and_doubts_what_lies_between(inertia):
    known = Interpolation([Range("inertia_scale", 0.5, 1.5)], np.ones((1, 1)), np.zeros((0, 1)))
    runs = np.array([0.75**0.5, 0.5, 1.5])
    for run in runs:
        known = known.including({"inertia_scale": run})
    weights, point = known.weights(1 / runs - 1 / runs[0]), {"inertia_scale": inertia}
    error = abs(weights @ known.features(point) + 1 / runs[0] - 1 / inertia)
    # The prior is scaled for a function that changes by one from the middle to a corner.
    size = np.abs(1 / runs - 1 / runs[0]).max()
    assert error < 1e-5 + size * np.sqrt(max(known.variance(point), 0))
    assert all(abs(known.variance({"inertia_scale": run})) < 1e-5 for run in runs)
