"""What the study says and draws, from tables and boundaries whose answers are known."""

import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy import stats

import freqbound
from freqbound.figures.learning_curves import plot_learning_curves
from freqbound.figures.slice import plot_slice
from freqbound.study.boundary_slice import compute_plane
from freqbound.study.comparisons import DRAW, LOSS, WIN, Duel
from freqbound.study.findings import details, findings, method, overview
from freqbound.study.results import COLUMNS, SECONDS

SMALL = {"classifier": {"sizes": [30], "mlp_iterations": 60}}
ROCOF_ONLY = {"limits": {"nadir_hz": None, "steady_state_hz": None}}
ONE_GAIN = {"model": {"parameters": {"K11": 0, "K21": 0, "K22": 0}}}
NEVER_UNSTABLE = {"model": {"parameters": {"K12": {"low": 5, "high": 20}}}}
LOW, HIGH, HIGHER = [0.0020, 0.0022, 0.0018], [0.02, 0.03, 0.04], [0.1, 0.1, 0.1]


def made_up(near=500, unstable=40_000, timed=None, **errors):
    """A study's table for the margin network, from each set's errors by repeat."""
    records, errors = [], {"newton_mix": HIGHER} | errors
    for comparison, test_set in itertools.product(("rows", "cost", "time"), ("all", "near")):
        for name, repeats in (timed or {} if comparison == "time" else errors).items():
            for repeat, error in enumerate(repeats):
                points = 100_000 if test_set == "all" else near
                error = error * (1 if test_set == "all" else 10) if points else np.nan
                case = [comparison, 1000, "margin", name, repeat, test_set, 1000, 666, 0.5, 5000.0]
                scores = [points, min(unstable, points), error, error / 2, 2 * error, 1.0]
                records.append([*case, *scores, None, 0.1, 0.2, 0.3])
    return pd.DataFrame(records, columns=list(COLUMNS))


def coloured(path, colour):
    """Share of a PNG's pixels that have this colour."""
    return (abs(255 * imread(path)[..., :3] - colour).max(axis=2) < 3).mean()


def verdicts(repeats, errors, spread, learners=1, factor=1.0, trials=2000):
    """Outcomes for methods whose fits vary by `spread`, in logs, about so many wrong points."""
    rng = np.random.default_rng([repeats, errors, learners])
    shared = rng.normal(0, 0.3, (trials, 1, 1, repeats))
    rates = errors * np.exp(shared + rng.normal(0, spread, (trials, 2, learners, repeats)))
    counts = rng.poisson(rates * np.array([factor, 1])[:, None, None])
    best = np.take_along_axis(
        counts, counts.mean(axis=3, keepdims=True).argmin(2, keepdims=True), 2
    )
    return pd.Series([Duel(ours[0], theirs[0]).outcome for ours, theirs in best])


@pytest.mark.parametrize("repeats", [2, 3, 5, 10])
@pytest.mark.parametrize(
    ("errors", "spread", "learners"), [(2, 0.1, 1), (500, 0.5, 1), (50, 0.5, 5)]
)
def test_equal_methods_are_called_different_one_time_in_twenty_at_most(
    repeats, errors, spread, learners
):
    alarms = verdicts(repeats, errors, spread, learners) != DRAW
    assert stats.binomtest(alarms.sum(), len(alarms), 0.05, "greater").pvalue > 0.001


def test_a_third_of_the_errors_is_nearly_always_seen_in_six_repeats():
    assert (verdicts(6, 100, 0.3, factor=1 / 3) == WIN).mean() > 0.98


@given(st.integers(0, 2**32), st.integers(2, 12))
def test_the_interval_is_scipys_paired_one_and_swapping_sides_inverts_it(seed, repeats):
    ours, theirs = np.exp(np.random.default_rng(seed).normal(30, 1, (2, repeats)))
    expected = np.exp(stats.ttest_rel(np.log(ours), np.log(theirs)).confidence_interval(0.95))
    assert np.allclose(Duel(ours, theirs).interval, expected, rtol=1e-6)
    assert np.allclose(Duel(theirs, ours).interval, 1 / expected[::-1], rtol=1e-6)


def test_few_errors_that_agree_by_chance_decide_nothing():
    assert Duel(np.zeros(3), np.ones(3)).outcome == DRAW
    assert Duel(np.full(3, 300.0), np.full(3, 100.0)).outcome == LOSS


