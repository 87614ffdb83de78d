"""The study of a grid, at equal processor time."""

import numpy as np
import pytest
from support import ROOT

import freqbound
from freqbound.constraint.effort import plain_seconds
from freqbound.figures.learning_curves import plot_learning_curves
from freqbound.simulation.resolve import resolve
from freqbound.study.boundary_slice import compute_plane
from freqbound.study.comparisons import Duel
from freqbound.study.equal_time.schedule import schedule_of
from freqbound.study.findings import details, findings, method, overview
from freqbound.study.influence import influence
from freqbound.study.results import COLUMNS, select
from freqbound.study.run import run_study
from freqbound.study.simulated_points import Sources


def island(**classifier):
    short = {"solver": {"horizon_s": 5}, "classifier": classifier}
    return freqbound.load_config(ROOT / "examples/grid.yaml", short)


@pytest.mark.parametrize("simulations", [4000, 20_000, 500_000])
def test_the_schedule_keeps_to_its_time(simulations):
    seconds = simulations * plain_seconds(resolve(island()))
    plan = schedule_of(resolve(island(seconds=seconds)))
    assert plan.skipped is None and plan.repeats >= 3 and min(plan.budgets) >= 100
    used = plan.test_points + plan.repeats * len(plan.methods) * sum(plan.budgets)
    assert used <= simulations
    assert used > 0.8 * simulations or (plan.budgets, plan.repeats) == ((300, 1000), 6)


def test_a_model_that_is_too_dear_is_skipped_with_the_time_that_it_needs(tmp_path):
    table = run_study(island(seconds=0.01), 1)
    [said] = findings(table)
    assert said.startswith("The study was skipped, since classifier.seconds buys about")
    needed = int(said.split("Raise it to ")[1].split(",")[0])
    assert schedule_of(resolve(island(seconds=needed))).skipped is None
    assert overview(table).empty and details(table).empty and method(table)
    plot_learning_curves(table, tmp_path / "curves.png")


def test_every_method_is_scored_and_pays_for_what_it_does(tmp_path):
    config = island(sizes=[20], repeats=1, test_points=200, seconds=100)
    table = run_study(config, 1)
    found = select(table, test_set="all").set_index(["training_set", "classifier"])
    assert list(table.columns) == list(COLUMNS)
    assert set(found.index) == set(schedule_of(resolve(config)).methods)
    assert found["error"].between(0, 1).all() and (found["simulation_s"] > 0).all()
    assert found["boundary_rows"]["newton_mix"].sum() > 0
    assert "Gradients against none" in findings(table)[1]
    plot_learning_curves(table, tmp_path / "curves.png")


def test_the_luck_of_shared_test_points_does_not_average_out():
    ours, theirs = np.full(100, 8.0), np.full(100, 12.0)
    assert Duel(ours, theirs).interval[1] < 1 < Duel(ours, theirs, same_points=True).interval[1]


def test_influence_by_gradients_agrees_with_simulating_each_change():
    config = island()
    seeds = freqbound.draw_points(100, config)
    found = influence(Sources(config), seeds).set_index("parameter")
    before = freqbound.evaluate(seeds, config, False)["margin"]
    for name in ("inertia_scale", "battery_rating"):
        swapped = seeds.assign(**{name: np.roll(seeds[name], 1)})
        change = freqbound.evaluate(swapped, config, False)["margin"] - before
        assert found["shift"][name] == pytest.approx(change.abs().mean(), rel=0.3)
        assert found["harms"][name] < 0.05


def test_a_grids_slice_passes_through_the_boundary(monkeypatch):
    monkeypatch.setattr(Sources, "affordable", 100)
    plane = compute_plane(island(), ["inertia_scale", "battery_rating"])
    assert plane.margin.shape == (10, 10) and plane.margin.min() < 0 < plane.margin.max()
