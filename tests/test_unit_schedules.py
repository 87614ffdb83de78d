"""Schedules of fleets and grids with no `inputs`, checked by SciPy from the networks' tables."""

import copy

import numpy as np
import pandas as pd
import pypsa
import pytest
from support import EXAMPLES, green_year, unit_swing

import freqbound
from freqbound.optimize import neighbourhoods, search

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning", "ignore:::pypsa")
CARRIERS = {
    "steam": {"H": 4, "block": "TGOV1", "R": 0.05, "T1": 0.3, "T2": 2.4, "T3": 8},
    "gas": {"H": 5, "block": "TGOV1", "R": 0.04, "T1": 0.4, "T2": 0, "T3": 1, "deadband_hz": 0.03},
    "wind": {"trips": False},
    "cable": {},
    "battery": {"block": "battery", "deadband_hz": 0.015, "T": 0.2},
}
FLEET = {
    "model": {"fleet": {"load_damping": 1, "carriers": CARRIERS}},
    "contingencies": {"n_1": {"trip": "all"}},
    "solver": {"horizon_s": 30},
}
LIMITS = np.array([0.8, 1.0, 0.5])


def town(loads=(900, 1300), **steam):
    n = pypsa.Network(snapshots=range(len(loads)))
    n.add("Bus", "main")
    n.add("Load", "load", bus="main", p_set=list(loads))
    unit = {"bus": "main", "committable": True, "p_min_pu": 0.2, "stand_by_cost": 500}
    for i in range(4):
        given = unit | {"p_nom": 400 - 30 * i, "marginal_cost": 20 + 3 * i} | steam
        n.add("Generator", f"steam {i}", carrier="steam", **given)
        n.add("Generator", f"gas {i}", carrier="gas", p_nom=150, marginal_cost=50 + 5 * i, **unit)
    n.add("Generator", "wind", bus="main", carrier="wind", p_nom=300)
    return n


def margins(n, areas=("main",), config=FLEET, most=3, end=30):
    return (unit_swing.criteria(n, config, list(areas), most, end) / LIMITS).max(axis=1) - 1


@pytest.fixture(scope="module")
def solved():
    n = town()
    return n, freqbound.optimize_stable(n, FLEET, mip_gap=1e-4)


def test_every_trip_is_survived_with_little_to_spare(solved):
    n, found = solved
    checked = margins(n, most=None)
    assert checked.between(-0.015, 0).all()
    assert list(found.points["margin"]) == pytest.approx(list(checked), abs=5e-4)
    assert found.termination == "optimal" and not found.caveats
    assert (n.buses_t.marginal_price["main"] > 20).all()


@pytest.mark.slow
def test_the_model_can_be_solved_again_by_either_way():
    n = town()
    found = freqbound.optimize_stable(n, FLEET, mip_gap=1e-4)
    n.optimize.solve_model(log_to_console=False)
    assert n.objective == pytest.approx(found.objective, rel=1e-3)
    assert freqbound.solve_stable(n.model).objective == pytest.approx(found.objective, rel=1e-3)


@pytest.mark.slow
def test_a_unit_counts_only_in_the_periods_in_which_it_stands():
    n = town()
    n.investment_periods = [2030, 2040]
    n.generators.loc["steam 0", ["build_year", "lifetime"]] = 2000, 35
    found = freqbound.optimize_stable(n, FLEET, multi_investment_periods=True)
    assert found.points["on_steam_0"].tolist() == [1, 1, 0, 0]
    assert freqbound.audit(n, FLEET)["secure"].all() and found.prices.notna().all(axis=None)


def test_the_audit_names_the_trip_of_an_edited_schedule(solved):
    n = copy.deepcopy(solved[0], {id(solved[0].model): None})
    assert freqbound.audit(n, FLEET)["secure"].all()
    n.generators_t.status.loc[1, "steam 1"], n.generators_t.p.loc[1, "steam 1"] = 1, 370
    table = freqbound.audit(n, FLEET)
    assert list(table["secure"]) == [True, False] and table["trip"][1] == "steam 1"
    assert table["nadir_hz"][1] == pytest.approx(
        unit_swing.criteria(n, FLEET, ["main"], 1, table["simulated_s"][1])["nadir_hz"][1], rel=1e-3
    )
    n.generators_t.p.loc[1] = 0
    assert list(freqbound.audit(n, FLEET)["status"]) == ["ok", "not_solved"]


