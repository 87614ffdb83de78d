"""Ways in which a schedule was once called secure, or optimal, and was not."""

import linopy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from support.island import UNITS, inputs, island
from support.scheduling import DEMANDS, RESERVE, least_product

import freqbound
from freqbound import ScheduleWarning

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning", "ignore:::pypsa")
WITH_LOSS = freqbound.load_config(
    RESERVE, {"model": {"parameters": {"PL": {"low": 1, "high": 2e3}}}}
)


def one_hour(config=RESERVE, **given):
    m = pyo.ConcreteModel()
    m.E = pyo.Var(bounds=(0, 1e6))
    m.cost = pyo.Objective(expr=m.E)
    point = {"E": m.E, "R": 2500, "demand": 3e4} | given
    freqbound.add_constraint(m, freqbound.load_config(config), point)
    return m


def test_a_contingency_may_not_replace_an_input_unseen():
    config = freqbound.load_config(WITH_LOSS, {"contingencies": {"link": {"PL": 100}}})
    with pytest.raises(freqbound.ConfigError, match=r"link\.PL = 100 replaces the PL.*base: \{\}"):
        freqbound.solve_stable(one_hour(config, PL=1500))
    both = freqbound.load_config(config, {"contingencies": {"base": {}}})
    found = freqbound.solve_stable(one_hour(both, PL=1500))
    assert found.objective == pytest.approx(least_product(3e4, 1500) / 2500, rel=3e-4)
    each = freqbound.load_config(config, {"contingencies": {"weak": {"R": 2000}}})
    with pytest.warns(ScheduleWarning, match="link replaces PL; weak replaces R"):
        freqbound.solve_stable(one_hour(each, PL=1500))


def test_an_input_in_the_wrong_unit_does_not_pass_unseen():
    with pytest.raises(freqbound.DataError, match=r"demand = 3e\+07 is 667 times beyond"):
        freqbound.solve_stable(one_hour(demand=3e7))
    with pytest.raises(freqbound.DataError, match=r"R = 2\.5 is 720 times beyond"):
        freqbound.solve_stable(one_hour(R=2.5))
    with pytest.warns(ScheduleWarning, match="E = .* times beyond its range"):
        found = freqbound.optimize_stable(
            island(), RESERVE, lambda n: inputs(n) | {"E": 1000 * inputs(n)["E"]}
        )
    assert "Check its unit" in found.caveats[0]


def test_a_load_on_a_mistyped_bus_is_refused():
    n = island()
    n.add("Load", "town", bus="buss", p_set=500)
    with pytest.raises(freqbound.DataError, match=r"(?s)consistency check.*town"):
        freqbound.optimize_stable(n, RESERVE, inputs)


def test_a_missing_weight_is_not_read_as_zero():
    def with_gap(n):
        weights = UNITS["energy"].where(UNITS.index != "c")
        return inputs(n) | {"E": (n.model["Generator-status"] * weights).sum("name")}

    with pytest.raises(freqbound.DataError, match=r"missing \(NaN\) in line \d+ .*\* weights"):
        freqbound.optimize_stable(island(), RESERVE, with_gap)
    m = one_hour()
    m.rule = pyo.Constraint(expr=np.nan * m.E <= 1)
    with pytest.raises(freqbound.DataError, match="rule has a missing number"):
        freqbound.solve_stable(m)


def test_fractions_of_a_unit_come_with_a_caveat():
    with pytest.warns(ScheduleWarning, match="fractions of a unit"):
        found = freqbound.optimize_stable(
            island(), RESERVE, inputs, linearized_unit_commitment=True
        )
    assert len(found.caveats) == 1


def with_loss(n):
    """The loss is a tenth of the largest output."""
    power = n.model["Generator-p"]
    loss = n.model.add_variables(0, coords=[n.snapshots], name="loss")
    n.model.add_constraints(10 * loss >= power, name="largest")
    return inputs(n) | {"PL": loss}


