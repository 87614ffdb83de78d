"""A fleet's dynamics, against SciPy, closed forms and differences."""

from dataclasses import replace

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support.fleets import (
    BARE,
    GOVERNORS,
    OUTPUTS,
    UNITS,
    WIND_MW,
    bare,
    config,
    put,
    simulated,
    thermal,
)

import freqbound
from freqbound import blocks
from freqbound.compiler.tables.bodies import Body
from freqbound.grids.unit_table import areas_of, trips_of, units_of
from freqbound.simulation.resolve import fleet_problem

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.errors.RowWarning", "ignore:::pypsa")
CRITERIA = ["nadir_hz", "rocof_hz_s", "steady_state_hz"]


def by_scipy(outputs, tripped):
    """With d the fall in Hz, and each valve in MW and held to its own unit's headroom."""
    left = UNITS[(outputs > 0) & (UNITS.index != tripped)].fillna({"H": 5})
    energy, load = (left.H * left.p_nom).sum(), outputs.sum() + WIND_MW
    left = left[left.carrier != "nuclear"]
    droop, valve_s, lead_s, slow_s = np.array([GOVERNORS[each] for each in left.carrier]).T
    rating, loss = left.p_nom.to_numpy(), outputs[tripped]
    room, prompt = rating - outputs[left.index].to_numpy(), lead_s / slow_s

    def rates(_, x):
        d, (valve, slow) = x[0], np.split(x[1:], 2)
        opening = (rating * (d - np.clip(d, -0.036, 0.036)) / (60 * droop) - valve) / valve_s
        opening = np.where((valve >= room) & (opening > 0), 0, opening)
        power = (prompt * valve + (1 - prompt) * slow).sum()
        fall = 60 * (loss - load * d / 60 - power) / (2 * energy)
        return [fall, *opening, *((valve - slow) / slow_s)]

    start, times = np.zeros(1 + 2 * len(left)), np.linspace(0, 30, 3001)
    fall = solve_ivp(rates, (0, 30), start, t_eval=times, rtol=1e-8, atol=1e-8).y[0]
    return fall.max(), rates(0, start)[0], fall[-1]


@pytest.fixture(scope="module")
def day():
    n = thermal()
    problem = fleet_problem(n, config())
    return problem, problem.tables.points(n)


def only(problem, case):
    return replace(problem, cases={case: {}})


@pytest.mark.parametrize("hour", OUTPUTS.index)
def test_every_trip_agrees_with_scipy(day, hour):
    (problem, points), outputs = day, OUTPUTS.loc[hour]
    expected = {
        f"loss_{name.replace(' ', '_')}": by_scipy(outputs, name)
        for name in outputs.index[outputs > 0]
    }
    for case, values in expected.items():
        found = freqbound.evaluate(points.loc[[hour]], only(problem, case), False).iloc[0]
        assert found.status == "ok"
        assert list(found[CRITERIA]) == pytest.approx(values, rel=1e-3)
    worst = freqbound.evaluate(points.loc[[hour]], problem, False).iloc[0]
    assert worst.contingency == max(expected, key=lambda c: max(expected[c][:2] / np.r_[0.8, 1]))


def test_the_trip_of_a_unit_that_is_off_does_nothing(day):
    problem, points = day
    found = freqbound.evaluate(points.loc[[2]], only(problem, "loss_peaker"), False).iloc[0]
    assert (found.status, found.nadir_hz) == ("ok", 0)


@hypothesis.settings(max_examples=10)
@hypothesis.given(st.lists(st.floats(0.01, 3), min_size=5, max_size=5), st.floats(0, 1e4))
def test_the_first_rocof_is_the_loss_over_the_inertia_that_is_left(day, shares, extra):
    problem, points = day
    named = {f"on_{n.replace(' ', '_')}": s for n, s in zip(UNITS.index, shares, strict=True)}
    point = points.loc[[1]].assign(extra_mws=extra, **named)
    found = freqbound.evaluate(point, only(problem, "loss_atom"), False).iloc[0]
    energy = extra + (UNITS.H * UNITS.p_nom * shares).drop("atom").sum()
    assert found.rocof_hz_s == pytest.approx(60 * shares[0] * 190 / (2 * energy), rel=1e-9)


