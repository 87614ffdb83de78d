"""A value that stays on the threshold of a comparison, against closed forms."""

import numpy as np
import pytest
from test_events import FINAL, POINTS, assert_closed_forms, problem

import freqbound
from freqbound import blocks, clip, deadband, delayed, exp, trigger, where
from freqbound.simulation.reference import reference_criteria

pytestmark = pytest.mark.filterwarnings(
    "ignore::freqbound.RowWarning", "ignore::freqbound.HorizonWarning"
)


def sliding(t, p):
    """It falls to −a/2, slides there until t = 4b, and then falls further."""
    v = blocks.State("v")
    return v.moves(where(v.value < -p.a / 2, 1 - t / (8 * p.b), 0) - 0.5)


def limited(p):
    """It reaches a at t = a, and stays there."""
    return blocks.State("v").moves(1, within=(-9, p.a))


def spent(p):
    """The same, but it is stopped by a comparison of its own."""
    v = blocks.State("v")
    return v.moves(where(v.value > p.a, 0, 1))


def fading(t, p):
    """It dips below zero for a few seconds, and is exactly zero before and after."""
    v = blocks.State("v")
    return deadband(0.3 * v.moves(-p.b * v.value - exp(-t)), 0.04 * p.a)


#: Each relay, and when it fires. The frequency counts the seconds from then on.
RELAYS = {
    "beyond a slide": (lambda t, p: trigger(abs(sliding(t, p)) > p.a / 2, after=1), "4*b + 1"),
    "on a slide": (lambda t, p: trigger(sliding(t, p) ** 2 >= p.a**2 / 4, after=1), "a + 1"),
    "above a limiter": (lambda t, p: trigger(limited(p) / p.a > 1), "10"),
    "on a limiter": (lambda t, p: trigger(limited(p) / p.a >= 1, after=p.b), "a + b"),
    "above a clip": (lambda t, p: trigger(clip(t, 0, p.a) > p.a), "10"),
    "above a deadband": (lambda t, p: trigger(fading(t, p) > 0), "10"),
    "late": (lambda t, p: trigger(delayed(fading(t, p), 0.3) > 0), "10"),
    "stopped by itself": (lambda t, p: trigger(spent(p) > p.a, after=p.b), "a + b"),
}


@pytest.mark.parametrize("case", RELAYS)
def test_a_relay_reads_a_value_that_rests_on_its_threshold_as_equal(case):
    relay, time = RELAYS[case]
    built = problem(lambda t, x, p: [where(relay(t, p).on, -1, 0)])
    table = freqbound.evaluate(POINTS, built)
    assert_closed_forms(table, {FINAL: f"10 - ({time})"}, rtol=1e-4)
    by_scipy = [reference_criteria(built, point)[2] for point in POINTS.to_numpy()]
    np.testing.assert_allclose(by_scipy, table[FINAL], atol=1e-4)


@pytest.mark.parametrize(
    "power",
    [
        lambda t, v, p: where(v / p.a < -0.5, -1, 0),
        lambda t, v, p: where(trigger((v < -p.a / 2) & (t > 2)).on, -1, 0),
    ],
    ids=["a jump written in another way", "a relay with no timer"],
)
def test_what_would_flicker_with_a_slide_is_uncertain(power):
    table = freqbound.evaluate(POINTS, problem(lambda t, x, p: [power(t, sliding(t, p), p)]))
    assert set(table["status"]) == {"uncertain"} and set(table["warning"]) == {"chatter"}


def test_a_store_that_runs_out_during_a_slide_is_no_part_of_it():
    def rhs(t, x, p):
        store = blocks.State("store")
        power = where(store.value > 1.5 * p.a, 0, 1)
        store.moves(power)
        return [where(sliding(t, p) < -99, 0, power)]

    assert_closed_forms(freqbound.evaluate(POINTS, problem(rhs)), {FINAL: "3*a/2"})
