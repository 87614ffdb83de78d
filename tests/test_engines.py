"""The paper's system on both engines, against published values, closed forms and SciPy."""

import platform
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import CRITERIA, GAINS, ROOT, UNCHECKED, gradients, relative_error, scipy_criteria

import freqbound
from freqbound.compiler.llvm.kernel import assembly
from freqbound.compiler.torch_engine import run_unrolled
from freqbound.integrator.loop import build_program
from freqbound.simulation.recipes import recipe_of
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver

EULER, EXACT = (pd.read_csv(ROOT / f"tests/data/{name}.csv") for name in ("euler", "exact"))
INFEASIBLE = [0, -80, 0, 0]
COLLAPSING = [[23.3, -70.3, -30.2, -193.2], [36.6, -16.2, -152.4, -154.6]]


def solver(**keys):
    return {"solver": {"verify": False, **keys}}


@pytest.mark.parametrize("engine", ["compiled", "torch"])
def test_euler_reproduces_the_papers_code(engine):
    table = freqbound.evaluate(EULER[GAINS], solver(method="euler", engine=engine))
    np.testing.assert_allclose(table[CRITERIA], EULER[CRITERIA], rtol=1e-11)
    assert relative_error(gradients(table, "nadir_hz"), gradients(EULER, "nadir_hz")) < 1e-11


def test_the_default_solver_matches_the_exact_solution():
    table = freqbound.evaluate(EXACT[GAINS])
    np.testing.assert_allclose(table[CRITERIA], EXACT[CRITERIA], rtol=1e-5)
    for criterion in CRITERIA[:2]:
        assert relative_error(gradients(table, criterion), gradients(EXACT, criterion)) < 1e-4


def test_the_scipy_reference_matches_the_exact_solution():
    np.testing.assert_allclose(scipy_criteria(EXACT, None), EXACT[CRITERIA], rtol=1e-9)


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_both_engines_and_reverse_mode_agree_to_rounding(method):
    points = freqbound.draw_points(12).to_numpy().T
    compiled, torch = (
        resolve(solver(method=method, engine=e, dt=0.2)) for e in ("compiled", "torch")
    )
    expected = Solver(compiled).solve(points, True)
    for other in (Solver(torch), Solver(compiled, lambda *a: run_unrolled(*a, "cpu"))):
        found = other.solve(points, True)
        np.testing.assert_allclose(found.values, expected.values, rtol=1e-13)
        np.testing.assert_allclose(found.gradients, expected.gradients, rtol=1e-10, atol=1e-16)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_convergence_order(method, order):
    points = EXACT[GAINS].head(4)
    true = scipy_criteria(points, solver(horizon_s=5))[:, 2]
    errors = [
        abs(
            freqbound.evaluate(points, solver(method=method, dt=dt, horizon_s=5))[CRITERIA[2]]
            - true
        )
        for dt in (0.05, 0.025)
    ]
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), order, atol=0.25)


def test_rocof_at_the_instant_has_its_closed_form_and_gradient():
    k12 = np.array([-70, -1e-12, 0, 1e-12, 40])
    table = freqbound.evaluate({"K11": 0, "K12": k12, "K21": 0, "K22": 0})
    root = np.sqrt(36 + 0.48 * k12)
    np.testing.assert_allclose(table["rocof_hz_s"], 12 / (6 + root), rtol=1e-14)
    np.testing.assert_allclose(table["d_rocof_hz_s_d_K12"], -2.88 / root / (6 + root) ** 2)


def test_a_loss_of_load_mirrors_a_loss_of_generation():
    points = freqbound.draw_points(50)
    fall = freqbound.evaluate(points)
    rise = freqbound.evaluate(-points, {"model": {"parameters": {"dP": 0.12}}})
    np.testing.assert_allclose(rise[CRITERIA], fall[CRITERIA], rtol=1e-13)
    np.testing.assert_allclose(gradients(rise, "nadir_hz"), -gradients(fall, "nadir_hz"))


