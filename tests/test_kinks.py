"""Values and gradients through deadbands, limits, ramps, delays and RoCoF windows."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CRITERIA, EXAMPLES, UNCHECKED, built_in, scipy_criteria

import freqbound
from freqbound.compiler.torch_engine import run_unrolled
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
GOVERNOR = {"H": [4.3], "deadband": [0.036], "headroom": [0.16]}
RAMPS = {"E": [2e5], "Td": [7.77], "delay": [1.234], "R_fast": [400], "Td_fast": [0.83]}
CASES = {
    "deadband and headroom": ("reheat", GOVERNOR, 0),
    "the same in a window": ("reheat", GOVERNOR, 0.37),
    "ramps and a delay": ("ramped_reserve", RAMPS, 0),
    "ramps in a window": ("ramped_reserve", RAMPS, 0.123),
    "kinks on the grid": ("ramped_reserve", RAMPS | {"Td": [8], "delay": [1], "Td_fast": [0.5]}, 0),
    "nadir after the ramp": ("ramped_reserve", {"Td": [3.33], "delay": [0.52], "R": [1700]}, 0),
    "a window shorter than the step": ("two_area", {"H1": [5], "R1": [0.05]}, 0.013),
    "a window in the paper's model": (
        "adaptive_inertia",
        {"K11": [9], "K12": [60], "K21": [-80], "K22": [-99]},
        0.52,
    ),
}


def assert_matches_scipy(config, point):
    point = pd.DataFrame(point)
    table = freqbound.evaluate(point, config)
    np.testing.assert_allclose(table[CRITERIA], scipy_criteria(point, config), rtol=1e-5)
    for name in point:
        step = 1e-4 * point[name][0]
        up, down = (
            scipy_criteria(point.assign(**{name: point[name] + s}), config) for s in (step, -step)
        )
        found = [table[f"d_{criterion}_d_{name}"][0] for criterion in CRITERIA]
        # As the change that scaling the parameter makes, which gives all one unit.
        scale = point[name][0]
        np.testing.assert_allclose(
            np.multiply(found, scale), (up - down)[0] / 2e-4, 2e-4, 2e-6, err_msg=name
        )


@pytest.mark.parametrize("case", CASES)
def test_gradients_match_differences_of_an_accurate_solution(case):
    name, parameters, window = CASES[case]
    assert_matches_scipy(
        *built_in(name, parameters, UNCHECKED, {"limits": {"rocof_window_s": window}})
    )


def test_a_jump_at_a_fixed_time_is_exact_too():
    config = freqbound.load_config(EXAMPLES / "own_model.yaml", UNCHECKED, {"solver": {"dt": 0.03}})
    assert_matches_scipy(config, {"energy": [110.0], "battery": [1.3], "loss": [2.9]})


@pytest.mark.parametrize("method", ["euler", "rk4"])
@pytest.mark.parametrize("case", ["the same in a window", "ramps and a delay"])
def test_the_engines_agree(case, method):
    name, parameters, window = CASES[case]
    tables = []
    for engine in ("compiled", "torch"):
        solver = {"engine": engine, "method": method, "dt": 0.25, "horizon_s": 10, "verify": False}
        config, _ = built_in(
            name, parameters, {"solver": solver, "limits": {"rocof_window_s": window}}
        )
        tables.append(freqbound.evaluate(freqbound.draw_points(4, config), config))
    pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-14)
    problem, points = resolve(config), freqbound.draw_points(4, config).to_numpy().T
    unrolled = Solver(problem, partial(run_unrolled, device="cpu")).solve(points, True)
    found = unrolled.worst_gradients().reshape(-1, 4).T
    np.testing.assert_allclose(found, tables[0].filter(regex="^d_"), 1e-9, 1e-14, equal_nan=False)


@given(st.floats(0.001, 3))
def test_a_window_has_its_closed_form_on_a_ramp(window):
    limits = {"limits": {"rocof_window_s": window}}
    config, point = built_in("ramped_reserve", {"E": [2e5], "D": 0}, limits)
    row = freqbound.evaluate(point, config).iloc[0]
    expected = (1800 - 2500 * window / 20) * 50 / 4e5
    assert row["rocof_hz_s"] == pytest.approx(expected, rel=1e-9)
    assert row["d_rocof_hz_s_d_E"] == pytest.approx(-expected / 2e5, rel=1e-9)


def test_a_kinked_row_does_not_depend_on_its_batch():
    config = freqbound.load_config(EXAMPLES / "reheat.yaml")
    points = freqbound.draw_points(40, config)
    alone = pd.concat(freqbound.evaluate(points[i : i + 1], config) for i in range(40))
    pd.testing.assert_frame_equal(alone, freqbound.evaluate(points, config), check_exact=True)