def slopes_and_differences(problem, point, steps):
    """The differences are one-sided and of second order, from far finer solves."""
    found = freqbound.evaluate(point, problem).iloc[0]
    solver = problem.config.solver.model_copy(update={"tolerance": 1e-9, "verify": False})
    fine = replace(problem, config=problem.config.model_copy(update={"solver": solver}))
    moved = point.loc[point.index.repeat(3 * len(steps))].reset_index(drop=True)
    for place, (name, step) in enumerate(steps.items()):
        moved.loc[3 * place : 3 * place + 2, name] += step * np.arange(3)
    nadirs = freqbound.evaluate(moved, fine, False).nadir_hz.to_numpy().reshape(-1, 3)
    differences = nadirs @ [-1.5, 2, -0.5] / [*steps.values()]
    return [found[f"d_nadir_hz_d_{name}"] for name in steps], list(differences)


@pytest.mark.parametrize(
    ("hour", "steps"),
    [
        (0, {"mw_coal_2": -0.5, "on_coal_2": -0.01, "mw_atom": -0.5, "on_atom": -0.01}),
        (1, {"mw_peaker": 0.5, "on_combined": -0.01, "load_mw": 10, "extra_mws": 10}),
        (2, {"on_peaker": 0.01}),
    ],
    ids=["no headroom", "little headroom", "off"],
)
def test_gradients_agree_with_differences(day, hour, steps):
    problem, points = day
    found, expected = slopes_and_differences(only(problem, "loss_atom"), points.loc[[hour]], steps)
    assert found == pytest.approx(expected, rel=0.01) and all(expected)


def test_a_point_beyond_a_units_limits_is_infeasible_unless_it_is_off(day):
    problem, points = day
    found = freqbound.evaluate(points.loc[[1, 2]].assign(mw_peaker=301.0), problem, False)
    assert list(found.status) == ["infeasible", "ok"]


def test_the_largest_infeeds_are_each_points_own():
    n = thermal()
    problem = fleet_problem(n, config(trip={"largest": 2, "except": ["coal 2"]}))
    points, left = problem.tables.points(n), {0: 5 * 200 + 4 * 600 + 3.5 * 500 + 6 * 700 + 5 * 300}
    found = [freqbound.evaluate(points, only(problem, c), False).rocof_hz_s for c in problem.cases]
    assert list(problem.cases) == ["loss_1", "loss_2"]
    assert [each[1] for each in found] == pytest.approx(
        [30 * 280 / (left[0] - 1500), 30 * 240 / (left[0] - 4200)]
    )
    assert found[0][2] == pytest.approx(30 * 180 / (left[0] - 1500 - 1000))


def test_named_units_trip_together_and_a_load_step_adds_to_them():
    settings = config(trip=["atom", {"unit": "coal_1"}])
    settings["contingencies"]["loss"]["load_step"] = {"mw": 50}
    found = simulated(thermal(), settings).rocof_hz_s[0]
    assert found == pytest.approx(30 * (200 + 150 + 50) / (1750 + 4200 + 1500))


def test_a_fleet_with_no_inertia_left_has_no_answer():
    found = simulated(bare(), config(BARE, "rotor")).iloc[0]
    assert (found.status, found.warning, found.label) == ("diverged", "no_machine_left", 1)


def test_a_new_network_needs_no_new_code():
    def digests(n, settings):
        tables = fleet_problem(n, settings).tables.circuit("").assembly.tables
        bodies: list[Body] = [b for t in tables for b in (*t.stages.setup, *t.stages.step.values())]
        return {body.digest for body in bodies}

    other = bare()
    profile = {"p_max_pu": 0.7, "p_nom_mod": 20, "T3": 5}
    put(other, "Generator", "new", 10, bus="a", carrier="steam", p_nom=60, **profile)
    carriers = BARE | {"steam": {"block": "TGOV1", "deadband_hz": 0.01}}
    assert digests(other, config(carriers, "infeed", nominal_hz=50)) <= digests(thermal(), config())


# With a loss of 100 MW on 5,000 MW of load at 50 Hz, each MW that is not made up costs 0.01 Hz.
def settled(n, carriers, horizon_s=60, **changed):
    settings = config(BARE | carriers, "infeed", horizon_s, nominal_hz=50)
    # An instantaneous RoCoF that peaks on a relay's jump would make the row uncertain.
    settings["limits"]["rocof_window_s"] = 0.5
    found = simulated(n, settings, **changed).iloc[0]
    assert found.status == "ok"
    return 100 - found.steady_state_hz / 0.01


