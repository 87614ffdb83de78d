"""What the study says and draws, from tables and boundaries whose answers are known."""

import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import freqbound
from freqbound.figures.learning_curves import plot_learning_curves
from freqbound.figures.slice import plot_slice
from freqbound.study.boundary_slice import compute_plane
from freqbound.study.findings import findings, overview
from freqbound.study.results import COLUMNS

SMALL = {"classifier": {"sizes": [90], "mlp_iterations": 60}}
ROCOF_ONLY = {"limits": {"nadir_hz": None, "steady_state_hz": None}}
ONE_GAIN = {"model": {"parameters": {"K11": 0, "K21": 0, "K22": 0}}}
NEVER_UNSTABLE = {"model": {"parameters": {"K12": {"low": 5, "high": 20}}}}
MIX, RANDOM = [0.001, 0.002, 0.003], [0.02, 0.03, 0.04]


def made_up(near=500, unstable=4000, **errors):
    """A study's table, from each set's errors by repeat at equal rows and at equal cost."""
    records = []
    for name, comparison, test_set in itertools.product(errors, ("rows", "cost"), ("all", "near")):
        for repeat, error in enumerate(errors[name][comparison == "cost"]):
            rows = 5000 if comparison == "cost" and name != "newton_mix" else 1000
            points = 10_000 if test_set == "all" else near
            error = error * (1 if test_set == "all" else 10) if points else np.nan
            case = [comparison, 1000, "mlp", name, repeat, test_set, rows, 666, 0.5, 5000.0]
            records.append(
                [*case, points, min(unstable, points), error, error / 2, 2 * error, None]
            )
    return pd.DataFrame(records, columns=list(COLUMNS))


def coloured(path, colour):
    """Share of a PNG's pixels that have this colour."""
    return (abs(255 * imread(path)[..., :3] - colour).max(axis=2) < 3).mean()


@pytest.mark.parametrize(
    ("at_cost", "words"),
    [
        ([0.004, 0.005, 0.006], "beat random data at equal rows and at equal cost"),
        ([0.0005, 0.001, 0.001], "at equal rows, and lost to it at equal cost"),
        ([0.0005, 0.05, 0.05], "at equal rows, and showed no clear difference from it at equal"),
        (MIX, "at equal rows, and showed no clear difference from it at equal"),
        ([np.nan] * 3, "at equal rows, and could not be compared with it at equal cost"),
    ],
)
def test_the_first_sentence_gives_the_verdict(at_cost, words):
    first = findings(made_up(newton_mix=(MIX, MIX), random=(RANDOM, at_cost)))[0]
    assert words in first
    assert "0.20% of fresh draws, against 3.0% with as many random rows" in first


def test_losses_are_named_only_where_they_occur():
    sets = {"newton_mix": (MIX, MIX), "random": (RANDOM, RANDOM)}
    assert "No boundary set clearly lost" in " ".join(findings(made_up(**sets)))
    sets |= {"newton_boundary": ([0.08] * 3, MIX), "active": (RANDOM, [0.0005] * 3)}
    text = " ".join(findings(made_up(**sets)))
    assert "at equal rows, with Newton's boundary rows alone (8.0% against 3.0%" in text
    assert "lost to active learning for the MLP at equal cost (0.20% against 0.050%" in text
    assert "lost to random data for the MLP at equal cost" not in text


def test_the_overview_holds_means_and_ranges():
    shown = overview(made_up(newton_mix=(MIX, MIX), random=(RANDOM, [0.005] * 3)))
    assert shown.iloc[0].to_dict() == {
        "Training set": "Random",
        "MLP error, 1,000 rows": "3.0% (2.0% to 4.0%)",
        "Near a limit": "30%",
        "False-safe": "1.5%",
        "False-alarm": "6.0%",
        "Rows at equal cost": "5,000",
        "MLP error, equal cost": "0.50%",
    }


@pytest.mark.filterwarnings("error")
def test_a_thin_study_is_explained_and_still_drawn(tmp_path):
    table = made_up(near=0, newton_mix=([0.0], [0.0]), random=([0.0], [np.nan]))
    text = " ".join(findings(table))
    assert "No test point lies within 1% of a limit" in text and "one repeat" in text
    assert "nan" not in text + overview(table).to_string()
    plot_learning_curves(table, tmp_path / "curves.png")
    assert coloured(tmp_path / "curves.png", (0, 114, 178)) > 0


def test_curves_give_way_to_words_when_every_test_point_has_one_label(tmp_path):
    table = made_up(unstable=0, newton_mix=(MIX, MIX), random=(RANDOM, RANDOM))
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
    agree = (plane.decisions[90]["newton_mix"] > 0) == (plane.margin > 0)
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
