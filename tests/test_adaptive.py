"""The adaptive solver: its methods' orders, its tolerance, and its two kinds of machine code."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from support import CRITERIA, GAINS, ROOT, control_systems, gradients, relative_error
from support.inline_models import model_of, problem_of

import freqbound
from freqbound.compiler.llvm import kernel
from freqbound.integrator.loop import build_program
from freqbound.integrator.results import Row
from freqbound.integrator.steppers.tableaux import RK4, TSITOURAS
from freqbound.sampling.seeds import draw
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Setting, Solver, configured, prepared

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.RowWarning")
EXACT = pd.read_csv(ROOT / "tests/data/exact.csv")


def trees(order):
    """Rooted trees, each as the sorted tuple of its subtrees."""
    if order == 1:
        return {()}
    pairs = (itertools.product(trees(n), trees(order - n)) for n in range(1, order))
    return {tuple(sorted((*rest, branch))) for rest, branch in itertools.chain(*pairs)}


def order_of(tableau, weights, theta=1.0):
    """The highest order whose conditions all hold (Butcher)."""
    matrix = np.zeros((len(weights),) * 2)
    for index, row in enumerate(tableau.stages, 1):
        matrix[index, : len(row)] = row

    def elementary(tree):
        weight, density, size = np.ones(len(weights)), 1, 1
        for inner, factor, nodes in map(elementary, tree):
            weight, density, size = weight * (matrix @ inner), density * factor, size + nodes
        return weight, density * size, size

    def holds(order):
        conditions = map(elementary, trees(order))
        return all(
            abs(weights @ w - theta**order / density) < 1e-12 for w, density, _ in conditions
        )

    return next(order for order in itertools.count(1) if not holds(order)) - 1


def test_the_tableaux_have_their_orders():
    solution = np.array([*TSITOURAS.stages[-1], 0])
    assert order_of(TSITOURAS, solution) == 5
    assert order_of(TSITOURAS, solution - TSITOURAS.error) == 4
    for tableau, order in ((TSITOURAS, 4), (RK4, 3)):
        dense = np.array(tableau.dense)
        assert order_of(tableau, dense @ 0.3 ** np.arange(1, order + 1), 0.3) == order
        np.testing.assert_allclose(dense.sum(axis=1), [*tableau.stages[-1], 0], atol=1e-13)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8])
def test_the_error_is_within_the_tolerance(tolerance):
    table = freqbound.evaluate(EXACT[GAINS], {"solver": {"tolerance": tolerance, "verify": False}})
    np.testing.assert_allclose(table[CRITERIA], EXACT[CRITERIA], rtol=tolerance)
    # A peak's gradient is read from the interpolant, whose order is 4 where the step's is 5.
    error = relative_error(gradients(table, "nadir_hz"), gradients(EXACT, "nadir_hz"))
    assert error < tolerance ** (4 / 5)


def test_the_implicit_method_has_order_four():
    problem, points = resolve(), EXACT[GAINS].to_numpy().T
    steps = []
    for tolerance in (1e-6, 1e-10):
        raw = Solver(problem).run(Setting(problem, "", "rodas", 1, tolerance), 3, points)
        np.testing.assert_allclose(raw[:3].T, EXACT[CRITERIA], rtol=max(3 * tolerance, 1e-8))
        steps.append(raw[4 + Row.STEPS].mean())
    assert np.log(1e4) / np.log(steps[1] / steps[0]) == pytest.approx(4, abs=0.3)


def test_a_stiff_point_takes_few_steps_and_leaves_the_others_alone():
    model = model_of(lambda t, x, p: [x.y - 1, (-x.f - x.y) / p.lag], "f y", {"lag": 1})
    problem = problem_of(model, sampled={"lag": (1e-7, 0.5)})
    lags = np.array([[1e-6, 0.4]])
    raw = Solver(problem).run(configured(problem, ""), 3, lags)
    assert raw[4 + Row.STEPS].max() < 200
    for lag, final in zip(lags[0], raw[2], strict=True):
        exact = expm(10 * np.array([[0, 1, -1], [-1 / lag, -1 / lag, 0], [0, 0, 0]]))[0, 2]
        assert final == pytest.approx(-exact, rel=1e-6)
    assert (Solver(problem).run(configured(problem, ""), 3, lags[:, 1:]) == raw[:, 1:]).all()


def test_a_step_with_no_method_means_rk4():
    assert freqbound.load_config().solver.method == "auto"
    assert freqbound.load_config({"solver": {"dt": 0.1}}).solver.method == "rk4"
    assert freqbound.load_config({"solver": {"dt": 0.1, "method": "auto"}}).solver.method == "auto"


def test_most_labels_need_one_solve():
    table = freqbound.sample(freqbound.draw_points(2000))
    assert (table.loc[table["role"] == "seed", "solves"] > 1).mean() < 0.01


def test_a_loose_tolerance_still_keeps_the_promise():
    table = freqbound.evaluate(EXACT[GAINS], {"solver": {"tolerance": 1e-2}})
    np.testing.assert_allclose(table[CRITERIA], EXACT[CRITERIA], atol=5e-5)
    for criterion in CRITERIA[:2]:
        assert relative_error(gradients(table, criterion), gradients(EXACT, criterion)) < 1e-2


@pytest.mark.parametrize("name", ["battery", "step_deadband", "ufls"])
def test_a_row_with_events_does_not_depend_on_its_batch(name):
    config = freqbound.load_config(control_systems.config(name))
    points = freqbound.draw_points(24, config)
    alone = pd.concat(freqbound.evaluate(points[i : i + 1], config) for i in range(24))
    pd.testing.assert_frame_equal(alone, freqbound.evaluate(points, config), check_exact=True)


def test_code_with_loops_and_calls_agrees_with_unrolled_code(monkeypatch):
    problem = resolve(control_systems.config("battery", limits={"rocof_window_s": 0.5}))
    recipe, uniform = prepared(configured(problem, ""))
    points, results = draw(problem, 0, 8), []
    for most in (0, 10**9):
        monkeypatch.setattr(kernel, "MOST_UNROLLED", most)
        built = kernel.Kernel(f"at most {most}", lambda: build_program(recipe), 3)
        results.append(built(points, uniform, 64)[0])
    assert results[0][:3].min() > 0
    np.testing.assert_allclose(*results, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("engine", ["compiled", pytest.param("torch", marks=pytest.mark.slow)])
def test_a_dense_linear_system_matches_its_matrix_exponential(engine):
    rng, size = np.random.default_rng(1), 21
    matrix, push = rng.normal(0, 0.2, (size, size)) - np.eye(size), rng.normal(0, 1, size)

    def rhs(t, x, p):
        return [
            p.a * rate + by for rate, by in zip(freqbound.matvec(matrix, x[:]), push, strict=True)
        ]

    model = model_of(rhs, " ".join(["f", *(f"x{n}" for n in range(1, size))]), {"a": 1})
    solver = {"engine": engine, "verify": False}
    row = freqbound.evaluate({"a": [1.2]}, problem_of(model, None, {"a": (1, 2)}, 1, None, solver))

    def final(a):
        return abs(np.linalg.solve(a * matrix, (expm(a * matrix) - np.eye(size)) @ push)[0])

    assert row["steady_state_hz"][0] == pytest.approx(final(1.2), rel=1e-6)
    slope = (final(1.2001) - final(1.1999)) / 2e-4
    assert row["d_steady_state_hz_d_a"][0] == pytest.approx(slope, rel=1e-5)
