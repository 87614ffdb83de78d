"""The classifier study: its data, its fairness and its headline result."""

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import confusion_matrix
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC

import freqbound
from freqbound.study.active_learning import learn_actively
from freqbound.study.classifiers import Labelled, mlp_decision, svm_decision
from freqbound.study.findings import findings, overview
from freqbound.study.results import COLUMNS, ONE_LABEL, TOO_FEW_ROWS, TOO_MANY_ROWS, select
from freqbound.study.run import run_study
from freqbound.study.scoring import score
from freqbound.study.simulated_points import Sources
from freqbound.study.training_sets import build_series

SMALL = {"classifier": {"sizes": [12, 30], "repeats": 2, "test_points": 1000, "mlp_iterations": 10}}
ROCOF_ONLY = {"limits": {"nadir_hz": None, "steady_state_hz": None}}


def small(*layers):
    return freqbound.load_config(SMALL, *layers)


def gains(**given):
    return {"model": {"parameters": {"K11": 0, "K12": 0, "K21": 0, "K22": 0} | given}}


@pytest.fixture(scope="module")
def table():
    return run_study(small(), 1)


def test_the_mix_makes_a_fifth_of_the_errors_and_wins_at_equal_cost():
    study = {"sizes": [1000], "repeats": 2, "families": ["mlp"], "test_points": 20_000}
    table = run_study({"classifier": study | {"training_sets": ["random", "newton_mix"]}}, 1)
    error = select(table, test_set="all").groupby(["training_set", "comparison"])["error"].mean()
    assert error["newton_mix", "rows"] <= error["random", "rows"] / 5
    assert error["newton_mix", "cost"] < error["random", "cost"]
    assert findings(table)[0].startswith("Boundary data beat random data at equal rows and at")


def test_every_case_has_one_row_and_a_score(table):
    assert list(table.columns) == list(COLUMNS)
    assert len(table) == 2 * 2 * 2 * 7 * 2 * 2
    assert not table.duplicated(list(COLUMNS)[:6]).any()
    assert table["error"].between(0, 1).all()


def test_sets_have_equal_rows_or_equal_cost(table):
    rows = select(table, comparison="rows")
    assert (rows["size"] - rows["rows"]).between(0, 2).all()
    budgets = select(rows, training_set="newton_mix").groupby(["size", "repeat"])["cost"].first()
    costs = select(table, comparison="cost").join(budgets.rename("budget"), on=["size", "repeat"])
    plain = costs["training_set"].isin(["random", "sobol", "active"])
    # Rounding favours the rivals, and a search never overspends.
    assert (costs["rows"] - costs["budget"])[plain].between(0, 1).all()
    assert (costs["cost"] <= costs["budget"])[~plain].all()


def test_a_search_pays_for_every_solve_and_for_its_gradients():
    config = small({"classifier": {"training_sets": ["random", "newton_mix", "newton_boundary"]}})
    sources = Sources(config, 1)
    # Four tangents cost more than twice the plain solve, and less than four central differences.
    assert 2 < sources.solve_cost < 9
    _, mix, boundary = build_series(sources, 0)
    case = mix.cases[1]
    seeds = pd.DataFrame(50 * case.data.features[::3], columns=sources.names)
    solves = freqbound.sample(seeds, config)["solves"].sum()
    assert case.cost == pytest.approx(solves * sources.solve_cost)
    # Dropping the seeds' rows refunds nothing.
    assert (boundary.cases[3].rows, boundary.cases[3].cost) == (20, case.cost)


def test_neither_threads_nor_engine_nor_the_datasets_settings_change_the_table(table):
    unread = {
        "solver": {"engine": "torch"},
        "seeds": {"count": 7},
        "sampling": {"method": "paper", "target": "stable", "gradients": False},
    }
    before, messages = set(psutil.Process().children()), []
    pd.testing.assert_frame_equal(
        run_study(small(unread), 2, messages.append), table, check_exact=True
    )
    assert messages[-1].endswith("28 of 28 learning curves done")
    left = set(psutil.Process().children()) - before
    assert all("resource_tracker" in " ".join(child.cmdline()) for child in left)


def test_no_test_point_is_trained_on_and_repeats_share_no_point():
    sources = Sources(small(), 1)
    groups = [sources.holdout().data.features, sources.features(freqbound.draw_points(1000))]
    for repeat in (0, 1):
        series = build_series(sources, repeat)
        parts = [one.pool or case.data for one in series for case in one.cases]
        groups.append(np.unique(np.vstack([part.features for part in parts]), axis=0))
    assert len(np.unique(np.vstack(groups), axis=0)) == sum(map(len, groups))


