"""The workflow's two constraint steps on other models, and the manual's snippets."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import freqbound
from freqbound.constraint.training_rows import read_rows
from freqbound.datasets.parquet import write_frame
from freqbound.optimize.stage import write_constraint, write_optimum
from freqbound.simulation.resolve import resolve

ROOT = Path(__file__).parents[1]
SMALL = {
    "seeds": {"count": 400},
    "constraint": {"hidden": [8], "steps": 500, "calibration_points": 2000},
}
RESERVE = ROOT / "examples/ramped_reserve.yaml"
pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")


def learn(folder, *layers):
    config = freqbound.load_config(layers[0], SMALL, *layers[1:])
    rows = freqbound.sample(freqbound.draw_points(config.seeds.count, config), config, threads=1)
    write_frame(rows, folder / "dataset.parquet", resolve(config))
    files = (folder / name for name in ("dataset.parquet", "constraint.onnx", "constraint.json"))
    return config, rows, " ".join(write_constraint(config, *files, 1, print))


def optimise(folder, config):
    files = (folder / name for name in ("dataset.parquet", "constraint.onnx", "optimum.parquet"))
    lines = write_optimum(config, *files, 1, print)
    return pd.read_parquet(folder / "optimum.parquet").iloc[0], " ".join(lines)


@pytest.fixture(scope="module")
def reserve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reserve")
    return folder, *learn(folder, RESERVE, {"sampling": {"gradients": False}})


def test_the_summary_says_what_the_rates_do_not_promise(reserve):
    folder, _, _, summary = reserve
    metrics = json.loads((folder / "constraint.json").read_text())
    assert metrics["outputs"] == ["nadir_hz", "rocof_hz_s"]
    assert metrics["inputs"]["E"] == {"unit": "MW·s", "low": 100_000, "high": 350_000}
    assert "not for the points that an optimiser picks" in summary
    assert "is not assured" in summary


def test_the_optimum_in_a_context_matches_the_closed_form(reserve):
    folder, config, _, _ = reserve
    # The default E of 200,000 MW·s is too little for this R. The boundary is a fixed E·R.
    context = {"constraint": {"context": {"demand": 20_000, "R": 2200}}}
    row, summary = optimise(folder, freqbound.load_config(config, context))
    assert (row["demand"], row["R"], row["label"]) == (20_000, 2200, 0)
    assert row["E"] == pytest.approx(190_589.96 * 2500 / 2200, rel=5e-4)
    assert "demand = 20000 (held)" in summary


def test_weights_choose_what_moves(reserve):
    folder, config, _, _ = reserve
    tight = {"limits": {"nadir_hz": 0.7}}
    for moves, stays, default in [("E", "R", 2500), ("R", "E", 200_000)]:
        weights = {"constraint": {"weights": {moves: 1e-3, stays: 1}}}
        row, _ = optimise(folder, freqbound.load_config(config, tight, weights))
        assert (row[stays], row["label"]) == (pytest.approx(default), 0)
        assert row["nadir_hz"] == pytest.approx(0.7, rel=1e-3)


def test_stable_defaults_are_their_own_optimum(reserve):
    row, summary = optimise(*reserve[:2])
    assert (row["E"], row["R"], row["demand"]) == (200_000, 2500, 32_500)
    assert "No parameter had to move" in summary


def test_no_file_is_written_without_a_stable_point(reserve):
    folder, config, _, _ = reserve
    (folder / "optimum.parquet").unlink(missing_ok=True)
    hopeless = freqbound.load_config(config, {"constraint": {"context": {"E": 100_000}}})
    with pytest.raises(freqbound.NoStableSolution, match="No stable point was found"):
        optimise(folder, hopeless)
    assert not (folder / "optimum.parquet").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"context": {"demnd": 3e4}}, r"constraint\.context\.demnd.*'demand'"),
        ({"context": {"demand": 5}}, r"constraint\.context\.demand = 5: give a value from"),
        ({"context": {"E": 2e5, "R": 2500}}, "Leave one free"),
        ({"weights": {"demand": 1}}, r"constraint\.weights\.demand"),
        ({"hidden": []}, r"constraint\.hidden"),
        ({"false_safe_rate": 0}, r"constraint\.false_safe_rate"),
    ],
)
def test_bad_keys_are_named(tmp_path, keys, message):
    with pytest.raises(freqbound.ConfigError, match=message):
        learn(tmp_path, RESERVE, {"constraint": keys})


@pytest.mark.parametrize(("limit", "label"), [(30, "stable"), (0.01, "unstable")])
def test_one_class_is_refused(tmp_path, limit, label):
    with pytest.raises(freqbound.DataError, match=f"rows are {label}, so there is no boundary"):
        learn(tmp_path, RESERVE, {"limits": {"nadir_hz": limit}, "seeds": {"count": 20}})
    assert not (tmp_path / "constraint.onnx").exists()


def test_contingencies_are_all_met(tmp_path):
    config, rows, _ = learn(
        tmp_path, ROOT / "examples/two_area.yaml", {"limits": {"nadir_hz": 0.6}}
    )
    row, _ = optimise(tmp_path, config)
    point = row[["H1", "H2", "R1", "R2"]].astype(float).to_frame().T
    nadirs = []
    for other in config.contingencies:
        alone = freqbound.load_config(config, {"contingencies": {other: None}})
        nadirs.append(freqbound.evaluate(point, alone)["nadir_hz"].item())
    assert 0.599 <= max(nadirs) <= 0.6
    assert rows["contingency"].nunique() == 2


def test_diverged_rows_are_learned_as_unstable(tmp_path):
    wide = {gain: {"mean": 0, "std": 200} for gain in ("K11", "K12", "K21", "K22")}
    _, rows, _ = learn(tmp_path, {"model": {"parameters": wide}})
    diverged = rows[rows["status"] == "diverged"]
    outputs = freqbound.load_constraint(tmp_path / "constraint.onnx").predict(diverged)
    assert len(diverged) >= 10
    assert (outputs.max(axis=1) > 0).all()


def test_training_repeats_exactly_and_follows_the_seed(reserve):
    _, config, rows, _ = reserve
    weights = [
        freqbound.learn_constraint(
            rows, freqbound.load_config(config, {"random_seed": seed, "constraint": {"steps": 20}})
        ).layers[0][0]
        for seed in (1, 1, 2)
    ]
    assert np.array_equal(weights[0], weights[1])
    assert not np.array_equal(weights[0], weights[2])


def test_rows_come_from_all_over_a_large_file(tmp_path):
    path = tmp_path / "rows.parquet"
    pq.write_table(pa.table({"x": np.arange(50_000)}), path, row_group_size=100)
    taken = read_rows(path, ["x"], 2000, 0)["x"]
    assert taken.nunique() == 2000
    assert np.histogram(taken, 5, (0, 50_000))[0].min() > 300
    with pytest.raises(freqbound.DataError, match="no column 'y'"):
        read_rows(path, ["y"], 10, 0)


@pytest.mark.parametrize("module", ["onnx", "omlt", "highspy", "pyomo.environ"])
def test_a_missing_extra_is_named_before_any_work(tmp_path, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    for step in (write_constraint, write_optimum):
        with pytest.raises(freqbound.FreqboundError, match="`optimize` extra"):
            step(None, tmp_path / "a", tmp_path / "b", tmp_path / "c", 1, print)


def test_the_manual_runs_as_written(tmp_path, monkeypatch):
    folder = tmp_path / "results/default"
    learn(folder, None)
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/constraint.md").read_text(), re.S
    ):
        exec(snippet, names)
    assert list(freqbound.evaluate(names["found"].points.filter(regex="^K"))["label"]) == [0]
    assert names["margins"].shape == (1, 3)
