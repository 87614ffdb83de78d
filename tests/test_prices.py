"""Prices against a closed form and differences of the cost, and PyPSA's keywords."""

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest
from support.island import inputs, island
from support.scheduling import DEMANDS, RESERVE, shape_config

import freqbound

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning", "ignore:::pypsa")
#: With no load damping the nadir limit is E·R ≥ f0·PL²·Td / (4·limit), which is
#: Badesa, Teng and Strbac's cone for one service.
UNDAMPED = freqbound.load_config(
    RESERVE, {"model": {"parameters": {"D": 0, "PL": {"low": 1000, "high": 2000}}}}
)
CONE = 50 * 10 / (4 * 0.8)


def test_prices_are_the_duals_of_the_cone():
    """Reserve is bought at 30, so the cost is 30·CONE·PL²/E."""
    m = linopy.Model()
    reserve = m.add_variables(0, 9000, [DEMANDS.index], name="R")
    m.add_objective(30 * reserve.sum())
    energy = pd.Series([1e5, 2e5], DEMANDS.index)
    freqbound.add_constraint(m, UNDAMPED, {"E": energy, "R": reserve, "demand": 3e4, "PL": 1800})
    prices, needed = freqbound.solve_stable(m).prices, CONE * 1800**2 / energy
    assert list(prices["R"]) == pytest.approx([30, 30])
    assert list(prices["E"]) == pytest.approx(list(30 * needed / energy), rel=5e-3)
    assert list(prices["PL"]) == pytest.approx(list(-2 * 30 * needed / 1800), rel=5e-3)
    assert list(prices["demand"]) == [0, 0]


def market(**gas):
    """Cheap units give reserve from their headroom, and a dear one makes up the energy."""
    n = pypsa.Network(snapshots=range(2))
    n.snapshot_weightings.loc[:, :] = 3.0
    n.add("Bus", "bus")
    n.add("Load", "load", bus="bus", p_set=[24_000, 29_000])
    gas = {"committable": True, "stand_by_cost": 9000, "p_min_pu": 0.2, "marginal_cost": 20} | gas
    n.add("Generator", [f"gas {i}" for i in range(5)], bus="bus", p_nom=5000, **gas)
    n.add("Generator", "peaker", bus="bus", p_nom=30_000, marginal_cost=100)
    return n


def services(free_energy=0.0):
    def inputs(n):
        gas = n.generators.index[:5]
        on = n.model["Generator-status"].sum("name") if n.generators.committable.any() else 5
        room = 5000 * on - n.model["Generator-p"].sel(name=gas).sum("name")
        return {"E": 30_000 * on + free_energy, "R": room, "demand": 3e4, "PL": 1800}

    return inputs


@pytest.mark.parametrize("pricing", ["held", "relaxed"])
@pytest.mark.slow
def test_a_commitment_has_prices_that_match_differences_of_its_cost(pricing):
    n, more = market(), market()
    found = freqbound.optimize_stable(n, UNDAMPED, services(), mip_gap=0, pricing=pricing)
    cheaper = freqbound.optimize_stable(more, UNDAMPED, services(300), mip_gap=0)
    saved = (found.objective - cheaper.objective) / 300
    assert 3 * found.prices["E"].sum() == pytest.approx(saved, rel=0.01)
    assert list(found.prices["R"]) == pytest.approx([80, 80])
    assert list(n.buses_t.marginal_price["bus"]) == pytest.approx([100, 100])


@pytest.mark.slow
def test_relaxed_prices_count_the_commitment_that_inertia_saves():
    held, relaxed = (
        freqbound.optimize_stable(island(), RESERVE, inputs, pricing=way).prices["E"]
        for way in ("held", "relaxed")
    )
    costs = []
    for free in (0, 2000):
        with pytest.warns(UserWarning, match="fractions"):
            found = freqbound.optimize_stable(
                island(),
                RESERVE,
                lambda n, free=free: inputs(n) | {"E": inputs(n)["E"] + free},
                mip_gap=0,
                linearized_unit_commitment=True,
            )
        costs.append(found.objective)
    assert list(held) == [0, 0]
    assert relaxed.sum() == pytest.approx((costs[0] - costs[1]) / 2000, rel=0.05)


def test_quadratic_costs_go_through_linopy():
    n = market(committable=False, stand_by_cost=0, marginal_cost_quadratic=0.001)
    found = freqbound.optimize_stable(n, UNDAMPED, services(), mip_gap=0)
    gas = 25_000 - CONE * 1800**2 / 150_000
    cost = 20 * gas + 0.001 * gas**2 / 5 + 100 * (np.array([24_000, 29_000]) - gas)
    assert found.objective == n.objective == pytest.approx(3 * cost.sum(), rel=1e-4)
    assert list(found.prices["R"]) == pytest.approx(2 * [80 - 0.002 * gas / 5], rel=1e-3)
    with pytest.raises(freqbound.FreqboundError, match=r"HiGHS cannot solve.*`solver_name`"):
        freqbound.optimize_stable(market(marginal_cost_quadratic=0.001), UNDAMPED, services())


@pytest.mark.parametrize("solver", sorted({"scip", "glpk", "cbc"} & {*linopy.available_solvers}))
@pytest.mark.slow
def test_another_solver_finds_the_same_schedule(solver):
    best = freqbound.optimize_stable(market(), UNDAMPED, services(), mip_gap=0).objective
    found = freqbound.optimize_stable(market(), UNDAMPED, services(), mip_gap=0, solver_name=solver)
    assert found.objective == pytest.approx(best, rel=2e-4)
    assert list(found.prices["R"]) == pytest.approx([80, 80])


def test_pypsas_keywords_are_taken(capfd, tmp_path):
    n = island()
    habits = {"solver_options": {"mip_rel_gap": 0, "time_limit": 600}, "io_api": "direct"}
    habits |= {"solver_name": "highs", "model_kwargs": {"solver_dir": tmp_path}, "presolve": "on"}
    freqbound.optimize_stable(n, RESERVE, inputs, log_to_console=True, **habits)
    assert "HiGHS" in capfd.readouterr().out
    assert n.model.solver_dir == tmp_path
    for wrong, message in [({"solver_name": "hihgs"}, "'highs'"), ({"mip_gp": 0}, "mip_gp = 0")]:
        with pytest.raises(freqbound.FreqboundError, match=message):
            freqbound.optimize_stable(n, RESERVE, inputs, **wrong)


@pytest.mark.slow
def test_a_window_starts_from_the_cuts_of_the_last():
    n = market(committable=False)
    first, second = (
        freqbound.optimize_stable(n, UNDAMPED, services(), snapshots=[hour]) for hour in range(2)
    )
    assert first.rounds["unstable"].iloc[0] == 1 and second.rounds["unstable"].iloc[0] == 0
    assert second.cuts["found_at"].isna().all()


def test_what_an_exclusion_may_cost_covers_what_it_does_cost():
    """Stable outside the circle of radius 4. The cheapest point is where b is least."""
    m = linopy.Model()
    a, b = (m.add_variables(0.5, 10, name=name) for name in "ab")
    m.add_objective(a + 1.3 * b)
    freqbound.add_constraint(m, shape_config("circle"), {"a": a, "b": b})
    found = freqbound.solve_stable(m, relax=False)
    lost = found.objective - (np.sqrt(16 - 0.25) + 0.65)
    assert 0.5 < lost <= found.exclusion_cost < 3 * lost
