"""The built-in models against published values."""

import numpy as np
import pytest
from support import EXAMPLES, built_in, scipy_margins

import freqbound

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
ENGINES = pytest.mark.parametrize("engine", ["compiled", "torch"])
# Anderson and Mirheydar's case, with the response that Dynawo's ReducedOrderSFR example gives.
REHEAT = {"R": 0.05, "H": [4], "Km": 0.95, "FH": 0.3, "TR": 8, "D": 1, "dP": -0.3}
RESPONSE = {0.5: -0.911409, 1: -1.473929, 2: -1.924620, 4: -1.690696, 19: -0.899416}


def evaluate(config, point):
    return freqbound.evaluate(point, config, gradients=False).iloc[0]


@ENGINES
def test_reheat_peaks(engine):
    solver = {"solver": {"engine": engine, "horizon_s": 4}}
    row = evaluate(*built_in("reheat", REHEAT, solver, hz=60))
    assert row["nadir_hz"] == pytest.approx(1.9497176, abs=2e-7)
    assert row["rocof_hz_s"] == pytest.approx(2.25, rel=1e-12)
    row = evaluate(*built_in("reheat", REHEAT, solver, {"limits": {"rocof_window_s": 0.5}}, hz=60))
    assert row["rocof_hz_s"] == pytest.approx(1.82274, abs=1e-5)


def test_reheat_response():
    config, point = built_in("reheat", REHEAT, hz=60)
    curve = freqbound.trajectories(point, config)
    found = np.interp([*RESPONSE], curve["time_s"], curve["deviation_hz"])
    np.testing.assert_allclose(found, [*RESPONSE.values()], atol=5e-5)


@ENGINES
@pytest.mark.parametrize(("demand", "energy"), [(20_000, 190_589.96), (45_000, 175_962.42)])
def test_ramped_reserve_published_points(engine, demand, energy):
    solver = {"solver": {"engine": engine, "verify": False, "dt": 0.5}}
    row = evaluate(*built_in("ramped_reserve", {"E": [energy], "demand": demand}, solver))
    assert row["nadir_hz"] == pytest.approx(0.8, abs=1e-7)


def test_ramped_reserve_rows_lie_on_the_exact_boundary():
    config = freqbound.load_config(EXAMPLES / "ramped_reserve.yaml", {"sampling": {"margin": 1e-6}})
    rows = freqbound.sample(freqbound.draw_points(300, config), config).query("role == 'boundary'")
    assert len(rows) == 600 and (rows["status"] == "ok").all()
    k, damping = rows["R"] * rows["E"] / 50, 0.005 * rows["demand"]
    logarithm = np.log(2 * k / (10 * damping * 1800 + 2 * k))
    nadir = (2 * k / 10 * logarithm + damping * 1800) / damping**2
    assert (abs(nadir / 0.8 - 1) <= 1e-6).all()
    assert ((nadir > 0.8) == (rows["label"] == 1)).all()


def test_the_overshoot_of_ramped_reserve_is_not_its_nadir():
    config, point = built_in("ramped_reserve", {"E": [200_000], "R": 4000})
    curve = freqbound.trajectories(point, config)["deviation_hz"]
    assert curve.max() > 2 * -curve.min()
    assert evaluate(config, point)["nadir_hz"] == pytest.approx(-curve.min(), rel=1e-4)


@ENGINES
def test_two_area_nadir_is_that_of_the_worse_area(engine):
    row = evaluate(
        *built_in("two_area", {"H1": [5]}, {"solver": {"engine": engine, "horizon_s": 3}})
    )
    assert row["nadir_hz"] / 50 == pytest.approx(0.0133454, abs=1e-7)


def test_two_area_response():
    config, point = built_in("two_area", {"H1": [5]}, {"solver": {"horizon_s": 100}})
    curves = freqbound.trajectories(point, config)
    second = curves.query("output == 'area2' and time_s <= 20")["deviation_hz"]
    assert -second.min() / 50 == pytest.approx(0.0049198, abs=2e-7)
    np.testing.assert_allclose(curves.groupby("output")["deviation_hz"].last() / 50, -0.005, 1e-5)


@pytest.mark.parametrize("name", ["reheat", "ramped_reserve", "two_area", "own_model", "history"])
def test_every_example_has_a_boundary_that_its_seeds_reach(name):
    config = freqbound.load_config(EXAMPLES / f"{name}.yaml")
    table = freqbound.sample(freqbound.draw_points(1000, config), config)
    seeds, rows = (table[table["role"] == role] for role in ("seed", "boundary"))
    assert 0.1 < seeds["label"].mean() < 0.9
    assert (rows["status"] == "ok").groupby(rows["seed_id"]).all().mean() >= 0.99
    checked = rows.query("status == 'ok'").head(8)
    assert list(scipy_margins(checked, config) > 0) == list(checked["label"] == 1)
