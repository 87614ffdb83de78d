"""The learner that shares weights among units, the guided file, and a grid's constraint."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import freqbound
from freqbound.constraint.units.fitting import Examples, fit
from freqbound.constraint.units.inputs import Units, sampled_units
from freqbound.constraint.units.network import Pass, UnitNetwork
from freqbound.constraint.units.slopes import Slopes
from freqbound.grids.tabled import Trip
from freqbound.grids.unit_table import units_of
from freqbound.simulation.resolve import resolve
from freqbound.study.equal_time.examination import chances_of
from freqbound.study.guided_file import write_guided
from freqbound.study.scoring import score

FILES = {kind: str(ROOT / f"examples/island.{kind}") for kind in ("raw", "dyr")}
ISLAND = {
    "model": {"grid": FILES | {"dispatch": "all"}},
    "contingencies": {"worst": {"trip": {"largest": 2}}},
    "limits": {"nadir_hz": 1.0, "rocof_hz_s": 0.9, "rocof_window_s": 0.5, "steady_state_hz": None},
    "solver": {"horizon_s": 6, "verify": False},
}


@pytest.fixture(scope="module")
def problem():
    return resolve(ISLAND)


@pytest.fixture(scope="module")
def points(problem):
    return freqbound.draw_points(600, problem.config)


def first_rocof(problem, points):
    """log(loss / inertia left) under the worse of the two largest trips, with its gradient.

    The inertias are not those of the files, so a learner must find each unit's own.
    """
    rows = units_of(problem.tables)
    kinetic = [row.kinetic_mws for row in rows] * np.random.default_rng(0).uniform(
        0.4, 2, len(rows)
    )

    def value(table):
        on, mw = (
            table[[f"{kind}_{row.label}" for row in rows]].to_numpy() for kind in ("on", "mw")
        )
        ratios = on * mw / ((on @ kinetic)[:, None] - on * kinetic + 2000)
        largest = np.argsort(-on * mw, axis=1)[:, :2]
        return np.log(np.take_along_axis(ratios, largest, 1).max(axis=1, keepdims=True) / 0.03)

    logs = value(points)
    steps = [value(points.assign(**{name: points[name] + 1e-7})) for name in points]
    return logs, (np.stack(steps, axis=2) - logs[..., None]) / 1e-7


def test_the_engineers_inputs_are_the_largest_loss_and_the_inertia_that_it_leaves(problem, points):
    rows, point = units_of(problem.tables), points.iloc[0]
    infeeds = {row: point[f"on_{row.label}"] * point[f"mw_{row.label}"] for row in rows}
    lost = max(infeeds, key=infeeds.get)
    left = sum(point[f"on_{row.label}"] * row.kinetic_mws for row in rows if row is not lost)
    totals = sampled_units(problem).engineers_inputs(points.to_numpy()[:1])[0]
    assert np.exp(totals[0, :2]) == pytest.approx([infeeds[lost], left], rel=0.005)


def in_two_areas(problem):
    rows = [replace(row, area=n % 2) for n, row in enumerate(units_of(problem.tables))]
    trips = [Trip("a", (0, 2)), Trip("b", (5,)), Trip("c", rank=0, candidates=(1, 3)), Trip("step")]
    return Units(problem, rows, trips, False)


@pytest.mark.parametrize("make", [sampled_units, in_two_areas])
def test_the_loss_gives_its_own_gradient_by_every_part(problem, points, make):
    units, array, rng = make(problem), points.to_numpy()[:24], np.random.default_rng(1)
    logs, slopes = first_rocof(problem, points[:24])
    logs[0], slopes[1] = np.nan, np.nan
    network = UnitNetwork(units, units.read(array), 1, 0)
    network.vector += rng.normal(0, 0.05, len(network.vector))
    examples, rows, start = (
        Examples(network, array, logs, slopes),
        np.arange(24),
        network.vector * 1,
    )
    gradient = examples.loss(rows)[1]
    for name in network.parts:
        step, ends = np.zeros_like(start), []
        network.split(step)[name][:] = network.split(gradient)[name]
        step *= 2e-4 / np.linalg.norm(step)
        for sign in (1, -1):
            network.vector[:] = start + sign * step
            ends.append(examples.loss(rows)[0])
        assert (ends[0] - ends[1]) / 2 == pytest.approx(gradient @ step, rel=0.05), name


def test_the_networks_slopes_are_those_of_its_values(problem, points):
    units = Units(problem, units_of(problem.tables), [Trip("one", (5,))], False)
    array = np.tile(units.centre, (8, 1)) + units.spread * np.linspace(-0.5, 0.5, 8)[:, None]
    seen = units.read(array)
    network = UnitNetwork(units, units.read(points.to_numpy()), 1, 0)
    network.vector += np.random.default_rng(1).normal(0, 0.05, len(network.vector))
    steps = np.diag(0.01 * units.spread)
    slopes = np.stack(
        [(network(array + h) - network(array - h))[:, :1] / 2 / h.sum() for h in steps], 2
    )
    weights = network.weights()
    found = Pass(*(part[:, [0, 0]] for part in network.run(weights, network.scene(seen))))
    true, none = (
        Slopes(network, array, seen, given).loss(
            np.arange(8), seen, weights, found, np.ones((8, 2))
        )[0]
        for given in (slopes, 0 * slopes)
    )
    # Errors of zero leave the loss at its floor, which is what a gradient of zero would nearly be.
    floor = 8 * 0.0005 * (units.places.size + len(units.other_places))
    assert true - floor < 0.01 * (none - floor)


def test_gradients_find_each_units_own_inertia_from_a_few_rows(problem, points):
    units, array = sampled_units(problem), points.to_numpy()
    logs, slopes = first_rocof(problem, points)
    errors = [
        np.median(abs(fit(units, array[:12], logs[:12], s, steps=500, seed=0)(array)[:, :1] - logs))
        for s in (slopes[:12], None)
    ]
    assert errors[0] < errors[1] / 2


@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.booleans())
def test_simulating_some_test_points_gives_the_error_of_all_even_with_a_bad_guide(seed, good):
    rng = np.random.default_rng(seed)
    margins = rng.normal(size=20_000)
    unstable, called = margins > 0, margins + rng.normal(0, 0.05, len(margins)) > 0
    chances = chances_of(abs(margins if good else rng.normal(size=len(margins))), 2000)
    assert chances.sum() == pytest.approx(2000, rel=0.01)
    taken = rng.random((100, len(margins))) < chances
    found = [score(unstable[t], called[t], 1 / chances[t])["error"] for t in taken]
    assert np.mean(found) == pytest.approx((unstable != called).mean(), abs=0.4 * np.std(found))


GUIDED = {"constraint": {"guided_rows": 80}, "classifier": {"mlp_iterations": 9}}
KILLED = """
import os, signal, sys, pathlib
from freqbound.simulation.resolve import resolve
from freqbound.study.guided_file import write_guided
def die(text):
    if int(text.split()[0]) > 50:
        os.kill(os.getpid(), signal.SIGKILL)
