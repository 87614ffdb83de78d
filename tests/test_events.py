"""Events against closed forms: values, and gradients through the times of the events."""

import numpy as np
import pandas as pd
import pytest
from support.closed_forms import FINAL, NADIR, POINTS, ROCOF, assert_closed_forms, problem

import freqbound
from freqbound import (
    blocks,
    cos,
    delayed,
    exp,
    log,
    lookup,
    minimum,
    nonwindup,
    sin,
    trigger,
    where,
)

pytestmark = pytest.mark.filterwarnings("ignore::freqbound.RowWarning")


def a_timer_that_resets(t, x, p):
    held = ((t > 1) & (t < 1.4)) | (t > 2 * p.a + 1)
    return [where(trigger(held, after=p.b).on, 0, -1)]


def one_relay_arming_another(t, x, p):
    first = trigger(x.f < -p.a, name="first")
    second = trigger(first.on, after=p.b, name="second")
    return [where(second.on, 0.1, where(first.on, -2, -1))]


def a_limiter_that_lets_go(t, x, p):
    return [nonwindup(x.f, where(t < 3 * p.b, -1, 0.05), -p.a, 9)]


def a_late_breaker(t, x, p):
    return [where(delayed(trigger(x.f < -p.a).on, p.b), 0, -1)]


def a_dip_within_a_step(t, x, p):
    # f = (t² − 4t) / 4 reaches −1, and is below the threshold for 0.2 s of a step of 2.5.
    return [(t - 2) / 2 + where(trigger(x.f < -1 + 0.0025 * p.a).on, p.b, 0)]


CASES = {
    "timer": (a_timer_that_resets, {NADIR: "2*a + 1 + b"}),
    "arming": (one_relay_arming_another, {NADIR: "a + 2*b", FINAL: "a + 2*b - (10 - a - b)/10"}),
    "limiter": (a_limiter_that_lets_go, {NADIR: "a", FINAL: "a - (10 - 3*b)/20"}),
    "breaker": (a_late_breaker, {NADIR: "a + b"}),
    "dip": (a_dip_within_a_step, {FINAL: "15 + b*(8 + sqrt(a)/10)"}),
    # It slides at −a until the push from above, 1 − t/(4b), has faded, and then rises.
    "slide": (
        lambda t, x, p: [where(x.f < -p.a / 2, 3, 0) - 1 + t / (4 * p.b)],
        {FINAL: "(10 - 4*b)**2/(8*b) - a/2"},
    ),
    # RoCoF is largest just before the jump.
    "peak on a jump": (lambda t, x, p: [where(x.f > -p.a, -p.b * t, 0)], {ROCOF: "sqrt(2*a*b)"}),
    "table": (
        lambda t, x, p: [-lookup(t, [0, p.a, p.a + 2], [0, p.b, 0])],
        {NADIR: "b*(a + 2)/2", ROCOF: "b"},
    ),
    # Two events at one moment at a = b = 1, which move with different parameters.
    "coincidence": (
        lambda t, x, p: [where(t < p.a, -1, 0) + where(t < p.b, -2, 0)],
        {NADIR: "a + 2*b"},
    ),
    "sign": (lambda t, x, p: [-(1 + (x.f + p.a) / abs(x.f + p.a)) * p.b], {NADIR: "a"}),
}


@pytest.mark.parametrize("case", CASES)
def test_an_event_has_its_closed_form(case):
    rhs, forms = CASES[case]
    assert_closed_forms(freqbound.evaluate(POINTS, problem(rhs)), forms)


@pytest.mark.parametrize("case", ["arming", "limiter", "breaker", "slide"])
@pytest.mark.parametrize(
    "solver", [{"engine": "torch"}, {"method": "rk4", "dt": 0.25}], ids=["torch", "rk4"]
)
def test_so_it_has_on_the_other_engine_and_with_a_fixed_step(case, solver):
    rhs, forms = CASES[case]
    assert_closed_forms(freqbound.evaluate(POINTS, problem(rhs, verify=False, **solver)), forms)


