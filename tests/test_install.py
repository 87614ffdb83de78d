"""The wheel, in a new environment and an empty folder, both with spaces and accents."""

import os
import subprocess
import sys
import sysconfig
import venv

import pandas as pd
import pytest
from support import EXAMPLES, ROOT, TINY, write_config
from support.runs import snakemake

import freqbound

pytestmark = pytest.mark.xdist_group("install")
MODULE = (ROOT / "docs/workflow.md").read_text("utf-8").split("```snakemake")[1].split("```")[0]


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    home = tmp_path_factory.mktemp("install") / "é nv"
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", home.parent]
    subprocess.run([*build, ROOT], check=True, capture_output=True)
    venv.create(home, symlinks=True)
    install = [sys.executable, "-m", "pip", "--python", home, "install", "--no-deps", "--no-index"]
    subprocess.run([*install, *home.parent.glob("*.whl")], check=True, capture_output=True)
    # It borrows the dependencies. The checkout stays out, since .pth files do not nest.
    [packages] = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return home / "bin"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "Études d'été").mkdir()
    return tmp_path / "Études d'été"


@pytest.fixture
def run(programs, folder):
    # Too long a path for a socket.
    (temporary := folder.parent / ("t" * 110)).mkdir()
    environment = os.environ | {"TMPDIR": str(temporary), "PYTHONPATH": ""}

    def call(program, *arguments, fails=False):
        command = [programs / program, *arguments]
        result = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True
        )
        output = result.stdout + result.stderr
        assert (result.returncode != 0) == fails and "Traceback" not in output, output
        return output

    return call


def test_the_packaged_workflow_runs_and_says_at_every_stage_that_there_is_no_boundary(
    run, programs, folder
):
    model = {"name": "ramped_reserve", "parameters": {"E": {"low": 5e4, "high": 6e4}}}
    changes = {"name": "été", "seeds": {"count": 40}, "solver": {"dt": 0.5}}
    write_config(folder, TINY, model=model, limits={"steady_state_hz": None}, **changes)
    output = run("freqbound", "run")
    assert str(programs.parent) in output and str(ROOT / "Snakefile") not in output
    page = (folder / "results/été/report.html").read_text("utf-8")
    for text in (output, page):
        assert "No boundary was found" in text and "limits.nadir_hz = 0.8 always binds" in text
    assert "40 seeds gave" in page and "no boundary rows to measure" in page
    output = snakemake(folder, "dataset", "--config", "limits={nadir_hz: 50, rocof_hz_s: 9}")
    assert "limits.nadir_hz = 50 never binds" in output


def test_init_writes_an_example_with_its_files_and_overwrites_nothing(run, folder):
    assert "Did you mean 'own_model'" in run("freqbound", "init", "ownmodel", fails=True)
    (folder / "own_model.py").write_text("mine")
    assert "already has own_model.py" in run("freqbound", "init", "own_model", fails=True)
    assert [file.read_text() for file in folder.iterdir()] == ["mine"]
    run("freqbound", "init", "history")
    run("freqbound", "init", "slurm")
    assert (folder / "history.csv").read_bytes() == (EXAMPLES / "history.csv").read_bytes()
    assert freqbound.load_config(folder / "config.yaml").name == "history"
    assert "executor: slurm" in (folder / "profiles/slurm/config.yaml").read_text()


def test_another_snakefile_uses_the_workflow_as_a_module(run, folder):
    (folder / "Snakefile").write_text(MODULE)
    (folder / "config.yaml").write_text("samples: [the other workflow's own keys]")
    run("python", "-m", "snakemake", "--cores", "2")
    assert len(pd.read_parquet(folder / "data/mine/dataset.parquet")) == 90
    assert (folder / "size.txt").is_file()