write_guided(resolve({config}), pathlib.Path(sys.argv[1]), 1, die)
"""


@pytest.mark.skipif(os.name != "posix", reason="It sends SIGKILL.")
def test_a_killed_run_goes_on_to_the_same_guided_rows_with_the_datasets_columns(tmp_path):
    path, whole, problem = tmp_path / "guided.parquet", tmp_path / "whole.parquet", resolve(GUIDED)
    run = subprocess.run([sys.executable, "-c", KILLED.format(config=GUIDED), path], check=False)
    parts = sorted(tmp_path.glob("guided_parts/*/*.parquet"))
    assert run.returncode == -signal.SIGKILL and not path.exists() and len(parts) == 3
    parts[0].write_bytes(b"cut short")
    kept, simulated = sum(pq.read_metadata(part).num_rows for part in parts[1:]), []
    [said] = write_guided(problem, path, 1, simulated.append)
    assert f"{kept} were kept" in said and len(simulated) == 2
    write_guided(problem, whole, 1)
    rows = pd.read_parquet(path)
    pd.testing.assert_frame_equal(rows, pd.read_parquet(whole))
    assert sorted(tmp_path.iterdir()) == [path, whole]
    seeds = freqbound.sample(rows[list(problem.sampled)]).query("role == 'seed'")
    assert list(rows) == list(seeds) and rows["seed_id"].is_unique and len(rows) == 80
    assert np.allclose(rows["margin"], seeds["margin"], atol=1e-5)
    assert len(freqbound.training_set(path, 50)) == 50


def test_parts_of_another_config_are_not_used(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_guided(resolve(GUIDED), tmp_path / "guided.parquet", 1, stop)
    other = resolve(GUIDED | {"limits": {"nadir_hz": 0.7}})
    assert "kept" not in write_guided(other, tmp_path / "guided.parquet", 1)[0]


@pytest.mark.slow
def test_a_grids_constraint_from_guided_rows_admits_few_unstable_dispatches():
    small = {"constraint": {"steps": 2000, "rows": 10_000, "calibration_points": 400}}
    config = freqbound.load_config(ISLAND, small)
    metrics = freqbound.learn_constraint(freqbound.sample_guided(150, config, True), config).metrics
    assert metrics["training"]["gradients"] and metrics["training"]["taught_rows"] == 10_000
    assert metrics["test"]["false_safe"]["rate"] < metrics["calibration"]["assured_rate"] < 0.1
    assert metrics["test"]["stable_given_up"]["rate"] < 0.3