def test_a_delay_equation_has_its_polynomials():
    # By the method of steps, f = Σ (−b)ⁿ (t − n·a)ⁿ⁺¹ / (n + 1)! over the n with n·a < t.
    config = problem(lambda t, x, p: [1 - p.b * delayed(x.f, p.a)], horizon=2)
    points = pd.DataFrame({"a": [0.7, 0.9], "b": [1.2, 0.6]})
    form = "2 - b*(2 - a)**2/2 + b**2*(2 - 2*a)**3/6"
    assert_closed_forms(freqbound.evaluate(points, config), {FINAL: form}, rtol=1e-4)


def test_a_delay_far_shorter_than_a_step_is_nearly_none():
    config = problem(lambda t, x, p: [1 - p.b * delayed(x.f, p.a)], horizon=2)
    row = freqbound.evaluate({"a": [0, 1e-7], "b": 1.0}, config)
    np.testing.assert_allclose(row[FINAL], 1 - np.exp(-2), rtol=1e-5)
    np.testing.assert_allclose(row[f"d_{FINAL}_d_a"], 2 * np.exp(-2), rtol=1e-3)


def test_a_window_peaks_on_an_event():
    rhs, limits = CASES["peak on a jump"][0], {"rocof_window_s": 0.5}
    table = freqbound.evaluate(POINTS, problem(rhs, limits=limits))
    assert_closed_forms(table, {ROCOF: "sqrt(2*a*b) - b/4"})


def test_a_window_of_more_steps_than_the_history_holds_at_first():
    limits = {"rocof_window_s": 5}
    config = problem(lambda t, x, p: [-p.a * t], limits=limits, dt=0.002, verify=False)
    assert_closed_forms(freqbound.evaluate(POINTS, config), {ROCOF: "7.5*a"})


def test_the_grid_code_criteria():
    limits = {"under_hz": 9, "over_hz": 9, "time_outside_s": 5, "band_hz": 0.25}
    config = problem(lambda t, x, p: [where(t < 1, -p.a, p.b)], limits=limits)
    outside = "1 - 0.25/a + (a - 0.25)/b + 9 - (a + 0.25)/b"
    table = freqbound.evaluate(POINTS, config)
    assert_closed_forms(table, {"under_hz": "a", "over_hz": "9*b - a", "time_outside_s": outside})


def test_the_relays_that_fired_are_named():
    points = {"a": [1, 9.5, 20], "b": 1}
    table = freqbound.evaluate(points, problem(one_relay_arming_another))
    assert table["fired"].fillna("").tolist() == ["first, second", "first", ""]


def test_endless_chatter_is_uncertain_and_harms_no_other_point():
    # A relay behind a lag: the swings about its threshold get ever shorter.
    def rhs(t, x, p):
        return [x.y - p.a, 300 * (where(x.f < -0.1, 1, 0) - x.y)]

    config = problem(rhs, "f y")
    table = freqbound.evaluate({"a": [0.5, 1.5], "b": 1}, config)
    assert table["status"].tolist() == ["uncertain", "ok"]
    assert (table["warning"][0], table["label"][0]) == ("chatter", 1)
    alone = freqbound.evaluate({"a": [1.5], "b": 1}, config)
    assert table[NADIR][1] == alone[NADIR][0]


def test_a_near_miss_is_settled_on_the_right_side():
    # f = −sin t only just reaches the threshold, or only just fails to.
    def rhs(t, x, p):
        return [x.y + where(trigger(x.f < -p.a).on, -1, 0), -x.f + 1e-30 * x.f * x.y]

    config = problem(rhs, "f y", model={"initial": lambda p: [0, -1]}, horizon=3, tolerance=1e-4)
    table = freqbound.evaluate({"a": 1 + np.array([-1e-7, -1e-8, 1e-8, 1e-7]), "b": 1}, config)
    assert table["fired"].notna().tolist() == [True, True, False, False]


