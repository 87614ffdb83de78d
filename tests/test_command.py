"""The `freqbound` command, and the workflow inside other people's runs and clusters."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import ROOT, jobs, write_config
from support.runs import freqbound_command, snakemake

import freqbound
from freqbound.config import combine
from freqbound.pipeline.plan import Plan
from freqbound.pipeline.starters import init, next_command, starters

SMALL = {"seeds": {"count": 10}}
USE = "import freqbound\nmodule f:\n    snakefile: freqbound.snakefile()\n    config: {}\n"
USE += "use rule * from f as f_*\n"
OWN = 'rule mine:\n    output: "mine.txt"\n    shell: "touch {output}"\n'


def is_grid(folder):
    return (folder / "config.yaml").is_file() and combine(folder / "config.yaml").model.grid


def test_run_takes_all_cores_a_pasted_config_and_a_name_that_looks_like_a_number(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/pasted.yaml").write_text("seeds:\n\xa0\xa0file:\xa0own.csv\n", "utf-8")
    freqbound.draw_points(3).to_csv(tmp_path / "in/own.csv", index=False)
    arguments = ["seeds", "--configfile", "in/pasted.yaml", "--config", "name=1.10"]
    output = freqbound_command(tmp_path, "run", *arguments)
    assert f"Provided cores: {len(os.sched_getaffinity(0))}" in output
    assert len(pd.read_parquet(tmp_path / "data/1.10/seeds.parquet")) == 3


def test_run_leaves_a_given_core_count_and_explains_an_absent_example(tmp_path):
    write_config(tmp_path, SMALL)
    assert "Provided cores: 1 " in freqbound_command(tmp_path, "run", "seeds", "-j1")
    output = freqbound_command(tmp_path, "run", "--configfile", "examples/paper.yaml", fails=True)
    assert "freqbound init paper" in output


@pytest.mark.parametrize(
    ("text", "expected"), [(OWN + USE, "mine"), (USE + OWN, "mine"), (USE, "f_all")]
)
def test_a_module_leaves_the_default_target_to_its_user(tmp_path, text, expected):
    (tmp_path / "Snakefile").write_text(text)
    planned = jobs(snakemake(tmp_path, "-n", snakefile="Snakefile"))
    assert expected in planned and ("f_seeds" in planned) == (expected == "f_all")


def test_a_job_asks_for_snakemakes_memory_too_and_a_retry_for_more(tmp_path):
    asked = re.findall(r"mem_mb=(\d+)", snakemake(tmp_path, "-n", "all", "constraint"))
    assert len(asked) >= 10 and min(map(int, asked)) >= 750
    memory = Plan([SMALL], ROOT).memory(400)
    assert [memory(None, attempt) for attempt in (1, 2, 3)] == [900, 1800, 3600]
    rules = "".join(file.read_text("utf-8") for file in ROOT.glob("workflow/rules/*.smk"))
    assert rules.count("mem_mb=") == rules.count("mem_mb=plan.memory(")


def test_ctrl_c_prints_no_traceback(tmp_path):
    write_config(tmp_path, {"seeds": {"count": 10**6}, "sampling": {"batch_size": 10**6}})
    process = subprocess.Popen(
        [sys.executable, "-c", "from freqbound.cli import main; main()", "run", "sample"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not any(tmp_path.glob("data/default/shards/.*.partial")):
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    output = process.communicate()[1]
    assert process.returncode != 0 and "Interrupted" in output and "Traceback" not in output
    assert not any(tmp_path.glob("data/default/shards/*"))


def test_an_example_brings_what_it_names(tmp_path):
    files = {
        "a.yaml": "model: {name: 'shared.py:model'}\nseeds: {file: tables/day.csv}  # not b.py",
        "a.raw": "",
        "shared.py": "import lags",
        "lags.py": "",
        "tables/day.csv": "",
        "b.py": "open('a.raw')",
        "b/more/data.txt": "",
    }
    for name, text in files.items():
        (tmp_path / "examples" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "examples" / name).write_text(text)
    written = {name: set(map(str, parts)) for name, parts in starters(tmp_path).items()}
    assert written.keys() == {"default", "a", "b", "slurm"}
    assert written["a"] == {"config.yaml", "a.raw", "shared.py", "lags.py", "tables/day.csv"}
    assert written["b"] == {"b.py", "a.raw", "b/more/data.txt"}


def test_every_file_among_the_examples_can_be_written():
    sources = {source for parts in starters().values() for source in parts.values()}
    files = (file for file in ROOT.glob("examples/**/*") if "__pycache__" not in file.parts)
    assert {file for file in files if file.is_file()} <= sources


def test_init_names_the_command_that_runs_an_example():
    assert next_command("own_model") == "freqbound run"
    assert next_command("unit_commitment") == "python unit_commitment.py"


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_the_manuals_commands_work_in_an_empty_folder(page, tmp_path_factory, monkeypatch):
    """Each block starts afresh. Its runs are planned, which checks their configs and files."""
    for block in re.findall(r"^```sh\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        monkeypatch.chdir(folder := tmp_path_factory.mktemp("block"))
        for line in block.splitlines():
            assert not line.startswith("snakemake") and " examples/" not in line.split("#")[0]
            match shlex.split(line, comments=True):
                case ["freqbound", "init", *name]:
                    init(*name or ["default"])
                case ["freqbound", "run", *_] if is_grid(folder):
                    pass  # Planning fits the grid, which takes too long. Its own tests run one.
                case ["freqbound", "run", *arguments] if "--report" not in arguments:
                    local = ["--executor", "local", "--dry-run"]
                    assert "Job stats" in freqbound_command(folder, "run", *arguments, *local)
                case ["python", script, *_] if "/" not in script and script.endswith(".py"):
                    assert (folder / script).is_file()