@pytest.mark.slow
def test_prices_are_differences_of_the_cost():
    """All units are held on, so that the cost is smooth."""

    def solve(**more):
        n = town([1300])
        n.generators["committable"] = False
        if more:
            n.add("Generator", "more", bus="main", **more)
        config = copy.deepcopy(FLEET)
        config["limits"] = {"steady_state_hz": None}
        config["contingencies"] = {"a": {"trip": {"except": [{"unit": "more"}]} if more else "all"}}
        return freqbound.optimize_stable(n, config, mip_gap=0)

    base = solve()
    prices = base.prices.iloc[0]
    inertia = solve(carrier="wind", p_nom=100, p_max_pu=0, H=4)
    assert prices["inertia"] == pytest.approx((base.objective - inertia.objective) / 400, rel=0.1)
    for carrier in ("steam", "gas"):
        given = CARRIERS[carrier]
        mw = 30 * (0.8 - given.get("deadband_hz", 0)) / (50 * given["R"])
        more = solve(carrier=carrier, p_nom=30, H=0, marginal_cost=1e4)
        assert prices[carrier] == pytest.approx((base.objective - more.objective) / mw, rel=0.1)
    assert prices["loss"] < -prices["gas"] < -prices["steam"] < 0


@pytest.mark.slow
def test_a_link_is_felt_at_both_ends_and_a_battery_keeps_its_charge():
    n = town()
    n.add("Bus", "isle")
    n.add("Load", "isle load", bus="isle", p_set=[100, 150])
    n.add("Generator", "farm", bus="isle", carrier="wind", p_nom=700)
    unit = {"committable": True, "p_min_pu": 0.1, "stand_by_cost": 200, "marginal_cost": 60}
    n.add("Generator", list("abcd"), bus="isle", carrier="gas", p_nom=200, **unit)
    n.add("Link", "tie", bus0="isle", bus1="main", carrier="cable", p_nom=500, efficiency=0.97)
    n.add(
        "StorageUnit", "store", bus="isle", carrier="battery", p_nom=80, state_of_charge_initial=40
    )
    found = freqbound.optimize_stable(n, FLEET)
    assert margins(n, ("main", "isle"), most=None).between(-0.02, 0).all()
    assert n.links_t.p0["tie"].between(50, 400).all()
    assert (found.prices[["loss_main", "loss_isle"]].sum() < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "steam",
    [
        {"p_nom_extendable": True, "p_nom_max": 400, "capital_cost": 5},
        {"p_nom_extendable": True, "p_nom_mod": 120, "p_nom_max": 480, "capital_cost": 5},
    ],
)
def test_units_count_as_they_are_built(steam):
    n = town(**steam, p_nom=0)
    found = freqbound.optimize_stable(n, FLEET)
    table = freqbound.audit(n, FLEET)
    assert table["secure"].all()
    assert list(table["margin"]) == pytest.approx(list(found.points["margin"]), abs=1e-4)
    assert "p_nom_mod" in steam or (margins(n) <= 0).all()


@pytest.mark.slow
def test_investment_in_batteries_and_condensers_is_secure():
    n = green_year.network(40)
    found = freqbound.optimize_stable(n, green_year.CONFIG, mip_gap=1e-4)
    # The deviation at which the frequency settles binds too, long after the horizon.
    assert -0.01 < margins(n, ["grid"], green_year.CONFIG, end=300).max() <= 0
    assert n.generators.p_nom_opt["condenser"] > 0 and len(found.rounds) < 15


@pytest.mark.slow
def test_the_largest_trips_and_windows():
    n, config = (
        town([900, 1300, 950, 1250]),
        FLEET | {"contingencies": {"a": {"trip": {"largest": 2}}}},
    )
    first, second = (freqbound.optimize_stable(n, config, snapshots=s) for s in ([0, 1], [2, 3]))
    assert (margins(n, most=2) <= 0).all()
    assert second.cuts["found_at"].isna().sum() >= first.cuts["shared"].sum() > 0


@pytest.mark.slow
def test_an_hour_that_cannot_be_secured_is_named():
    n = town([900, 2250])
    with pytest.raises(
        freqbound.NoStableSolution, match=r"snapshot 1 \(.*under n_1_steam"
    ) as caught:
        freqbound.optimize_stable(n, FLEET)
    assert caught.value.hours == [1]


