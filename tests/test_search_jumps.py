"""Searches where the margin is not smooth: cliffs, plateaus and whole numbers."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import relay_lag

import freqbound
from freqbound.config import Distribution
from freqbound.sampling.search import search
from freqbound.sampling.seeds import draw, quantile
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")


def between(low, high, **more):
    return {"low": low, "high": high, **more}


def whole(low, high):
    return between(low, high, integer=True)


RELAY = {"loss": between(1, 4), "setting": between(1, 3.5), "jump": between(0.001, 3)}


def config(parameters, **sampling):
    return {
        "model": {"name": f"{relay_lag.__file__}:lag", "parameters": parameters},
        "limits": {"nadir_hz": 0.8, "rocof_hz_s": None, "steady_state_hz": None},
        "sampling": sampling,
    }


def true_margin(table, parameters=()):
    known = relay_lag.DEFAULTS | dict(parameters)
    absent = {name: value for name, value in known.items() if name not in table}
    return relay_lag.level(table.assign(**absent)) / 0.8 - 1


def searched(parameters, count=300, **sampling):
    """The seeds and the boundary rows, by seed. Every label is held against the closed form."""
    given = config(parameters, **sampling)
    table = freqbound.sample(freqbound.draw_points(count, given), given)
    assert ((true_margin(table, parameters) > 0) == table["label"]).all()
    table = table.set_index("seed_id")
    return table[table["role"] == "seed"], table[table["role"] == "boundary"]


def differences(rows, parameters):
    return rows[list(parameters)].groupby("seed_id").diff().dropna().abs()


@pytest.mark.parametrize("margin", [1e-3, 0.03])
def test_a_cliff_gives_a_close_pair_clear_of_its_edge(margin):
    _, rows = searched(RELAY, margin=margin)
    assert (rows["status"] == "ok").all() and 0.2 < rows["cliff"].mean() < 0.9
    assert (rows.groupby("seed_id")["label"].mean() == 0.5).all()
    assert (rows.groupby("seed_id")["cliff"].nunique() == 1).all()
    assert (true_margin(rows[~rows["cliff"]]).abs() <= margin).all()

    cliffs = rows[rows["cliff"]]
    spreads = [(entry["high"] - entry["low"]) / 12**0.5 for entry in RELAY.values()]
    assert np.linalg.norm(differences(cliffs, RELAY) / spreads, axis=1).max() <= margin
    beyond = (cliffs["loss"] - cliffs["setting"] - 0.4) / np.hypot(*spreads[:2])
    assert ((beyond > 0) == cliffs["label"]).all()
    assert beyond.abs().quantile(0.02) > 0.02 * margin


@pytest.mark.parametrize("target", ["opposite", "stable", "unstable"])
def test_one_row_at_a_cliff_has_the_label_asked_for(target):
    seeds, rows = searched(RELAY, target=target)
    expected = {"opposite": 1 - seeds["label"], "stable": 0, "unstable": 1}[target]
    assert (rows["status"] == "ok").all() and (rows["label"] == expected).all()
    cliffs = rows[rows["cliff"]]
    assert len(cliffs) > 50 and (cliffs["loss"] - cliffs["setting"] - 0.4).abs().max() < 1.2e-3


def test_a_steep_slope_is_no_cliff():
    _, rows = searched({"loss": between(0.1, 3000)})
    assert (rows["status"] == "ok").all() and not rows["cliff"].any()


class Counting(Solver):
    """Counts the points that it solves with gradients, and can withhold the gradients."""

    count, blind = 0, False

    def solve(self, points, gradients, *level):
        solution = super().solve(points, gradients, *level)
        self.count += gradients * points.shape[1]
        if self.blind:
            solution.gradients[:] = np.nan
        return solution


@pytest.mark.parametrize("method", ["newton", "paper"])
@pytest.mark.parametrize("steps", [4, 30])
def test_solves_sum_to_the_work_done(method, steps):
    given = config(RELAY | {"n": whole(2, 6)}, method=method, max_iterations=steps)
    solver = Counting(resolve(given | {"solver": {"verify": False}}))
    assert search(solver, draw(solver.problem, 0, 500)).solves.sum() == solver.count


def test_with_null_gradients_bisection_finds_the_rows():
    solver = Counting(resolve(config({"loss": between(1, 6), "m": between(0, 1)})))
    solver.blind = True
    rows = search(solver, draw(solver.problem, 0, 200))
    table = pd.DataFrame(rows.points.T, columns=list(solver.problem.sampled))
    margins = true_margin(table).to_numpy().reshape(-1, 3)[:, 1:]
    assert (abs(margins) <= 1e-3).all() and (margins.prod(axis=1) < 0).all()
    assert not rows.cliff.any()


@pytest.mark.parametrize("method", ["newton", "paper"])
@settings(max_examples=5)
@given(st.integers(0, 95), st.integers(1, 5))
def test_cliffs_and_whole_numbers_do_not_depend_on_the_batch(method, start, count):
    given = config(RELAY | {"n": whole(1, 9), "on": whole(0, 1)}, method=method)
    points = freqbound.draw_points(100, given)
    all_rows = freqbound.sample(points, given)
    expected = all_rows[all_rows["seed_id"].between(start, start + count - 1)]
    part = freqbound.sample(points[start : start + count], given)
    part["seed_id"] += start
    pd.testing.assert_frame_equal(part, expected.reset_index(drop=True), check_exact=True)


@settings(max_examples=15)
@given(
    st.sampled_from(["both", "opposite", "stable", "unstable"]),
    st.sampled_from([1, 3, 12, 30]),
    st.sampled_from([1e-5, 1e-3, 0.3]),
    st.sets(st.sampled_from(["loss", "setting", "jump", "n", "on"]), max_size=4),
)
def test_every_row_keeps_its_promise_under_any_settings(target, steps, margin, held):
    parameters = RELAY | {"n": whole(1, 9), "on": whole(0, 1)}
    parameters = {name: entry | {"steer": name not in held} for name, entry in parameters.items()}
    seeds, rows = searched(parameters, 60, target=target, max_iterations=steps, margin=margin)
    assert (rows.groupby("seed_id").size() == 1 + (target == "both")).all()
    assert rows[[*held]].equals(seeds.loc[rows.index, [*held]])
    assert (rows[["n", "on"]] % 1 == 0).all(axis=None)
    for name, entry in parameters.items():
        assert rows[name].between(entry["low"], entry["high"]).all()
    ok = rows[rows["status"] == "ok"]
    assert (true_margin(ok[~ok["cliff"]]).abs() <= margin).all()
    assert rows["cliff"].sum() == ok["cliff"].sum()
    if target == "both":
        pairs = ok[ok["cliff"]].groupby("seed_id")["label"]
        assert (pairs.size() == 2).all() and (pairs.sum() == 1).all()
        assert (ok.groupby("seed_id")["label"].nunique() == ok.groupby("seed_id").size()).all()


def test_whole_seeds_follow_their_distributions():
    normal = {"mean": 1.3, "std": 2, "low": 0, "integer": True}
    points = freqbound.draw_points(20_000, config({"n": whole(2, 9), "m": normal}))
    counts = points["n"].value_counts()
    assert set(counts.index) == set(range(2, 10)) and stats.chisquare(counts).pvalue > 1e-3
    shares = np.diff(stats.truncnorm(-0.9, np.inf, 1.3, 2).cdf([*np.arange(7) - 0.5, np.inf]))
    counts = points["m"].clip(upper=6).value_counts().sort_index()
    assert stats.chisquare(counts, 20_000 * shares).pvalue > 1e-3
    assert not np.signbit(points["m"]).any()


@given(st.integers(-50, 50), st.integers(1, 30))
def test_quantiles_give_each_whole_number_an_equal_share(low, width):
    entry, count = Distribution(**whole(low, low + width)), 4 * (width + 1)
    values = quantile(entry, (np.arange(count) + 0.5) / count)
    assert list(values) == list(np.repeat(range(low, low + width + 1), 4))
    assert list(quantile(entry, np.array([0.0, 1.0]))) == [low, low + width]
    assert entry.spread == pytest.approx(values.std())


def test_a_whole_number_needs_whole_bounds():
    with pytest.raises(freqbound.ConfigError, match=r"model.parameters.n.*low = 1.5.*whole"):
        freqbound.load_config(config({"n": whole(1.5, 4)}))


@pytest.mark.parametrize("method", ["newton", "paper"])
def test_whole_numbers_alone_give_neighbours(method):
    parameters = {"n": whole(1, 9), "m": whole(0, 7), "on": whole(0, 1)}
    seeds, rows = searched(parameters, method=method)
    assert (rows["status"] == "ok").all() and rows["cliff"].all()
    grid = pd.DataFrame(itertools.product(range(1, 10), range(8), range(2)), columns=[*parameters])
    apart = abs(rows[[*parameters]].to_numpy()[:, None] - grid.to_numpy()).sum(axis=2)
    differs = rows["label"].to_numpy(bool)[:, None] != (true_margin(grid) > 0).to_numpy()
    assert (apart == 0).any(axis=1).all() and ((apart == 1) & differs).any(axis=1).all()
    if method == "newton":
        assert (differences(rows, parameters).sum(axis=1) == 1).all()
    assert (rows.groupby("seed_id")["label"].first() != seeds["label"]).all()


@pytest.mark.parametrize(("loss", "last_unstable"), [(4.0001, 5), (3.9999, 4)])
def test_a_whole_number_just_at_the_limit_gets_its_neighbour(loss, last_unstable):
    _, rows = searched({"n": whole(1, 9), "loss": loss}, 30)
    assert (rows["status"] == "ok").all()
    assert (rows["n"] == last_unstable + 1 - rows["label"]).all()


def test_a_relay_that_seldom_trips_is_found_from_where_nothing_has_a_slope():
    _, rows = searched({"loss": 3, "setting": between(2.55, 5)})
    assert (rows["status"] == "ok").all() and rows["cliff"].all()


def test_a_switch_with_no_gradient_is_tried():
    _, rows = searched({"on": whole(0, 1)}, 20)
    assert (rows["status"] == "ok").all() and (rows["label"] == 1 - rows["on"]).all()


@pytest.mark.parametrize("method", ["newton", "paper"])
def test_whole_numbers_stay_where_the_others_can_reach_the_limit(method):
    seeds, rows = searched({"n": whole(3, 5), "loss": between(2.2, 4.2)}, method=method)
    assert (rows["status"] == "ok").all() and set(rows["n"]) == {3, 4, 5}
    near = true_margin(seeds).abs()[rows.index] < 0.2
    assert (rows["n"] == seeds["n"][rows.index])[near].all() and not rows["cliff"][near].any()


def test_a_pair_is_neighbours_only_where_the_others_cannot_reach_the_limit():
    _, rows = searched({"n": whole(1, 40), "loss": between(3.1, 3.3)})
    assert (rows["status"] == "ok").all() and not rows["cliff"].any() and set(rows["n"]) == {4}
    parameters = {"n": whole(1, 40), "loss": between(3.5, 3.7)}
    _, rows = searched(parameters)
    assert (rows["status"] == "ok").all() and rows["cliff"].all()
    assert (differences(rows, parameters) == [1, 0]).all(axis=None)
    assert rows["loss"].between(3.5, 3.7, "neither").mean() > 0.9
