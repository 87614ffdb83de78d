"""The study's learners, and the choice of rows in rounds."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der
from sklearn.svm import SVC

import freqbound
from freqbound.config.classifier import Classifier
from freqbound.simulation.resolve import resolve
from freqbound.study.active_learning import choose_in_rounds, least_sure
from freqbound.study.descent import descend
from freqbound.study.guidance import most_telling
from freqbound.study.guided_rows import sample_guided
from freqbound.study.labelled import Labelled, Scaling
from freqbound.study.learners import Learner, svm_decision
from freqbound.study.losses import label_loss, margin_loss
from freqbound.study.network import Network, columns, largest
from freqbound.study.results import FAMILY_NAMES

QUICK = {"classifier": {"mlp_iterations": 90}}


def bowl(rows, seed=0, size=3):
    """Unstable outside a ball, or beyond a plane."""
    x = np.random.default_rng(seed).normal(size=(rows, size))
    margins = np.column_stack([(x**2).sum(axis=1) / size - 1, x[:, 0] - 1])
    slopes = np.stack([2 * x / size, np.eye(size)[[0] * rows]], axis=1)
    return Labelled(x, margins.max(axis=1) > 0, margins, slopes)


def error(family, data):
    test = bowl(5000, 1, data.features.shape[1])
    return ((Learner(family, Classifier(), 0).fit(data)(test.features) > 0) != test.unstable).mean()


@given(st.integers(0, 2**32), st.lists(st.integers(1, 5), min_size=1, max_size=3))
def test_the_networks_derivatives_are_torchs(seed, hidden):
    rng, network = np.random.default_rng(seed), Network([3, *hidden, 2], 0.5, seed)
    network.vector += rng.normal(0, 0.3, len(network.vector))
    x, chosen = rng.normal(size=(7, 3)), largest(rng.normal(size=(2, 7)))
    parts = [*network.weights, network.direct, *network.biases]
    parts = [torch.tensor(part, dtype=torch.float64, requires_grad=True) for part in parts]
    values = inputs = torch.tensor(x.T, requires_grad=True)
    for weights, biases in zip(parts, parts[len(hidden) + 2 :], strict=False):
        sums = weights @ values + biases
        values = (sums + (sums**2 + 0.25).sqrt()) / 2
    outputs = sums + parts[len(hidden) + 1] @ inputs
    picked = (outputs * torch.tensor(chosen)).sum()
    [slopes] = torch.autograd.grad(picked, inputs, create_graph=True)

    def by_weights(value):
        return torch.cat([g.ravel() for g in torch.autograd.grad(value, parts, retain_graph=True)])

    def squares(outputs, slopes):
        return ((outputs**2).sum() + (slopes**2).sum()) / 2, outputs, slopes

    expected = (
        squares(outputs, slopes)[0] + sum((w**2).sum() for w in parts[: len(hidden) + 1]) / 20
    )
    value, gradient = network.objective(columns(x), squares, 0.1, chosen)(network.vector * 1.0)
    assert value == pytest.approx(expected.item(), rel=1e-4)
    assert np.allclose(gradient, by_weights(expected), atol=1e-4 * abs(gradient).max())
    assert np.allclose(network.by_weights(x, chosen).sum(axis=1), by_weights(picked), atol=1e-4)


@pytest.mark.parametrize("on_labels", [True, False])
def test_each_loss_gives_its_own_derivatives(on_labels):
    data, rng = bowl(40), np.random.default_rng(2)
    data.margins[0], data.slopes[:5] = np.nan, np.nan
    loss = label_loss(data) if on_labels else margin_loss(data, largest(rng.random((2, 40))))
    shapes = [(1 if on_labels else 2, 40), (3, 40)]
    (outputs, slopes), (up, tilt) = ([rng.normal(size=shape) for shape in shapes] for _ in "ab")
    _, back, through = loss(outputs, slopes)
    after, before = (loss(outputs + h * up, slopes + h * tilt)[0] for h in (1e-6, -1e-6))
    expected = (back * up).sum() + (0 if on_labels else (through * tilt).sum())
    assert (after - before) / 2e-6 == pytest.approx(expected, rel=1e-5)


def test_descent_finds_the_floor_of_rosenbrocks_valley():
    found = descend(lambda x: (rosen(x), rosen_der(x)), np.full(6, -0.5), 200)
    assert np.allclose(found, 1, atol=1e-4)


@pytest.mark.parametrize("family", [name for name in FAMILY_NAMES if name != "units"])
def test_every_learner_learns_despite_diverged_rows_and_null_gradients(family):
    data = bowl(400)
    data.margins[data.margins[:, 0] > 2], data.slopes[::3] = np.nan, np.nan
    assert error(family, data) < (0.01 if family in ("margin", "sobolev") else 0.08)


def test_gradients_make_up_for_rows():
    assert error("sobolev", bowl(40, size=6)) < error("margin", bowl(40, size=6)) / 2


def test_the_svms_decision_equals_scikit_learns():
    x, fresh = np.split(np.random.default_rng(0).normal(size=(9000, 3)), [100])
    svm = SVC(gamma=0.3).fit(x, x[:, 0] * x[:, 1] > 0)
    assert np.allclose(svm_decision(svm)(fresh), svm.decision_function(fresh))


@given(st.integers(0, 2**32), st.integers(1, 8))
def test_a_choice_updates_the_covariance_as_bayes_does(seed, count):
    rng = np.random.default_rng(seed)
    slopes, covariance = rng.normal(size=(5, 8)), np.diag(rng.uniform(0.1, 10, 5))
    information = np.linalg.inv(covariance)
    picked = most_telling(slopes, rng.random(8), covariance, count)
    assert len(set(picked)) == count
    assert np.allclose(
        covariance, np.linalg.inv(information + slopes[:, picked] @ slopes.T[picked])
    )


def test_a_choice_passes_over_a_twin_and_over_a_point_whose_label_is_sure():
    slopes = np.array([[10.0, 10, 0, 0], [0, 0, 3, 0], [0, 0, 0, 20]])
    assert most_telling(slopes, np.array([0, 0, 0, 200]), np.eye(3), 2) == [0, 2]


def test_rounds_close_in_on_a_threshold_and_pay_for_rows_that_are_uncertain():
    only = {"K11": 0, "K21": 0, "K22": 0, "K12": {"low": -1, "high": 1}}
    problem, asked = resolve({"model": {"parameters": only}}), []

    def simulate(points):
        asked.extend(points.index)
        table = points.assign(
            label=points["K12"] > 0.3, **dict.fromkeys(problem.criterion_names, 1)
        )
        return table.assign(status=np.where(points.index % 5, "ok", "uncertain"))

    def train(data):
        low, high = data.features[~data.unstable].max(), data.features[data.unstable].min()
        return lambda features: features[:, 0] - (low + high) / 2

    pool = pd.DataFrame({"K12": np.random.default_rng(0).uniform(-1, 1, 4000)})
    table = choose_in_rounds(pool, Scaling(problem), simulate, least_sure(train), 200).table
    assert asked == list(table.index) and table.index.is_unique
    assert 200 <= (table["status"] == "ok").sum() < 205 and len(table) > 230
    assert np.median(abs(table["K12"] - 0.3)) < 0.05


def test_guided_rows_are_true_simulations_on_the_boundary_and_the_same_each_time():
    rows = sample_guided(120, QUICK, gradients=True)
    pd.testing.assert_frame_equal(rows, freqbound.evaluate(rows[["K11", "K12", "K21", "K22"]]))
    pd.testing.assert_frame_equal(rows, sample_guided(120, QUICK, True, threads=1))
    assert rows["margin"][60:].abs().median() < rows["margin"][:25].abs().median() / 5


def test_guided_rows_can_come_from_a_history():
    history = freqbound.draw_points(400).assign(hour=range(400)).set_axis(range(1000, 1400))
    history.loc[1000:1009, "K12"] = -500
    rows = sample_guided(50, QUICK, candidates=history)
    assert rows.index.is_unique and (rows["status"] == "ok").all() and len(rows) == 50
    pd.testing.assert_frame_equal(rows[history.columns], history.loc[rows.index])
    with pytest.raises(freqbound.DataError, match="only 390 of the candidates are feasible"):
        sample_guided(391, candidates=history)


@pytest.mark.parametrize(("count", "words"), [(0, "count = 0"), (60_000, "limit of 50,000")])
def test_a_bad_count_is_refused(count, words):
    with pytest.raises(freqbound.DataError, match=words):
        sample_guided(count)