_QUICK = {
    "TGOV1": {},
    "IEEEG1": {"K1": 0.5},
    "IEESGO": {},
    "HYGOV": {"Dturb": 0},
    "IEEEG2": {"T1": 5, "T2": 1},
    "IEEEG3": {"a23": 1.3},
    "PIDGOV": {},
    "GAST": {},
    "GGOV1": {"Flag": 0},
    "DEGOV1": {},
}


def test_every_block_of_the_library_is_tested_here():
    services = {
        "battery",
        "fast_frequency_response",
        "load_shedding",
        "rocof_relay",
        "wind_inertia",
    }
    assert _QUICK.keys() | services == blocks.LIBRARY.keys()


@pytest.mark.parametrize(
    "block", [pytest.param(b, marks=[] if b == "HYGOV" else pytest.mark.slow) for b in _QUICK]
)
@pytest.mark.parametrize("loss", [100, -100])
def test_each_governor_stops_at_what_is_available(block, loss):
    n = bare(loss)
    put(n, "Generator", "g", 120, bus="a", carrier="g", p_nom=200, p_max_pu=0.65, p_min_pu=0.55)
    # A diesel's valve sets its torque, so its power falls with the speed.
    torque = 120 + loss / 10
    expected = 100 - 90 / (1 - torque / 5000) if block == "DEGOV1" else 10
    found = settled(n, {"g": {"block": block, **_QUICK[block]}}, 100)
    assert found == pytest.approx(expected, abs=0.1)


def test_droop_deadband_and_columns():
    n = bare()
    put(n, "Generator", "own", 100, bus="a", carrier="g", p_nom=500, R=0.1)
    put(n, "Generator", "usual", 100, bus="a", carrier="g", p_nom=500)
    put(n, "Generator", "held", 100, bus="a", carrier="g", p_nom=500, VMAX=0.21)
    carriers = {"g": {"block": "TGOV1", "R": 0.05, "deadband_hz": 0.1}}
    # 100 MW = 5 MW + 100 MW/Hz · d + (100 + 200) MW/Hz · (d − 0.1)
    assert settled(n, carriers) == pytest.approx(100 - 100 * 125 / 400, abs=0.01)
    rows = units_of(fleet_problem(n, config(BARE | carriers, nominal_hz=50)).tables)
    assert [row.gain_mw_hz for row in rows] == pytest.approx([0, 0, 100, 200, 200])


def test_headroom_follows_p_max_pu_in_time():
    n = thermal()
    n.generators_t.p_max_pu["combined"] = [1.0, 240 / 700, 1.0]
    found, free = (simulated(each, config(trip="atom")).nadir_hz for each in (n, thermal()))
    n = thermal()
    n.generators.loc["combined", "carrier"] = "nuclear"
    assert found[1] == pytest.approx(simulated(n, config(trip="atom")).nadir_hz[1], rel=1e-3)
    assert found[0] == free[0] and found[1] > 1.2 * free[1]


def test_extendable_and_modular_units_count_as_built():
    n, carriers = bare(), BARE | {"g": {"H": 4}}
    common = {"bus": "a", "carrier": "g", "p_nom_extendable": True, "p_nom": 900}
    put(n, "Generator", "none", 0, p_nom_opt=0, **common)
    put(n, "Generator", "some", 150, p_nom_opt=250, **common)
    put(n, "Generator", "modules", 120, p_nom_opt=150, p_nom_mod=50, **common)
    started = {"status": 2}
    put(n, "Generator", "two", 70, started, p_nom_opt=200, p_nom_mod=40, committable=True, **common)
    energy = 5000 + 4 * (250 + 150 + 80)
    lost = {"infeed": (100, 0), "some": (150, 250), "modules": (40, 50), "two": (35, 40)}
    for name, (mw, rating) in (lost | {"none": (0, 0)}).items():
        found = simulated(n, config(carriers, name), True).iloc[0]
        assert found.rocof_hz_s == pytest.approx(30 * mw / (energy - 4 * rating))
        if name == "infeed":
            assert found.d_rocof_hz_s_d_on_none == pytest.approx(-30 * 100 * 400 / energy**2)


_BATTERY = {"b": {"block": "battery", "full_hz": 0.1}}