@pytest.mark.parametrize(
    ("sets", "words"),
    [
        ({"guided": LOW}, "of guided rows, which mislabelled 0.20% of fresh points against 3.0%"),
        ({"guided": [0.002, 0.03, 0.04]}, "of plain random rows, which mislabelled 3.0%"),
        ({"guided": HIGHER}, "no other rows did clearly better at equal cost."),
        ({"guided": HIGHER, "active": [0.002, 0.003, 0.004]}, "of rows from active learning"),
        ({"guided": LOW, "active": [0.002, 0.001, 0.002]}, "of guided rows"),
        ({"guided": [np.nan] * 3}, "of plain random rows"),
        ({"newton_mix": LOW}, "of Newton's mix"),
        ({"guided": LOW, "timed": {"guided": LOW, "random": LOW}}, "more random rows will do"),
        ({"guided": LOW, "timed": {"guided": LOW, "random": HIGH}}, "random rows at equal cost."),
    ],
)
def test_the_first_sentence_says_what_to_train_on(sets, words):
    first = findings(made_up(random=HIGH, **sets))[0]
    assert first.startswith("Train a network on the margins") and words in first
    assert ". " not in first


def test_wins_losses_and_draws_are_all_named():
    text = findings(made_up(random=HIGH, guided=LOW, active=LOW[::-1]))
    assert text[1].startswith("Guided against random: better, 0.069 (")
    assert text[2].startswith("Guided against rows from active learning: no clear difference, 1.0")
    assert "against random: worse" in findings(made_up(random=LOW, guided=HIGH))[1]


def test_the_tables_hold_means_and_intervals():
    table = made_up(random=HIGH, guided=[error / 4 for error in HIGH])
    assert overview(table).iloc[0].to_dict() == {"Training set": "Random", "Margin network": "3.0%"}
    shown = "Guided|0.25 (0.23 to 0.28)|1,000|7.5%|0.38%|1.5%|0.100|0.200|0.300"
    assert "|".join(details(table).iloc[-1]) == shown
    assert "5,000 plain simulations. Errors are means of 3 repeats" in method(table)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dropped", [[], SECONDS])
def test_a_thin_study_is_explained_and_still_drawn_with_or_without_its_times(tmp_path, dropped):
    table = made_up(near=0, newton_mix=[0.0], random=[0.0]).drop(columns=dropped)
    text = " ".join(findings(table))
    assert "one repeat" in text and "classifier.repeats" in text
    assert not {"nan", "inf"} & {*(text + details(table).to_string()).replace(")", " ").split()}
    plot_learning_curves(table, tmp_path / "curves.png")
    assert coloured(tmp_path / "curves.png", (0, 114, 178)) > 0


def test_curves_give_way_to_words_when_every_test_point_has_one_label(tmp_path):
    table = made_up(unstable=0, random=HIGH)
    plot_learning_curves(table, tmp_path / "curves.png")
    assert coloured(tmp_path / "curves.png", (0, 114, 178)) == 0
    assert coloured(tmp_path / "curves.png", (119, 119, 119)) > 0


@pytest.mark.parametrize("call", [findings, overview, lambda t: plot_learning_curves(t, "x.png")])
def test_another_table_is_refused(call):
    with pytest.raises(freqbound.DataError, match="no column 'comparison'"):
        call(pd.DataFrame({"label": [0]}))


def test_findings_import_neither_scikit_learn_nor_torch():
    code = "import sys, freqbound.study.findings; print({'sklearn', 'torch'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_slice_matches_the_closed_form_and_takes_the_parameters_that_matter():
    narrow = {"model": {"parameters": {"K11": {"low": 0, "high": 1}, "K21": 0}}}
    plane = compute_plane(freqbound.load_config(SMALL, narrow))
    assert (list(plane.axes), plane.held) == (["K12", "K22"], {"K11": 0.5})
    k12 = plane.axes["K12"]
    assert np.array_equal(np.isnan(plane.margin).all(axis=1), k12 < -75)
    # With strong damping, the first instant's RoCoF sets the margin.
    lower = (k12 > -75) & (k12 < 0)
    assert np.allclose(plane.margin[lower, -1], 12 / (6 + np.sqrt(36 + 0.48 * k12[lower])) - 1)
    agree = (plane.decisions[max(plane.decisions)]["guided"] > 0) == (plane.margin > 0)
    assert agree[k12 > -75].mean() > 0.95


def test_a_slice_that_would_miss_the_boundary_moves_to_it():
    ranges = {"K11": {"low": 0, "high": 1}, "K12": {"low": -5, "high": 45}, "K21": 0}
    layer = {"model": {"parameters": ranges}, "classifier": {"slice_parameters": ["K22", "K11"]}}
    plane = compute_plane(freqbound.load_config(SMALL, ROCOF_ONLY, layer))
    assert list(plane.axes) == ["K22", "K11"]
    assert abs(plane.held["K12"]) < 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("layers", "shaded"),
    [((), True), ((ONE_GAIN,), True), ((ONE_GAIN, ROCOF_ONLY, NEVER_UNSTABLE), False)],
)
def test_the_slice_shades_what_is_unstable(tmp_path, layers, shaded):
    plot_slice(freqbound.load_config(SMALL, *layers), tmp_path / "slice.png")
    assert (coloured(tmp_path / "slice.png", (250, 236, 204)) > 0.05) == shaded
