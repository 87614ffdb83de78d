"""Sampled and latched values and relays that reset, against closed forms and a loop in SciPy."""

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.linalg import expm
from support import CRITERIA, scipy_criteria
from support.closed_forms import FINAL, NADIR, POINTS, assert_closed_forms, problem, slow_but

import freqbound
from freqbound import arctan, delayed, held, sampled, trigger, where
from freqbound.models.controls import refuse_newer_controls

pytestmark = pytest.mark.filterwarnings(
    "ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"
)


def a_latched_rate(t, x, p):
    # f = −t²/2 reaches −a at the rate √(2a). The relay's own effect is not in what it holds.
    relay = trigger(x.f < -p.a)
    rate = -t + where(relay.on, 100, 0)
    return [where(relay.on, p.b * held(rate, relay), -t)]


def a_sawtooth(t, x, p):
    # f falls to −a, and rises at b / 2 to −a / 2. A horizon of 4 s sees two firings at the points.
    relay = trigger(x.f < -p.a, name="stage", reset=x.f > -p.a / 2)
    return [where(relay.on, p.b / 2, -1)]


def a_timer_that_runs_twice(t, x, p):
    relay = trigger(t > 1, after=p.a, reset=(t > 4) & (t < 4 + p.b))
    return [where(t > 9, -held(t, relay) - where(relay.on, relay.time, 0), 0)]


CASES = {
    "latch": (a_latched_rate, {FINAL: "a + b*sqrt(2*a)*(10 - sqrt(2*a))"}),
    "zero until it fires": (
        lambda t, x, p: [-held(p.b * t, trigger(t > p.a, after=1))],
        {FINAL: "b*(a + 1)*(9 - a)"},
    ),
    "timer twice": (a_timer_that_runs_twice, {FINAL: "2*(4 + b + a)"}),
    # The period is 3.4 to 4.6 s, so the samples are 0, T and 2T.
    "period": (
        lambda t, x, p: [-p.b * sampled(t, 2 + 2 * p.a)],
        {FINAL: "b*((2 + 2*a)**2 + 2*(2 + 2*a)*(6 - 4*a))"},
    ),
    "feedback": (
        lambda t, x, p: [-p.a - p.b * sampled(x.f, 0.5)],
        {FINAL: "a/b*(1 - (1 - b/2)**20)"},
    ),
    # The outer sampler sees the inner one's new value, and the first sample arms no relay.
    "nested": (
        lambda t, x, p: [
            -p.a * sampled(sampled(t, 1), 2) + where(trigger(sampled(1 + t, 3) < 0.5).on, 9, 0)
        ],
        {FINAL: "40*a"},
    ),
    "a test at a tick": (
        lambda t, x, p: [-sampled(where(t > 2, p.a, 0) + where(t >= 2, p.b, 0), 1)],
        {FINAL: "7*a + 8*b"},
    ),
    "a relay at a tick": (
        lambda t, x, p: [where(sampled(trigger(t > 2).on, 1), -p.a, 0)],
        {FINAL: "8*a"},
    ),
    "a late sample": (
        lambda t, x, p: [-p.b * delayed(sampled(t, 4), p.a)],
        {FINAL: "b*(16 + 8*(2 - a))"},
    ),
    "arctan": (
        lambda t, x, p: [-p.b * arctan(p.a * t)],
        {FINAL: "b*(10*atan(10*a) - log(1 + 100*a**2)/(2*a))"},
    ),
    "a pulse from arctan": (
        lambda t, x, p: [-p.b * (arctan(1e4 * (t - 7 * p.a)) - arctan(1e4 * (t - 7 * p.a) - 100))],
        {"rocof_hz_s": "2*b*atan(50)"},
    ),
}


QUICK = "latch", "timer twice", "period", "nested", "a test at a tick", "a pulse from arctan"


@pytest.mark.parametrize("case", slow_but(CASES, *QUICK))
def test_both_solvers_give_the_closed_form(case):
    rhs, forms = CASES[case]
    config = problem(rhs)
    table = freqbound.evaluate(POINTS, config)
    assert_closed_forms(table, forms, rtol=1e-4)
    reference = pd.DataFrame(scipy_criteria(POINTS, config), columns=CRITERIA)
    for criterion, form in forms.items():
        true = sympy.lambdify(sympy.symbols("a b"), form)(POINTS["a"], POINTS["b"])
        np.testing.assert_allclose(reference[criterion], true, rtol=1e-8)