@pytest.mark.parametrize(
    ("loss", "mw", "mwh", "given"),
    [
        (100, 0, 40, 50),  # All its power.
        (100, 30, 40, 20),  # What is spare.
        (100, 0, 0, 0),  # Empty.
        (100, 0, 5, 16),  # What 5 MWh keep up for a quarter of an hour, at 80%.
        (100, -30, 0, 30),  # It stops charging.
        (-100, 0, 50, 0),  # Full.
        (-100, 25, 50, 25),  # It stops discharging.
        (-100, 0, 48, 16),  # What fills 2 MWh in a quarter of an hour, at 50%.
    ],
)
def test_storage_gives_what_its_charge_and_its_spare_power_allow(loss, mw, mwh, given):
    n, losses = bare(loss), {"efficiency_dispatch": 0.8, "efficiency_store": 0.5}
    charge = {"state_of_charge": mwh}
    put(n, "StorageUnit", "b", mw, charge, bus="a", carrier="b", p_nom=50, **losses)
    assert settled(n, _BATTERY, 30) == pytest.approx(given, abs=0.05)
    model = fleet_problem(n, config(BARE | _BATTERY)).tables
    point, row = model.points(n).iloc[0], units_of(model)[-1]
    rooms = row.room_up if loss > 0 else row.room_down
    assert min(sum(point[k] * w for k, w in room.items()) for room in rooms) == pytest.approx(given)


def test_gradients_by_a_stores_charge_and_size():
    n = bare()
    put(n, "StorageUnit", "b", 4, {"state_of_charge": 5}, bus="a", carrier="b", p_nom=50)
    problem = fleet_problem(n, config(BARE | _BATTERY, "infeed"))
    steps = {"mwh_b": 0.1, "mw_b": 0.1, "on_b": 0.01}
    found, expected = slopes_and_differences(problem, problem.tables.points(n), steps)
    assert found == pytest.approx(expected, rel=0.01) and all(expected)


def test_a_link_gives_what_the_store_behind_it_holds():
    n = bare()
    n.add("Bus", "cells", carrier="battery")
    put(n, "Store", "cells", 0, {"e": 5}, bus="cells", e_nom=100)
    put(n, "Link", "out", 0, bus0="cells", bus1="a", carrier="b", p_nom=50, efficiency=0.9)
    put(n, "Link", "in", 7, bus0="a", bus1="cells", carrier="b", p_nom=50, efficiency=0.9)
    assert settled(n, _BATTERY, 30) == pytest.approx(0.9 * 20 + 7, abs=0.05)


@pytest.mark.parametrize(("mw", "given"), [(-30, 30), (0, 0), (20, 0)])
def test_a_relay_stops_only_a_pump_that_is_running(mw, given):
    n = bare()
    put(n, "StorageUnit", "p", mw, {"state_of_charge": 40}, bus="a", carrier="p", p_nom=50)
    relay = {"p": {"block": "load_shedding", "threshold": 0.3, "stages": 1}}
    assert settled(n, relay, 30) == pytest.approx(given, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("carrier", "given"),
    [
        ({"block": "fast_frequency_response", "hold": 100}, 10),
        ({"block": "fast_frequency_response", "hold": 100, "volume": 0.1}, 5),
        ({"block": "rocof_relay", "setting": 0.2}, -40),
        ({"block": "battery", "table": [[-2, 0.2], [0, 0]], "delay": 0.2}, 100 / 21),
    ],
)
def test_services_keep_to_their_unit(carrier, given):
    n = bare()
    put(n, "Generator", "s", 40, bus="a", carrier="s", p_nom=50)
    assert settled(n, {"s": carrier}, 30) == pytest.approx(given, abs=0.05)


@pytest.mark.slow
def test_wind_lends_only_the_energy_of_rotors_that_turn():
    def curve(mw):
        n = bare()
        put(n, "Generator", "w", mw, bus="a", carrier="w", p_nom=500)
        settings = config(BARE | {"w": {"block": "wind_inertia", "H": 4}}, "infeed", 8, 50)
        return simulated(n, settings).iloc[0]

    calm, light, strong = map(curve, (0, 150, 300))
    assert calm.nadir_hz == pytest.approx(1 - np.exp(-4), rel=1e-3)
    assert calm.rocof_hz_s == strong.rocof_hz_s == pytest.approx(0.5)
    # The boost is 6% of the turbines that turn, or 15 and 30 MW.
    assert [light.nadir_hz, strong.nadir_hz] == pytest.approx([0.85 * 0.982, 0.7 * 0.982], abs=0.01)


