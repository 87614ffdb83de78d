"""PyPSA networks and the fleet example, checked by SciPy from the networks' own tables."""

import itertools
import re
import runpy
import sys
import threading

import highspy
import numpy as np
import pandas as pd
import pypsa
import pytest
from matplotlib.image import imread
from support import ROOT, unit_swing
from support.island import UNITS, inputs, island
from support.scheduling import DEMANDS, RESERVE, least_product

import freqbound
from freqbound.optimize import iterations
from freqbound.optimize.adapters import highs
from freqbound.pipeline.starters import init

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning", "ignore:::pypsa")


def cheapest(demand, loss=1800):
    """By trying every commitment."""
    sums = [UNITS[list(on)].sum() for on in itertools.product([False, True], repeat=len(UNITS))]
    needed = least_product(demand, loss)
    good = [s for s in sums if s["p_nom"] >= demand and s["energy"] * s["reserve"] >= needed]
    return demand + min(s["stand_by_cost"] for s in good)


@pytest.fixture(scope="module")
def solved():
    n, calls = island(), []
    found = freqbound.optimize_stable(
        n, RESERVE, inputs, mip_gap=0, extra_functionality=lambda *given: calls.append(given)
    )
    assert len(calls) == 1 and calls[0][0] is n and calls[0][1].equals(n.snapshots)
    return n, found


def test_the_best_stable_commitment_is_left_in_the_network(solved):
    n, found = solved
    assert found.objective == n.objective == pytest.approx(sum(map(cheapest, DEMANDS)))
    assert found.points.index.equals(n.snapshots)
    assert list(found.points["E"]) == list(n.generators_t.status @ UNITS["energy"])
    assert list(n.generators_t.p.sum(axis=1)) == pytest.approx(list(DEMANDS))
    assert list(n.loads_t.p["load"]) == list(DEMANDS)


def test_schedules_give_seeds_also_from_a_file(solved, tmp_path):
    n, found = solved
    n.export_to_netcdf(tmp_path / "n.nc")
    both = freqbound.schedule_points([n, pypsa.Network(tmp_path / "n.nc")], inputs)
    assert both.to_numpy().tolist() == 2 * found.points[["E", "R", "demand"]].to_numpy().tolist()
    drawn = freqbound.schedule_points(n, inputs, 50)
    shares = (drawn["demand"] - DEMANDS["night"]) / np.ptp(DEMANDS)
    assert drawn["demand"].nunique() > 10
    assert list(drawn["E"]) == pytest.approx(np.interp(shares, [0, 1], found.points["E"]), abs=10)
    with pytest.raises(freqbound.DataError, match="Optimise it first"):
        freqbound.schedule_points(island(), inputs)


def test_snapshots_that_were_not_solved_give_no_seeds():
    n = island()
    found = freqbound.optimize_stable(n, RESERVE, inputs, snapshots=n.snapshots[1:])
    model, seeds = n.model, freqbound.schedule_points(n, inputs)
    assert list(seeds.index) == list(found.points.index) == [n.snapshots[1]]
    assert seeds["E"].item() == found.points["E"].item()
    assert n.model is model


def test_several_losses_can_each_have_their_own_inputs():
    config = freqbound.load_config(
        RESERVE, {"model": {"parameters": {"PL": {"low": 1, "high": 2e3}}}}
    )
    found = freqbound.optimize_stable(
        island(),
        config,
        lambda n: {"small": inputs(n) | {"PL": 900}, "large": inputs(n) | {"PL": 2000}},
        mip_gap=0,
    )
    assert found.objective == pytest.approx(sum(cheapest(demand, 2000) for demand in DEMANDS))
    assert (found.points.loc["small", "margin"] < found.points.loc["large", "margin"]).all()


def test_a_failure_names_the_snapshot_and_leaves_no_schedule():
    n = island()
    halved = pd.Series([0.3, 1], n.snapshots)
    with pytest.raises(freqbound.NoStableSolution, match=r"00:00:00\] \(nadir_hz") as caught:
        freqbound.optimize_stable(n, RESERVE, lambda n: inputs(n) | {"E": inputs(n)["E"] * halved})
    assert caught.value.hours == [n.snapshots[0]]
    assert n.generators_t.p.empty
    with pytest.raises(freqbound.DataError, match=r"'E' also runs over 'name'\. Sum over"):
        freqbound.optimize_stable(n, RESERVE, lambda n: inputs(n) | {"E": n.model["Generator-p"]})


