"""Seeds, and both searches."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize
from support import EXAMPLES, GAINS, UNCHECKED

import freqbound
from freqbound.sampling.paper import surgery
from freqbound.sampling.steps import shortest_step

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")


def search(count, *layers):
    config = freqbound.load_config(*layers)
    table = freqbound.sample(freqbound.draw_points(count, config), config)
    seeds = table[table["role"] == "seed"].set_index("seed_id")
    return seeds, table[table["role"] == "boundary"].set_index("seed_id")


def assert_in_band(rows, margin):
    assert rows["margin"].abs().between(0, margin, "right").all()
    assert ((rows["margin"] > 0) == (rows["label"] == 1)).all()


def test_seeds_follow_their_distributions_within_the_domain():
    parameters = {"K21": {"low": -5, "high": 20}, "K22": {"mean": 1, "std": 2, "low": 0}}
    points = freqbound.draw_points(20_000, {"model": {"parameters": parameters}})
    laws = {
        "K11": stats.norm(0, 50),
        "K12": stats.truncnorm(-1.5, np.inf, 0, 50),  # No initial state exists below −75.
        "K21": stats.uniform(-5, 25),
        "K22": stats.truncnorm(-0.5, np.inf, 1, 2),
    }
    for name, law in laws.items():
        assert stats.kstest(points[name], law.cdf).pvalue > 1e-3, name
    assert not points.duplicated("K12").any()


@given(st.integers(1, 9000))
def test_more_seeds_keep_the_earlier_ones(count):
    assert freqbound.draw_points(count).equals(freqbound.draw_points(9000).head(count))


def test_the_default_search_meets_its_targets():
    seeds, rows = search(20_000)
    ok = rows[rows["status"] == "ok"]
    assert (ok.groupby("seed_id")["label"].nunique() == 2).sum() >= 0.999 * len(seeds)
    assert len(rows) == 2 * len(seeds)
    assert_in_band(ok, 1e-3)
    assert (seeds["solves"].sum() + rows["solves"].sum()) / len(seeds) <= 4.2


@pytest.mark.parametrize("margin", [1e-6, 0.05])
@pytest.mark.parametrize("target", ["both", "opposite", "stable", "unstable"])
def test_targets_and_margins(target, margin):
    seeds, rows = search(500, {"sampling": {"target": target, "margin": margin}})
    assert (rows["status"] == "ok").all()
    assert_in_band(rows, margin)
    expected = {"both": 0.5, "opposite": 1 - seeds["label"], "stable": 0, "unstable": 1}[target]
    assert (rows.groupby("seed_id")["label"].mean() == expected).all()


def test_a_boundary_row_is_what_evaluate_gives_there():
    _, rows = search(200, UNCHECKED)
    again = freqbound.evaluate(rows[GAINS], UNCHECKED)
    pd.testing.assert_frame_equal(rows[again.columns], again, check_exact=True)


@pytest.mark.parametrize("method", ["newton", "paper"])
@given(st.integers(0, 290), st.integers(1, 10))
def test_a_search_does_not_depend_on_its_batch(method, start, count):
    config, points = {"sampling": {"method": method}}, freqbound.draw_points(300)
    whole = freqbound.sample(points, config)
    whole = whole[whole["seed_id"].between(start, start + count - 1)].reset_index(drop=True)
    part = freqbound.sample(points[start : start + count], config)
    part["seed_id"] += start
    pd.testing.assert_frame_equal(part, whole, check_exact=True)


def test_threads_change_nothing():
    points = freqbound.draw_points(5000)
    assert freqbound.sample(points, threads=3).equals(freqbound.sample(points, threads=1))


def test_bounds_hold_and_context_stays():
    parameters = {
        "K11": {"low": -40, "high": 40},
        "K12": {"mean": 0, "std": 50, "low": -10, "high": 30},
        "K21": {"mean": 0, "std": 10, "steer": False},
    }
    seeds, rows = search(2000, {"model": {"parameters": parameters}})
    assert (rows["status"] == "ok").mean() > 0.999
    assert rows["K11"].between(-40, 40).all() and rows["K12"].between(-10, 30).all()
    assert rows["K21"].equals(seeds["K21"][rows.index])


def test_bad_seeds_keep_their_rows_and_a_diverging_one_finds_the_boundary():
    points = pd.DataFrame(
        [[0, -80, 0, 0], [23.3, -70.3, -30.2, -193.2], [0, 0, 0, 0]], columns=GAINS
    )
    table = freqbound.sample(points)
    assert list(table["seed_id"]) == [0, 1, 1, 1, 2, 2, 2]
    assert list(table["status"]) == ["infeasible", "diverged", *["ok"] * 5]
    assert_in_band(table[table["role"] == "boundary"], 1e-3)


def test_a_search_leaves_a_plateau():
    # The battery is not at its limit here, so the gradient says nothing of lowering it.
    seed = {"energy": [54.4], "battery": [3.0], "loss": [1.7]}
    assert (freqbound.sample(seed, EXAMPLES / "own_model.yaml")["status"] == "ok").all()


@pytest.mark.parametrize(
    ("layer", "reason"),
    [
        ({"sampling": {"max_iterations": 1, "margin": 1e-8}}, "max_iterations"),
        (
            {"model": {"parameters": {gain: {"low": -2, "high": -1} for gain in GAINS}}},
            "no_boundary",
        ),
        # The gains are unbounded, so every step gains a little.
        ({"limits": {"steady_state_hz": 0.01}}, "no_boundary"),
    ],
)
def test_a_failed_search_keeps_a_true_row_and_says_why(layer, reason):
    _, rows = search(50, layer)
    failed = rows[rows["status"] != "ok"]
    assert len(rows) == 100 and len(failed) > 50
    assert set(failed["status"]) == {"not_converged"} and set(failed["reason"]) == {reason}
    assert failed["label"].equals(freqbound.evaluate(failed[GAINS], layer)["label"])


@given(st.integers(0, 10_000))
def test_the_step_for_two_constraints_is_scipys_shortest(seed):
    rng = np.random.default_rng(seed)
    slopes, needs, free = rng.normal(size=(2, 4)), rng.normal(size=2), np.full((4, 1), np.inf)
    step = shortest_step(slopes[..., None], needs[:, None], -free, free)[:, 0]
    constraint = {"type": "ineq", "fun": lambda x: slopes @ x - needs}
    best = minimize(lambda x: x @ x, np.zeros(4), constraints=constraint, tol=1e-13)
    np.testing.assert_allclose(step, best.x, atol=1e-5)


def test_surgery_removes_only_a_conflict():
    def combined(*gradients):
        return surgery(np.array(gradients, float)[..., None])[:, 0]

    np.testing.assert_allclose(combined([1, 0], [1, 1]), [2, 1])
    np.testing.assert_allclose(combined([1, 0], [-1, 1]), [0.5, 1.5])


def test_the_papers_sampler_stops_each_seed_at_its_first_flip():
    seeds, rows = search(1000, EXAMPLES / "paper.yaml")
    ok = rows[rows["status"] == "ok"]
    assert len(rows) == 1000 and len(ok) > 970
    assert (ok["label"] != seeds["label"][ok.index]).all() and set(ok["label"]) == {0, 1}
    assert ok["solves"].min() == 1 and ok["solves"].max() > 10
    assert 0.005 < ok["margin"].abs().median() < 0.04


def test_the_papers_first_step_is_ten_units_along_the_gradient():
    config = freqbound.load_config(EXAMPLES / "paper.yaml", {"limits": {"rocof_hz_s": None}})
    table = freqbound.sample(pd.DataFrame([[0, 0, 0, 10.0]], columns=GAINS), config)
    gradient = table.filter(like="d_nadir_hz").to_numpy()[0]
    move = table[GAINS].diff().to_numpy()[1]
    np.testing.assert_allclose(move, -10 * gradient / np.linalg.norm(gradient))
