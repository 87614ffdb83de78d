"""A user's own model and history through every stage."""

import os
import shutil
import subprocess

import pandas as pd
import pytest
from support import EXAMPLES, ROOT, TINY, command, jobs, write_config
from support.runs import snakemake

import freqbound

HISTORY = """\
Dispatch of 1 März

Time;<b>Case</b>;status; Energy ;BATTERY;loss
01.03. 00:00;=1+1;planned;80,5;1,5;2,5
01.03. 01:00;007;forced;-3;1;2

01.03. 02:00;Böe;planned;150;0,5;3,25
"""
CONFIG = freqbound.load_config(EXAMPLES / "own_model.yaml").plain("model", "limits")
CONFIG["model"]["name"] = "own_model.py:model"
CONFIG |= TINY | {
    "name": "île 2",
    "contingencies": {"<i>$weak$</i>": {"governor": 4}, "base": {}},
    "solver": {"dt": 0.25, "horizon_s": 10},
    "seeds": {"file": "my {history}.csv"},
    "sampling": {"batch_size": 2},
}


def test_own_model_history_and_contingencies(tmp_path):
    source = (EXAMPLES / "own_model.py").read_text("utf-8")
    (tmp_path / "own_model.py").write_text(
        "from lags import LAG\n" + source.replace("0.3", "LAG"), "utf-8"
    )
    (tmp_path / "lags.py").write_text("LAG = 0.3\n")
    history = tmp_path / "my {history}.csv"
    history.write_text(HISTORY, "cp1252")
    write_config(tmp_path, CONFIG)
    snakemake(tmp_path)

    table = pd.read_parquet(tmp_path / "data/île 2/dataset.parquet")
    assert list(table["status"]) == ["ok"] * 3 + ["infeasible"] + ["ok"] * 3
    assert list(table["<b>Case</b>"]) == ["=1+1"] * 3 + ["007"] + ["Böe"] * 3
    assert list(table["loss"]) == [2.5] * 3 + [2] + [3.25] * 3
    assert table["input_status"][3] == "forced" and table["label"].dtype == "Int8"
    page = (tmp_path / "results/île 2/report.html").read_text("utf-8")
    assert "&lt;b&gt;Case" in page and "<b>" not in page and "<i>" not in page
    assert "Nothing to be done" in snakemake(tmp_path)

    # An older copy put in its place must be noticed too.
    history.write_text(HISTORY + "01.03. 03:00;;;99;1;2\n" * 2, "cp1252")
    os.utime(history, (0, 0))
    snakemake(tmp_path, "dataset")
    assert len(pd.read_parquet(tmp_path / "data/île 2/dataset.parquet")) == 13

    (tmp_path / "lags.py").write_text("LAG = 0.4\n")
    assert {"seeds", "dataset"} <= set(jobs(snakemake(tmp_path, "dataset")))
    assert (
        pd.read_parquet(tmp_path / "data/île 2/dataset.parquet")["nadir_hz"][0]
        > table["nadir_hz"][0]
    )

    history.write_text(HISTORY.replace("150", "n/a"), "cp1252")
    output = snakemake(tmp_path, "dataset", fails=True)
    assert "my {history}.csv, row 7, column" in output.split("The run stopped")[1]


@pytest.mark.slow
def test_the_torch_engine_makes_the_same_dataset(tmp_path):
    shutil.copy(EXAMPLES / "history.csv", tmp_path)
    config = freqbound.load_config(
        EXAMPLES / "history.yaml", {"solver": {"dt": 1, "horizon_s": 16}}
    )
    write_config(tmp_path, config.plain(), seeds={"file": "history.csv"})
    snakemake(tmp_path, "quality", "--config", "solver={engine: torch}", "quality={rows: 3}")
    table = pd.read_parquet(tmp_path / "data/history/dataset.parquet")
    expected = freqbound.sample(pd.read_csv(EXAMPLES / "history.csv"), config)
    pd.testing.assert_frame_equal(table, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.slow
def test_the_constraint_covers_the_ranges_that_a_history_does_not(tmp_path):
    small = "constraint={hidden: [4], steps: 300, calibration_points: 2000}"
    output = snakemake(
        tmp_path, "constraint", "--configfile", EXAMPLES / "history.yaml", "--config", small
    )
    assert "not for the points that an optimiser picks" in output
    constraint = freqbound.load_constraint(tmp_path / "results/history/constraint.onnx")
    assert constraint.metrics["training"]["rows"] > 100 * 72
    assert list(pd.read_parquet(tmp_path / "results/history/optimum.parquet")["label"]) == [0]


@pytest.fixture
def stored(tmp_path):
    """A folder with a model, its data and a history, and a way to run there with storage."""
    (folder := tmp_path / "work").mkdir()
    source = (EXAMPLES / "own_model.py").read_text("utf-8").replace("0.3", "LAG")
    (folder / "own_model.py").write_text("LAG = float(open('lag.txt').read())\n" + source, "utf-8")
    (folder / "lag.txt").write_text("0.3")
    (folder / "my history.csv").write_text(HISTORY, "cp1252")
    write_config(folder, CONFIG, name="a", sampling={}, seeds={"file": "my history.csv"})
    store, plugins = f"folder://{tmp_path}/store", str(ROOT / "tests/data/plugins")
    paths = os.pathsep.join(filter(None, [plugins, os.environ.get("PYTHONPATH")]))

    def run(*arguments):
        storage = ["--default-storage-provider", "folder", "--default-storage-prefix", store]
        result = subprocess.run(
            command(*arguments, *storage),
            cwd=folder,
            env=os.environ | {"PYTHONPATH": paths},
            capture_output=True,
            text=True,
        )
        return (result.stdout + result.stderr).replace(store, "STORE")

    return folder, run


def test_with_a_storage_plugin_files_are_inputs_changes_are_seen_and_the_run_sums_up(stored):
    folder, run = stored
    output = run("dataset")
    assert "input: my history.csv, own_model.py, lag.txt" in output
    assert "Dataset: STORE/data/a/dataset.parquet. 3 seeds gave" in output
    assert not (folder / "data").exists()
    shutil.rmtree(folder / ".snakemake")
    assert "Nothing to be done" in run("dataset")
    (folder / "lag.txt").write_text("0.4")
    (folder / "my history.csv").write_text(HISTORY.replace("150", "n/a"), "cp1252")
    output = run("dataset")
    assert "Out of date: seeds (the content of seeds.file, the model's files)" in output
    assert "my history.csv, row 7, column" in output.split("The run stopped")[1]


@pytest.mark.slow
def test_a_node_with_no_shared_disk_gets_the_users_files(stored):
    folder, run = stored
    nodes = ["--executor", "elsewhere", "-j1", "--seconds-between-status-checks", "1"]
    output = run("dataset", *nodes)
    assert "Dataset: STORE/data/a/dataset.parquet. 3 seeds gave" in output, output
    assert len(pd.read_parquet(folder.parent / "store/data/a/dataset.parquet")) == 7
    assert "Nothing to be done" in run("dataset", *nodes)