def test_a_time_limit_returns_the_best_secure_schedule_so_far(monkeypatch):
    """The clock jumps to the limit when the first full solve begins."""
    n, solve = island(), iterations.Iterations.solve

    def late(run, stage, *arguments, **how):
        run.began -= 1000 * (stage == "full")
        return solve(run, stage, *arguments, **how)

    monkeypatch.setattr(iterations.Iterations, "solve", late)
    found = freqbound.optimize_stable(n, RESERVE, inputs, mip_gap=0, time_limit=1000)
    assert found.timed_out and found.bound < found.objective == n.objective
    energy, reserve = (n.generators_t.status @ UNITS[["energy", "reserve"]]).to_numpy().T
    assert (energy * reserve >= DEMANDS.map(least_product)).all()
    with pytest.raises(freqbound.NoStableSolution, match="within the time limit"):
        freqbound.solve_stable(n.model, time_limit=1e-9)


def test_a_long_solve_reports_that_it_is_still_going(monkeypatch):
    """HiGHS is held back until the first report, however fast the machine."""
    reported, run = threading.Event(), highspy.Highs.run

    def held(solver):
        reported.wait(60)
        return run(solver)

    def progress(message):
        if message.startswith("Still solving after"):
            reported.set()

    monkeypatch.setattr(highspy.Highs, "run", held)
    monkeypatch.setattr(highs, "_REPORT_EVERY_S", 0.05)
    freqbound.optimize_stable(island(), RESERVE, inputs, progress=progress)
    assert reported.is_set()


@pytest.mark.slow
def test_the_example_reads_a_folder_and_secures_its_hours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init("fleet")
    pd.read_csv("fleet/units.csv").iloc[::2].to_csv("units.csv", index=False)
    pd.read_csv("fleet/day.csv").iloc[12:14].to_csv("noon.csv", index=False)
    monkeypatch.setattr(sys, "argv", ["fleet.py", "--data", ".", "--day", "noon.csv"])
    runpy.run_path("fleet.py", run_name="__main__")
    hours = pd.read_csv("results/fleet/hours.csv", index_col=["way", "hour"])
    assert list(hours["secure"]) == [False, False, True, True]
    assert list(hours.loc["Secure"].index) == [12, 13]
    assert imread("results/fleet/nadir.png")[..., :3].std() > 0.05


@pytest.mark.filterwarnings("ignore::freqbound.HistoryWarning")
def test_the_example_reads_semicolons_and_leaves_out_a_total(tmp_path):
    read_folder = runpy.run_path(str(ROOT / "examples/fleet.py"))["read_folder"]
    units, day = read_folder()
    units.to_csv(tmp_path / "units.csv", sep=";", decimal=",")
    pd.concat([day, day.sum().to_frame("Total").T]).to_csv(tmp_path / "day.csv", index_label="hour")
    again = read_folder(tmp_path)
    assert again[0].equals(units) and again[1].to_numpy().tolist() == day.to_numpy().tolist()
    units.replace(320, None).to_csv(tmp_path / "units.csv")
    with pytest.raises(freqbound.DataError, match=r"units\.csv.*p_max_mw.*missing"):
        read_folder(tmp_path)


@pytest.mark.slow
def test_the_manual_runs_as_written_and_its_recipes_pass_the_audit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init("grid")
    names, page = {}, (ROOT / "docs/scheduling.md").read_text("utf-8")
    for snippet in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(snippet, names)
        if "optimize_stable(n," in snippet:
            n, config = names["n"], names["config"]
            assert freqbound.audit(n, config)["secure"].all()
            assert (unit_swing.criteria(n, config, ["bus"], 3) <= [0.8, 1, 0.5]).all(axis=None)
    assert names["checked"]["secure"].all()
    assert names["rows"]["seed_id"].nunique() == 200
