"""The simulator on made-up grids, against the independent solver, differences and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CRITERIA, EXAMPLES, gradients, relative_error
from support.grids import made_config, step, trip

import freqbound
from freqbound.compiler.tables import machine
from freqbound.grids.check.flow import NoAnswerError
from freqbound.grids.engine.stages import stages_of
from freqbound.simulation.door import solver_for
from freqbound.simulation.resolve import resolve
from freqbound.simulation.table_reference import TableReference

pytestmark = [
    pytest.mark.xdist_group("grids"),
    pytest.mark.filterwarnings("ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"),
]
INERTIA = {"inertia_scale": (0.5, 1.5)}
LINE = {"line": {"from": 1, "to": 2}}
MIXED = {"power": 0.4, "current": 0.3, "impedance": 0.3}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def assert_promise_is_kept(config, point, with_gradients=True):
    """Values within 0.1%, and gradients within 2% of the independent solver's differences."""
    problem, row = resolve(config), freqbound.evaluate(pd.DataFrame([point]), config)
    assert row["status"][0] == "ok"
    reference, x = TableReference(problem), row[[*problem.sampled]].to_numpy()[0]
    spreads = np.array([entry.spread for entry in problem.sampled.values()])
    moves = 2e-3 * np.diag(spreads)[: len(x) * with_gradients]
    [case] = problem.cases
    scenarios = [reference.scenario(p, case, x) for p in (x, *x + moves, *x - moves)]
    true, *moved = (answer.values[:3] for answer in reference.solve(scenarios))
    np.testing.assert_allclose(row[CRITERIA].to_numpy()[0], true, rtol=1e-3, atol=1e-5)
    if with_gradients:
        above, below = np.split(np.array(moved), 2)
        found = np.vstack([gradients(row, name, problem.sampled) for name in CRITERIA]) * spreads
        assert relative_error(found, (above - below).T / 4e-3) < 0.02
    return row.iloc[0]


@pytest.mark.parametrize(
    ("event", "grid"),
    [
        (trip(11), {"loads": "power"}),
        (step(3, 60), {"loads": MIXED, "load_damping": 1.5, "frequency": "buses"}),
        (trip(12) | LINE, {"loads": "impedance", "frequency": "machines", "balance": "swing"}),
        slow({"trip": [{"bus": 11}, {"bus": 12}]}, {"loads": "current"}),
        slow({"trip": {"largest": 1}}, {"reactive_limits": False}),
        slow(step(5, -60), {"loads": "impedance", "load_damping": 2}),
        slow(LINE, {"frequency": "machines"}),
    ],
)
def test_each_kind_of_load_event_and_frequency(tmp_path, event, grid):
    config = made_config(tmp_path, event, INERTIA | {"load_scale": (0.8, 1.1)}, **grid)
    assert_promise_is_kept(config, {"inertia_scale": 0.9, "load_scale": 0.93})


@pytest.mark.parametrize(
    ("block", "arguments", "point"),
    [
        ("battery", {"inertia": 20, "frequency": "bus"}, {"rating": 30, "delay": 0.13}),
        ("load_shedding", {"stages": 2}, {"load": 15, "threshold": 0.2}),
        slow("rocof_relay", {"delay": 0.1}, {"generation": 20, "setting": 0.3}),
        slow("rocof_relay", {"frequency": "bus"}, {"generation": 20, "setting": 0.3}),
        slow("fast_frequency_response", {"ramp": 0.5}, {"volume": 40, "threshold": 0.2}),
    ],
)
def test_resources_with_delays_and_relays(tmp_path, block, arguments, point):
    point = {f"{block}_{name}": value for name, value in point.items()}
    ranges = {name: (value / 2, 2 * value) for name, value in point.items()}
    config = made_config(tmp_path, trip(11), ranges, resources={block: {"bus": 4} | arguments})
    row = assert_promise_is_kept(config, point)
    assert block == "battery" or block in row["fired"]


@pytest.mark.parametrize("lag", [0, slow(1e-4), 1e-3])
def test_lags_of_zero_and_a_millisecond(tmp_path, lag):
    lags = dict.fromkeys(["TGOV1_T1_10_1", "GAST_T2_11_1", "SEXS_TE_10_1"], lag)
    config = made_config(tmp_path, trip(12), INERTIA | lags)
    assert_promise_is_kept(config, {"inertia_scale": 1.1})