GRID = {
    "model": {"grid": {"raw": str(EXAMPLES / "island.raw"), "dyr": str(EXAMPLES / "island.dyr")}},
    "contingencies": {"worst": {"trip": {"largest": 2}}},
    "limits": {"nadir_hz": 0.5, "rocof_window_s": 0.5, "steady_state_hz": None},
}
COSTS = pd.DataFrame(
    {"marginal_cost": [5, 6, 0, 0, 30, 8, 7, 31, 60, 32, 61, 33, 62, 63, 0], "stand_by_cost": 900},
    [f"{bus}_1" for bus in range(101, 117) if bus != 108],
)


@pytest.mark.slow
@pytest.mark.parametrize("balance", ["shared", "swing"])
def test_a_grids_hours_are_secure_in_its_own_simulation(balance):
    config = freqbound.load_config(GRID, {"model": {"grid": {"balance": balance}}})
    n, free = (freqbound.network_from_case(config, COSTS, [0.7, 0.95]) for _ in range(2))
    found = freqbound.optimize_stable(n, config)
    free.optimize(log_to_console=False, include_objective_constant=False)
    assert not freqbound.audit(free, config)["secure"].any() and not found.caveats
    on = n.generators_t.status
    mw = (n.generators_t.p / on).where(on > 0, 0)
    points = pd.concat([on.add_prefix("on_"), mw.add_prefix("mw_")], axis=1)
    each = freqbound.load_config(config, {"model": {"grid": {"dispatch": "all"}}})
    sampled = points.assign(load_scale=[0.7, 0.95])[list(freqbound.draw_points(1, each))]
    rows = freqbound.evaluate(sampled, each, False)
    assert (rows["status"] == "ok").all() and rows["margin"].between(-0.15, 0).all()
    assert set(found.points["trip"]) <= set(COSTS.index)


@pytest.mark.parametrize(
    ("costs", "scale", "message"),
    [
        (COSTS[1:], 1, "no row for units 101_1"),
        (COSTS.rename({"101_1": "101"}), 1, "'101' is not a unit of"),
        (
            COSTS.rename(columns={"stand_by_cost": "standby_cost"}),
            1,
            "Did you mean 'stand_by_cost'",
        ),
        (COSTS.replace(60, None), 1, "unit 110_1, marginal_cost: give a number"),
        (COSTS, [4400], "load_scale = 4400 at 0"),
    ],
)
def test_a_fault_in_the_costs_is_named(costs, scale, message):
    with pytest.raises(freqbound.DataError, match=message):
        freqbound.network_from_case(GRID, costs, scale)


def test_the_case_and_its_network_must_agree(tmp_path):
    COSTS.to_csv(tmp_path / "costs.csv", sep=";", index_label="unit")
    n = freqbound.network_from_case(GRID, tmp_path / "costs.csv")
    loads = n.loads_t.p_set.iloc[0]
    assert loads.drop("losses").sum() == pytest.approx(4400) and 0 < loads["losses"] < 100
    n.generators_t.p = pd.DataFrame(1.0, n.snapshots, n.generators.index)
    with pytest.raises(freqbound.ConfigError, match="mw_101_1 = 300: the network's schedule sets"):
        freqbound.audit(
            n, freqbound.load_config(GRID, {"model": {"parameters": {"mw_101_1": 300}}})
        )
    with pytest.raises(freqbound.ConfigError, match="needs `inputs`"):
        freqbound.audit(n, {})
    n.remove("Generator", "116_1")
    with pytest.raises(freqbound.DataError, match="no generator for units 116_1"):
        freqbound.audit(n, GRID)


@pytest.mark.slow
def test_a_search_through_neighbourhoods_ends_secure_and_within_its_gap(monkeypatch):
    monkeypatch.setattr(search, "FREED", 16)
    monkeypatch.setattr(neighbourhoods, "FREED", 16)
    n = town([900, 1300, 700, 1500, 1100], start_up_cost=2000)
    found = freqbound.optimize_stable(n, FLEET, mip_gap=1e-3)
    assert "neighbourhood" in set(found.rounds["stage"])
    assert found.gap <= 1e-3 and (margins(n) <= 0).all()
