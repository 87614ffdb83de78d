"""The example and one of ANDES's own cases, each from its config to the report."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from support import EXAMPLES, ROOT, TINY, write_config
from support.runs import snakemake

from freqbound.config import combine
from freqbound.datasets.grid_check import check_grid
from freqbound.datasets.shards import BATCH_KEYS
from freqbound.grids.andes import full
from freqbound.grids.andes.loading import LoadedGrid
from freqbound.simulation.resolve import resolve

pytestmark = pytest.mark.xdist_group("grids")
KUNDUR = {
    "name": "grid",
    "model": {
        "grid": {
            "case": "andes:kundur/kundur_full.xlsx",
            "resources": {"battery": {"bus": 8, "full_hz": 0.3}},
        },
        "parameters": {
            "inertia_scale": {"low": 0.5, "high": 1.5},
            "battery_rating": {"low": 0, "high": 150},
        },
    },
    "contingencies": {"step": {"load_step": {"bus": 7, "mw": 150}}},
    "limits": {"nadir_hz": 0.2, "rocof_hz_s": 0.2, "rocof_window_s": 0.5, "steady_state_hz": None},
}
SMALL = {
    "seeds": {"count": 40},
    "solver": {"horizon_s": 3.5},
    "quality": {"rows": 2, "grid_rows": 2},
}


def test_the_example_reaches_its_report_without_andes(tmp_path, monkeypatch):
    (tmp_path / "hidden").mkdir()
    (tmp_path / "hidden/andes.py").write_text("raise ImportError('it is not installed')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "hidden"), prepend=os.pathsep)
    files = {"model": {"grid": {key: str(EXAMPLES / f"island.{key}") for key in ("raw", "dyr")}}}
    write_config(tmp_path, combine(EXAMPLES / "grid.yaml", TINY, SMALL, files).plain())
    snakemake(tmp_path)
    results = tmp_path / "results/grid"
    quality = json.loads((results / "quality.json").read_text("utf-8"))
    assert quality["passed"] and quality["grid"]["reference"] == "scipy"
    assert [quality[f"{kind}_agreement"]["checked"] for kind in ("label", "gradient")] == [2, 2]
    assert "independent solver" in (results / "report.html").read_text("utf-8")
    methods = pd.read_parquet(results / "benchmark.parquet").set_index("method")
    assert methods["nadir_hz_gradient_error_pct"]["compiled_fmad"] < 1e-4
    assert methods["nadir_hz_gradient_error_pct"]["finite_difference"] < 2
    assert "Reverse mode" in (results / "benchmark.md").read_text("utf-8")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder, config = tmp_path_factory.mktemp("grid"), combine(KUNDUR, TINY, SMALL)
    resolve(config)  # Here, where ANDES is imported already.
    write_config(folder, config.plain())
    snakemake(folder)
    return folder, config


@pytest.mark.slow
def test_the_reduced_model_is_checked_against_andes_in_its_report(example):
    results = example[0] / "results/grid"
    check = json.loads((results / "quality.json").read_text("utf-8"))["grid"]
    assert check["passed"] and [row["role"] for row in check["rows"]] == ["boundary", "seed"]
    boundary = check["rows"][0]["andes"]
    assert max(boundary["nadir_hz"], boundary["rocof_hz_s"]) == pytest.approx(0.2, rel=0.02)
    assert "those of the grid" in (results / "report.html").read_text("utf-8")
    rows = pd.read_parquet(example[0] / "data/grid/dataset.parquet")
    assert set(rows["label"].dropna()) == {0, 1} and "uncertain" not in set(rows["status"])


@pytest.mark.slow
def test_a_row_that_andes_cannot_follow_fails_the_check(example, monkeypatch):
    folder, config = example
    monkeypatch.setattr(LoadedGrid, "simulate_fully", lambda *_: full.Failure("it collapses"))
    check = check_grid(resolve(config), folder / "data/grid/dataset.parquet", print)
    assert not check["passed"] and "under step, it collapses" in check["verdict"]


@pytest.mark.slow
def test_a_sampling_job_imports_neither_andes_nor_scipy(example, tmp_path):
    settings = json.dumps({"config": example[1].plain(*BATCH_KEYS), "start": 0, "stop": 4})
    script = [ROOT / "workflow/scripts/sample.py", settings, "log", "1", "shard.parquet"]
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *script], cwd=tmp_path, capture_output=True, text=True
    )
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert (tmp_path / "shard.parquet").is_file() and "freqbound.grids.andes.reduced" in loaded
    assert not loaded & {"andes", "scipy", "pandas"}