@pytest.mark.slow
def test_load_models_of_the_dyr_file(tmp_path):
    config = made_config(tmp_path, trip(11), INERTIA | {"LDSHBL_f1_3_1": (59.6, 59.9)}, loads=MIXED)
    with (tmp_path / "made.dyr").open("a") as file:
        file.write(
            "3 'LDSHBL' 1 59.8 0.1 0.3 59.7 0.1 0.3 50 0 0 0.05 /\n0 'LDFRAL' * 2 -1 1 0 /\n"
        )
    row = assert_promise_is_kept(config, {"inertia_scale": 1.0, "LDSHBL_f1_3_1": 59.8})
    assert "LDSHBL_3_1" in row["fired"]


def test_the_example_with_its_inverters_at_another_dispatch():
    config = freqbound.load_config(EXAMPLES / "grid.yaml", {"solver": {"horizon_s": 5}})
    assert_promise_is_kept(config, freqbound.draw_points(1, config).iloc[0], with_gradients=False)


#: One of every kind of parameter.
EVERY_KIND = INERTIA | {
    "inertia_scale_13_1": (0.7, 1.3),
    "droop_scale": (0.8, 1.3),
    "headroom_scale": (0.5, 1.0),
    "headroom_pu_10_1": (0.01, 0.05),
    "load_scale": (0.9, 1.05),
    "load_scale_area_2": (0.9, 1.1),
    "mw_11_1": (30, 60),
    "on_12_1": (0.6, 1.0),
    "HYGOV_Tw_12_1": (0.8, 2.0),
    "GENROU_Xd_10_1": (1.7, 2.0),
    "event_mw": (20, 60),
    "battery_rating": (5, 30),
}


@settings(max_examples=6)
@given(st.integers(0, 10**4), st.sampled_from(["power", "impedance"]))
def test_gradients_on_random_grids(tmp_path_factory, seed, loads):
    folder, battery = tmp_path_factory.mktemp("grid"), {"battery": {"bus": 2}}
    config = made_config(folder, step(3, 40), EVERY_KIND, seed, 3, loads=loads, resources=battery)
    problem, found = resolve(config), {}
    point = freqbound.draw_points(1, config, stream=seed)[[*problem.sampled]].to_numpy().T
    spreads = np.array([entry.spread for entry in problem.sampled.values()])
    for mode in ("forward", "reverse"):
        config["solver"]["differentiation"] = mode
        found[mode] = solver_for(resolve(config)).solve(point, True).gradients[:, 0, :, 0] * spreads
    assert relative_error(found["forward"], found["reverse"]) < 1e-6
    moves = 1e-4 * np.diag(spreads)
    values = solver_for(problem).solve(np.hstack([point + moves, point - moves]), False, 1).values
    above, below = np.split(values[:, 0], 2, axis=1)
    assert relative_error(found["reverse"], (above - below) / 2e-4) < 0.02
    assert np.count_nonzero(found["reverse"][0]) >= len(EVERY_KIND) - 2  # A limit may be idle.


@pytest.mark.parametrize("loads", ["power", "impedance"])
def test_the_error_is_of_second_order(tmp_path, loads):
    problem = resolve(made_config(tmp_path, step(3, 20), INERTIA, horizon_s=1, loads=loads))
    true, solver = TableReference(problem).channels(np.ones(1), 1e-8)[2, 0], solver_for(problem)
    errors = [solver.solve(np.ones((1, 1)), False, n).values[2, 0, 0] - true for n in (-1, 0, 1)]
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.15)