def test_points_follow_the_tables_and_the_variables_that_inputs_adds():
    n = island()
    found = freqbound.optimize_stable(n, WITH_LOSS, with_loss)
    names = list(n.model.variables), list(n.model.constraints)
    points = freqbound.schedule_points(n, with_loss)
    assert points.to_numpy() == pytest.approx(found.points[points.columns].to_numpy())
    n.generators_t.status.loc[:, :] = 1.0
    n.generators_t.p.loc[:, :] = np.outer(DEMANDS, [0.3, 0.25, 0.25, 0.1, 0.1])
    points = freqbound.schedule_points(n, with_loss)
    assert list(points["E"]) == 2 * [UNITS["energy"].sum()]
    assert list(points["PL"]) == pytest.approx(list(0.03 * DEMANDS))
    assert names == (list(n.model.variables), list(n.model.constraints))
    assert type(n.model) is linopy.Model


@pytest.mark.slow
def test_the_cuts_stay_in_the_model_for_pypsas_own_solve():
    n = island()
    found = freqbound.optimize_stable(n, RESERVE, inputs, mip_gap=0)
    n.optimize.solve_model(log_to_console=False)
    energy, reserve = (n.generators_t.status @ UNITS[["energy", "reserve"]]).to_numpy().T
    assert (energy * reserve >= DEMANDS.map(least_product)).all()
    assert n.objective == pytest.approx(found.objective)
    points = freqbound.schedule_points(n, with_loss)
    assert list(points["PL"]) == pytest.approx(list(n.generators_t.p.max(axis=1) / 10))
    assert freqbound.solve_stable(n.model).objective == pytest.approx(found.objective)


@pytest.mark.parametrize(
    "component",
    [
        lambda m: Disjunction(expr=[[m.E >= 9e5], [m.E <= 1]]),
        lambda m: pyo.LogicalConstraint(expr=m.flag.implies(~m.flag)),
        lambda m: Complementarity(expr=complements(m.E >= 0, m.E >= 9e5)),
    ],
)
def test_a_pyomo_component_that_is_not_read_is_refused(component):
    m = one_hour()
    m.flag = pyo.BooleanVar()
    m.rule = component(m)
    with pytest.raises(freqbound.FreqboundError, match=r"rule.* is an active .* does not read"):
        freqbound.solve_stable(m)


def test_a_transformed_disjunction_is_obeyed():
    m = one_hour()
    m.rule = Disjunction(expr=[[m.E >= 9e5], [m.E <= 1]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert freqbound.solve_stable(m).objective == pytest.approx(9e5)


def knapsack():
    rng, m = np.random.default_rng(1), linopy.Model()
    x = m.add_variables(coords={"item": range(40)}, binary=True, name="x")
    sizes = rng.integers(3000, 12_000, 40)
    m.add_objective((x * (sizes + rng.integers(0, 900, 40))).sum())
    for weights in rng.integers(1, 100, (4, 40)):
        m.add_constraints((x * weights).sum() >= weights.sum() / 2)
    point = {"E": (x * sizes).sum(), "R": 2000, "demand": 3e4}
    freqbound.add_constraint(m, freqbound.load_config(RESERVE), point)
    return m, x


def test_an_option_for_linear_programmes_does_not_drop_the_integers():
    (m, x), best = knapsack(), freqbound.solve_stable(knapsack()[0]).objective
    assert freqbound.solve_stable(m, options={"solver": "ipm"}).objective == pytest.approx(
        best, 1e-4
    )
    assert set(x.solution.values) == {0, 1}
    with pytest.raises(freqbound.FreqboundError, match="fractions for integer variables"):
        freqbound.solve_stable(m, options={"solve_relaxation": True})


def test_a_solve_that_stops_at_a_limit_is_not_called_optimal():
    m, _ = knapsack()
    found = freqbound.solve_stable(m, options={"mip_max_improving_sols": 1})
    assert found.gap > 1e-4
    assert found.termination == m.termination_condition == "suboptimal"