def test_test_sets_match_the_closed_form_of_rocof():
    test = Sources(small(ROCOF_ONLY, gains(K12={"low": -20, "high": 20})), 1).holdout()
    k12 = test.data.features[:, 0] * 40 / np.sqrt(12)
    rocof = 50 * 2 * 0.12 / (6 + np.sqrt(36 + 4 * k12 * 0.12))
    assert np.array_equal(test.data.unstable, rocof > 1)
    assert np.array_equal(test.near, abs(rocof - 1) <= 0.01)
    assert 50 < test.near.sum() < 500


def test_sobol_points_follow_the_feasible_distribution_more_evenly_than_random_ones():
    sources, truth = Sources(small(), 1), stats.truncnorm(-1.5, np.inf, scale=50)
    sobol, random = (
        stats.kstest(draw(0, 2000)["K12"], truth.cdf).statistic
        for draw in (sources.sobol_points, sources.random_points)
    )
    assert sobol < min(0.002, random / 5)


def test_active_learning_closes_in_on_a_threshold_and_reads_no_other_label():
    x = np.random.default_rng(0).uniform(-1, 1, (4000, 1))

    def train(data):
        low, high = data.features[~data.unstable].max(), data.features[data.unstable].min()
        return lambda features: features[:, 0] - (low + high) / 2

    [(chosen, decide)] = learn_actively(Labelled(x, x[:, 0] > 0.3), [400], train)
    assert len(np.unique(chosen.features)) == 400
    assert np.median(abs(chosen.features - 0.3)) < 0.1
    assert np.array_equal(decide(x) > 0, x[:, 0] > 0.3)
    spoilt = (x[:, 0] > 0.3) ^ ~np.isin(x[:, 0], chosen.features)
    [(again, _)] = learn_actively(Labelled(x, spoilt), [400], train)
    assert np.array_equal(again.features, chosen.features)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_decisions_equal_scikit_learns():
    x, fresh = np.split(np.random.default_rng(0).normal(size=(9000, 3)), [100])
    y = x[:, 0] * x[:, 1] > 0
    svm = SVC(gamma=0.3).fit(x, y)
    mlp = MLPClassifier((8, 16), solver="lbfgs", max_iter=5, random_state=0).fit(x, y)
    assert np.allclose(svm_decision(svm)(fresh), svm.decision_function(fresh))
    assert np.allclose(stats.logistic.cdf(mlp_decision(mlp)(fresh)), mlp.predict_proba(fresh)[:, 1])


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
    assert f"all 1,000 test points are {label}. No search reached a boundary" in findings(table)[0]
    assert set(select(table, training_set="random")["note"]) == {ONE_LABEL}
    assert overview(table).empty


def test_searches_that_context_defeats_are_paid_for_and_reported():
    context = {"mean": 0, "std": 50, "steer": False}
    layer = gains(K11={"low": -5, "high": 5}, K12=context, K22=context)
    table = run_study(small(layer, {"classifier": {"repeats": 1, "max_rows": 100}}), 1)
    assert select(table, training_set="newton_mix", comparison="rows")["rows"].min() >= 10
    short = select(table, training_set="newton_boundary", comparison="rows", size=30)
    dear = select(table, training_set="random", comparison="cost")
    assert (set(short["note"]), set(dear["note"])) == ({TOO_FEW_ROWS}, {TOO_MANY_ROWS})
    assert short["error"].isna().all() and dear["error"].isna().all()
    first, second, *_ = findings(table)
    assert "could not be compared with it at equal cost" in first
    assert "the other searches gave up" in second


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"sizes": []}, "classifier.sizes.*at least one"),
        ({"sizes": [5]}, "classifier.sizes.*10"),
        ({"sizes": [500], "max_rows": 100}, "raise max_rows"),
        ({"families": ["forest"]}, "classifier.families.*forest"),
        ({"training_sets": ["random", "sobol"]}, "add newton_mix"),
        ({"slice_parameters": ["K11", "K11"]}, "two different"),
        ({"slice_parameters": ["K11", "k22"]}, "slice_parameters.*'k22'.*Did you mean 'K22'"),
    ],
)
def test_bad_settings_name_the_key_and_the_fix(section, words):
    with pytest.raises(freqbound.ConfigError, match=words):
        run_study({"classifier": section}, 1)