def test_every_parameter_can_be_sampled():
    fixed = {"dP": -0.12, "M0": 6.0, "D0": 5.0, "r": 0.06, "tau": 10.0}
    spreads = {name: {"mean": value, "std": abs(value) / 20} for name, value in fixed.items()}
    config = {"model": {"parameters": spreads}, "solver": {"tolerance": 1e-8}}
    point = freqbound.draw_points(1, config)
    table = freqbound.evaluate(point, config)
    for name in fixed:
        step = 1e-4 * fixed[name]
        up, down = (
            scipy_criteria(point.assign(**{name: point[name] + s}), config) for s in (step, -step)
        )
        found = [table[f"d_{criterion}_d_{name}"][0] for criterion in CRITERIA]
        np.testing.assert_allclose(found, (up - down)[0] / (2 * step), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize(
    "config", [{}, solver(), solver(method="euler"), solver(engine="torch", method="euler")]
)
def test_bad_points_get_a_status_and_harm_no_other(config):
    good = freqbound.draw_points(5)
    bad = pd.DataFrame([INFEASIBLE, [np.nan] * 4, [np.inf, 0, 0, 0], *COLLAPSING], columns=GAINS)
    table = freqbound.evaluate(pd.concat([bad, good], ignore_index=True), config)
    assert list(table["status"][:5]) == ["infeasible"] * 3 + ["diverged"] * 2
    assert table["label"][:3].isna().all() and (table["label"][3:5] == 1).all()
    assert table[:5].filter(regex="_hz|margin").isna().all(axis=None)
    alone = freqbound.evaluate(good, config)
    pd.testing.assert_frame_equal(table[5:].reset_index(drop=True), alone, check_exact=True)


@given(st.lists(st.integers(0, 99), min_size=1, max_size=70), st.booleans())
def test_a_row_depends_on_neither_its_batch_nor_on_gradients(rows, with_gradients):
    points = freqbound.draw_points(100)
    part = freqbound.evaluate(points.iloc[rows], gradients=with_gradients)
    whole = freqbound.evaluate(points).iloc[rows]
    pd.testing.assert_frame_equal(part, whole[part.columns], check_exact=True)


def test_scipy_solves_the_augmented_system():
    row = EXACT.iloc[5]
    system = freqbound.augmented_system(row[GAINS])

    def turns(t, z):
        return z[1]

    solution = solve_ivp(system.rhs, (0, 20), system.initial, events=turns, rtol=1e-10, atol=1e-14)
    states, sensitivities = system.unpack(solution.y_events[0][0])
    assert -50 * states[0] == pytest.approx(row["nadir_hz"], rel=1e-8)
    np.testing.assert_allclose(-50 * sensitivities[0], gradients(row, "nadir_hz"), rtol=1e-5)


def test_trajectories_show_the_criteria():
    points = pd.DataFrame([[10, 5, -20, 5], INFEASIBLE, COLLAPSING[0]], [*"abc"], GAINS)
    config = solver(method="euler")
    curves = freqbound.trajectories(points, config).groupby("point")
    good, expected = curves.get_group("a"), freqbound.evaluate(points, config).loc["a"]
    np.testing.assert_allclose(good["time_s"], np.linspace(0, 20, 401))
    assert -good["deviation_hz"].min() == pytest.approx(expected["nadir_hz"], rel=1e-12)
    assert -good["rocof_hz_s"].iloc[0] == pytest.approx(expected["rocof_hz_s"], rel=1e-12)
    assert curves.get_group("b")["deviation_hz"].isna().all()
    assert curves.get_group("c")["time_s"].max() < 19


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("method", ["euler", "rk4", "tsitouras"])
def test_the_loop_is_vector_code(method):
    code = assembly(build_program(recipe_of(resolve(), "", method)), 3)
    packed, scalar = (len(re.findall(rf"(add|sub|mul|div)\d*{k}d\b", code)) for k in "ps")
    # The few scalar operations combine fixed parameters, before the loop.
    assert packed > 50 and scalar < 15
    assert "call" not in code


def test_memory_does_not_grow_with_the_horizon():
    points, peaks = freqbound.draw_points(500), []
    for horizon in (2000, 20, 2000):
        tracemalloc.start()
        freqbound.evaluate(points, freqbound.load_config(UNCHECKED, solver(horizon_s=horizon)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


def test_an_unknown_device_is_named():
    with pytest.raises(freqbound.ConfigError, match=r"solver\.device = 'abacus'"):
        freqbound.evaluate(EULER[GAINS], solver(engine="torch", device="abacus"))
