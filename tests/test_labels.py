"""Labels: checked against SciPy, under contingencies, and where the horizon is too short."""

import numpy as np
import pandas as pd
import pytest
from support import CRITERIA, EXAMPLES, GAINS, built_in, scipy_criteria, scipy_margins

import freqbound


def boundary(count, *layers):
    config = freqbound.load_config(*layers)
    table = freqbound.sample(freqbound.draw_points(count, config), config)
    return config, table[table["role"] == "boundary"]


@pytest.mark.parametrize(
    "layer",
    [
        {"sampling": {"margin": 1e-6}},
        {"sampling": {"margin": 1e-6}, "solver": {"dt": 0.5}},
        {"solver": {"dt": 5}},
        {"solver": {"method": "euler"}},
        {"solver": {"method": "euler", "dt": 0.5}, "sampling": {"method": "paper"}},
    ],
)
def test_no_ok_row_disagrees_with_scipy(layer):
    config, rows = boundary(500, layer)
    assert not (rows["status"] == "uncertain").any()
    ok = rows[rows["status"] == "ok"]
    # The rows whose error bound leaves the least room.
    risky = ok.loc[(ok["solver_error"] / ok["margin"].abs()).nlargest(25).index]
    true = scipy_margins(risky, config)
    assert list(true > 0) == list(risky["label"] == 1)
    assert (abs(true - risky["margin"]) <= risky["solver_error"] + 1e-10).all()


def test_without_the_check_euler_mislabels():
    config, rows = boundary(10, {"solver": {"method": "euler", "verify": False}})
    assert ((scipy_margins(rows, config) > 0) != (rows["label"] == 1)).any()
    assert rows["solver_error"].isna().all()


def test_a_step_too_long_for_a_fast_governor_is_not_taken_for_divergence():
    config, point = built_in("two_area", {"H1": [5], "Tg1": 0.002})
    table = freqbound.evaluate(point, config)
    assert table["status"][0] == "ok"
    assert table["margin"][0] == pytest.approx(scipy_margins(table, config)[0], abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_a_lag_of_a_nanosecond_acts_like_none(method):
    config, point = built_in("two_area", {"H1": [5], "Tg1": 1e-9}, {"solver": {"method": method}})
    table = freqbound.evaluate(point, config)
    nearly, _ = built_in("two_area", {"H1": [5], "Tg1": 1e-6})
    assert table["status"][0] == "ok"
    np.testing.assert_allclose(table[CRITERIA], scipy_criteria(table, nearly), rtol=1e-5)


def test_a_value_exactly_on_its_limit_is_stable():
    row = freqbound.evaluate(pd.DataFrame([[0, 0, 50, 50]], columns=GAINS)).iloc[0]
    assert (row["margin"], row["label"], row["status"]) == (0, 0, "ok")


def test_a_limit_can_be_turned_off():
    points = freqbound.draw_points(200)
    table = freqbound.evaluate(points, {"limits": {"rocof_hz_s": None}})
    assert set(table["binding"]) == {"nadir_hz"}
    np.testing.assert_allclose(table["margin"], table["nadir_hz"] / 0.8 - 1)


def test_the_worst_contingency_counts_and_is_named():
    cases = {"generation": {"dP": -0.12}, "load": {"dP": 0.11}, "no K11": {"K11": 0}}
    points = freqbound.draw_points(200, {"contingencies": cases})
    table = freqbound.evaluate(points, {"contingencies": cases, "solver": {"verify": False}})
    apart = {
        name: freqbound.evaluate(
            points, {"contingencies": {name: case}, "solver": {"verify": False}}
        )
        for name, case in cases.items()
    }
    assert (apart["no K11"].filter(like="_d_K11") == 0).all(axis=None)
    margins = pd.DataFrame({name: part["margin"] for name, part in apart.items()})
    assert table["margin"].equals(margins.max(axis=1))
    assert list(table["contingency"]) == list(margins.idxmax(axis=1))
    assert set(table["contingency"]) == set(cases)
    for criterion in CRITERIA:
        worst = pd.DataFrame({name: part[criterion] for name, part in apart.items()}).idxmax(axis=1)
        column = f"d_{criterion}_d_K22"
        assert list(table[column]) == [apart[name][column][i] for i, name in worst.items()]


def test_a_contingency_is_a_change_of_parameters():
    points = -freqbound.draw_points(20)
    direct = freqbound.evaluate(points, {"model": {"parameters": {"dP": 0.1}}})
    table = freqbound.evaluate(points, {"contingencies": {"load": {"dP": 0.1}}})
    assert table.drop(columns="contingency").equals(direct)


@pytest.mark.parametrize(
    ("horizon", "warning", "words"),
    [(1, "nadir_after_horizon", "still moving away"), (5, "not_settled", "not settled")],
)
def test_a_short_horizon_earns_a_warning(horizon, warning, words):
    with pytest.warns(freqbound.HorizonWarning, match=f"{words}.*Raise solver.horizon_s"):
        table = freqbound.evaluate([dict.fromkeys(GAINS, 0)], {"solver": {"horizon_s": horizon}})
    assert table["warning"][0] == warning


@pytest.mark.filterwarnings("error")
def test_a_steady_state_that_does_not_matter_earns_none():
    config = freqbound.load_config(EXAMPLES / "ramped_reserve.yaml")
    assert freqbound.evaluate(freqbound.draw_points(200, config), config)["warning"].isna().all()
    assert freqbound.evaluate(freqbound.draw_points(200))["warning"].isna().all()
