"""The loop with no learned constraint, in Pyomo and linopy, against closed forms."""

import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.scheduling import DEMANDS, RESERVE, least_product, shape_config

import freqbound
from freqbound.optimize import tangents

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
#: A cut lies 1e-4 inside the limit, and is left alone with as much to spare. The gap is 1e-4 too.
CLOSE = 3e-4
#: The stable set is not convex in the demand, so one hour's cut can take a little from the other.
#: The manual promises to report that from 0.1% of a limit.
SHARED = CLOSE + 1e-3


def in_pyomo(price, most_energy=1e6, rule=None):
    """Buy E at 1 and R at `price`, for each demand. Returns the model and a reader of both."""
    m = pyo.ConcreteModel()
    m.E = pyo.Var(DEMANDS.index, bounds=(0, most_energy))
    m.R = pyo.Var(DEMANDS.index, bounds=(1800, 6000))
    m.cost = pyo.Objective(expr=sum(m.E.values()) + price * sum(m.R.values()))

    def inputs(hour):
        return {"E": m.E[hour], "R": m.R[hour], "demand": DEMANDS[hour], "PL": 1800}

    freqbound.add_constraint(m, rule, inputs, index=DEMANDS.index)
    return m, lambda: [
        np.array([x[hour].value for hour in DEMANDS.index], float) for x in (m.E, m.R)
    ]


def in_linopy(price, most_energy=1e6, rule=None):
    m = linopy.Model()
    energy = m.add_variables(0, most_energy, [DEMANDS.index], name="E")
    reserve = m.add_variables(1800, 6000, [DEMANDS.index], name="R")
    m.add_objective(energy.sum() + price * reserve.sum())
    # The Series is matched by label, not by position.
    inputs = {"E": energy, "R": reserve, "demand": DEMANDS[::-1].rename_axis(None), "PL": 1800}
    freqbound.add_constraint(m, rule, inputs)
    return m, lambda: [energy.solution.values, reserve.solution.values]


def least_cost(price):
    return sum(2 * np.sqrt(least_product(demand) * price) for demand in DEMANDS)