def without_losses(folder):
    """No resistance in a branch or a stator, so that the units feel exactly the step."""
    (folder / "made.raw").write_text(
        "0, 100, 33, 0, 0, 50\n\n\n1,'A',230,3,1,1,1,1,0\n2,'B',230,2,1,1,1,1,0\n0 /\n"
        "2,'1',1,1,1,300,0,0,0,0,0,1,1\n0 /\n0 /\n"
        "1,'1',100,0,999,-999,1,0,400,0,0.2,0,0,1,1,100,400,0\n"
        "2,'1',200,0,999,-999,1,0,600,0,0.2,0,0,1,1,100,600,0\n0 /\n"
        "1,2,'1',0,0.05,0,0,0,0,0,0,0,0,1\n0 /\n0 /\nQ\n"
    )
    (folder / "made.dyr").write_text(
        "1 'GENCLS' 1 5 0 /\n2 'GENCLS' 1 3 0 /\n1 'TGOV1' 1 0.05 0.2 1 0 1 1 0 /\n"
    )


def test_the_first_rocof_and_the_steady_state_have_their_closed_forms(tmp_path):
    config = made_config(tmp_path, step(2, 20), INERTIA, horizon_s=30, load_damping=2)
    config["limits"]["rocof_window_s"] = 0
    without_losses(tmp_path)
    row = freqbound.evaluate({"inertia_scale": [0.8]}, config, gradients=False)[CRITERIA].iloc[0]
    true = TableReference(resolve(config)).channels(np.array([0.8]))[:, 0]
    # (300 − 8000 w) / (1 + w) = 320 (1 + 2 w), since the speed divides the turbines' power.
    settled = abs(np.roots([640, 8960, 20])).min()
    for values in (row.to_numpy(), true):
        np.testing.assert_allclose(values[1], 50 * 20 / (2 * 0.8 * (5 * 400 + 3 * 600)), rtol=2e-4)
        np.testing.assert_allclose(values[2], 50 * settled, rtol=2e-4)


def test_results_depend_on_neither_the_batch_nor_the_threads(tmp_path):
    config = made_config(tmp_path, {"trip": {"largest": 2}}, INERTIA | {"load_scale": (0.8, 1.1)})
    points = freqbound.draw_points(19, config)
    whole = freqbound.evaluate(points, config, threads=1)
    pd.testing.assert_frame_equal(
        freqbound.evaluate(points, config, threads=3), whole, check_exact=True
    )
    part = freqbound.evaluate(points.iloc[[17, 2]], config)
    for name in CRITERIA:
        columns = [name, f"d_{name}_d_load_scale"]
        np.testing.assert_array_equal(part[columns], whole[columns].iloc[[17, 2]])


def test_a_new_case_or_contingency_compiles_no_device(tmp_path, monkeypatch):
    def solve(event, seed):
        config = made_config(tmp_path / str(seed), event, INERTIA, seed, 1)
        assert freqbound.evaluate({"inertia_scale": [1]}, config)["status"][0] == "ok"

    solve(trip(11), 0)
    emitted, emit, devices = [], machine.emit, stages_of.cache_info().misses
    monkeypatch.setattr(machine, "emit", lambda *given: emitted.append(given) or emit(*given))
    solve(trip(12), 0)
    assert not emitted
    # Another network may need the sparse solver's loop for a row with another number of terms.
    solve(trip(12) | LINE, 5)
    assert stages_of.cache_info().misses == devices and len(emitted) < 10


def test_rows_with_no_answer_have_their_causes_and_harm_no_other(tmp_path):
    ranges = {"load_scale": (0.5, 3), "mw_11_1": (0, 5000), "event_mw": (0, 5000)}
    config = made_config(tmp_path, step(3, 40), ranges, horizon_s=2)
    points = pd.DataFrame(
        [[1, 50, 40], [3, 50, 40], [1, 5000, 40], [1, 50, 2500]], columns=[*ranges]
    )
    rows = freqbound.evaluate(points, config)
    assert list(rows["status"]) == ["ok", "infeasible", "infeasible", "diverged"]
    assert list(rows["warning"][1:3]) == ["beyond_unit_limits"] * 2
    assert rows["warning"][3] in ("lost_synchronism", "voltage_collapse")
    assert rows[CRITERIA][1:].isna().all(axis=None)
    alone = freqbound.evaluate(points[:1], config)
    np.testing.assert_array_equal(rows[CRITERIA][:1], alone[CRITERIA])
    problem = resolve(config)
    for point in points[[*problem.sampled]].to_numpy(float)[1:]:
        with pytest.raises(NoAnswerError):
            TableReference(problem).channels(point)