def two_areas(flow=200.0):
    n = bare()
    n.add("Bus", "b")
    n.add("Load", "island", bus="b", p_set=3000)
    put(n, "Generator", "far", 1, bus="b", carrier="rotor", p_nom=4000)
    ends = {"bus0": "b", "bus1": "a", "efficiency": 0.9, "p_min_pu": -1}
    put(n, "Link", "cable", flow, carrier="dc", p_nom=240, **ends)
    return n


_ISLAND = {"island": {"buses": "b", "nominal_hz": 60, "load_damping": 2}}


def test_a_links_trip_is_felt_at_both_ends():
    n, settings = two_areas(), config(BARE | {"dc": {}}, "cable", 10, 50, areas=_ISLAND)
    problem = fleet_problem(n, settings)
    curves = freqbound.trajectories(problem.tables.points(n), problem)
    assert areas_of(problem.tables) == ["a", "island"]
    for area, final, seconds in (("a", -50 * 180 / 5000, 2), ("island", 60 * 200 / 6000, 4 / 3)):
        curve = curves[curves.output == area]
        expected = final * (1 - np.exp(-curve.time_s / seconds))
        assert curve.deviation_hz.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4)


def test_each_area_is_judged_by_its_own_limits():
    def judged(**limits):
        areas = {"island": _ISLAND["island"] | {"limits": limits}}
        settings = config(BARE | {"dc": {}}, "cable", 30, 50, areas=areas)
        settings["limits"] |= {"nadir_hz": 1.9, "rocof_hz_s": 1.0}
        return simulated(two_areas(), settings).iloc[0]

    # The island rises by 2 Hz at 1.5 Hz/s, and the other area falls by 1.8 Hz at 0.9 Hz/s.
    assert judged().margin == pytest.approx(0.5)
    assert judged(rocof_hz_s=2).margin == pytest.approx(2 / 1.9 - 1, abs=1e-4)
    assert judged(rocof_hz_s=2, nadir_hz=2.5).margin == pytest.approx(1.8 / 1.9 - 1, abs=1e-4)
    assert judged(rocof_hz_s=1.2, nadir_hz=2.5).margin == pytest.approx(0.25)


@pytest.mark.parametrize(("end", "near", "far"), [("bus1", 0.9 * 40, -40), ("bus0", 0, 0)])
def test_a_links_response_is_taken_from_its_other_end(end, near, far):
    n, link = two_areas(), {"dc": {"block": "battery", "full_hz": 0.1, "responds_at": end}}
    problem = fleet_problem(n, config(BARE | link, "infeed", 30, 50, areas=_ISLAND))
    curves = freqbound.trajectories(problem.tables.points(n), problem)
    final = curves.groupby("output").deviation_hz.last()
    assert [final["a"], final["island"]] == pytest.approx([(near - 100) / 100, far / 100], abs=1e-3)


def test_each_area_has_its_own_largest_infeed():
    settings = config(BARE | {"dc": {}}, {"largest": 1}, 30, 50, areas=_ISLAND)
    problem = fleet_problem(n := two_areas(-60), settings)
    assert {name: trip.area for name, trip in trips_of(problem.tables).items()} == {
        "loss_a_1": 0,
        "loss_island_1": 1,
    }
    points = problem.tables.points(n)
    found = [freqbound.evaluate(points, only(problem, c), False).rocof_hz_s for c in problem.cases]
    assert [each.item() for each in found] == pytest.approx([25 * 100 / 5000, 30 * 60 / 4000])


def test_a_link_can_be_a_power_station():
    n = bare()
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", carrier="plain", p_nom=np.inf)
    put(n, "Link", "gt", 160, bus0="gas", bus1="a", carrier="gt", p_nom=200, efficiency=0.4)
    carriers = {"gt": {"H": 2, "block": "TGOV1"}}
    assert settled(n, carriers) == pytest.approx(0.4 * 40, abs=0.05)
    found = simulated(n, config(BARE | carriers))
    assert found.rocof_hz_s.item() == pytest.approx(30 * 100 / 5400)
    assert simulated(n, config(BARE | carriers, "gt")).rocof_hz_s.item() == pytest.approx(0.384)
