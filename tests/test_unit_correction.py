"""The unit network's optimiser and correction, and the rounds that keep to a time."""

import numpy as np
import pytest
from support import EXAMPLES

import freqbound
from freqbound.constraint.units.correction import corrected
from freqbound.constraint.units.fitting import fit
from freqbound.constraint.units.inputs import sampled_units
from freqbound.constraint.units.soap import Soap
from freqbound.sampling.dispatch import dispatch_of
from freqbound.simulation.resolve import resolve
from freqbound.study import active_learning
from freqbound.study.labelled import Scaling

FILES = {kind: str(EXAMPLES / f"island.{kind}") for kind in ("raw", "dyr")}


def island(dispatch="all"):
    model = {"grid": FILES | {"dispatch": dispatch}}
    return resolve({"model": model, "contingencies": {"step": {"load_step": {"bus": 1, "mw": 99}}}})


@pytest.fixture(scope="module")
def rows():
    """Dispatches, and a quadratic in the infeeds, as a network's losses are, with its gradient."""
    problem = island()
    units, points = sampled_units(problem), freqbound.draw_points(400, problem.config).to_numpy()
    on, mw = units.places[:, :-1]
    weights = np.random.default_rng(0).normal(0, 2e-8, (len(on), len(on)))
    infeeds = points[:, on] * points[:, mw] - (points[:, on] * points[:, mw]).mean(axis=0)
    by_infeeds = infeeds @ (weights + weights.T)
    slopes = np.zeros((len(points), 1, points.shape[1]))
    slopes[:, 0, on], slopes[:, 0, mw] = by_infeeds * points[:, mw], by_infeeds * points[:, on]
    return units, points, (infeeds * by_infeeds).sum(axis=1, keepdims=True) / 2, slopes


def test_the_correction_learns_from_gradients_what_the_network_and_the_values_miss(rows):
    units, points, logs, slopes = rows
    network = fit(units, points[:40], logs[:40], slopes[:40], steps=100, seed=0)
    models = [
        network,
        *(corrected(network, points[:40], logs[:40], s) for s in (None, slopes[:40])),
    ]
    alone, by_values, by_both = (np.median(abs(m(points[40:])[:, :1] - logs[40:])) for m in models)
    assert by_both < 0.7 * min(alone, by_values)


@pytest.mark.parametrize("fault", ["diverged", "far", "no gradients", "one row", "no time"])
def test_a_correction_with_little_to_go_on_does_no_harm(rows, fault):
    units, points, logs, slopes = rows
    network = fit(units, points[:40], logs[:40], slopes[:40], steps=100, seed=0)
    count, shift = 1 if fault == "one row" else 40, {"diverged": np.nan, "far": 1}.get(fault, 0)
    given = slopes[:count] * (np.nan if fault in ("diverged", "no gradients") else 1)
    model = corrected(
        network, points[:count], logs[:count] + shift, given, 9 * (fault != "no time")
    )
    before, after = (abs(each(points)[:, :1] - logs).mean() for each in (network, model))
    assert after < 1.2 * before and model(points[:0]).shape == (0, 2)


def test_a_step_across_the_normal_stays_in_balance_losses_included(rows):
    dispatch, points = dispatch_of(island()), rows[1][:8].T
    mw, on = dispatch.orders(points)
    free = (on > 0) & (mw > dispatch.low + 5) & (mw < dispatch.high - 5)
    normals = dispatch.normals(points)[:, 0, dispatch.mw_rows] * free
    move, left = np.random.default_rng(0).normal(0, 0.3, mw.shape) * free, []
    for across in (normals, 1.0 * free):  # The second is the normal of a grid with no losses.
        step = move - across * ((move * across).sum(1) / (across**2).sum(1))[:, None]
        given = dispatch.state(dispatch.written(points, mw + step)).mw
        left.append(abs(((given - mw - step) * on).sum(axis=1)).mean())
    assert left[0] < left[1] / 10
    assert dispatch_of(island(["109_1"])).normals(np.ones((3, 2))).shape == (2, 0, 3)


def test_soap_goes_down_a_narrow_valley_that_lies_across_the_axes():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(8, 8)))[0]
    inputs = rng.normal(size=(4000, 8)) * np.geomspace(1, 0.003, 8) @ axes
    true, weights = rng.normal(size=(8, 3)), np.zeros(24, "f")
    soap = Soap(24, lambda vector: [vector.reshape(8, 3)])
    for step in range(1200):
        batch = inputs[rng.integers(4000, size=32)]
        gradient = batch.T @ batch @ (weights.reshape(8, 3) - true)
        weights -= 0.05 * (1 - step / 1200) * soap.step(gradient.ravel())
    np.testing.assert_allclose(weights.reshape(8, 3), true, atol=0.02)


@pytest.mark.parametrize(("tick", "rows"), [(1.0, 200), (0.0, 1000)])
def test_rounds_fill_whole_vectors_and_end_by_the_clock(monkeypatch, tick, rows):
    pool, rounds = freqbound.draw_points(2000), []
    monkeypatch.setattr(active_learning.time, "process_time", lambda: tick * sum(rounds))

    def simulate(points):  # A point takes one tick.
        rounds.append(len(points))
        return freqbound.evaluate(points, gradients=False)

    def choose(data, tried, candidates, count):
        return np.arange(count)

    found = active_learning.choose_in_rounds(
        pool, Scaling(resolve(None)), simulate, choose, 0, 1000, together=8, seconds=203
    )
    assert len(found.table) == rows and not any(count % 8 for count in rounds)