def test_a_limiter_that_is_only_just_touched_wipes_the_sensitivity():
    config = problem(lambda t, x, p: [nonwindup(x.f, cos(t), -9, p.a)], horizon=3, tolerance=1e-4)
    table = freqbound.evaluate({"a": 1 + np.array([-1e-7, -1e-8, 1e-8, 1e-7]), "b": 1}, config)
    np.testing.assert_allclose(table[f"d_{FINAL}_d_a"], [1, 1, 0, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("rhs", "forms"),
    [
        (lambda t, x, p: [-p.b * log(1 + exp(5000 * (p.a - t))) / 5000], {NADIR: "b*a**2/2"}),
        (
            lambda t, x, p: [-p.b * exp(9e3 * (p.a - t)) / (1 + exp(9e3 * (p.a - t)))],
            {NADIR: "a*b"},
        ),
        (lambda t, x, p: [-3 * p.b * 2 ** -(((t - 3 * p.a) / 0.002) ** 2)], {ROCOF: "3*b"}),
        (lambda t, x, p: [-p.a + 0.01 * p.b * sin(40 * np.pi * t)], {ROCOF: "a + b/100"}),
    ],
    ids=["softplus", "logistic", "moving pulse", "ripple"],
)
def test_steep_and_fast_terms_are_resolved(rhs, forms):
    assert_closed_forms(freqbound.evaluate(POINTS, problem(rhs)), forms, rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "rk4", "euler"])
def test_a_nan_never_reads_as_stable(method):
    config = problem(lambda t, x, p: [-0.001 * minimum(log(2 * p.a - t), 0)], method=method)
    table = freqbound.evaluate(POINTS, config)
    assert "ok" not in set(table["status"]) and (table["label"] == 1).all()


@pytest.mark.parametrize(("key", "status"), [("valid", "diverged"), ("trusted", "uncertain")])
def test_a_condition_broken_between_steps_is_seen(key, status):
    model = {key: lambda x, p: [x.f > -p.a]}
    config = problem(lambda t, x, p: [(t - 2) / 2], model=model)
    table = freqbound.evaluate({"a": [0.999, 1.001], "b": 1}, config)
    assert table["status"].tolist() == [status, "ok"]


def test_a_trajectory_has_a_row_at_each_event():
    curve = freqbound.trajectories({"a": [0.713], "b": [1.21]}, problem(one_relay_arming_another))
    times = np.sort([*np.linspace(0, 10, 201), 0.713, 1.923])
    np.testing.assert_allclose(curve["time_s"], times, atol=1e-9)
    exact = np.interp(times, [0, 0.713, 1.923, 10], [0, -0.713, -3.133, -3.133 + 0.8077])
    np.testing.assert_allclose(curve["deviation_hz"], exact, atol=1e-9)


@pytest.mark.parametrize(
    ("case", "what"),
    [("timer", "trigger"), ("limiter", "nonwindup"), ("slide", "a jump"), ("sign", "x / abs")],
)
def test_the_augmented_system_says_what_it_cannot_express(case, what):
    with pytest.raises(
        freqbound.ModelError, match=rf"events\.py, line \d+.*cannot express.*{what}"
    ):
        freqbound.augmented_system({"a": 1, "b": 1}, problem(CASES[case][0]))


def test_equal_limiters_that_let_go_together_act_as_one():
    def shared_among(outputs):
        def rhs(t, x, p):
            given = {"R": 0.05, "T1": 0.05, "T2": 1, "T3": 2.1, "Dt": 0, "VMIN": 0, "rating": 2}
            units = [blocks.TGOV1(x.f, P0=P0, VMAX=P0 + 0.2 * p.a, **given) for P0 in outputs]
            return [3 * (sum(units) / len(units) - 0.3 * p.b - 0.3 * sin(x.f))]

        return freqbound.evaluate({"a": np.linspace(0.65, 1.2, 400), "b": 1}, problem(rhs))

    one, two = shared_among([0.3]), shared_among([0.3, 0.35])
    assert set(two["status"]) == {"ok"}
    np.testing.assert_allclose(two[[NADIR, FINAL]], one[[NADIR, FINAL]], 1e-5)
    np.testing.assert_allclose(two["d_nadir_hz_d_a"], one["d_nadir_hz_d_a"], 1e-3, 1e-9)
