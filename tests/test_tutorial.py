"""Follow the tutorial as a reader would, with fewer seeds and less training."""

import shlex
from pathlib import Path

import matplotlib
import pytest
from support.pages import blocks, fenced, run_python
from support.runs import freqbound_command

from freqbound.simulation.resolve import resolve
from freqbound.simulation.table_reference import TableReference

SMALLER = [
    "--config",
    "seeds={count: 50}",
    "classifier={seconds: 5}",
    "benchmark={points: 2, runs: 1}",
    "constraint={guided_rows: 300, rows: 10000, steps: 2000, calibration_points: 1500}",
]


@pytest.mark.slow
def test_the_tutorial_ends_in_a_secure_schedule(tmp_path, monkeypatch):
    for module in ("pypsa", "omlt"):
        pytest.importorskip(module)
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    scope, printed = {}, ""
    for language, text in fenced("tutorial"):
        if language == "python":
            printed += run_python(text, scope)
        for line in text.splitlines() if language == "sh" else ():
            _, *arguments = shlex.split(line)
            printed += freqbound_command(tmp_path, *arguments, *SMALLER * (arguments[0] == "run"))

    _, *outputs = blocks("tutorial", "text")  # The first is the command that installs.
    assert [text for text in outputs if text not in printed] == []
    assert Path("results/dispatch/figures/security.png").is_file()

    admitted, unstable = scope["predicted"] <= 0, scope["simulated"] > 0
    assert admitted[unstable].mean() < 0.05
    assert admitted[~unstable].mean() > 0.2

    assert scope["extra_cost"] == pytest.approx(0.14, abs=0.015)
    # The hour with the least to spare, under every trip, by the solver that checks datasets.
    hours = scope["after"].assign(load_scale=scope["load_scale"])
    hour = hours.loc[[hours["margin"].idxmax()]]
    problem = resolve(scope["config"])
    point = hour[list(problem.sampled)].to_numpy(float)[0]
    nadir = TableReference(problem).channels(point)[0].max()
    assert nadir == pytest.approx(hour["nadir_hz"].item(), rel=1e-3)
    assert nadir <= 0.8