@pytest.mark.parametrize("case", slow_but(["timer twice", "period"], "period"))
@pytest.mark.parametrize(
    "solver",
    [pytest.param({"engine": "torch"}, marks=pytest.mark.slow), {"method": "rk4", "dt": 0.25}],
)
def test_so_do_the_other_engine_and_a_fixed_step(case, solver):
    rhs, forms = CASES[case]
    assert_closed_forms(freqbound.evaluate(POINTS, problem(rhs, verify=False, **solver)), forms)


def test_the_torch_engine_holds_samples_and_resets():
    def rhs(t, x, p):
        relay = trigger(t > p.a, reset=t > 2)
        return [-where(relay.on, held(t, relay), 0) - p.b * sampled(t, 2)]

    table = freqbound.evaluate(POINTS, problem(rhs, horizon=3, engine="torch", verify=False))
    assert_closed_forms(table, {FINAL: "a*(2 - a) + 2*b"})


def test_a_relay_that_resets_fires_again_and_stays_in_the_column():
    config = problem(a_sawtooth, horizon=4)
    # At both points the second rise has ended, and f is falling from −a / 2.
    points = pd.DataFrame({"a": [1.0, 1.1], "b": [0.9, 1.05]})
    table = freqbound.evaluate(points, config)
    assert_closed_forms(table, {NADIR: "a", FINAL: "a/2 + 4 - (3*a/2 + 2*a/b)"})
    np.testing.assert_allclose(scipy_criteria(points, config), table[CRITERIA], rtol=1e-7)
    assert list(table["fired"]) == ["stage", "stage"]


def test_a_relay_that_undoes_its_own_test_chatters():
    def rhs(t, x, p):
        return [where(trigger(x.f < -p.a, reset=x.f >= -p.a).on, 1, -1)]

    assert set(freqbound.evaluate(POINTS, problem(rhs))["warning"]) == {"chatter"}


@pytest.mark.parametrize("period", [4, 0.004])
def test_a_sample_and_hold_agc_matches_its_matrix_exponential(period):
    def rhs(t, x, p):
        order = x.z - 0.4 * x.f
        return [(x.m - 0.1 * p.a - 0.02 * x.f) * 6, order - x.m, -0.02 * p.b * sampled(x.f, period)]

    def final(a, b):
        # The states are f, m, z, the sample and 1.
        rates = np.zeros((5, 5))
        rates[:3] = [-0.12, 6, 0, 0, -0.6 * a], [-0.4, -1, 1, 0, 0], [0, 0, 0, -0.02 * b, 0]
        cycle = np.eye(5)[[0, 1, 2, 0, 4]] @ expm(rates * period)
        return abs(np.linalg.matrix_power(cycle, round(60 / period))[0, 4])

    row = freqbound.evaluate({"a": [1.1], "b": 0.9}, problem(rhs, "f m z", horizon=60)).iloc[0]
    assert row["status"] == "ok" and row[FINAL] == pytest.approx(final(1.1, 0.9), rel=1e-5)
    slope = (final(1.1, 0.9001) - final(1.1, 0.8999)) / 2e-4
    assert row[f"d_{FINAL}_d_b"] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    ("control", "words"),
    [
        (lambda t, x: sampled(x.f, 0), "the period is zero"),
        (lambda t, x: sampled(x.f, -1), "the period is negative"),
        (lambda t, x: sampled(x.f, 1 + t), "the period changes over time"),
        (lambda t, x: held(x.f, x.f < 0), "must be a trigger"),
        (lambda t, x: trigger(x.f < 0, reset=3).time, "expected a comparison"),
    ],
)
def test_a_mistake_is_told_with_its_line(control, words):
    with pytest.raises(freqbound.ModelError, match=rf"test_holds\.py, line \d+.*{words}"):
        problem(lambda t, x, p: [control(t, x)])


def test_a_sampled_period_of_zero_is_infeasible():
    config = problem(lambda t, x, p: [-p.b * sampled(t, p.a)])
    assert list(freqbound.evaluate({"a": [0, 1], "b": 1}, config)["status"]) == ["infeasible", "ok"]


@pytest.mark.parametrize("rhs", [CASES["period"][0], a_latched_rate, a_sawtooth])
def test_a_simulator_without_them_refuses_them(rhs):
    equations = problem(rhs).equations
    with pytest.raises(freqbound.ModelError, match=r"holds\.py, line \d+.*a device cannot use"):
        refuse_newer_controls(equations.rhs, equations.places, "a device")
    with pytest.raises(freqbound.ModelError, match="which has a memory"):
        freqbound.augmented_system({"a": 1, "b": 1}, problem(rhs))
