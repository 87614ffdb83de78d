"""PyPSA networks and the fleet example, checked by SciPy from the networks' own tables."""

import itertools
import re
import runpy
import sys
import threading
from types import SimpleNamespace

import highspy
import numpy as np
import pandas as pd
import pypsa
import pytest
from matplotlib.image import imread
from support import ROOT
from support.island import UNITS, inputs, island
from support.scheduling import DEMANDS, RESERVE, least_product

import freqbound
from freqbound.optimize import iterations
from freqbound.optimize.adapters import highs
from freqbound.pipeline.starters import init

bench = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks/scheduling.py")))
fleet = bench.fleet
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


def test_the_example_reads_a_folder_and_secures_its_hours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    init("fleet")
    units, day = fleet.made_up()
    assert len(units) == 73
    units.iloc[::2].to_csv("units.csv")
    day.iloc[12:14].to_csv("noon.csv")
    monkeypatch.setattr(sys, "argv", ["fleet.py", "--data", ".", "--day", "noon.csv"])
    runpy.run_path("fleet.py", run_name="__main__")
    hours = pd.read_csv("results/fleet/hours.csv", index_col=["way", "hour"])
    for (way, _), row in hours.iterrows():
        online, room = (row.filter(regex=f"^{key}_").to_numpy(float) for key in ("online", "room"))
        nadir, rocof = bench.scipy_hour(row["energy"], row["loss"], row["load"], online, room)
        assert (nadir, rocof) == pytest.approx((row["nadir_hz"], row["rocof_hz_s"]), rel=1e-4)
        assert (nadir <= 0.6 and rocof <= 1) == (way == "Secure")
    assert list(hours.loc["Secure"].index) == [12, 13]
    assert imread("results/fleet/nadir.png")[..., :3].std() > 0.05


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda units: units.drop(columns="start_cost"), "no column 'start_cost'"),
        (lambda units: units.replace("cc", "wave"), "row cc_21, technology"),
        (lambda units: units.replace(320, None), "row steam_1, p_max_mw: give a number"),
        (lambda units: units[:-1], "needs a nuclear unit"),
        (lambda units: units, r"Cannot read .*day\.csv"),
    ],
)
def test_the_example_names_a_fault_in_the_files(tmp_path, change, message):
    change(fleet.made_up()[0]).to_csv(tmp_path / "units.csv")
    with pytest.raises(freqbound.DataError, match=message):
        fleet.read_folder(tmp_path)


def test_the_manual_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, page = {}, (ROOT / "docs/scheduling.md").read_text("utf-8")
    for snippet in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(snippet, names)
    points = names["found"].points
    needed = points["demand"].map(lambda demand: least_product(demand, 200, 6))
    on, power = names["n"].generators_t.status, names["n"].generators_t.p
    reserve = np.minimum(40 * on, 300 * on - power).sum(axis=1)
    assert (1800 * on.sum(axis=1) * reserve >= needed).all()
    assert names["rows"]["seed_id"].nunique() == 200
