"""The recipes print what their page shows, and their answers are right."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support.pages import blocks, run_python

import freqbound

pytestmark = pytest.mark.xdist_group("recipes")
NADIR_HZ, ROCOF_HZ_S = 0.8, 0.5


@pytest.fixture(scope="module")
def page():
    """The page's variables once it has run, and under `printed` each snippet's output."""
    scope = {}
    printed = [run_python(snippet, scope) for snippet in blocks("recipes", "python")]
    return scope | {"printed": printed}


def nadir(energy, loss, demand):
    """Of M f′ = R t / Td − loss − D f, which turns while the reserve is still rising."""
    inertia, damping, ramp = 2 * energy / 50, 0.005 * demand, 2400 / 10
    turn = inertia / damping * np.log1p(loss * damping / (ramp * inertia))
    assert np.all(turn < 10)
    return (loss - ramp * turn) / damping


def margin(energy, loss, demand):
    rocof = loss * 50 / (2 * energy)
    return np.maximum(nadir(energy, loss, demand) / NADIR_HZ, rocof / ROCOF_HZ_S) - 1


def with_battery(energy, rating):
    """The nadir of `low_inertia` above load shedding, and whether its RoCoF relay fires."""

    def rates(t, x, loss):
        f, valve, reheater, battery, meter = x
        steam = 3000 * (0.3 * valve + 0.7 * reheater)
        opening = (-f / 50 / 0.05 - valve) / 0.5
        order = rating * np.interp(f, [-0.5, -0.015, 0.015, 0.5], [1, 0, 0, -1])
        return [
            (steam + battery - loss - 80 * f) * 50 / (2 * energy),
            min(opening, 0) if valve >= 0.15 else opening,
            (valve - reheater) / 7,
            (order - battery) / 0.1,
            (f - meter) / 0.1,
        ]

    def relay(t, x, loss):
        return abs(x[0] - x[4]) / 0.1 - 0.5

    relay.terminal = True
    fine = {"rtol": 1e-8, "atol": 1e-10, "max_step": 0.02}
    path = integrate.solve_ivp(rates, (0, 12), np.zeros(5), args=(400,), events=relay, **fine)
    if fired := path.status == 1:
        path = integrate.solve_ivp(rates, (path.t[-1], 12), path.y[:, -1], args=(550,), **fine)
    return -path.y[0].min(), fired


def test_they_print_what_the_page_shows(page):
    assert page["printed"] == blocks("recipes", "text")


@pytest.mark.parametrize("columns", [("least_E", "PL"), ("E", "largest_PL")])
def test_every_hour_is_just_secure_by_the_closed_form(page, columns):
    found = margin(*page["year"][[*columns, "demand"]].to_numpy().T)
    assert len(found) == 8760
    assert np.all((found >= -1e-3) & (found <= 0))


@pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")
def test_an_hour_with_no_boundary_in_the_range_says_which_side_it_is_on(page):
    hours = {"E": 200_000, "PL": [500, 4000], "demand": 45_000}
    rows = freqbound.sample(hours, page["config"]).query("role == 'boundary'")
    assert rows[["status", "label"]].to_numpy().tolist() == [["not_converged", n] for n in (0, 1)]


def test_the_worth_of_inertia_is_the_slope_of_the_closed_form(page):
    def largest(energy, demand):
        return optimize.brentq(lambda loss: margin(energy, loss, demand), 500, 2300)

    assert set(page["edge"]["binding"]) == {"nadir_hz"}
    for hour in page["year"].iloc[::500].itertuples():
        slope = largest(hour.E + 500, hour.demand) - largest(hour.E - 500, hour.demand)
        assert hour.mw_per_gws == pytest.approx(slope, rel=2e-3)


def test_each_battery_is_enough_and_one_megawatt_less_is_not(page):
    assert len(page["sizes"]) == 4
    for row in page["sizes"].itertuples():
        deepest, fired = with_battery(row.energy, row.battery)
        assert NADIR_HZ * 0.999 <= deepest <= NADIR_HZ
        assert fired == (row.fired == "rocof")
        assert with_battery(row.energy, row.battery - 1)[0] > NADIR_HZ


def test_the_probability_is_the_integral_of_the_closed_form(page):
    def too_little_inertia(loss):
        least = optimize.brentq(margin, 1e4, 1e6, args=(loss, 30_000))
        return stats.norm.cdf(least, 220_000, 30_000)

    true = integrate.quad(too_little_inertia, 1000, 1800)[0] / 800
    table = page["table"]
    assert abs(page["share"].statistic - true) < 4 * np.sqrt(true / len(table))
    insecure = margin(table["E"], table["PL"], 30_000) > 0
    assert page["share"].k == insecure.sum()