def plane(config, costs, bounds=(0, 10), whole=False):
    """Minimise costs · (a, b)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"], bounds=bounds, within=pyo.Integers if whole else pyo.Reals)
    m.cost = pyo.Objective(expr=costs[0] * m.x["a"] + costs[1] * m.x["b"])
    freqbound.add_constraint(m, config, dict(m.x.items()))
    return m


@pytest.mark.parametrize("build", [in_pyomo, in_linopy])
@settings(max_examples=4)
@given(st.floats(20, 100))
def test_cuts_reach_the_closed_form(build, price):
    model, read = build(price)
    found = freqbound.solve_stable(model, RESERVE)
    energy, reserve = read()
    assert (energy * reserve >= DEMANDS.map(least_product)).all()
    assert found.objective == pytest.approx(energy.sum() + price * reserve.sum())
    assert found.objective == pytest.approx(least_cost(price), rel=SHARED)
    assert list(found.points["demand"]) == list(DEMANDS)
    assert not found.excluded_stable
    assert set(found.cuts["criterion"]) == {"nadir_hz"}


@settings(max_examples=6)
@given(st.floats(20, 100), st.sampled_from(list(DEMANDS)))
def test_cuts_of_a_convex_set_lose_only_their_own_margin(price, demand):
    m = linopy.Model()
    energy, reserve = m.add_variables(0, 1e6, name="E"), m.add_variables(1800, 6000, name="R")
    m.add_objective(energy + price * reserve)
    freqbound.add_constraint(m, None, {"E": energy, "R": reserve, "demand": demand})
    best = 2 * np.sqrt(least_product(demand) * price)
    assert best < freqbound.solve_stable(m, RESERVE).objective < best * (1 + CLOSE)


def test_null_gradients_are_replaced_by_differences(monkeypatch):
    solve = tangents.follow

    def without(*arguments):
        solution, seconds = solve(*arguments)
        solution.gradients[:] = np.nan
        return solution, seconds

    monkeypatch.setattr(tangents, "follow", without)
    found = freqbound.solve_stable(in_pyomo(50)[0], RESERVE)
    assert found.objective == pytest.approx(least_cost(50), rel=CLOSE)


def test_the_loss_may_be_a_decision_under_several_contingencies():
    config = freqbound.load_config(
        RESERVE,
        {"model": {"parameters": {"PL": {"low": 500, "high": 2000}}}},
        {"contingencies": {"base": {}, "slow": {"Td": 14}, "small": {"PL": 100}}},
    )
    m = linopy.Model()
    loss = m.add_variables(0, 2400, name="loss")
    m.add_objective(1 * loss, sense="max")
    freqbound.add_constraint(m, config, {"E": 2e5, "R": 2500, "demand": 3e4, "PL": loss})
    found = freqbound.solve_stable(m)
    needed = least_product(3e4, loss=loss.solution.item(), ramp=14)
    assert 0.999 * 2e5 * 2500 < needed <= 2e5 * 2500
    assert list(found.points["contingency"]) == ["slow"]
    assert m.objective.value == found.objective == loss.solution.item()


def test_linopy_takes_a_function_for_each_member_and_gets_prices():
    m = linopy.Model()
    energy = m.add_variables(0, 1e6, [DEMANDS.index], name="E")
    floor = m.add_constraints(energy.sel(hour="noon") >= 5e5, name="floor")
    m.add_objective(3 * energy.sum())

    def inputs(hour):
        return {"E": energy.at[hour], "R": 2500, "demand": DEMANDS[hour]}

    freqbound.add_constraint(m, None, inputs, index=DEMANDS.index)
    found = freqbound.solve_stable(m, RESERVE)
    assert list(found.points.index) == ["night", "noon"]
    assert energy.solution.values == pytest.approx([least_product(20_000) / 2500, 5e5], rel=2e-4)
    assert floor.dual.item() == pytest.approx(3)


@pytest.mark.parametrize("build", [in_pyomo, in_linopy])
def test_hours_that_cannot_be_secured_are_named_with_the_criterion(build):
    # Enough for noon's damping, and not for the night's.
    model, _ = build(50, most_energy=least_product(30_000) / 6000)
    with pytest.raises(
        freqbound.NoStableSolution, match=r"\[night\] \(nadir_hz 0\.8\d+,"
    ) as caught:
        freqbound.solve_stable(model, RESERVE)
    assert ["night" in hour for hour in caught.value.hours] == [True]
    assert caught.value.criteria == ["nadir_hz"]
    assert "noon" not in str(caught.value)


@pytest.mark.parametrize("whole", [False, True])
def test_unbounded_and_infeasible_models_are_told_apart(whole):
    model, _ = in_pyomo(50)
    model.free = pyo.Var(within=pyo.Integers if whole else pyo.Reals)
    model.cost.expr += model.free
    with pytest.raises(freqbound.NoStableSolution, match="is unbounded"):
        freqbound.solve_stable(model, RESERVE)
    model.impossible = pyo.Constraint(expr=sum(model.R.values()) <= 0)
    with pytest.raises(freqbound.NoStableSolution, match="infeasible even without"):
        freqbound.solve_stable(model, RESERVE)


def test_a_set_that_is_not_convex_is_reported_and_its_cuts_give_way():
    """Stable outside the circle of radius 4, so the cheaper of a and b does it alone."""
    found = freqbound.solve_stable(plane(shape_config("circle"), (1, 1.3), (0.5, 10)))
    assert found.objective == pytest.approx(np.sqrt(16 - 0.25) + 0.65, rel=2e-3)
    assert found.excluded_stable
    points = found.excluded[["a", "b"]].to_numpy()
    assert (np.hypot(*points.T) >= 4).all()
    assert ((points @ found.cuts[["a", "b"]].T > found.cuts["bound"]).any(axis=1)).all()


@pytest.mark.parametrize("shape", ["jump", "untrusted"])
def test_a_boundary_with_no_gradient_is_found(shape):
    """Below a + 2b = 6 a relay fails, or the rows are uncertain."""
    found = freqbound.solve_stable(plane(shape_config(shape), (1, 3)))
    assert 6 <= found.objective <= 6.01
    assert list(found.points["status"]) == ["ok"]


@pytest.mark.parametrize(
    ("limits", "product"),
    [
        ({"under_hz": 0.5}, 8),
        ({"over_hz": 0.2}, 10),
        # The deviation is −4 sin t / ab up to t = π, and half of that after.
        ({"time_outside_s": 1, "band_hz": 0.6}, 4 * np.cos(0.5) / 0.6),
    ],
)
def test_every_criterion_can_bind(limits, product):
    config = shape_config("hyperbola", {"limits": {"nadir_hz": None, **limits}})
    found = freqbound.solve_stable(plane(config, (1, 2)))
    assert found.objective == pytest.approx(2 * np.sqrt(2 * product), rel=5e-4)
    assert found.points["binding"].item() == next(iter(limits))


@pytest.mark.parametrize("declared", ["in the config", "in the model"])
def test_whole_numbers_reach_the_best_of_all_pairs(declared):
    whole = {name: {"low": 1, "high": 10, "integer": True} for name in "ab"}
    extra = {"model": {"parameters": whole}} if declared == "in the config" else {}
    config = shape_config("hyperbola", {"limits": {"nadir_hz": 0.3}}, extra)
    model = plane(config, (1, 1.7), whole=declared == "in the model")
    found = freqbound.solve_stable(model)
    pairs = [(a, b) for a in range(1, 11) for b in range(1, 11) if 4 / (a * b) <= 0.3]
    best = min(pairs, key=lambda pair: pair[0] + 1.7 * pair[1])
    assert [x.value for x in model.x.values()] == pytest.approx(best)
    assert found.points[["a", "b"]].to_numpy().tolist() == [list(best)]


def test_a_point_that_only_just_passes_is_not_refused():
    """The cuts aim a little inside the limit, where this model cannot go."""
    most = np.sqrt(5 * (1 + 4e-5))
    found = freqbound.solve_stable(plane(shape_config("hyperbola"), (1, 1), (1, most)))
    assert -1e-4 < found.points["margin"].item() < 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: {"demand": DEMANDS[:1]}, "'demand' has no value at noon"),
        (lambda x: {"demand": DEMANDS.where(DEMANDS < 3e4)}, "'demand' has a missing .* at noon"),
        (lambda x: {"demand": [1, 2]}, "'demand' is of type list"),
        (lambda x: {"demand": pd.Series("a", DEMANDS.index)}, "numbers only"),
        (lambda x: {"E": x * x}, "'E' is of type QuadraticExpression"),
        (lambda x: {"E": linopy.Model().add_variables()}, "another model"),
        (lambda x: {"Ee": x}, "Did you mean 'E'"),
        (lambda x: {"PL": 900}, r"holds it at 1800\. Give model\.parameters\.PL a range"),
    ],
)
def test_bad_linopy_inputs_are_named(change, message):
    m = linopy.Model()
    x = m.add_variables(0, 1e6, [DEMANDS.index], name="x")
    inputs = {"E": x, "R": 2500, "demand": DEMANDS} | change(x)
    with pytest.raises(freqbound.DataError, match=message):
        freqbound.add_constraint(m, freqbound.load_config(RESERVE), inputs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": None}, "needs a `config`"),
        ({"mip_gap": 5}, "mip_gap = 5"),
        ({"time_limit": 0}, "time_limit = 0"),
        ({"rounds": 0}, "rounds = 0"),
        ({"patience": 0}, "patience = 0"),
        ({"pricing": "hold"}, "Did you mean 'held'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(freqbound.FreqboundError, match=message):
        freqbound.solve_stable(in_pyomo(50)[0], **{"config": RESERVE} | arguments)


def test_a_back_off_gives_a_linear_programme_an_early_stable_solution():
    m, hours = linopy.Model(), pd.RangeIndex(200, name="hour")
    prices = pd.Series(np.linspace(20, 100, len(hours)), hours)
    energy = m.add_variables(0, 1e6, [hours], name="E")
    reserve = m.add_variables(1800, 6000, [hours], name="R")
    m.add_objective(energy.sum() + (prices * reserve).sum())
    freqbound.add_constraint(m, None, {"E": energy, "R": reserve, "demand": 30_000})
    found = freqbound.solve_stable(m, RESERVE, mip_gap=0.01)
    assert (energy.solution * reserve.solution >= least_product(30_000)).all()
    best = 2 * np.sqrt(least_product(30_000) * prices).sum()
    assert found.bound <= best * (1 + CLOSE) and found.objective <= best * 1.002
    assert found.rounds["unstable"].head(5).min() == 0
