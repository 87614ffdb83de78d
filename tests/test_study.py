"""The classifier study: its data, its fairness and its headline result."""

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import confusion_matrix

import freqbound
from freqbound.study.comparisons import WIN, View
from freqbound.study.findings import findings, overview
from freqbound.study.results import (
    COLUMNS,
    FAMILY_NAMES,
    ONE_LABEL,
    SECONDS,
    SET_NAMES,
    TOO_FEW_ROWS,
    TOO_MANY_ROWS,
    select,
)
from freqbound.study.run import run_study
from freqbound.study.scoring import Repeat, score
from freqbound.study.simulated_points import Sources
from freqbound.study.training_sets import TrainingSets

SMALL = {
    "classifier": {
        "sizes": [12, 30],
        "repeats": 2,
        "test_points": 1000,
        "mlp_iterations": 6,
        "mlp_layers": [8],
        "margin_layers": [4],
        "trees": 2,
    }
}
FAMILIES = [name for name in FAMILY_NAMES if name != "units"]
SETS = [name for name in SET_NAMES if name != "newton_step"]
EVERYTHING = {"classifier": {"families": FAMILIES, "training_sets": SETS}}
ROCOF_ONLY = {"limits": {"nadir_hz": None, "steady_state_hz": None}}


def small(*layers):
    return freqbound.load_config(SMALL, *layers)


def gains(**given):
    return {"model": {"parameters": {"K11": 0, "K12": 0, "K21": 0, "K22": 0} | given}}


def untimed(table):
    return table[table["comparison"] != "time"].drop(columns=SECONDS)


@pytest.fixture(scope="module")
def table():
    return run_study(small(EVERYTHING), 1)


def test_boundary_rows_beat_random_ones_on_labels_and_margins_beat_labels():
    study = {"sizes": [300], "repeats": 3, "families": ["mlp", "margin"], "test_points": 20_000}
    table = run_study({"classifier": study | {"training_sets": ["random", "newton_mix"]}}, 1)
    rows, cost = View(table, 300, "rows"), View(table, 300, "cost")
    assert rows.entry("newton_mix", "mlp").against(rows.entry("random", "mlp")).ratio < 1 / 5
    assert cost.entry("newton_mix", "mlp").mean() < cost.entry("random", "mlp").mean()
    assert cost.entry("random", "margin").against(cost.entry("random", "mlp")).outcome == WIN


def test_every_learner_is_scored_once_on_every_set(table):
    assert list(table.columns) == list(COLUMNS)
    assert len(untimed(table)) == 2 * 2 * 5 * 8 * 2 * 2
    assert not table.duplicated(list(COLUMNS)[:6]).any()
    # On a fast machine, equal time can buy more random rows than are allowed.
    table = table[(table["comparison"] != "time") | table["note"].ne(TOO_MANY_ROWS).fillna(True)]
    assert table["error"].between(0, 1).all() and (table["training_s"] > 0).all()
    chooses = table["training_set"].isin(["active", "guided"])
    assert (table["selection_s"][~chooses] == 0).all() and (table["simulation_s"] > 0).all()
    assert (table["selection_s"][chooses & (table["rows"] > 25)] > 0).all()


def test_sets_have_equal_rows_or_equal_cost_and_gradients_are_paid_for(table):
    rows = select(table, comparison="rows")
    assert (rows["size"] - rows["rows"]).between(0, 2).all()
    budgets = select(rows, training_set="newton_mix").groupby(["size", "repeat"])["cost"].first()
    costs = select(table, comparison="cost").join(budgets.rename("budget"), on=["size", "repeat"])
    searched = costs["training_set"].str.contains("_")
    price = np.where(costs["classifier"] == "sobolev", Sources(small()).solve_cost, 1)
    assert np.allclose((costs["rows"] * price)[~searched], costs["cost"][~searched])
    # Rounding favours the rivals, and a search never overspends.
    assert ((costs["cost"] - costs["budget"]) / price)[~searched].between(-1e-6, 1).all()
    assert (costs["cost"] <= costs["budget"])[searched].all()


def test_random_rows_get_the_time_that_guided_rows_took(table):
    timed = select(table, comparison="time", test_set="all")
    assert len(timed) == 2 * 2 * 2
    timed = timed.assign(rows=timed["rows"].mask(timed["note"].isin([TOO_MANY_ROWS]), 10**6))
    rows = timed.pivot_table("rows", ["classifier", "repeat"], "training_set")
    # Nothing is asserted of seconds, but choosing rows is never free.
    assert (rows["random"] >= rows["guided"]).all() and rows["random"].sum() > rows["guided"].sum()


def test_a_search_pays_for_every_solve_and_for_its_gradients():
    sources = Sources(small())
    # Four tangents cost more than twice the plain solve, and less than four central differences.
    assert 2 < sources.solve_cost < 9
    sets = TrainingSets(sources, 0)
    case = sets.supply("newton_mix", "mlp").at_rows(30)
    solves = freqbound.sample(sources.random_points(0, 10), sources.config)["solves"].sum()
    assert case.cost == pytest.approx(solves * sources.solve_cost)
    # Dropping the seeds' rows refunds nothing.
    boundary = sets.supply("newton_boundary", "mlp").at_cost(case.cost)
    assert (len(boundary.data), boundary.cost) == (20, case.cost)


