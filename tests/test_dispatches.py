"""Dispatches of the example island: how they are drawn, read and walked to the boundary."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import ROOT

import freqbound
from freqbound.datasets.history_seeds import history_seeds
from freqbound.errors import ConfigError, DataError
from freqbound.histories import HistoryWarning
from freqbound.sampling.dispatch import dispatch_of
from freqbound.sampling.least_norm import least_norm
from freqbound.sampling.seeds import candidates
from freqbound.simulation.resolve import resolve
from freqbound.study.grid_findings import grid_findings, with_inertia_and_loss

EXAMPLES = ROOT / "examples"
RAW = (EXAMPLES / "island.raw").read_text("utf-8")
#: The generators' records, read without freqbound: bus, id, MW, ..., most MW, least MW.
RECORDS = [row for line in RAW.splitlines() if len(row := line.split(",")) > 25 and row[1] == "'1'"]
UNITS = pd.DataFrame(
    [[float(row[n]) for n in (2, 17, 16)] for row in RECORDS],
    [f"{row[0].strip()}_1" for row in RECORDS],
    ["mw", "low", "high"],
)
RENEWABLES, LOAD_MW = ["103_1", "104_1", "116_1"], 4400


def island(parameters=None, seeds=None, trip=None, **grid):
    files = {kind: str(EXAMPLES / f"island.{kind}") for kind in ("raw", "dyr")}
    return {
        "model": {"grid": files | {"dispatch": "all"} | grid, "parameters": parameters or {}},
        "contingencies": {"worst": {"trip": trip or {"largest": 2}}},
        "limits": {"rocof_window_s": 0.5, "steady_state_hz": None},
        "solver": {"horizon_s": 12},
        "seeds": seeds or {},
    }


def by_unit(rows, kind):
    return rows[[f"{kind}_{unit}" for unit in UNITS.index]].set_axis(UNITS.index, axis=1)


def assert_true_dispatches(rows, config):
    """Each unit is within its limits, and gives in the simulation what its columns say."""
    mw, on = by_unit(rows, "mw"), by_unit(rows, "on")
    assert on.isin([0, 1]).all(axis=None)
    assert ((mw >= UNITS["low"]) & (mw <= UNITS["high"])).all(axis=None)
    losses = (mw * on).sum(axis=1) / (LOAD_MW * rows["load_scale"]) - 1
    assert losses.between(0, 0.02).all()
    quiet = config | {"contingencies": {"none": {"load_step": {"bus": 5, "mw": 0}}}}
    points = rows[list(resolve(config).sampled)][:8]
    curves = freqbound.signals(points, quiet | {"solver": {"horizon_s": 0.6}})
    given = curves[curves["time_s"] == 0].pivot(index="point", columns="device", values="mw")
    wanted = (mw * on).loc[points.index]
    np.testing.assert_allclose(given[UNITS.index].fillna(0), wanted, atol=2e-3)


def test_draws_are_dispatches_with_reserve_and_span_the_inertia():
    problem, points = resolve(island()), freqbound.draw_points(128, island())
    assert_true_dispatches(points, island())
    on = by_unit(points, "on").drop(columns=RENEWABLES)
    reserve = ((UNITS["high"] - by_unit(points, "mw")) * on).sum(axis=1)
    assert (reserve > 0.04 * LOAD_MW * points["load_scale"]).all()
    assert on.sum(axis=1).min() <= 6 and on.sum(axis=1).max() >= 11
    assert (
        on.nunique().eq(2).sum() >= 10 and points["mw_103_1"].std() > 0.2 * UNITS["high"]["103_1"]
    )
    # This holds before any draw is made again.
    assert candidates(problem, np.random.default_rng(1), 128)[1].mean() >= 0.9


def test_a_draw_depends_on_its_number_alone():
    few, many = (freqbound.draw_points(count, island()) for count in (5, 40))
    pd.testing.assert_frame_equal(few, many[:5], check_exact=True)


def test_a_range_in_the_config_is_drawn_from_as_it_stands():
    config = island({"mw_109_1": {"low": 200, "high": 300}, "on_109_1": 1, "load_scale": 0.9})
    points = freqbound.draw_points(64, config)
    assert "on_109_1" not in points and points["mw_109_1"].between(200, 300).all()
    assert points["mw_109_1"].std() == pytest.approx(100 / 12**0.5, rel=0.25)


def test_a_load_that_the_fleet_cannot_meet_is_refused():
    with pytest.raises(ConfigError, match=r"hardly any dispatch.*load_scale"):
        freqbound.draw_points(1, island({"load_scale": {"low": 2, "high": 3}}))


@given(st.integers(0, 10**6))
def test_the_shortest_step_is_scipys(seed):
    rng = np.random.default_rng(seed)
    rows, box = rng.normal(size=(5, 12)), rng.uniform(0, 1, (2, 12)) * [[-1], [1]]
    inside = rng.uniform(*box)
    needs = rows @ inside - np.r_[0, rng.uniform(0, 0.3, 4)]
    constraints = [
        {"type": "eq", "fun": lambda x: rows[:1] @ x - needs[:1]},
        {"type": "ineq", "fun": lambda x: rows[1:] @ x - needs[1:]},
    ]
    best = minimize(lambda x: x @ x, inside, bounds=box.T, constraints=constraints, tol=1e-13)
    np.testing.assert_allclose(least_norm(rows, needs, 1, box).vector, best.x, atol=1e-4)


def test_a_need_out_of_reach_is_met_as_far_as_the_balance_allows():
    rows, box = np.array([[1.0, 1, 1], [1, 0, 0]]), np.array([[-1, -0.2, -0.3], [1, 1, 1]])
    found = least_norm(rows, np.array([0, 2.0]), 1, box)
    np.testing.assert_allclose(found.vector, [0.5, -0.2, -0.3], atol=1e-4)


@pytest.fixture(scope="module")
def rows():
    return freqbound.sample(freqbound.draw_points(16, island()), island())


def test_each_seed_gets_a_pair_of_true_dispatches_in_few_solves(rows):
    seeds, ends = (rows[rows["role"] == role] for role in ("seed", "boundary"))
    assert seeds["label"].nunique() == 2 and (rows["status"] == "ok").all()
    assert ends.groupby("seed_id")["label"].sum().eq(1).all() and len(ends) == 32
    assert (ends["margin"][~ends["cliff"]].abs() <= 1e-3).all() and ends["cliff"].sum() <= 2
    assert rows["solves"].sum() / len(seeds) <= 9
    assert_true_dispatches(ends, island())
    start = seeds.set_index("seed_id").loc[ends["seed_id"]].set_axis(ends.index)
    assert ends["load_scale"].equals(start["load_scale"])
    more = by_unit(ends, "mw") * by_unit(ends, "on") - by_unit(start, "mw") * by_unit(start, "on")
    assert (more[RENEWABLES] <= 1e-9).all(axis=None)


def test_rows_name_the_unit_that_tripped(rows):
    infeeds = by_unit(rows, "mw") * by_unit(rows, "on")
    ranks = rows["contingency"].str[-1].astype(int) - 1
    for (_, row), rank, unit in zip(infeeds.iterrows(), ranks, rows["tripped"], strict=True):
        assert row[unit] == pytest.approx(row.nlargest(2).iloc[rank], abs=1e-3)
    first = rows.iloc[:1]
    named = island(trip={"bus": first["tripped"][0].split("_")[0]})
    alone = freqbound.evaluate(first[list(resolve(named).sampled)], named, gradients=False)
    assert "tripped" not in alone and alone["margin"][0] == pytest.approx(
        first["margin"][0], abs=1e-3
    )


def test_a_search_does_not_depend_on_its_batch(rows):
    names = list(resolve(island()).sampled)
    mine = rows[rows["seed_id"] == 5].drop(columns="seed_id").reset_index(drop=True)
    alone = freqbound.sample(mine[names][:1], island()).drop(columns="seed_id")
    pd.testing.assert_frame_equal(alone, mine, check_exact=True)


def test_a_seed_out_of_balance_is_written_as_its_units_run_and_a_bad_one_harms_none():
    seeds = freqbound.draw_points(2, island())
    seeds["load_scale"] *= [0.97, 5]
    found = freqbound.sample(seeds, island())
    assert found["status"].tolist() == ["ok", "ok", "ok", "infeasible"]
    assert_true_dispatches(found[:3], island())
    before = freqbound.evaluate(seeds[:1], island(), gradients=False)
    assert found["nadir_hz"][0] == pytest.approx(before["nadir_hz"][0], rel=1e-4)


def test_with_a_list_the_other_units_keep_the_balance():
    config = island(dispatch=["109_1", "112_1", "113_1"]) | {"limits": {"nadir_hz": 0.6}}
    found = freqbound.sample(freqbound.draw_points(8, config), config)
    ends = found[(found["role"] == "boundary") & (found["status"] == "ok")]
    assert len(ends) >= 8 and "infeasible" not in set(found["status"])
    assert (ends["margin"][~ends["cliff"]].abs() <= 1e-3).all()


def test_the_reports_slope_is_what_a_real_battery_does(rows):
    dispatch = dispatch_of(resolve(island()))
    two = rows[rows["seed_id"] < 2]
    found, ends = (
        grid_findings(dispatch, two),
        two[(two["role"] == "boundary") & (two["label"] == 1)],
    )
    best, points = found.buses.iloc[0], ends[list(dispatch.problem.sampled)]
    battery = {"bus": str(best["bus"]), "frequency": "bus", "full_hz": 0.4, "deadband_hz": 0}
    helped = freqbound.evaluate(
        points, island(resources={"battery": battery | {"rating": 1}}), False
    )
    assert best["margin"] < 0 and len(found.units) == len(UNITS)
    assert (helped["margin"] - ends["margin"]).mean() == pytest.approx(best["margin"], rel=0.1)
    shown = with_inertia_and_loss(dispatch, two)
    infeeds = by_unit(two, "mw") * by_unit(two, "on")
    np.testing.assert_allclose(shown["loss_mw"], infeeds.max(axis=1), atol=1e-3)


def seeds_from(source, config=None):
    config = (config or island()) | {"seeds": {"file": str(source)}}
    return history_seeds(resolve(freqbound.load_config(config)), source)[0].to_pandas()


def test_a_table_needs_no_more_than_each_units_output(tmp_path):
    points = freqbound.draw_points(6, island())
    infeeds = by_unit(points, "mw") * by_unit(points, "on")
    infeeds.assign(hour=range(6)).to_csv(tmp_path / "mw.csv", index=False)
    with pytest.warns(HistoryWarning, match="taken to be"):
        found = seeds_from(tmp_path / "mw.csv")
    assert list(found.columns) == [*points.columns, "hour"]
    np.testing.assert_allclose(found["load_scale"], points["load_scale"], atol=1e-6)
    np.testing.assert_allclose(by_unit(found, "mw") * by_unit(found, "on"), infeeds, atol=1e-9)
    infeeds.drop(columns="110_1").to_csv(tmp_path / "mw.csv", index=False)
    with pytest.warns(HistoryWarning), pytest.raises(DataError, match="mw_110_1"):
        seeds_from(tmp_path / "mw.csv")


def with_unit(text, bus, field, value):
    [row] = [row for row in RECORDS if int(row[0]) == bus]
    return text.replace(",".join(row), ",".join([*row[:field], str(value), *row[field + 1 :]]))


def test_raw_snapshots_give_their_dispatch_and_say_what_they_cannot(tmp_path):
    (tmp_path / "hour_10.RAW").write_text(with_unit(with_unit(RAW, 110, 14, 0), 109, 2, 500))
    (tmp_path / "hour_2.raw").write_text(with_unit(RAW, 101, 6, 1.04))
    (tmp_path / "notes.txt").write_text("not a snapshot")
    with pytest.warns(HistoryWarning, match=r"1 of 2 snapshots \(hour_2.raw\) have other voltage"):
        found = seeds_from(tmp_path)
    assert found["snapshot"].tolist() == ["hour_2.raw", "hour_10.RAW"]
    assert found["load_scale"].tolist() == [1, 1] and found["on_110_1"].tolist() == [1, 0]
    assert found["mw_109_1"].tolist() == [UNITS["mw"]["109_1"], 500]
    with (
        pytest.warns(HistoryWarning),
        pytest.raises(DataError, match=r"on_110_1 is 0 in .*hour_10"),
    ):
        seeds_from(tmp_path, island(dispatch=["109_1"]))
    tie = next(line for line in RAW.splitlines(True) if line.replace(" ", "").startswith("7,9,'2"))
    (tmp_path / "outage.raw").write_text(RAW.replace(tie, ""))
    with pytest.raises(DataError, match=r"outage.raw is not the network.*7-9 circuit 2"):
        seeds_from(tmp_path)


@pytest.mark.slow
def test_a_solved_network_gives_its_schedule(tmp_path):
    n = pytest.importorskip("pypsa").Network(snapshots=pd.date_range("2030", periods=2, freq="h"))
    n.add("Bus", "grid")
    n.add("Load", "all", bus="grid", p_set=pd.Series([3080.0, 4180.0], n.snapshots))
    sizes = {"p_nom": UNITS["high"], "p_min_pu": UNITS["low"] / UNITS["high"], "committable": True}
    n.add("Generator", UNITS.index, bus="grid", marginal_cost=np.arange(len(UNITS)), **sizes)
    n.export_to_netcdf(tmp_path / "day.nc")
    with pytest.raises(DataError, match="has not been solved"):
        seeds_from(tmp_path / "day.nc")
    n.optimize(log_to_console=False, include_objective_constant=False)
    n.export_to_netcdf(tmp_path / "day.nc")
    found = seeds_from(tmp_path / "day.nc")
    assert found["load_scale"].tolist() == pytest.approx([0.7, 0.95])
    assert found["snapshot"].tolist() == n.snapshots.tolist()
    infeeds = by_unit(found, "mw") * by_unit(found, "on")
    np.testing.assert_allclose(infeeds, n.generators_t.p[UNITS.index], atol=1e-6)
    assert (by_unit(found, "on") == 0).any(axis=None)