def test_neither_threads_nor_engine_nor_the_datasets_settings_change_the_table(table):
    unread = {
        "solver": {"engine": "torch"},
        "seeds": {"count": 7},
        "sampling": {"method": "paper", "target": "stable", "gradients": False},
    }
    before, messages = set(psutil.Process().children()), []
    again = run_study(small(EVERYTHING, unread), 2, messages.append)
    pd.testing.assert_frame_equal(untimed(again), untimed(table), check_exact=True)
    assert messages[-1] == "2 of 2 repeats done"
    left = set(psutil.Process().children()) - before
    assert all("resource_tracker" in " ".join(child.cmdline()) for child in left)


def test_no_test_point_is_trained_on_and_repeats_share_no_point():
    sources = Sources(small())
    groups = [sources.scaling.features(freqbound.draw_points(1000))]
    for repeat in (Repeat(sources, 0), Repeat(sources, 1)):
        parts = [repeat.sets.supply(name, "margin").data.features for name in SETS]
        groups += [repeat.features, np.unique(np.vstack(parts), axis=0)]
    assert len(np.unique(np.vstack(groups), axis=0)) == sum(map(len, groups))


def test_test_sets_match_the_closed_form_of_rocof():
    test = Repeat(Sources(small(ROCOF_ONLY, gains(K12={"low": -20, "high": 20}))), 0)
    k12 = test.features[:, 0] * 40 / np.sqrt(12)
    rocof = 50 * 2 * 0.12 / (6 + np.sqrt(36 + 4 * k12 * 0.12))
    assert np.array_equal(test.unstable, rocof > 1)
    assert np.array_equal(test.near, abs(rocof - 1) <= 0.01)
    assert 50 < test.near.sum() < 500


def test_sobol_points_follow_the_feasible_distribution_more_evenly_than_random_ones():
    sources, truth = Sources(small(), 1), stats.truncnorm(-1.5, np.inf, scale=50)
    sobol, random = (
        stats.kstest(draw(0, 2000)["K12"], truth.cdf).statistic
        for draw in (sources.sobol_points, sources.random_points)
    )
    assert sobol < min(0.002, random / 5)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=30))
def test_rates_match_the_confusion_matrix(pairs):
    truth, called = np.array(pairs).T
    matrix = confusion_matrix(truth, called, labels=[False, True])
    with np.errstate(invalid="ignore"):
        shares = matrix / matrix.sum(axis=1, keepdims=True)
    found = score(truth, called)
    np.testing.assert_allclose(
        [found["error"], found["false_safe_rate"], found["false_alarm_rate"]],
        [1 - matrix.trace() / len(pairs), shares[1, 0], shares[0, 1]],
    )


@pytest.mark.parametrize(("low", "high", "label"), [(5, 20, "stable"), (-20, -5, "unstable")])
def test_no_boundary_in_bounds_is_said_in_words(low, high, label):
    once = {"classifier": {"repeats": 1, "sizes": [12]}}
    table = run_study(small(ROCOF_ONLY, gains(K12={"low": low, "high": high}), once), 1)
    assert (
        f"all 1,000 test points are {label} and no search reached a boundary" in findings(table)[0]
    )
    assert set(select(table, training_set="random")["note"]) == {ONE_LABEL}
    assert overview(table).empty


def test_searches_that_context_defeats_are_paid_for_and_reported():
    context = {"mean": 0, "std": 50, "steer": False}
    layer = gains(K11={"low": -5, "high": 5}, K12=context, K22=context)
    sets = {"training_sets": ["random", "newton_mix", "newton_boundary"], "families": ["mlp"]}
    table = run_study(small(layer, {"classifier": {"repeats": 1, "max_rows": 100} | sets}), 1)
    assert select(table, training_set="newton_mix", comparison="rows")["rows"].min() >= 10
    short = select(table, training_set="newton_boundary", comparison="rows", size=30)
    dear = select(table, training_set="random", comparison="cost")
    assert (set(short["note"]), set(dear["note"])) == ({TOO_FEW_ROWS}, {TOO_MANY_ROWS})
    assert short["error"].isna().all() and dear["error"].isna().all()
    assert "the other searches gave up" in " ".join(findings(table))
    assert View.headline(table).comparison == "rows"


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"sizes": []}, "classifier.sizes.*at least one"),
        ({"sizes": [5]}, "classifier.sizes.*10"),
        ({"sizes": [500], "max_rows": 100}, "raise max_rows"),
        ({"families": ["forest"]}, "classifier.families.*forest"),
        ({"families": ["units"]}, "units needs a grid or a fleet"),
        ({"training_sets": ["random", "sobol"]}, "add newton_mix"),
        ({"slice_parameters": ["K11", "K11"]}, "two different"),
        ({"slice_parameters": ["K11", "k22"]}, "slice_parameters.*'k22'.*Did you mean 'K22'"),
    ],
)
def test_bad_settings_name_the_key_and_the_fix(section, words):
    with pytest.raises(freqbound.ConfigError, match=words):
        run_study({"classifier": section}, 1)
